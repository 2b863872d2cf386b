"""Random access to files that can only be decoded in whole rows."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from geochange._box import Box
from geochange._types import Array

_CHUNK_BYTES = 4 * 2**20
_DISK_BYTES = 4 * 2**30
_MIN_ROWS = 4096  # a row of blocks with its windows


class RowStore:
    """Keeps decoded rows in a nameless temporary file, so that each is decoded once.

    Without it, every block of a striped TIFF, a PNG or a JPEG would decode the file's whole width.
    A `sequential` format decodes all rows up to the wanted one anyway, so those are kept too.
    """

    def __init__(
        self,
        decode: Callable[[Box], Array],
        box: Box,
        pixel_bytes: int,
        sequential: bool,
        folder: Path | None,
    ) -> None:
        self._decode, self._box = decode, box
        self._row_bytes = box.width * pixel_bytes
        self._frontier = 0 if sequential else box.height
        self._rows = max(_CHUNK_BYTES // self._row_bytes, 1)
        self._slots = max(_DISK_BYTES // self._row_bytes, _MIN_ROWS) // self._rows + 1
        self._chunk_in_slot: dict[int, int] = {}
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._pixel: Array = np.empty(0)

    def read(self, box: Box) -> Array:
        """C x H x W values, as `decode` gives them."""
        for chunk in range(self._frontier, box.top // self._rows):
            self._load(chunk)
        self._load(box.top // self._rows)
        self._frontier = max(self._frontier, box.top // self._rows)
        out = np.empty((*box.shape, len(self._pixel)), self._pixel.dtype)
        for row in range(box.top, box.bottom):
            chunk, offset = divmod(row, self._rows)
            self._file.seek(
                self._load(chunk) + offset * self._row_bytes + box.left * self._pixel.nbytes
            )
            self._file.readinto(out[row - box.top].data)
        return out.transpose(2, 0, 1)

    def _load(self, chunk: int) -> int:
        slot = chunk % self._slots
        position = slot * self._rows * self._row_bytes
        if self._chunk_in_slot.get(slot) != chunk:
            rows = Box(chunk * self._rows, 0, (chunk + 1) * self._rows, self._box.width)
            values = self._decode(rows & self._box)
            self._pixel = values[:, 0, 0].copy()
            self._file.seek(position)
            self._file.write(np.ascontiguousarray(values.transpose(1, 2, 0)).data)
            self._chunk_in_slot[slot] = chunk
        return position

    def close(self) -> None:
        self._file.close()
