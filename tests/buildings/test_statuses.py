import sqlite3
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.features import rasterize

import geochange
from geochange._buildings.runs import Runs, spread
from tests.buildings.town import (
    NEW,
    STATUSES,
    buildings,
    dates,
    mapped,
    register,
    statuses,
    write_dates,
)
from tests.scenes import CRS, cut_into_sheets, manifest, warped, write

RIGHT = STATUSES, len(NEW)


def test_each_building_gets_its_status(check):
    result = check(register())
    found = buildings(result)
    assert statuses(found) == RIGHT
    new = shapely.union_all(found.geometry[found.status == "new"])
    assert new.symmetric_difference(mapped(shapely.union_all(NEW))).area < 1
    shares = found.set_index("name").changed_share[["stays", "razed", "halved", "grows", "hidden"]]
    assert shares.tolist() == pytest.approx([0, 1, 0.5, 56 / 192, 0], abs=0.01)
    assert (found.confidence[found.status != "not seen"] > 0.9).all()
    assert "damage" not in found

    counts = result.summary["buildings"]["by_status"]
    assert counts == found.status.value_counts().to_dict()
    assert f"<b>{counts['removed']}</b>" in result.report.read_text().partition('"statuses"')[2]
    query = "SELECT styleQML FROM layer_styles WHERE f_table_name = 'buildings' AND useAsDefault"
    ((style,),) = sqlite3.connect(result.polygons).execute(query)
    assert all(f'value="{status}"' in style for status in counts)


@pytest.mark.parametrize("offset", [(3, 0), (-3, 2), (2.5, -3.5), (-1, -4)])
def test_a_register_may_lie_off_its_roofs(check, offset):
    assert statuses(buildings(check(register(offset)))) == RIGHT


@pytest.mark.parametrize("seed", range(3))
def test_each_footprint_may_lie_off_in_its_own_way(check, seed):
    offsets = np.random.default_rng(seed).uniform(-2.2, 2.2, (len(STATUSES), 2))
    assert statuses(buildings(check(register(offsets)))) == RIGHT


def test_a_shed_that_the_model_overlooks_does_not_take_its_neighbours_fate(check):
    frame = register()
    frame.loc[len(frame)] = ["under a tree", mapped(shapely.box(59, 87, 62, 90))]
    assert statuses(buildings(check(frame.set_crs(CRS, allow_override=True)))) == (
        STATUSES | {"under a tree": "unchanged"},
        len(NEW),
    )


def test_blocks_and_tiles_do_not_cut_a_building(check, small_blocks, monkeypatch):
    monkeypatch.setattr("geochange._buildings.evidence._TILE", 64)
    monkeypatch.setattr("geochange._buildings.evidence._SMALL", 30)
    monkeypatch.setattr("geochange._buildings.evidence._PIXELS_AT_ONCE", 300)
    assert statuses(buildings(check(register()))) == RIGHT


def test_fine_imagery(check):
    write_dates(0.125)
    assert statuses(buildings(check(register((2, 1)), window=512))) == RIGHT


def test_imagery_in_degrees(check):
    for name in ("pre.tif", "post.tif"):
        warped(name, f"w{name}", "EPSG:4326").replace(name)
    found = buildings(check(register((2, 1))))
    assert (found.crs, statuses(found)) == ("EPSG:4326", RIGHT)


def test_a_footprint_that_leaves_the_imagery_is_not_seen(check):
    shapes = [mapped(shapely.box(*b)) for b in ((-8, 50, 4, 58), (-20, 50, -1, 58))]
    frame = geopandas.GeoDataFrame({"name": ["edge", "outside"]}, geometry=shapes, crs=CRS)
    assert statuses(buildings(check(frame)))[0] == {"edge": "not seen"}


def test_an_area_of_interest_chooses_the_footprints(check):
    corner = shapely.Polygon([(0, 0), (62, 0), (62, 24), (0, 60)])
    geopandas.GeoSeries([mapped(corner)], crs=CRS).to_crs(4326).to_file("aoi.geojson")
    found, _ = statuses(buildings(check(register(), aoi="aoi.geojson")))
    assert found.keys() == {"stays", "razed", "shed", "halved", "planned"}
    assert found["planned"] == "not seen"


def test_a_model_without_buildings_says_what_it_cannot_tell(check, toy):
    result = check(register(), model=toy, threshold=0.2)
    found, new = statuses(buildings(result))
    assert (found["stays"], found["razed"], new) == ("unchanged", "altered", 0)
    assert any("does not tell buildings" in text for text in result.warnings)


@pytest.fixture
def survey(roofs):
    for folder, values in zip(("a", "b"), dates(), strict=True):
        cut_into_sheets(folder, values, 128, folder, overlap=8, nodata=0)
    register((2, -1)).to_file("register.gpkg")
    return lambda **options: geochange.batch("a", "b", model=roofs, **options)


def test_a_footprint_across_sheets_is_one_row(survey):
    found = buildings(survey(footprints="register.gpkg"))
    assert statuses(found) == RIGHT
    assert found.set_index("name").sheet["court"] == "dop_0_1_a"


def test_footprints_may_join_a_finished_survey_and_are_never_replaced_unasked(survey):
    survey()
    assert statuses(buildings(survey(footprints="register.gpkg"))) == RIGHT
    assert survey(footprints="register.gpkg").summary["computed_sheets"] == 0
    register().iloc[:2].to_file("register.gpkg")
    for options in ({}, {"footprints": "register.gpkg"}):
        with pytest.raises(geochange.InputError, match="other --footprints"):
            survey(**options)
    result = survey(footprints="register.gpkg", overwrite=True)
    assert result.summary["computed_sheets"] == 0
    assert statuses(buildings(result))[0] == {"stays": "unchanged", "razed": "removed"}


def test_a_failed_sheet_is_not_seen(survey):
    damaged = Path("b/dop_0_0_b.tif")
    damaged.write_bytes(damaged.read_bytes()[:20_000])
    result = survey(footprints="register.gpkg")
    found, _ = statuses(buildings(result))
    assert list(result.failed) == ["dop_0_0_a"]
    assert (found["stays"], found["razed"], found["grows"]) == ("not seen", "not seen", "extended")


def test_each_pair_of_dates_has_its_own_rows(roofs):
    write_dates()
    write("same.tif", dates()[0], nodata=0)
    register().to_file("register.gpkg")
    rows = manifest(("pre.tif", "same.tif", "early"), ("pre.tif", "post.tif", "late"))
    found = buildings(geochange.batch(manifest=rows, model=roofs, footprints="register.gpkg"))
    assert statuses(found[found.sheet == "late"]) == RIGHT
    assert statuses(found[found.sheet == "early"]) == (dict.fromkeys(STATUSES, "unchanged"), 0)


def test_the_samples_register(suburb):
    result = geochange.detect(suburb.pre, suburb.post, footprints=suburb.footprints)
    counts = {status: n for status, n in result.summary["buildings"]["by_status"].items() if n}
    assert counts == {"unchanged": 40, "removed": 2, "built": 6, "new": 12}


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_runs_are_the_pixels_that_gdal_burns(seed):
    points = np.random.default_rng(seed).uniform(8, 32, (3, 4, 2))
    rings = shapely.buffer(shapely.linearrings(points), 1.7)
    polygons = shapely.get_parts(rings)
    runs = Runs.of(polygons, 40)
    run, where = spread(runs.start, runs.length)
    for index, polygon in enumerate(polygons):
        burnt = np.flatnonzero(rasterize([polygon], (40, 40)))
        assert where[runs.owner[run] == index].tolist() == burnt.tolist()
