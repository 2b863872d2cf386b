"""Shipped models store each weight once."""

import shutil
import zlib

import numpy as np
import onnx
import pytest

import geochange
from geochange import InputError
from geochange._files import sha256
from geochange._ort import ort
from geochange._zoo.find import find_model
from geochange._zoo.folders import shipped_folder
from geochange._zoo.storage import DIGEST_KEY, session_options, shared_file
from tests.zoo.test_shipped import NAMES


def test_the_models_leave_room_in_a_wheel_of_100_megabytes():
    files = [path for path in shipped_folder().glob("*/*") if path.is_file()]
    assert sum(len(zlib.compress(path.read_bytes())) for path in files) < 99e6


@pytest.mark.parametrize("name", NAMES)
def test_a_graph_is_small_and_its_hash_stands_for_its_weights(name):
    model = find_model(name)
    graph = onnx.load(model.onnx, load_external_data=False)
    digests = {entry.key: entry.value for entry in graph.metadata_props}[DIGEST_KEY]
    files = [path for path in (model.weights, shared_file(model.weights)) if path]
    assert digests.split() == [sha256(path) for path in files]
    assert model.onnx.stat().st_size < model.weights.stat().st_size / 10


@pytest.mark.parametrize("model", ["p2v-coarse", "p2v-coarse/model.onnx"])
def test_an_export_is_one_complete_file(model):
    stored = find_model(shipped_folder() / model)
    exported = geochange.export_model(shipped_folder() / model, "one.onnx")
    pre, post = np.random.default_rng(0).random((2, 1, 3, 64, 96), np.float32)
    found, expected = (
        ort.InferenceSession(*arguments, ["CPUExecutionProvider"]).run(
            ["change"], {"pre": pre, "post": post}
        )
        for arguments in (
            (exported.read_bytes(), None),
            (stored.onnx, session_options(stored.onnx)),
        )
    )
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("name", ["p2v-coarse", "changestar2-large"])
def test_a_folder_may_be_copied_but_a_graph_alone_is_refused_with_the_remedy(name):
    shutil.copytree(shipped_folder() / name, "copy")
    assert find_model("copy").sha256 == find_model(name).sha256
    with pytest.raises(InputError, match="models export"):
        find_model(shutil.copy("copy/model.onnx", "alone.onnx"))
