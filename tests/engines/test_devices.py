import json

import numpy as np
import pytest

import geochange
from geochange import RunError
from geochange._engines import cuda
from geochange._engines.gpu import GpuBatches
from geochange._engines.onnx_engine import run_bound, to_fp16
from geochange._ort import ort
from geochange._zoo.find import find_model
from tests.scenes import f1, read, write, write_pair

without_gpu = pytest.mark.skipif(
    cuda.cuda_device_count() > 0, reason="needs a machine without a GPU"
)


@pytest.fixture
def corner(suburb):
    return [
        write(path.name, read(path, None)[:, 384:, 256:384]) for path in (suburb.pre, suburb.post)
    ]


@without_gpu
@pytest.mark.parametrize("engine", ["onnx", "torch"])
def test_cuda_without_a_gpu_fails_with_the_remedy(cli, corner, engine):
    status, _, err = cli("detect", *corner, "--engine", engine, "--device", "cuda", "--quiet")
    assert status == 2 and "--device cpu" in err and "doctor" in err


@without_gpu
def test_cuda_that_is_listed_but_does_not_load_is_noticed(cli, toy, monkeypatch):
    monkeypatch.setattr(cuda, "cuda_device_count", lambda: 1)
    write_pair()
    assert (
        cli(
            "detect",
            "pre.tif",
            "post.tif",
            "--model",
            toy,
            "--device",
            "cuda",
            "--precision",
            "fp32",
        )[0]
        == 2
    )
    status, out, err = cli("detect", "pre.tif", "post.tif", "--model", toy, "--json")
    assert (status, json.loads(out)["device"]) == (0, "cpu")
    assert len(err.splitlines()) <= 1


def test_doctor_says_what_works(cli):
    findings = json.loads(cli("doctor", "--json")[1])
    assert findings["engines"]["onnx on cpu"].startswith("works")
    assert findings["engines"]["onnx on cuda"].startswith("works") == (cuda.cuda_device_count() > 0)


def test_batches_are_halved_until_they_fit():
    sizes = []

    def run(pre, post):
        sizes.append(len(pre))
        if len(pre) > limit:
            raise MemoryError
        return pre + post

    batches = GpuBatches(run, lambda error: isinstance(error, MemoryError), free_bytes=8 * 4096 * 4)
    windows, limit = np.arange(32.0).reshape(8, 1, 2, 2), 3
    assert batches.batch_size(4) == 8
    np.testing.assert_array_equal(batches.predict(windows, windows), 2 * windows)
    assert sizes == [8, 4, 2, 2, 2, 2] and batches.batch_size(4) == 2
    limit = 0
    with pytest.raises(RunError, match="--window"):
        batches.predict(windows, windows)


def test_the_fp16_graph_and_io_binding_work_on_the_cpu(corner):
    path = find_model("changestar2-buildings").onnx
    inputs = {p.stem: (read(p, None)[None] / 127.5 - 1).astype("float32") for p in corner}
    half, full = (
        ort.InferenceSession(g, providers=["CPUExecutionProvider"]) for g in (to_fp16(path), path)
    )
    (found,), (expected,) = (
        run_bound(half, inputs, ["change"], "cpu", 0),
        full.run(["change"], inputs),
    )
    assert found.dtype == np.float32 and expected.max() > 0.9
    np.testing.assert_allclose(found, expected, atol=0.03)


@pytest.mark.parametrize(
    ("engine", "device", "precision"),
    [
        ("torch", "cpu", "fp32"),
        ("torch", "cpu", "bf16"),
        ("torch", "cpu", "fp16"),
        *(
            pytest.param(engine, "cuda", precision, marks=pytest.mark.gpu)
            for engine, precision in [
                ("onnx", "fp32"),
                ("onnx", "fp16"),
                ("torch", "fp32"),
                ("torch", "fp16"),
                ("torch", "bf16"),
            ]
        ),
    ],
)
def test_every_engine_agrees_with_onnx_on_the_cpu(corner, engine, device, precision):
    expected = geochange.detect(*corner, "expected", device="cpu", precision="fp32")
    result = geochange.detect(*corner, engine=engine, device=device, precision=precision)
    summary = result.summary
    assert (summary["engine"], summary["device"].split(":")[0], summary["precision"]) == (
        engine,
        device,
        precision,
    )
    assert f1(read(result.change), read(expected.change)) > 0.98
