import geopandas
import numpy as np
import pytest
from shapely import box

import geochange
from tests import toys
from tests.buildings.town import buildings, mapped, painted
from tests.scenes import CRS, cut_into_sheets, read, write

GRADES = ["intact", "minor", "major", "destroyed"]
HOUSES = [box(8, 8, 22, 20), box(26, 8, 40, 20), box(56, 56, 72, 70), box(80, 8, 96, 20)]
OVERLOOKED, CLOUDED = box(20, 80, 32, 92), box(100, 100, 112, 112)


@pytest.fixture(scope="session")
def grader(tmp_path_factory):
    return toys.building_model(tmp_path_factory.mktemp("toy") / "grader.onnx", grades=True)


@pytest.fixture
def disaster():
    """A house of each grade. A third of the intact one looks destroyed, and so does the ground."""
    pre = np.stack([np.maximum(painted([*HOUSES, CLOUDED]), 5)] * 3)
    levels = [*zip(HOUSES, (1, 85, 170, 255), strict=True), (box(8, 8, 12, 20), 255)]
    post = np.stack([painted([(box(0, 0, 128, 128), 255), *levels, (CLOUDED.buffer(8), 0)])] * 3)
    write("pre.tif", pre), write("post.tif", post, nodata=0)
    return pre, post


def truth(shapes, grades, offset=(0, 0)):
    geometry = [mapped(shape, offset) for shape in shapes]
    return geopandas.GeoDataFrame({"damage": grades}, geometry=geometry, crs=CRS)


def test_the_models_buildings_get_one_grade_each(disaster, grader, small_blocks):
    result = geochange.detect("pre.tif", "post.tif", model=grader)
    found = buildings(result)
    found = found.iloc[[found.intersects(mapped(house)).argmax() for house in HOUSES]]
    assert len(buildings(result)) == 4
    assert found.damage.tolist() == GRADES
    assert found.status.tolist() == ["unchanged", "unchanged", "altered", "removed"]
    assert found.confidence.tolist() == pytest.approx([10 / 14, 1, 1, 1], abs=0.01)
    assert result.summary["buildings"]["by_damage"] == dict.fromkeys(GRADES, 1)
    damage = read("changes/damage.tif")
    assert [damage[20, 40], damage[20, 60], damage[120, 120], damage[100, 20]] == [1, 2, 3, 0]
    assert np.array_equal(read(result.change) == 1, np.isin(damage, (3, 4)))
    assert "first look" in result.report.read_text()


def test_the_users_buildings_are_graded_also_off_their_roofs(disaster, grader):
    truth([*HOUSES, OVERLOOKED, CLOUDED], list("abcdef"), (3, 3)).to_file("r.gpkg")
    found = buildings(geochange.detect("pre.tif", "post.tif", model=grader, footprints="r.gpkg"))
    assert found.source_damage.tolist() == list("abcdef")
    assert found.damage[:5].tolist() == [*GRADES, "destroyed"]
    assert (found.status[5], found.damage.isna()[5]) == ("not seen", True)


def test_a_survey_grades_a_building_across_sheets_once(disaster, grader):
    for folder, values in zip(("a", "b"), disaster, strict=True):
        cut_into_sheets(folder, values, 128, folder, nodata=0)
    found = buildings(geochange.batch("a", "b", model=grader))
    assert sorted(found.damage) == sorted(GRADES)


def test_a_screen_would_hide_damage(disaster, grader):
    with pytest.raises(geochange.InputError, match="--screen"):
        geochange.detect("pre.tif", "post.tif", model=grader, screen=True)


@pytest.mark.parametrize("spelling", [["intact", "major", "major", "destroyed"], [1, 3, 3, 4]])
def test_grades_are_scored_by_building(disaster, grader, spelling, cli):
    geochange.detect("pre.tif", "post.tif", model=grader)
    elsewhere = box(900, 0, 910, 10)
    grades = [*spelling, spelling[-1], spelling[-1]]
    truth([*HOUSES, OVERLOOKED, elsewhere], grades, (1, 1)).to_crs(4326).to_file("t.geojson")
    scores = geochange.evaluate("changes", "t.geojson")
    assert (scores.tp, scores.fp, scores.fn, scores.tn) == (2, 0, 2, 1)
    assert scores.buildings.confusion["destroyed"] == {"destroyed": 1, "none": 1}
    assert scores.buildings.by_value["major"].recall == 0.5
    assert (scores.buildings.accuracy, scores.objects.recall) == (0.6, 0.8)
    status, printed, _ = cli("evaluate", "changes/changes.gpkg", "t.geojson")
    assert (status, "F1 0.6667" in printed) == (0, True)
