import json
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

import geochange
from geochange import InputError
from geochange._raster.mosaic import Readers
from geochange._training.labels import IGNORE
from geochange._training.recipe import Dataset
from geochange._training.setup import make_trainer
from geochange._training.teacher import TaughtSet, Teacher
from geochange._zoo.card import Card
from geochange._zoo.find import find_model
from tests.scenes import f1, pair, read, write
from tests.toys import CARD
from tests.training.test_train import recipe

PUPIL = """
format = 1
name = "pupil"
teacher = "teacher"
card = { classes = ["building"] }
network = { architecture = "changestar2", width = 8, head_width = 8, output_stride = 2 }
optimiser = { learning_rate = 0.01, warmup = 2, average = 0.5 }
augmentation = { colour = 0.2, object_paste = 0.3 }
phases = [{ steps = 90, crop = 32, batch = 4, mix = { unlabelled = 1 } }]
validation = { path = "held-out", kind = "pairs" }
data = [{ path = "mine", kind = "unlabelled" }]
"""


def test_a_pupil_learns_from_pairs_without_labels_which_are_labelled_once(monkeypatch):
    path = recipe("changestar2", 90, 90)
    path.write_text(path.read_text().replace("card = {", 'card = { terms = "ours alone",'))
    geochange.train(path, "teacher", device="cpu")
    for seed in (3, 4, 5):
        for date, image in zip("AB", pair(64, 64, seed), strict=False):
            write(f"mine/{date}/{seed}.tif", image)
    Path("pupil.toml").write_text(PUPIL)
    assert geochange.train("pupil.toml", "pupil", device="cpu").scores["f1"] > 0.7
    card = geochange.show_model("pupil")
    assert card["terms"] == "ours alone"
    assert [entry["name"] for entry in card["data"]] == ["mine", "tiles", "tiles"]

    monkeypatch.delattr(Teacher, "_predict")
    Path("pupil.toml").write_text(PUPIL.replace("90", "2"))
    geochange.train("pupil.toml", "again", device="cpu")


@pytest.mark.parametrize(
    ("name", "suffix", "says_so"),
    [
        ("changestar2-large", "", True),
        ("changestar2-large", "-v1", True),
        ("changestar2-large", "-v1", False),
        ("changestar2-open", "-v1", True),
        ("changestar2-open", "-v2", False),
    ],
)
def test_a_run_goes_on_with_the_teacher_that_began_it(monkeypatch, name, suffix, says_so):
    began_with = name + suffix
    for date, image in zip("AB", pair(64, 64, 3), strict=False):
        write(f"mine/{date}/0.tif", image)
    lines = PUPIL.replace("90", "1").replace('"teacher"', f'"{name}"').splitlines()
    Path("pupil.toml").write_text("\n".join(x for x in lines if not x.startswith("validation")))
    with monkeypatch.context() as earlier, pytest.raises(ZeroDivisionError):
        earlier.setattr("geochange._training.setup.named_model", lambda *_: find_model(began_with))
        earlier.setattr("geochange._jobs.train._write_model", lambda *_: 1 / 0)
        geochange.train("pupil.toml", "pupil", device="cpu")
    checkpoint = Path("pupil/checkpoint.safetensors")
    if not says_so:
        with safe_open(checkpoint, "np") as file:
            ((key, text),) = file.metadata().items()
        header = {k: value for k, value in json.loads(text).items() if k != "ancestors"}
        save_file(load_file(checkpoint), checkpoint, {key: json.dumps(header)})
    trainer = make_trainer(Path("pupil.toml"), checkpoint, Readers(), torch.device("cpu"))
    folders = {path.parent.name for path in trainer.inputs}
    assert {folder for folder in folders if folder.startswith(name)} == {began_with}


@pytest.mark.parametrize("gsd", [0.5, 0.4])
def test_a_teacher_adds_objects_but_does_not_overrule_labels(suburb, gsd):
    pre, post, truth = (
        read(p, None)[:, 300:, 200:] for p in (suburb.pre, suburb.post, suburb.truth)
    )
    label = truth.copy()
    label[:, :, : label.shape[2] // 2] = 0
    for name, values in (("A", pre), ("B", post), ("label", label)):
        write(f"{name}/0.tif", values)
    card = Card(**CARD | {"classes": ["building"], "gsd": 0.5})
    teacher = Teacher(find_model("changestar2-buildings"), card, "cpu")
    free, bound = (
        TaughtSet(teacher, Dataset(kind=kind, gsd=gsd), Path(), card, Readers())[0]
        for kind in ("unlabelled", "pairs")
    )
    assert f1(free.label == 1, truth[0] > 0) > 0.6
    np.testing.assert_array_equal(bound.label, label[0] > 0)
    before, after = bound.objects
    known = before != IGNORE
    assert ((before == 1) & (after == 1)).any() and (truth[0] > label[0]).any()
    np.testing.assert_array_equal((before != after)[known], bound.label[known])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('teacher = "teacher"', "", r"data\[0\]: .* needs a teacher"),
        ('"teacher"', '"nobody"', "teacher: nobody"),
        ('"teacher"', '"p2v-coarse"', "one kind of object"),
        ('kind = "pairs"', 'kind = "unlabelled"', "validation: has no labels"),
    ],
)
def test_a_mistake_about_the_teacher_names_its_key(old, new, message):
    Path("pupil.toml").write_text(PUPIL.replace(old, new))
    with pytest.raises(InputError, match=message):
        geochange.train("pupil.toml", "pupil")
