"""Dependencies that are optional, or slow to load."""

import importlib.util
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from geochange._errors import InputError


def require(module: str, extra: str, purpose: str) -> None:
    """Refuse `purpose`, with the remedy, if `module` is not installed."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{purpose} needs the package {module}. Install geochange with its '{extra}' extra: "
            f'in its source folder, pip install ".[{extra}]".'
        )


def require_training(purpose: str) -> None:
    for module in ("torch", "cv2", "onnx"):
        require(module, "torch", purpose)


@contextmanager
def thread_importing(modules: Iterable[str]) -> Iterator[Executor]:
    """A thread that first loads `modules`. Others must not import them, or what they import."""
    with ThreadPoolExecutor(1) as thread:
        for name in modules:
            thread.submit(importlib.import_module, name)  # a failure recurs where it is needed
        yield thread
