from pathlib import Path

import geopandas
import pytest

import geochange
from geochange import InputError
from tests.scenes import (
    CRS,
    contents,
    cut_into_sheets,
    pair,
    polygons,
    rasterised,
    visible_files,
    write,
    write_pair,
)

PRE, POST, TRUTH = pair()


def load(path):
    return (geopandas.read_parquet if path.endswith("parquet") else geopandas.read_file)(path)


@pytest.mark.parametrize("form", ["shp", "gdb", "geojson", "fgb", "parquet"])
def test_the_layer_is_also_written_in_another_format_and_goes_with_the_results(toy, form, capfd):
    write_pair()
    result = geochange.detect("pre.tif", "post.tif", model=toy, format=form)
    frame = load(f"changes/changes.{form}")
    assert (
        rasterised(frame.to_crs(CRS), TRUTH.shape) == TRUTH
    ).all() and not capfd.readouterr().err
    assert sorted(frame.area_m2) == pytest.approx(sorted(polygons(result).area_m2))
    assert set(frame["change_typ" if form == "shp" else "change_type"]) == {"changed"}
    geochange.detect("pre.tif", "pre.tif", model=toy, format=form, overwrite=True)
    assert load(f"changes/changes.{form}").empty
    geochange.detect("pre.tif", "post.tif", model=toy, overwrite=True)
    assert [name for name in visible_files("changes") if "changes" in name] == ["changes.gpkg"]


@pytest.mark.parametrize("form", ["shp", "gdb"])
def test_a_finished_survey_gains_a_format_and_keeps_it_up_to_date(toy, form):
    cut_into_sheets("a", PRE, 60, "Höhe"), cut_into_sheets("b", POST, 60, 2023)
    late = Path("a/dop_1_1_Höhe.tif").rename("late.tif")
    geochange.batch("a", "b", model=toy)
    assert geochange.batch("a", "b", model=toy, format=form).summary["computed_sheets"] == 0
    late.rename("a/dop_1_1_Höhe.tif")
    result = geochange.batch("a", "b", model=toy)
    assert list(load(f"changes/changes.{form}").sheet) == list(polygons(result).sheet)
    with pytest.raises(InputError, match="would replace this input"):
        geochange.batch("a", "b", model=toy, aoi=f"changes/changes.{form}", overwrite=True)


@pytest.mark.parametrize("name", ["out.shp", "out.gdb"])
def test_vectorize_replaces_all_parts_and_only_when_asked(name):
    geochange.vectorize(write("m.tif", TRUTH.astype("uint8")), name)
    assert (rasterised(load(name), TRUTH.shape) == TRUTH).all()
    before = contents()
    with pytest.raises(InputError, match="--overwrite"):
        geochange.vectorize("m.tif", name)
    assert contents() == before
    geochange.vectorize(write("m.tif", TRUTH * 0.0, crs=None), name, overwrite=True)
    assert load(name).empty and not Path("out.prj").exists()


def test_a_users_shapefile_is_not_replaced_unasked_and_a_folder_named_like_one_gets_a_warning(toy):
    write_pair(), Path("changes").mkdir(), Path("changes/changes.dbf").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        geochange.detect("pre.tif", "post.tif", model=toy, format="shp")
    assert "--format shp" in geochange.detect("pre.tif", "post.tif", "a.shp", model=toy).warnings[0]
