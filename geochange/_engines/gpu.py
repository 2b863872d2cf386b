"""Fitting batches into a GPU's memory."""

import shutil
import subprocess
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geochange._errors import RunError
from geochange._notes import logger
from geochange._types import Array, Floats

GPU_LANES = 3  # two threads read and blend while a third keeps the GPU busy

_BYTES_PER_PIXEL = 4096  # a first guess at a network's activations; halving corrects it
_MAX_WINDOWS = 16  # in a batch; more would often be padding
_MAX_PIXELS = 2**22  # in a batch: one block, which also bounds the host's memory


@dataclass(frozen=True)
class NvidiaGpu:
    name: str
    driver: str
    bus: str
    free_bytes: int


def nvidia_gpus() -> list[NvidiaGpu]:
    """What the NVIDIA driver reports; nothing if there is no driver."""
    if (program := shutil.which("nvidia-smi")) is None:
        return []
    query = [
        "--query-gpu=name,driver_version,pci.bus_id,memory.free",
        "--format=csv,noheader,nounits",
    ]
    try:
        text = subprocess.run(
            [program, *query], capture_output=True, text=True, timeout=20, check=True
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return []
    rows = (line.rsplit(", ", 3) for line in text.splitlines() if line.count(", ") >= 3)
    return [
        NvidiaGpu(n, d, b, int(free) * 2**20 if free.isdigit() else 0) for n, d, b, free in rows
    ]


class GpuBatches:
    """Runs one batch at a time, and halves the batch size whenever memory runs out.

    A short batch is padded, since cuDNN plans its kernels anew for each shape.
    """

    def __init__(
        self,
        run: Callable[[Array, Array], Floats],
        is_out_of_memory: Callable[[Exception], bool],
        free_bytes: int,
    ) -> None:
        self._run, self._is_out_of_memory = run, is_out_of_memory
        self._pixels = min(free_bytes // _BYTES_PER_PIXEL, _MAX_PIXELS)
        self._lock = threading.Lock()

    def batch_size(self, pixels: int) -> int:
        """A power of two, which divides a block's windows."""
        return 1 << min(max(self._pixels // pixels, 1), _MAX_WINDOWS).bit_length() - 1

    def predict(self, pre: Array, post: Array) -> Floats:
        pixels = pre.shape[2] * pre.shape[3]
        parts: list[Floats] = []
        done = 0
        with self._lock:
            while done < len(pre):
                size = self.batch_size(pixels)
                chosen = np.arange(done, done + size).clip(max=len(pre) - 1)
                try:
                    parts.append(self._run(pre[chosen], post[chosen]))
                    done += size
                except Exception as error:
                    if not self._is_out_of_memory(error):
                        raise
                    if size == 1:
                        raise RunError(
                            "One window does not fit in the GPU's memory. Use a smaller --window, "
                            "--precision fp16, or --device cpu."
                        ) from error
                    self._pixels = size // 2 * pixels
                    logger.info("The GPU ran out of memory; batches are now of %d.", size // 2)
        return np.concatenate(parts)[: len(pre)]
