"""The shipped models on real imagery. These need ../shared, and skip without it."""

from pathlib import Path

import numpy as np
import pytest
import rasterio

import geochange
from tests.scenes import f1, polygons, read


def test_irmad_on_taizhou(shared):
    folder = shared / "data/geotiff/landsat_taizhou"
    result = geochange.detect(folder / "t1.tif", folder / "t2.tif")
    assert geochange.evaluate(result.change, folder / "label.tif").f1 >= 0.94


def test_every_awkward_file_against_itself_gives_no_change(shared):
    paths = [p for p in (shared / "data/formats").iterdir() if p.suffix != ".tsv"]
    assert len(paths) >= 16
    for path in [*paths, shared / "data/geotiff/puerto_rico/pre.tif"]:
        summary = geochange.detect(path, path, overwrite=True).summary
        assert summary["changed_pixels"] == 0, path
        assert summary["valid_pixels"] or path.name == "inverted_lat.tif"  # which is all nodata


@pytest.mark.parametrize("kind", ["alpha", "mask", "nodata"])
def test_gaps_are_where_gdal_has_them(shared, kind):
    path = shared / f"data/formats/colorado_{kind}.tif"
    with rasterio.open(path) as src:
        np.testing.assert_array_equal(
            read(geochange.detect(path, path).change), 255 - src.dataset_mask()
        )


@pytest.mark.parametrize(
    ("sheet", "least_m2"), [("riverside_4", 7000), ("riverside_41", 1500), ("claremont_67", 900)]
)
@pytest.mark.parametrize(("years", "kind"), [((2016, 2020), "appeared"), ((2020, 2016), "removed")])
def test_the_buildings_of_naip_are_found_in_either_order(shared, sheet, least_m2, years, kind):
    result = geochange.detect(*(shared / f"data/geotiff/naip/{year}/{sheet}.tif" for year in years))
    frame = polygons(result)
    assert result.summary["valid_pixels"] == 256 * 256
    assert frame[frame.change_type == kind].area_m2.sum() > least_m2


@pytest.mark.parametrize(
    ("model", "least"),
    [("changestar2-buildings", 0.88), ("changestar2-open", 0.72), ("scdnet-buildings", 0.83)],
)
@pytest.mark.parametrize(("dates", "kind"), [("AB", "appeared"), ("BA", "removed")])
def test_buildings_in_levir_in_either_order(shared, model, least, dates, kind):
    folder = shared / "data/pairs/levir/val"
    result = geochange.batch(*(folder / date for date in dates), model=model)
    assert geochange.evaluate(result.out, folder / "label").f1 >= least
    frame = polygons(result)
    assert (frame.change_type == kind) @ frame.area > 0.95 * frame.area.sum()


def test_the_open_screen_lets_through_the_buildings_that_it_barely_sees(shared):
    dates = [shared / "data/pairs/elsewhere/france" / date for date in "AB"]
    for out in ("screened", "whole"):
        geochange.batch(*dates, out, model="changestar2-large-open", screen=out == "screened")
    found, whole = (
        np.array([read(path) == 1 for path in sorted(Path(out).glob("sheets/*/change.tif"))])
        for out in ("screened", "whole")
    )
    assert f1(found, whole) > 0.98
