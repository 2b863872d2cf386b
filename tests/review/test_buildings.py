"""The queue of the layer `buildings`."""

import geopandas
import numpy as np
import pytest
import shapely

import geochange
from geochange import InputError
from geochange._review.book import Key
from geochange._review.export import export_accepted
from geochange._review.pages import describe_features
from tests.buildings import town
from tests.review.reviewing import opened, queue
from tests.scenes import write
from tests.toys import building_model

SHED = [(100, 150), (120, 150), (120, 160), (100, 160)]


def detect(grades=False, **options):
    model = building_model("model.onnx", grades)
    return geochange.detect("pre.tif", "post.tif", model=model, overwrite=True, **options)


def named(session):
    features = describe_features(session, "buildings", queue(session, "buildings"))
    return {dict(f["fields"])["name"]: Key("buildings", f["id"]) for f in features}


def reviewed(result):
    frame = town.buildings(result).dropna(subset="review").fillna({"name": "", "review_type": ""})
    return {row.name: (row.review, row.review_type) for row in frame.itertuples()}


def test_statuses_are_corrected_and_follow_a_run_that_says_otherwise():
    town.write_dates()
    register = town.register()
    register.loc[len(register)] = ["razed too", register.geometry[1]]
    register = register.set_geometry(shapely.force_3d(register.geometry.values, 5), crs=town.CRS)
    register.to_file("register.gpkg")
    result, keys = detect(footprints="register.gpkg"), named(session := opened())
    assert len(queue(session, "buildings", type="removed")) == 4
    for name, change in {
        "stays": {"verdict": "accepted", "type": "altered"},
        "razed": {"verdict": "unsure"},
        "razed too": {"verdict": "accepted"},
        "farm": {"verdict": "rejected"},
    }.items():
        session.judge("tab", keys[name], change)
    session.draw("tab", "buildings", session.maps[0], SHED)
    assert reviewed(result)["razed too"] == ("accepted", "") and len(reviewed(result)) == 5
    for form in ("gpkg", "shp"):
        path, _ = export_accepted(session, "buildings", form, False)
        assert geopandas.read_file(path, layer=0).status.tolist() == ["altered", "removed", "new"]
    assert "changes" not in geopandas.list_layers(path.with_suffix(".gpkg")).name.tolist()

    register[1:].to_file("register.gpkg")  # so that the fids move
    write("post.tif", town.dates()[0])  # and all is unchanged
    result = detect(footprints="register.gpkg")
    assert reviewed(result) == {
        "razed": ("unsure", ""), "razed too": ("accepted", "removed"), "": ("drawn", ""),
    }  # fmt: skip
    assert result.summary["review"]["carried"] == 3


def test_a_grade_is_corrected():
    write("pre.tif", np.stack([np.maximum(town.painted([town.TOWN[0][1]]), 5)] * 3))
    write("post.tif", np.full((3, 256, 256), 255, "uint8"))
    result = detect(grades=True)
    (fid,) = queue(session := opened(), "buildings", damage="destroyed")
    with pytest.raises(InputError, match="no damage"):
        session.judge("tab", Key("buildings", fid), {"damage": "gone"})
    session.judge("tab", Key("buildings", fid), {"damage": "minor", "verdict": "accepted"})
    assert queue(session, "buildings", damage="minor") == [fid]
    (row,) = town.buildings(result).itertuples()
    assert (row.damage, row.review_damage) == ("destroyed", "minor")
    path, _ = export_accepted(session, "buildings", "gpkg", False)
    assert geopandas.read_file(path, layer="buildings").damage.tolist() == ["minor"]
