"""The ONNX Runtime engine."""

import importlib.util
from pathlib import Path

import numpy as np

from geochange._engines.base import Execution, stack_outputs
from geochange._engines.cpu import CpuSessions, int8_is_worthwhile
from geochange._engines.cuda import (
    CudaUnavailableError,
    cuda_session,
    explain,
    free_bytes,
    require_cuda,
)
from geochange._engines.gpu import GPU_LANES, GpuBatches
from geochange._errors import InputError
from geochange._extras import require
from geochange._notes import logger
from geochange._ort import ORT_ERRORS, ort
from geochange._types import Array, Floats
from geochange._zoo.model import Model
from geochange._zoo.storage import complete_graph

_MAX_LANES = 4  # each holds a window's activations
_CPU_BATCH_PIXELS = 2**17  # larger batches only fall out of the CPU's cache
_UNKNOWN_FREE_BYTES = 4 * 2**30


class OnnxEngine:
    """On a CPU, several single-threaded runs at once beat one run on several threads."""

    def __init__(self, model: Model, wanted: Execution, threads: int) -> None:
        assert model.onnx is not None
        self._model, self._path = model, model.onnx
        self._outputs = list(model.card.outputs)
        self._gpu: GpuBatches | None = None
        self._fixed_batch = model.fixed_batch
        if wanted.device == "mps" or wanted.precision == "bf16":
            option = "--device mps" if wanted.device == "mps" else "--precision bf16"
            raise InputError(f"{option} is not available with ONNX Runtime. Use --engine torch.")
        if wanted.device.startswith("cuda"):
            try:
                self._open_cuda(wanted)
            except CudaUnavailableError as error:
                raise InputError(
                    f"--device {wanted.device}: {error}, or use --device cpu. "
                    "'geochange doctor' tells more."
                ) from error
        elif (
            wanted.device == "cpu"
            or "int8" in (wanted.precision, model.precision)
            or not self._try_cuda(wanted)
        ):
            self._open_cpu(wanted.precision, threads)

    def _try_cuda(self, wanted: Execution) -> bool:
        try:
            require_cuda(wanted.gpu_index)
        except CudaUnavailableError:
            return False
        try:
            self._open_cuda(wanted)
        except CudaUnavailableError as error:
            logger.info("The GPU is not used: %s.", error)
            return False
        return True

    def _open_cuda(self, wanted: Execution) -> None:
        index, precision = wanted.gpu_index, wanted.precision
        require_cuda(index)
        if "int8" in (precision, self._model.precision):
            raise InputError("int8 is for CPUs. Use an fp32 model on a GPU, or --device cpu.")
        if precision == "auto" and self._model.precision == "fp32":
            precision = "fp16" if importlib.util.find_spec("onnx") else "fp32"
        precision = self._stored_precision(precision)
        graph = to_fp16(self._path) if precision == "fp16" else self._path
        self._session = cuda_session(graph, index)
        self.execution = Execution("onnx", f"cuda:{index}", precision)
        self.lanes = GPU_LANES
        free = free_bytes(index) or _UNKNOWN_FREE_BYTES
        self._gpu = GpuBatches(self._run, _is_out_of_memory, free)
        probe = np.zeros((1, len(self._model.card.bands), *self._model.input_shape(256)), np.uint8)
        try:
            self._run(probe, probe)  # cuDNN loads only when a convolution first runs
        except ORT_ERRORS as error:
            self._gpu = None
            raise explain(index, error) from error

    def _open_cpu(self, precision: str, threads: int) -> None:
        model = self._model
        if precision == "fp16":
            raise InputError("--precision fp16 needs a GPU with ONNX Runtime. Use fp32 or int8.")
        if precision == "auto" and model.int8 and int8_is_worthwhile():
            precision = "int8"
        precision = self._stored_precision(precision)
        if precision == "int8" != model.precision:
            if model.int8 is None:
                raise InputError(
                    f"--precision int8: {model.card.name} has no int8 form. Make one with "
                    "'geochange models export --precision int8 --calibrate FOLDER'."
                )
            self._path = model.int8
        self.lanes = min(threads, _MAX_LANES)
        try:
            self._session = CpuSessions(self._path, threads, self.lanes)
        except ORT_ERRORS as error:
            raise InputError(
                f"{self._path}: cannot be loaded ({error}). Export it again."
            ) from error
        batch, *_ = self._session.get_inputs()[0].shape or [None]
        self._fixed_batch = batch if isinstance(batch, int) else None  # the int8 form may differ
        self.execution = Execution("onnx", "cpu", precision)

    def _stored_precision(self, precision: str) -> str:
        stored = self._model.precision
        if precision == "auto":
            return stored
        if stored not in ("fp32", precision):
            raise InputError(
                f"--precision {precision}: {self._path} is {stored}. Leave the option out."
            )
        return precision

    def batch_size(self, pixels: int) -> int:
        if self._fixed_batch:
            return self._fixed_batch
        return self._gpu.batch_size(pixels) if self._gpu else max(_CPU_BATCH_PIXELS // pixels, 1)

    def predict(self, pre: Array, post: Array) -> Floats:
        try:
            return (self._gpu.predict if self._gpu and not self._fixed_batch else self._run)(
                pre, post
            )
        except ORT_ERRORS as error:
            raise InputError(
                f"{self._path}: failed on a window of {pre.shape[3]} x {pre.shape[2]} "
                f"({' '.join(str(error).split())}). Try a --window that it was made for."
            ) from error

    def _run(self, pre: Array, post: Array) -> Floats:
        count, card = len(pre), self._model.card
        if spare := (self._fixed_batch or count) - count:
            pre, post = (np.concatenate([x, *[x[:1]] * spare]) for x in (pre, post))
        takes_bytes = self._session.get_inputs()[0].type == "tensor(uint8)"
        inputs = {
            name: np.ascontiguousarray(x) if takes_bytes else card.normalise(x)
            for name, x in (("pre", pre), ("post", post))
        }
        if self._gpu:
            outputs = run_bound(
                self._session, inputs, self._outputs, "cuda", self.execution.gpu_index
            )
        else:
            outputs = self._session.run(self._outputs, inputs)
        return stack_outputs(outputs, pre, card, self._path)[:count]


def run_bound(
    session: ort.InferenceSession,
    inputs: dict[str, Array],
    outputs: list[str],
    device: str,
    index: int,
) -> list[Array]:
    """Run with I/O binding: one copy to the device, and one back."""
    binding = session.io_binding()
    for name, value in inputs.items():
        binding.bind_cpu_input(name, value)
    for name in outputs:
        binding.bind_output(name, device, index)
    session.run_with_iobinding(binding)
    return list(binding.copy_outputs_to_cpu())


def to_fp16(path: Path) -> bytes:
    """The graph in half precision, with its inputs and outputs as they were."""
    require("onnx", "cuda", "--precision fp16")
    from onnxruntime.transformers.float16 import convert_float_to_float16

    halved = convert_float_to_float16(complete_graph(path), keep_io_types=True)
    return bytes(halved.SerializeToString())


def _is_out_of_memory(error: Exception) -> bool:
    text = str(error).lower()
    return any(sign in text for sign in ("out of memory", "failed to allocate", "alloc_failed"))
