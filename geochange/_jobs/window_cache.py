"""Predictions of windows that reach into other blocks, kept so that each is computed once."""

import contextlib
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from geochange._types import Floats

_CAPACITY = 2**30  # bytes: a row of blocks of a scene about 100,000 pixels wide


class WindowCache:
    """A ring in a nameless temporary file: it takes no memory, and kill -9 leaves nothing behind.

    It only saves time. Whatever it loses, as on a full disk, is computed again.
    """

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._entries: OrderedDict[Hashable, tuple[int, tuple[int, ...]]] = OrderedDict()
        self._written = (
            0  # bytes ever, so an entry's place in the file is its start modulo capacity
        )
        self._lock = threading.Lock()

    def __del__(self) -> None:
        with contextlib.suppress(AttributeError):
            self._file.close()

    def get(self, key: Hashable) -> Floats | None:
        with self._lock:
            if key not in self._entries:
                return None
            start, shape = self._entries[key]
            planes = np.empty(shape, np.float32)
            self._file.seek(start % _CAPACITY)
            return planes if self._file.readinto(planes.data) == planes.nbytes else None

    def put(self, key: Hashable, planes: Floats) -> None:
        size = planes.nbytes
        with self._lock, contextlib.suppress(OSError):
            if key in self._entries or size > _CAPACITY // 8:
                return
            if self._written % _CAPACITY + size > _CAPACITY:
                self._written += -self._written % _CAPACITY
            start, self._written = self._written, self._written + size
            while (
                self._entries and next(iter(self._entries.values()))[0] < self._written - _CAPACITY
            ):
                self._entries.popitem(last=False)
            self._file.seek(start % _CAPACITY)
            if self._file.write(np.ascontiguousarray(planes).data) == size:
                self._entries[key] = start, planes.shape
