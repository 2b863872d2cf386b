import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import geochange
from geochange._training.recipe import read_recipe
from geochange._zoo.find import find_model, shipped_folder
from tests.scenes import f1, read, write

NAMES = [
    "changestar2-buildings",
    "changestar2-open",
    "p2v-base",
    "p2v-coarse",
    "p2v-general",
    "scdnet-buildings",
]


@pytest.mark.parametrize("name", NAMES)
def test_the_forms_of_a_shipped_model_agree_with_each_other_and_its_recipe(name, suburb):
    paths = [
        write(path.name, read(path, None)[:, 300:, 200:]) for path in (suburb.pre, suburb.post)
    ]
    full, other, small = (
        geochange.detect(
            *paths,
            f"{engine}-{precision}",
            model=name,
            engine=engine,
            precision=precision,
            device="cpu",
        )
        for engine, precision in (("onnx", "fp32"), ("torch", "fp32"), ("onnx", "int8"))
    )
    assert np.abs(read(full.probability).astype(int) - read(other.probability)).max() <= 1
    assert small.summary["precision"] == "int8" and f1(read(full.change), read(small.change)) > 0.95
    folder = shipped_folder() / name
    expected = (
        read_recipe(folder / "recipe.toml")
        .model_card()
        .model_dump(exclude={"settings", "multiple", "scores"})
    )
    for path in folder.glob("model.*"):
        card = find_model(path).card.model_dump(exclude={"precision", "input"})
        assert all(card.get(key, value) == value for key, value in expected.items()), path


def test_a_users_model_can_be_exported_as_int8(suburb):
    paths = [
        write(path.name, read(path, None)[:, 256:, 256:]) for path in (suburb.pre, suburb.post)
    ]
    graph = shipped_folder() / NAMES[0] / "model.onnx"
    model = geochange.export_model(graph, "mine.onnx", precision="int8", calibrate=paths)
    assert model.stat().st_size < graph.stat().st_size / 2
    full, small = (geochange.detect(*paths, m.stem, model=m) for m in (graph, model))
    assert (full.summary["precision"], small.summary["precision"]) == ("fp32", "int8")
    assert f1(read(full.change), read(small.change)) > 0.95
    with pytest.raises(geochange.InputError, match="is int8"):
        geochange.detect(*paths, model=model, precision="fp32")


def test_the_example_script_runs():
    script = Path(__file__).parents[2] / "examples/detect_and_score.py"
    done = subprocess.run(
        [sys.executable, script, "out"], capture_output=True, text=True, check=True
    )
    assert "found 20 of 20 buildings" in done.stdout
