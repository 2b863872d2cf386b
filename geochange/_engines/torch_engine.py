"""The torch engine."""

import warnings

import torch

from geochange._engines.base import Execution, stack_outputs
from geochange._engines.gpu import GPU_LANES, GpuBatches
from geochange._errors import InputError
from geochange._networks.base import channels_last
from geochange._notes import logger
from geochange._types import Array, Floats
from geochange._zoo.model import Model
from geochange._zoo.weights import load_network

_DTYPES = {"fp32": torch.float32, "fp16": torch.float16, "bf16": torch.bfloat16}


def choose_device(execution: Execution) -> torch.device:
    """`auto` is CUDA, else Apple's MPS, else the CPU. A named device must exist."""
    wanted = execution.device
    if wanted == "auto":
        gpu = "mps" if torch.backends.mps.is_available() else "cpu"
        problem = torch.cuda.is_available() and cuda_problem(execution.gpu_index)
        if problem:
            logger.info("The GPU is not used: %s.", problem)
        wanted = "cuda" if problem is None else gpu
    if wanted == "mps" and not torch.backends.mps.is_available():
        raise InputError("--device mps: needs a Mac with Apple silicon. Use --device cpu.")
    if not wanted.startswith("cuda"):
        return torch.device(wanted)
    if problem := cuda_problem(execution.gpu_index):
        raise InputError(
            f"--device {wanted}: {problem}, or use --device cpu. 'geochange doctor' tells more."
        )
    return torch.device("cuda", execution.gpu_index)


def cuda_problem(index: int = 0) -> str | None:
    """Why torch cannot use this GPU, with the remedy."""
    if not torch.backends.cuda.is_built():  # type: ignore[no-untyped-call]
        return "this build of torch has no CUDA support. Install a CUDA build of torch"
    if not torch.cuda.is_available():
        return "torch found no NVIDIA GPU with a driver. Install or update the driver"
    if index >= (count := torch.cuda.device_count()):
        return f"there are {count} GPUs. Choose cuda:0 to cuda:{count - 1}"
    try:
        with warnings.catch_warnings(action="ignore"):
            _try_kernel(torch.device("cuda", index))
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        return f"torch cannot run on this GPU ({cause}). Install a build of torch that supports it"
    return None


def _try_kernel(device: torch.device) -> None:
    """torch lists a GPU also if it was built without kernels for it."""
    ones = torch.ones(1, 1, 4, 4, device=device)
    torch.nn.functional.conv2d(ones, ones).item()


class TorchEngine:
    """Inference mode and channels-last; fp16 and bf16 through autocast."""

    def __init__(self, model: Model, wanted: Execution, threads: int) -> None:
        device = self._device = choose_device(wanted)
        precision = wanted.precision
        if precision == "auto":
            precision = "fp16" if device.type == "cuda" else "fp32"
        if precision not in _DTYPES:
            raise InputError(f"--precision {precision} needs ONNX Runtime. Use --engine onnx.")
        if precision == "bf16" and device.type == "cuda" and not torch.cuda.is_bf16_supported():
            raise InputError("--precision bf16: this GPU does not support it. Use fp16.")
        self._model = model
        self._network = channels_last(load_network(model)).to(device)
        self._mean, self._std = (
            torch.tensor(x, device=device)[:, None, None] for x in (model.card.mean, model.card.std)
        )
        self.execution = Execution("torch", str(device), precision)
        self._gpu = None
        if device.type == "cpu":
            torch.set_num_threads(min(threads, torch.get_num_threads()))
        else:
            self._gpu = GpuBatches(self._run, self._is_out_of_memory, self._free_bytes())
        self.lanes = GPU_LANES if self._gpu else 1

    def batch_size(self, pixels: int) -> int:
        return self._gpu.batch_size(pixels) if self._gpu else 1

    def predict(self, pre: Array, post: Array) -> Floats:
        return self._gpu.predict(pre, post) if self._gpu else self._run(pre, post)

    def _run(self, pre: Array, post: Array) -> Floats:
        dtype = _DTYPES[self.execution.precision]
        reduced = dtype != torch.float32
        with (
            torch.inference_mode(),
            torch.autocast(self._device.type, dtype if reduced else None, reduced),
        ):
            outputs = self._network.probabilities(self._input(pre), self._input(post))
            arrays = [output.float().cpu().numpy() for output in outputs]
        return stack_outputs(arrays, pre, self._model.card, self._model.path)

    def _input(self, images: Array) -> torch.Tensor:
        pixels = torch.from_numpy(images.transpose(0, 2, 3, 1).copy()).to(self._device)
        return (pixels.permute(0, 3, 1, 2) / 255 - self._mean) / self._std

    def _free_bytes(self) -> int:
        if self._device.type == "cuda":
            return torch.cuda.mem_get_info(self._device)[0]
        return torch.mps.recommended_max_memory() // 2  # shared with everything else on a Mac

    @staticmethod
    def _is_out_of_memory(error: Exception) -> bool:
        return isinstance(error, torch.OutOfMemoryError) or "out of memory" in str(error)
