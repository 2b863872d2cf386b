"""The GPU paths against stand-ins for the driver. None of this has run on a GPU."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from geochange import InputError
from geochange._engines import cuda, torch_engine
from geochange._engines.base import Execution
from geochange._engines.choose import open_engine
from geochange._engines.gpu import GpuBatches, NvidiaGpu
from geochange._zoo.find import find_model
from tests import toys


def install_driver(monkeypatch, version=13_000, capability=(8, 6)):
    def giving(value):
        def call(pointer, *arguments):
            pointer.contents.value = value(*arguments)

        return call

    def bus(buffer, _, device):
        buffer.value = b"0000:%02X:00.0" % (0xA0 + device)

    driver = SimpleNamespace(
        cuDeviceGetCount=giving(lambda: 2),
        cuDeviceGet=giving(lambda index: index),
        cuDriverGetVersion=giving(lambda: version),
        cuDeviceGetAttribute=giving(lambda key, _: capability[key - 75]),
        cuDeviceGetPCIBusId=bus,
    )
    monkeypatch.setattr(cuda, "_driver", lambda: driver)
    monkeypatch.setattr(cuda.ort, "get_available_providers", lambda: ["CUDAExecutionProvider"])


@pytest.mark.parametrize(
    ("driver", "has_libraries", "remedy"),
    [
        ({"version": 12_040}, True, "runs CUDA 12, not 13. Update it to 580"),
        ({"version": 12_040, "capability": (6, 1)}, True, "--engine torch with a CUDA 12 build"),
        ({}, False, "'cuda' extra"),
        ({}, True, "libraries are installed"),
    ],
)
def test_a_failure_gives_the_real_cause_and_the_remedy_that_fits(
    toy, monkeypatch, driver, has_libraries, remedy
):
    model = find_model(toy)

    def failing(*_, enable_fallback=1, **__):
        assert not enable_fallback
        raise RuntimeError("CUDA failure 35")

    install_driver(monkeypatch, **driver)
    monkeypatch.setattr(cuda, "_has_libraries", lambda: has_libraries)
    monkeypatch.setattr(cuda.ort, "preload_dlls", lambda: None)
    monkeypatch.setattr(cuda.ort, "InferenceSession", failing)
    with pytest.raises(InputError, match=f"CUDA failure 35.*{remedy}"):
        open_engine(model, Execution(device="cuda", precision="fp32"), 1)


def test_free_memory_is_that_of_the_gpu_in_use(monkeypatch):
    install_driver(monkeypatch)
    listed = [
        NvidiaGpu("x", "580", f"00000000:{bus}:00.0", free) for bus, free in (("A1", 9), ("A0", 1))
    ]
    monkeypatch.setattr(cuda, "nvidia_gpus", lambda: listed)
    assert [cuda.free_bytes(index) for index in (0, 1)] == [1, 9]


def test_all_batches_have_one_shape():
    shapes = []
    batches = GpuBatches(lambda pre, post: shapes.append(pre.shape) or pre, bool, 2**40)
    assert 16 % batches.batch_size(528**2) == 0
    for count in (16, 5, 17):
        windows = np.arange(count * 4.0).reshape(count, 1, 2, 2)
        np.testing.assert_array_equal(batches.predict(windows, windows), windows)
    assert set(shapes) == {(16, 1, 2, 2)}


def test_an_int8_file_stays_on_the_cpu(monkeypatch):
    model = find_model(toys.difference_model("m.onnx", precision="int8"))
    install_driver(monkeypatch)
    monkeypatch.setattr("geochange._engines.onnx_engine.cuda_session", pytest.fail)
    assert open_engine(model, Execution(), 1).execution.device == "cpu"
    with pytest.raises(InputError, match="int8 is for CPUs"):
        open_engine(model, Execution(device="cuda"), 1)


def test_torch_does_not_take_a_gpu_that_it_has_no_kernels_for(monkeypatch):
    def failing(device):
        raise RuntimeError("no kernel image is available\nfor debugging, consider")

    for owner, name, value in (
        (torch.backends.cuda, "is_built", True),
        (torch.backends.mps, "is_available", False),
        (torch.cuda, "is_available", True),
        (torch.cuda, "device_count", 1),
    ):
        monkeypatch.setattr(owner, name, lambda value=value: value)
    monkeypatch.setattr(torch_engine, "_try_kernel", lambda device: None)
    assert torch_engine.choose_device(Execution()).type == "cuda"
    monkeypatch.setattr(torch_engine, "_try_kernel", failing)
    assert torch_engine.choose_device(Execution()).type == "cpu"
    with pytest.raises(InputError, match="no kernel image is available"):
        torch_engine.choose_device(Execution(device="cuda"))


def test_doctor_checks_each_device_and_fails_if_one_is_wrong(cli, monkeypatch):
    predict = torch_engine.TorchEngine.predict
    monkeypatch.setattr(torch_engine.TorchEngine, "predict", lambda *given: predict(*given) / 3)
    status, out, _ = cli("doctor", "--check", "--json")
    findings = json.loads(out)
    assert float(findings["checks"]["onnx on cpu"].split()[1]) > 0.97
    assert status == 1 and findings["problems"][0].startswith("torch on cpu does not give")
