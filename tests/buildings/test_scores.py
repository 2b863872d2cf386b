import geopandas
import pytest

import geochange
from tests.buildings.town import NEW, STATUSES, TOWN, mapped, register
from tests.scenes import CRS


def true_statuses(**wrong):
    shapes = [mapped(shape) for shape in [*(row[1] for row in TOWN), *NEW]]
    values = [*(STATUSES | wrong).values(), *["new"] * len(NEW)]
    return geopandas.GeoDataFrame({"Status": values}, geometry=shapes, crs=CRS)


def test_statuses_are_scored_by_building(check):
    check(register((1, 1)))
    true_statuses(stays="removed", hidden="removed").iloc[:-1].to_file("t.gpkg")
    scores = geochange.evaluate("changes", "t.gpkg")
    assert (scores.tp, scores.fp, scores.fn, scores.tn) == (10, 1, 1, 3)
    assert scores.buildings.left_out == 2
    assert scores.buildings.confusion["removed"] == {"unchanged": 1, "removed": 3}
    assert scores.buildings.by_value["new"].precision == pytest.approx(2 / 3)


def test_the_truth_may_be_a_sample_of_the_register(check):
    check(register())
    true_statuses().iloc[6:].to_file("t.gpkg")
    scores = geochange.evaluate("changes", "t.gpkg")
    assert (scores.buildings.accuracy, scores.buildings.left_out) == (1, 8)


def test_an_unknown_status_is_refused(check):
    check(register())
    true_statuses(razed="demolished").to_file("t.gpkg")
    with pytest.raises(geochange.InputError, match=r"'demolished'\. Use unchanged, removed"):
        geochange.evaluate("changes", "t.gpkg")


def test_polygons_without_a_status_are_change(check):
    result = check(register())
    geopandas.read_file(result.polygons, layer="changes").geometry.to_file("t.gpkg")
    scores = geochange.evaluate("changes", "t.gpkg")
    assert (scores.buildings, scores.f1) == (None, 1)
