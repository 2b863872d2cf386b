"""A raster and its overviews, collected block by block in scratch files.

GDAL is given only whole tiles, which it writes at once. Part of a tile would wait in the cache
that the reading threads use too, where it crowds out their tiles and is not safe from them.
"""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from geochange._box import Box
from geochange._errors import RunError
from geochange._layers import NODATA
from geochange._types import Bytes

TILE = 512

_SMALLEST_TILE = 16  # that TIFF allows


class Level:
    """Every `step`-th pixel of a raster of `shape`, which arrives in squares of `block`.

    Where those are too small for a tile, the level waits in memory: at most 64 bytes a block.
    """

    def __init__(self, path: Path, shape: tuple[int, int], step: int, block: int) -> None:
        self.path, self._step = path, step
        self.shape = math.ceil(shape[0] / step), math.ceil(shape[1] / step)
        is_tiled = block % (step * _SMALLEST_TILE) == 0
        self._tile = math.gcd(block // step, TILE) if is_tiled else TILE
        self._waiting = None if is_tiled else np.full(self.shape, NODATA, np.uint8)
        height, width = (side + -side % self._tile for side in self.shape)
        self._file: Any = rasterio.open(
            path, "w", "GTiff", width, height, 1, dtype="uint8", nodata=NODATA, tiled=True,
            blockxsize=self._tile, blockysize=self._tile, compress="zstd", zstd_level=1,
            sparse_ok=True, bigtiff="yes",
        )  # fmt: skip

    def write(self, box: Box, values: Bytes) -> None:
        step = self._step
        picked = values[-box.top % step :: step, -box.left % step :: step]
        top, left = math.ceil(box.top / step), math.ceil(box.left / step)
        if self._waiting is None:
            self._write_tiles(top, left, picked)
        else:
            self._waiting[top : top + picked.shape[0], left : left + picked.shape[1]] = picked

    def _write_tiles(self, top: int, left: int, values: Bytes) -> None:
        assert top % self._tile == left % self._tile == 0
        padding = [(0, -side % self._tile) for side in values.shape]
        whole = np.pad(values, padding, constant_values=NODATA) if np.any(padding) else values
        rows, cols = whole.shape
        self._file.write(whole[None], window=((top, top + rows), (left, left + cols)))

    def finish(self) -> None:
        """The file may reach beyond `shape`, to the end of its tiles."""
        if self._waiting is not None:
            self._write_tiles(0, 0, self._waiting)
        self._file.close()
        check_complete(self.path)

    def discard(self) -> None:
        self._file.close()
        os.unlink(self.path)


def check_complete(path: Path) -> None:
    """GDAL does not report a write that fails while it closes a file, as on a full disk."""
    size = path.stat().st_size
    with rasterio.open(path, GEOREF_SOURCES="NONE") as src:
        height, width = src.block_shapes[0]
        ends = (
            int(src.get_tag_item(f"BLOCK_OFFSET_{col}_{row}", "TIFF", bidx=1) or 0)
            + int(src.get_tag_item(f"BLOCK_SIZE_{col}_{row}", "TIFF", bidx=1) or 0)
            for row, col in np.ndindex(math.ceil(src.height / height), math.ceil(src.width / width))
        )
        if max(ends) > size:
            raise RunError(
                f"{path}: was cut short. Free some space and run the same command again."
            )
