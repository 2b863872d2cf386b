"""Streaming a TIFF that is deflated in one strip, which libtiff would hold in memory whole."""

import os
import zlib
from typing import Any

import numpy as np

from geochange._box import Box
from geochange._errors import InputError
from geochange._raster import gdal
from geochange._types import Array

_READ_BYTES = 2**20


def is_deflated_strip(src: Any) -> bool:
    """Whether `DeflatedStrip` can read the dataset: plain, interleaved, little-endian samples."""
    if src.driver != "GTiff" or not os.path.isfile(src.name):
        return False
    structure = src.tags(ns="IMAGE_STRUCTURE")
    with open(src.name, "rb") as file:
        little_endian = file.read(2) == b"II"
    return (
        (gdal.is_one_strip(src) or src.block_shapes[0] == src.shape)
        and src.get_tag_item("BLOCK_OFFSET_0_0", "TIFF", bidx=1) is not None
        and structure.get("COMPRESSION") == "DEFLATE"
        and structure.get("PREDICTOR", "1") in ("1", "2")
        and "SOURCE_COLOR_SPACE" not in structure
        and "NBITS" not in src.tags(1, ns="IMAGE_STRUCTURE")
        and (src.count == 1 or structure.get("INTERLEAVE") == "PIXEL")
        and not src.profile.get("tiled")
        and little_endian
    )


class DeflatedStrip:
    """Reads whole rows, best in order: going back starts again from the top."""

    def __init__(self, src: Any, bands: list[int]) -> None:
        self._path, self._bands = src.name, [band - 1 for band in bands]
        self._start = int(src.get_tag_item("BLOCK_OFFSET_0_0", "TIFF", bidx=1))
        self._dtype, self._row_shape = np.dtype(src.dtypes[0]), (src.width, src.count)
        self._differenced = src.tags(ns="IMAGE_STRUCTURE").get("PREDICTOR") == "2"
        self._rewind()

    def _rewind(self) -> None:
        self._inflater, self._position, self._row = zlib.decompressobj(), self._start, 0

    def read(self, box: Box) -> Array:
        """C x H x W values of the rows of `box`."""
        if box.top < self._row:
            self._rewind()
        while self._row < box.top:
            self._next_rows(min(box.height, box.top - self._row))
        values = np.frombuffer(self._next_rows(box.height), self._dtype).reshape(
            -1, *self._row_shape
        )
        if self._differenced:
            whole = np.dtype(f"u{self._dtype.itemsize}")
            values = values.view(whole).cumsum(1, dtype=whole).view(self._dtype)
        return values.transpose(2, 0, 1)[self._bands]

    def _next_rows(self, count: int) -> bytearray:
        size = count * self._row_shape[0] * self._row_shape[1] * self._dtype.itemsize
        rows = bytearray()
        try:
            with open(self._path, "rb") as file:
                file.seek(self._position)
                while len(rows) < size:
                    packed = self._inflater.unconsumed_tail or file.read(_READ_BYTES)
                    more = self._inflater.decompress(packed, size - len(rows))
                    if not more and (not packed or self._inflater.eof):
                        raise zlib.error("its pixels end early")
                    rows += more
                self._position = file.tell()
        except (zlib.error, OSError) as error:
            self._rewind()
            raise InputError(
                f"{self._path}: cannot be read ({error}). It may be truncated: copy it again."
            ) from error
        self._row += count
        return rows
