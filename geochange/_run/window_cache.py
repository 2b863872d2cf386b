"""Predictions of windows that reach into other blocks, kept so that each is computed once."""

import contextlib
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from geochange._box import Box
from geochange._types import Floats

_CAPACITY = 2**30  # bytes: more than the edges of a row of blocks of the widest scene


class WindowCache:
    """A ring in a nameless temporary file: it takes no memory, and kill -9 leaves nothing behind.

    It only saves time. Whatever it loses, as on a full disk, is computed again.

    Attributes:
        coming: keys of windows that are being predicted, and will be here once they are collected.
    """

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._entries: OrderedDict[Hashable, tuple[int, int, Box, Box]] = OrderedDict()
        self._written = 0  # bytes ever: an entry lies at its start modulo the capacity
        self._lock = threading.Lock()
        self.coming: set[Hashable] = set()

    def __del__(self) -> None:
        with contextlib.suppress(AttributeError):
            self._file.close()

    def has(self, key: Hashable, part: Box) -> bool:
        """Whether all of `part` was kept."""
        entry = self._entries.get(key)
        return entry is not None and not (part & entry[3]).area

    def get(self, key: Hashable, part: Box) -> Floats | None:
        """The whole window, of which only `part` need hold its values."""
        with self._lock:
            if not self.has(key, part):
                return None
            start, count, window, dropped = self._entries[key]
            planes = np.empty((count, *window.shape), np.float32)
            self._file.seek(start % _CAPACITY)
            for kept in _kept_parts(planes, window, dropped):
                content = self._file.read(kept.nbytes)
                if len(content) != kept.nbytes:
                    return None
                kept[:] = np.frombuffer(content, np.float32).reshape(kept.shape)
            return planes

    def put(self, key: Hashable, planes: Floats, window: Box, used_up: Box) -> None:
        """Keep all but what is `used_up`, which nothing later needs."""
        content = b"".join(part.tobytes() for part in _kept_parts(planes, window, used_up))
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
                self._entries[key] = start, len(planes), window, used_up


def _kept_parts(planes: Floats, window: Box, dropped: Box) -> list[Floats]:
    parts = window.around(dropped & window) if (dropped & window).area else [window]
    return [planes[:, *part.within(window)] for part in parts]
