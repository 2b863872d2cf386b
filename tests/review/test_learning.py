"""train --from-review."""

import re
from pathlib import Path

import numpy as np
import pytest
import rasterio

import geochange
from geochange import InputError
from geochange._review.book import Key
from geochange._review.examples import Cutter
from geochange._review.imagery import Imagery
from geochange._review.lessons import gather_lessons
from geochange._training import reviewed
from geochange._training.reviewed_targets import Answer, targets
from geochange._zoo.find import find_model
from tests.buildings import town
from tests.review.reviewing import judge, opened, queue, run
from tests.scenes import contents, north_up, polygons, rasterised, read, write
from tests.toys import building_model, difference_model


def lessons_of(session, card):
    imagery = Imagery(session.results, (None, None), for_model=True)
    return gather_lessons(session.book, imagery, card), imagery


def test_the_default_model_unlearns_what_is_rejected(suburb, cli, monkeypatch):
    """All demolitions are rejected. The rest of the model's answers stay."""
    monkeypatch.setattr(reviewed, "_STEPS", (24, 24))
    monkeypatch.setattr(reviewed, "_WARMUP", 1)
    monkeypatch.setattr(reviewed, "_CROP", 64)
    monkeypatch.setattr("geochange._review.lessons.LEAST", 8)
    before = geochange.detect(suburb.pre, suburb.post)
    session = opened()
    for kind, verdict in (("appeared", "accepted"), ("removed", "rejected")):
        for fid in queue(session, type=kind)[:8]:
            session.judge("tab", Key("changes", fid), {"verdict": verdict})
    status, out, _ = cli("train", "--from-review", "changes", "-o", "tuned")
    assert status == 0 and re.search(r"kept back:\n  before: F1 \d.*\n  after:  F1 \d", out)
    card, parent = (find_model(name).card for name in ("tuned", "changestar2-buildings"))
    assert (card.terms, card.data[:-1], card.scores) == (parent.terms, parent.data, None)
    after = geochange.detect(suburb.pre, suburb.post, "after", model="tuned")
    old, new = read(before.probability), read(after.probability)
    changes = masks_by_type(before)
    assert new[changes["removed"]].mean() < old[changes["removed"]].mean() - 15
    assert (new[changes["appeared"]] > 50).mean() > 0.8 and (new[old < 10] > 50).mean() < 0.01
    saved = contents("tuned")
    status, _, error = cli("train", "--from-review", "changes", "-o", "tuned")
    assert status == 2 and "--overwrite" in error and contents("tuned") == saved


def masks_by_type(result):
    with rasterio.open(result.change) as src:
        kinds = polygons(result).groupby("change_type")
        return {kind: rasterised(rows, src.shape, src.transform) > 0 for kind, rows in kinds}


def test_examples_are_at_the_models_scale_and_hide_what_is_kept_back():
    """Red squares of 8 m at 0.25 m a pixel, 24 m apart, for a model of 0.5 m."""
    row, col = np.indices((480, 480))
    post = np.full((3, 480, 480), 5, "uint8")
    post[0, (row % 96 < 32) & (col % 96 < 32)] = 250
    write("pre.tif", post * 0 + 5, north_up(0.25)), write("post.tif", post, north_up(0.25))
    model = difference_model(Path("m.onnx"), gain=3, gsd=0.5)
    run(model)
    judge(session := opened(), *["accepted", "rejected"] * 8, "unsure")
    session.draw("tab", "changes", session.maps[0], [(50, 50), (70, 50), (70, 70), (50, 70)])
    card = find_model(model).card.model_copy(update={"classes": ["building"]})
    lessons, imagery = lessons_of(session, card)
    kept = [lesson for lesson in lessons if lesson.is_kept_back]
    assert len(lessons) == 18 and {x.answer.is_change for x in kept} == {True, False}
    cutter = Cutter(session.book, imagery, lessons)
    said = np.full((3, 192, 192), 0.4, np.float32)
    for example in cutter.kept_back():
        assert not targets(example, said, card)[1][:, example.own].any()
    learnt = [example for example in cutter.to_learn() if example.own.any()]
    assert len(learnt) == 17 - len(kept) and any(x.is_error and x.is_change for x in learnt)
    for example in learnt:
        is_drawn = example.is_error and example.is_change
        assert example.own.sum() == pytest.approx(100 if is_drawn else 256, 0.1)
        assert (example.images[1, 0, example.own].mean() > 200) != is_drawn
        wanted, weights = targets(example, said, card)
        expected = [1, 0, 1] if is_drawn else [example.is_change, 0.4, 0.4]
        np.testing.assert_allclose(wanted[:, example.own].mean(1), expected, 1e-5)
        free = example.polygons == 0
        assert (wanted[:, free] == said[:, free]).all() and (weights[0, free] < 1).all()

    run(model, overwrite=True, threshold=0.99)  # finds nothing, and the verdicts still teach
    assert len(lessons_of(opened(), card)[0]) == 18


def test_statuses_teach_only_where_they_tell_the_pixels(monkeypatch):
    monkeypatch.setattr("geochange._review.lessons.LEAST", 1)
    town.write_dates(), town.register().to_file("register.gpkg")
    run(model := building_model(Path("m.onnx")), footprints="register.gpkg")
    session = opened()
    for status, change in {
        "removed": {"verdict": "rejected"},
        "built": {"verdict": "accepted"},
        "extended": {"verdict": "accepted"},
        "unchanged": {"verdict": "rejected", "type": "removed"},
    }.items():
        fid = queue(session, "buildings", type=status, verdict="none")[0]
        session.judge("tab", Key("buildings", fid), change)
    taught = {
        (lesson.answer, lesson.is_error)
        for lesson in lessons_of(session, find_model(model).card)[0]
    }
    assert taught == {
        (Answer(False), True),
        (Answer(True, 0, 1), False),
        (Answer(True, 1, 0), True),
    }


def test_too_few_verdicts_are_counted(cli):
    run("changestar2-buildings")
    (session := opened()).draw("tab", "changes", session.maps[0], [(0, 0), (9, 0), (9, 9)])
    status, _, error = cli("train", "--from-review", "changes", "-o", "tuned")
    assert status == 2 and "has 1 verdict to learn from, and at least 16" in error
    assert "15 more" in error and not Path("tuned").exists()


def test_what_cannot_be_tuned_is_refused(toy):
    for model, fault in (("irmad", "no weights"), (toy, "only an ONNX graph")):
        run(model, overwrite=True)
        with pytest.raises(InputError, match=fault):
            geochange.train(out="tuned", from_review="changes")
    run(model := building_model(Path("m.onnx")), overwrite=True)
    building_model(model, grades=True)
    with pytest.raises(InputError, match="gone or has changed"):
        geochange.train(out="tuned", from_review="changes")
    for arguments in ({}, {"recipe": "r.toml", "from_review": "changes"}):
        with pytest.raises(InputError, match="either a RECIPE"):
            geochange.train(out="tuned", **arguments)
