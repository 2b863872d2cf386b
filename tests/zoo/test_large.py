"""The models with DINOv2, on small inputs, since they are slow."""

from pathlib import Path

import numpy as np
import pytest

import geochange
from geochange import InputError
from geochange._engines.base import Execution
from geochange._engines.choose import open_engine
from geochange._engines.onnx_engine import to_fp16
from geochange._ort import ort
from geochange._zoo.advice import better_model
from geochange._zoo.find import find_model
from geochange._zoo.weights import load_network
from tests.scenes import f1, read, write
from tests.training.test_train import recipe

LARGE = "changestar2-large"


@pytest.fixture
def paths(suburb):
    return [write(p.name, read(p, None)[:, 352:480, 320:448]) for p in (suburb.pre, suburb.post)]


def changed(graph, paths):
    card = find_model(LARGE).card
    session = ort.InferenceSession(graph, None, ["CPUExecutionProvider"])
    inputs = {path.stem: card.normalise(read(path, None)[None]) for path in paths}
    return session.run(["change"], inputs)[0] > card.threshold


def test_the_exports_and_the_gpus_graph_are_complete_and_agree(paths, monkeypatch):
    full = geochange.export_model(LARGE, "full.onnx")
    expected = changed(full.read_bytes(), paths)
    assert expected.mean() > 0.01
    assert f1(changed(to_fp16(find_model(LARGE).onnx), paths), expected) > 0.98
    monkeypatch.setattr("geochange._plan.int8_sample._WINDOW", 128)
    small = geochange.export_model(full, "small.onnx", precision="int8", calibrate=paths)
    assert small.stat().st_size < full.stat().st_size / 2.5
    assert f1(changed(small.read_bytes(), paths), expected) > 0.95


def test_in_int8_no_window_shares_its_ranges_with_another():
    engine = open_engine(find_model(LARGE), Execution(device="cpu", precision="int8"), 1)
    assert engine.batch_size(32 * 32) == 1


def test_a_window_that_would_exhaust_the_memory_is_refused(paths):
    with pytest.raises(InputError, match="--window 1024: changestar2-large takes at most 384"):
        geochange.detect(*paths, model=LARGE, window=1024)


def test_fine_tuning_moves_the_last_blocks_of_dinov2_alone():
    recipe()
    Path("tune.toml").write_text(f"""
        format = 1
        name = "tuned"
        optimiser = {{ start_from = "{LARGE}", method = "muon", warmup = 0 }}
        phases = [{{ steps = 1, crop = 32, batch = 2, mix = {{ real = 1 }} }}]
        data = [{{ path = "tiles", kind = "pairs", hold_out = 0.5 }}]
    """)
    tuned = find_model(geochange.train("tune.toml", "tuned", device="cpu").model)
    before, after = (load_network(m).extractor.transformer for m in (find_model(LARGE), tuned))
    moved = [
        not np.array_equal(a.qkv.weight.detach(), b.qkv.weight.detach())
        for a, b in zip(before.blocks, after.blocks, strict=True)
    ]
    assert moved == [False] * 6 + [True] * 3 and tuned.card.max_window == 384


@pytest.mark.parametrize(
    ("name", "pixels", "device", "advised"),
    [
        ("changestar2-buildings", 10**6, "cpu", [LARGE, "changestar2-large-open"]),
        ("changestar2-buildings", 10**10, "cuda:0", [LARGE, "changestar2-large-open"]),
        ("changestar2-buildings", 10**10, "cpu", ["changestar2-open"]),
        ("changestar2-open", 10**6, "cpu", ["changestar2-large-open"]),
        ("changestar2-open", 10**10, "cpu", []),
        ("p2v-general", 10**6, "cpu", []),
    ],
)
def test_advice_names_the_models_that_would_suit_better(name, pixels, device, advised):
    line = better_model(find_model(name), pixels, device) or ""
    assert [part.split()[0].rstrip(".") for part in line.split("--model ")[1:]] == advised
