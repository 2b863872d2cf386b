"""Opening an ONNX model on CUDA, and knowing whether that really worked."""

import contextlib
import ctypes
import importlib.metadata
import io
import sys
from pathlib import Path
from typing import Any, NamedTuple

from geochange._engines.gpu import nvidia_gpus
from geochange._ort import ORT_ERRORS, ort, quiet_options
from geochange._zoo.storage import session_options

_PROVIDER = "CUDAExecutionProvider"
_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_CUDA, _LEAST_DRIVER, _OLDEST_CARD = 13, 580, (7, 5)  # of the extra; the card is Turing
_CAPABILITY = 75, 76  # the driver's numbers for its major and minor part
_LONGEST_CAUSE = 400


class CudaUnavailableError(Exception):
    """The message gives the cause and the remedy."""


class _Card(NamedTuple):
    """`cuda` is the newest version that its driver runs."""

    cuda: int
    capability: tuple[int, int]
    bus: str


def _driver() -> Any:
    try:
        driver = ctypes.CDLL(_DRIVER)
    except OSError:
        return None
    return None if driver.cuInit(0) else driver


def _number(call: Any, *arguments: int) -> int:
    found = ctypes.c_int()
    return 0 if call(ctypes.pointer(found), *arguments) else found.value


def cuda_device_count() -> int:
    """The GPUs that the driver offers this process. Cheap where there is no driver."""
    return _number(driver.cuDeviceGetCount) if (driver := _driver()) else 0


def _card(index: int) -> _Card | None:
    if (driver := _driver()) is None:
        return None
    device, bus = _number(driver.cuDeviceGet, index), ctypes.create_string_buffer(32)
    driver.cuDeviceGetPCIBusId(bus, len(bus), device)
    major, minor = (_number(driver.cuDeviceGetAttribute, key, device) for key in _CAPABILITY)
    return _Card(_number(driver.cuDriverGetVersion) // 1000, (major, minor), bus.value.decode())


def free_bytes(index: int) -> int | None:
    """CUDA and nvidia-smi may number the GPUs differently, so they are matched by their slots."""
    slot = card.bus.lower().partition(":")[2] if (card := _card(index)) else None
    return next(
        (g.free_bytes for g in nvidia_gpus() if g.bus.lower().partition(":")[2] == slot), None
    )


def explain(index: int, error: object) -> CudaUnavailableError:
    """ONNX Runtime's own words, with the remedy that fits this machine."""
    cause, card = " ".join(str(error).split())[:_LONGEST_CAUSE], _card(index)
    if card and card.capability < _OLDEST_CARD:
        remedy = (
            f"This card (compute capability {card.capability[0]}.{card.capability[1]}) is older "
            f"than CUDA {_CUDA} supports. Use --engine torch with a CUDA 12 build of torch"
        )
    elif card and card.cuda < _CUDA:
        remedy = (
            f"The driver runs CUDA {card.cuda}, not {_CUDA}. Update it to {_LEAST_DRIVER} or newer"
        )
    elif _has_libraries():
        remedy = "The CUDA libraries are installed. Check that no others come first on the path"
    else:
        remedy = "Install geochange with its 'cuda' extra, which brings the CUDA libraries"
    return CudaUnavailableError(f"ONNX Runtime cannot use the GPU ({cause}). {remedy}")


def _has_libraries() -> bool:
    return any(
        (d.name or "").startswith("nvidia-cudnn") for d in importlib.metadata.distributions()
    )


def require_cuda(index: int) -> None:
    if _PROVIDER not in ort.get_available_providers():
        raise CudaUnavailableError(
            "this build of ONNX Runtime has no CUDA support. Replace onnxruntime with "
            "onnxruntime-gpu, or use --engine torch"
        )
    if not (count := cuda_device_count()):
        raise CudaUnavailableError("no NVIDIA GPU with a driver was found. Install the driver")
    if index >= count:
        raise CudaUnavailableError(f"there are {count} GPUs. Choose cuda:0 to cuda:{count - 1}")


def cuda_session(model: Path | bytes, index: int) -> ort.InferenceSession:
    """A session that runs on the GPU. ONNX Runtime itself would fall back to the CPU."""
    require_cuda(index)
    providers = [(_PROVIDER, {"device_id": index}), "CPUExecutionProvider"]
    options = session_options(model) if isinstance(model, Path) else quiet_options()
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints there, where --json goes
            ort.preload_dlls()
            session = ort.InferenceSession(model, options, providers=providers, enable_fallback=0)
    except ORT_ERRORS as error:
        raise explain(index, error) from error
    if _PROVIDER not in session.get_providers():
        raise explain(index, "the CUDA or cuDNN libraries did not load")
    return session
