"""Opening an ONNX model on CUDA, and knowing whether that really worked."""

import contextlib
import ctypes
import io
import sys

from geochange._ort import ORT_ERRORS, ort, quiet_options

_PROVIDER = "CUDAExecutionProvider"
_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"


class CudaUnavailableError(Exception):
    """The message gives the cause and the remedy."""


def cuda_device_count() -> int:
    """The GPUs that the driver offers this process. Cheap where there is no driver."""
    try:
        driver = ctypes.CDLL(_DRIVER)
    except OSError:
        return 0
    count = ctypes.c_int()
    failed = driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))
    return 0 if failed else count.value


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


def cuda_session(model: str | bytes, index: int) -> ort.InferenceSession:
    """A session that runs on the GPU. ONNX Runtime itself would fall back to the CPU."""
    require_cuda(index)
    remedy = "Install geochange with its 'cuda' extra, which brings them"
    providers = [(_PROVIDER, {"device_id": index}), "CPUExecutionProvider"]
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints there, where --json goes
            ort.preload_dlls()
            session = ort.InferenceSession(model, quiet_options(), providers=providers)
    except ORT_ERRORS as error:
        raise CudaUnavailableError(f"the CUDA libraries failed ({error}). {remedy}") from error
    if _PROVIDER not in session.get_providers():
        raise CudaUnavailableError(f"the CUDA or cuDNN libraries did not load. {remedy}")
    session.disable_fallback()
    return session
