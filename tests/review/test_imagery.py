"""The map shows the imagery as the run compared it, wherever and however that is stored."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from affine import Affine

import geochange
from geochange import InputError
from geochange._review import tiles
from geochange._review.outlines import describe_view
from geochange._review.pages import describe_features, describe_results
from tests import products
from tests.review.reviewing import POST, PRE, opened, queue, run, tile
from tests.run.test_stored import STORED, write_survey
from tests.scenes import TRANSFORM, cut_into_sheets, north_up, read, warped, write, zipped
from tests.toys import difference_model


def assert_shows_the_scene(session):
    np.testing.assert_array_equal(tile(session, "pre")[:3, :200], PRE[..., :256])
    np.testing.assert_array_equal(tile(session, "post", col=1)[:3, :200, :44], POST[..., 256:])
    np.testing.assert_array_equal(tile(session, "post")[:3, :200], POST[..., :256])
    (feature,) = describe_features(session, "changes", queue(session)[:1])
    assert sorted(set(feature["rings"][0])) == [20, 60, 130, 170]


@pytest.mark.parametrize("kind", ["plain", "south up", "picture", "zip"])
def test_tiles_and_outlines_are_in_their_place(toy, kind, monkeypatch):
    names = []
    for name, values in (("pre", PRE), ("post", POST)):
        if kind == "south up":
            path = write(f"{name}.tif", values[:, ::-1], Affine(0.5, 0, 500_000, 0, 0.5, 4_999_900))
        elif kind == "picture":
            path = write(f"{name}.png", values, None, None, "PNG")
        else:
            path = write(f"{name}.tif", values)
        names.append(zipped(f"{name}.zip", path) if kind == "zip" else path)
    geochange.detect(*names, model=toy)
    monkeypatch.chdir("changes")
    assert_shows_the_scene(session := opened("."))
    assert not tile(session, "pre")[3, 200:].any() and tile(session, "pre", row=1) is None
    for level in (1, 2):
        shown, step = tile(session, "post", level)[:3], 2**level
        inside = np.s_[:, 24 // step : 56 // step, 136 // step : 164 // step]
        assert (shown[inside] == 250).all() and (shown[:, 0, : 300 // step] == 20).all()
    painted = tile(session, "probability")[3, :200] > 0
    np.testing.assert_array_equal(painted, POST[0, :, :256] > 20)


def test_post_is_aligned_and_scaled_as_in_the_run(suburb):
    """The model's scale is not the imagery's, and earlier releases recorded less."""
    values = read(suburb.pre, None)[:, 200:400, 200:400]
    wide = values.astype("uint16") * 257
    write("pre.tif", wide[:, 6:, 8:]), write("post.tif", wide[:, :-6, :-8])
    summary = run(difference_model(Path("m.onnx"), gsd=1), align=True).summary
    for missing in ("nothing", "calibration", "registration"):
        if summary.pop(missing, None):
            summary["model"].pop("gsd", None), summary["model"].pop("path", None)
        Path("changes/summary.json").write_text(json.dumps(summary))
        session = opened()
        pre, post = (tile(session, date)[:3, :180, :180].astype(int) for date in ("pre", "post"))
        assert np.corrcoef(pre.ravel(), values[:, 6:186, 8:188].ravel())[0, 1] > 0.999
        assert np.abs(pre - post).mean() < 2 and pre.max() > 150


@pytest.mark.parametrize("make", [products.safe, products.landsat, products.planet, products.item])
def test_a_product_shows_its_clouds_as_unseen_ground(make):
    pre, post = (make(Path(date), date == "post") for date in ("pre", "post"))
    if make is products.landsat:
        pre, post = (products.packed(path, "tar") for path in (pre, post))
    result = geochange.detect(pre, post)
    session, side = opened(), products.SIDE
    assert not session.imagery.faults
    before, after = (tile(session, date)[:, :side, :side].astype(int) for date in ("pre", "post"))
    differs = np.abs(before - after)[:3].mean(0)
    assert after[3].all() and differs[products.TRUTH].mean() > 3 * np.median(differs)
    hatched = tile(session, "unseen")[3, :side, :side] > 0
    np.testing.assert_array_equal(hatched, read(result.change) == 255)
    assert hatched[products.CLOUD].all()


def test_moved_imagery_gets_a_message_and_its_new_place_is_remembered(toy, caplog):
    run(toy)
    Path("new").mkdir(), Path("pre.tif").rename("new/2019.tif"), shutil.move("post.tif", "new")
    assert tile(opened(), "pre") is None
    assert "pre.tif: no such file. If the imagery has moved" in caplog.text
    assert "--pre" in caplog.text and "--post" in caplog.text
    for wrong, fault in (("nowhere.tif", "no such file"), (write("b.tif", PRE[:, 1:]), "differs")):
        with pytest.raises(InputError, match=fault):
            opened(pre=str(wrong))
    assert_shows_the_scene(opened(pre="new/2019.tif", post="new"))
    assert_shows_the_scene(opened())


def test_a_survey_is_one_map_with_its_failed_sheets_also_after_a_move(toy):
    cut_into_sheets("pre", PRE, 100, 1), cut_into_sheets("post", POST, 150, 2)
    write("pre/far.tif", PRE, north_up(x=500_200)), Path("pre/broken.tif").write_text("no image")
    path = write("post/far.tif", POST, north_up(x=500_200))
    path.write_bytes(path.read_bytes()[:9000])
    geochange.batch("pre", "post", model=toy)
    assert_shows_the_scene(session := opened())
    broken, far, densest, *others = describe_results(session)["sheets"]
    assert "rings" not in broken and sorted(set(far["rings"][0])) == [0, 200, 400, 700]
    assert "cannot be read" in far["error"] and len(others) == 5
    assert densest["density"] == pytest.approx(densest["count"] / 0.0025, 0.01)
    view = session, "changes", session.maps[0], (0, 0, 190, 90)
    assert len(describe_view(*view, 1, False)["shapes"]) == 1
    assert describe_view(*view, 8, True) == {"cell": 128, "cells": [[1, 0, 1]]}
    Path("new").mkdir(), shutil.move("pre", "new/a"), shutil.move("post", "new/b")
    assert opened().imagery.faults
    with pytest.raises(InputError, match="does not hold"):
        opened(pre="new/b")
    assert_shows_the_scene(opened(pre="new/a", post="new/b"))


def test_sheets_in_two_crss_share_a_map(toy):
    for name, values in (("pre", PRE), ("post", POST)):
        write(f"{name}/a.tif", values), write(f"{name}/b.tif", values, north_up(y=4_999_900))
        east = write("east.tif", values, north_up(x=TRANSFORM.c + 160))
        warped(east, f"{name}/c.tif", "EPSG:32634", 0.5)
    geochange.batch("pre", "post", model=toy)
    (map_,) = (session := opened()).maps
    (feature,) = describe_features(session, "changes", queue(session, sheet="c")[:1])
    x, y = np.reshape(feature["rings"][0], (-1, 2)).mean(0).astype(int)
    assert len(map_.parts) == 3 and 460 < x < 480
    assert tile(session, "post", col=1)[0, y, x - 256] > 240


def test_a_survey_of_products_opens():
    for date in ("pre", "post"):
        products.landsat(Path(date, "one"), date == "post")
    geochange.batch("pre", "post")
    assert tile(session := opened(), "post")[3, :100, :100].all() and not session.imagery.faults


def test_the_sheets_of_an_earlier_release_open():
    write_survey()
    shutil.copytree(STORED / "survey", "changes")
    geochange.batch("pre", "post", device="cpu", precision="fp32")
    shown = tile(opened(), "post")
    assert shown[3, :24].all() and (shown[0, 0, 0], shown[0, 0, 100]) == (200, 90)


def test_a_tile_that_would_take_minutes_is_refused(toy, monkeypatch):
    run(toy)
    monkeypatch.setattr(tiles, "_PIECE", 64)
    assert_shows_the_scene(session := opened())
    monkeypatch.setattr(tiles, "_MOST_PIXELS", 1000)
    with pytest.raises(tiles.TooCoarse):
        tile(session, "pre", 3)
