import shutil

import numpy as np
import pytest
from safetensors.numpy import save_file

import geochange
from geochange._training.recipe_file import read_recipe
from geochange._zoo.find import find_model
from geochange._zoo.folders import shipped_folder
from tests.scenes import f1, read, write

NAMES = sorted(path.parent.name for path in shipped_folder().glob("*/model.onnx"))


@pytest.mark.parametrize("name", NAMES)
def test_the_forms_of_a_shipped_model_agree_with_each_other_and_its_recipe(name, suburb):
    is_slow = find_model(name).card.screen
    part = np.s_[:, 336:512, 304:480] if is_slow else np.s_[:, 300:, 200:]
    paths = [write(path.name, read(path, None)[part]) for path in (suburb.pre, suburb.post)]
    if find_model(name).card.ordered:  # this part has new buildings, and damage is their loss
        paths.reverse()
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
        .model_dump(exclude={"settings", "multiple", "max_window", "scores", "data"})
    )
    # The other files of earlier weights are as they were released, under the plain name.
    for path in folder.glob("model.onnx" if name.endswith(("-v1", "-v2")) else "model.*"):
        card = find_model(path).card.model_dump(exclude={"precision", "input"})
        assert all(card.get(key, value) == value for key, value in expected.items()), path


def test_a_users_model_can_be_exported_as_int8(suburb):
    paths = [
        write(path.name, read(path, None)[:, 256:, 256:]) for path in (suburb.pre, suburb.post)
    ]
    graph = geochange.export_model(
        shipped_folder() / "changestar2-buildings/model.onnx", "all.onnx"
    )
    model = geochange.export_model(graph, "mine.onnx", precision="int8", calibrate=paths)
    assert model.stat().st_size < graph.stat().st_size / 2
    full, small = (geochange.detect(*paths, m.stem, model=m) for m in (graph, model))
    assert (full.summary["precision"], small.summary["precision"]) == ("fp32", "int8")
    assert f1(read(full.change), read(small.change)) > 0.95
    with pytest.raises(geochange.InputError, match="is int8"):
        geochange.detect(*paths, model=model, precision="fp32")


def test_neither_export_nor_import_replaces_its_source(toy):
    shutil.copy(toy, "m.onnx")
    save_file({"weight": np.zeros(1)}, "m.safetensors")
    for verb, name in (("export_model", "m.onnx"), ("import_model", "m.safetensors")):
        with pytest.raises(geochange.InputError, match="would replace this input"):
            getattr(geochange, verb)(name, name, overwrite=True)
