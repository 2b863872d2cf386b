"""ONNX Runtime on a CPU: whether int8 pays, and the sessions that threads share."""

from pathlib import Path
from queue import LifoQueue

import numpy as np

from geochange._ort import ort
from geochange._types import Array
from geochange._zoo.storage import session_options, shared_file

_LARGEST_COPIED = 16 * 2**20  # bytes of weights


def int8_is_worthwhile() -> bool:
    """ONNX Runtime has fast int8 kernels for AVX2 and later, and for Arm's dot product.

    The answer comes from the CPU's features and not from a timing, so that a resumed run cannot
    choose otherwise. Our int8 graphs have 7-bit weights, and so are right also without VNNI.
    """
    simd = np.show_config("dicts")["SIMD Extensions"]
    features = {*simd.get("baseline", ()), *simd.get("found", ())}
    return bool(features & {"AVX2", "X86_V3", "ASIMDDP"})


class CpuSessions:
    """A graph that `lanes` threads run at once, on `threads` cores in all.

    Where it costs little, each lane has a session of its own, which reuses the memory that its
    core last touched. That is quicker and leaner than one session with a plan for each run.
    """

    def __init__(self, path: Path, threads: int, lanes: int) -> None:
        is_large = path.stat().st_size > _LARGEST_COPIED or shared_file(path) is not None
        is_shared = threads > lanes or is_large
        options = session_options(path)
        options.intra_op_num_threads = threads - lanes + 1  # the callers take part
        options.enable_mem_pattern = is_shared
        self._idle: LifoQueue[ort.InferenceSession] = LifoQueue()
        for lane in range(lanes):
            if not (lane and is_shared):
                session = ort.InferenceSession(path, options, ["CPUExecutionProvider"])
            self._idle.put(session)
        self.get_inputs = session.get_inputs

    def run(self, outputs: list[str], inputs: dict[str, Array]) -> list[Array]:
        session = self._idle.get()
        try:
            return list(session.run(outputs, inputs))
        finally:
            self._idle.put(session)
