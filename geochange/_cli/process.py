"""Settings for the command's own process, which a library must not make in its user's."""

import atexit
import gc
import os
import sys
from types import FrameType

_UNUSED = ("geopandas", "pandas", "pyarrow")
_M_ARENA_MAX = -8


class _SparePyogrio:
    """pyogrio loads these to see whether it has them, for 0.4 s and 90 MB. We use its raw calls."""

    def find_spec(self, name: str, *_: object) -> None:
        frame: FrameType | None = sys._getframe(1) if name in _UNUSED else None
        while frame and "importlib" in frame.f_code.co_filename:
            frame = frame.f_back
        if frame and frame.f_globals.get("__name__") == "pyogrio._compat":
            raise ModuleNotFoundError(name=name)


def tune_process() -> None:
    # Work is spread over threads already, and idle BLAS threads would spin against them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports leave no garbage, yet the collector would search their objects often, and at exit.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    if not any(isinstance(finder, _SparePyogrio) for finder in sys.meta_path):
        sys.meta_path.insert(0, _SparePyogrio())
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        import ctypes

        # glibc would keep what each thread has freed for that thread alone: a sixth of the peak.
        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_ARENA_MAX, 1)
