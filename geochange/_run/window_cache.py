"""Predictions of windows that reach into other blocks, kept so that each is computed once."""

import contextlib
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from geochange._types import Floats

_CAPACITY = 2**30  # bytes: more than the edges of a row of blocks of the widest scene


class WindowCache:
    """A ring in a nameless temporary file: it takes no memory, and kill -9 leaves nothing behind.

    It only saves time. Whatever it loses, as on a full disk, is computed again.
    """

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._entries: OrderedDict[Hashable, tuple[int, tuple[int, ...], int, int]] = OrderedDict()
        self._written = 0  # bytes ever: an entry lies at its start modulo the capacity
        self._lock = threading.Lock()

    def __del__(self) -> None:
        with contextlib.suppress(AttributeError):
            self._file.close()

    def has(self, key: Hashable, first: tuple[int, int]) -> bool:
        """Whether all that lies from row and column `first` onwards was kept."""
        entry = self._entries.get(key)
        return entry is not None and (first[0] >= entry[2] or first[1] >= entry[3])

    def get(self, key: Hashable, first: tuple[int, int]) -> Floats | None:
        with self._lock:
            if not self.has(key, first):
                return None
            start, shape, rows, cols = self._entries[key]
            planes = np.zeros(shape, np.float32)
            self._file.seek(start % _CAPACITY)
            for part in _kept_parts(planes, rows, cols):
                content = self._file.read(part.nbytes)
                if len(content) != part.nbytes:
                    return None
                part[:] = np.frombuffer(content, np.float32).reshape(part.shape)
            return planes

    def put(self, key: Hashable, planes: Floats, used_up: tuple[int, int]) -> None:
        """Keep all but the first `used_up` rows and columns, which no later block needs."""
        content = b"".join(part.tobytes() for part in _kept_parts(planes, *used_up))
        size = len(content)
        with self._lock, contextlib.suppress(OSError):
            if key in self._entries or size > _CAPACITY // 8:
                return
            if self._written % _CAPACITY + size > _CAPACITY:
                self._written += -self._written % _CAPACITY
            start, self._written = self._written, self._written + size
            oldest = self._written - _CAPACITY
            while self._entries and next(iter(self._entries.values()))[0] < oldest:
                self._entries.popitem(last=False)
            self._file.seek(start % _CAPACITY)
            if self._file.write(content) == size:
                self._entries[key] = start, planes.shape, *used_up


def _kept_parts(planes: Floats, rows: int, cols: int) -> tuple[Floats, Floats]:
    return planes[:, rows:], planes[:, :rows, cols:]
