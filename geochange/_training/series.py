"""Series of synthetic dates, written as pairs in the layout that recipes read."""

from pathlib import Path

import numpy as np
import rasterio
from numpy.random import Generator

from geochange._box import Box
from geochange._errors import InputError
from geochange._raster import gdal
from geochange._raster.grid import Grid
from geochange._training.events import Stamp, stamps_of
from geochange._training.labels import IGNORE
from geochange._training.pairs import Date, assign_change
from geochange._training.synthesis import Synthesiser
from geochange._training.tiles import TileSet
from geochange._types import Bytes

FOLDERS = ("A", "B", "label", "A_mask", "B_mask")

_DONORS = 3
_TRIES = 4  # to find a place with objects, and an event that changes something


class SeriesMaker:
    """Each series is a function of the seed and its index alone."""

    def __init__(self, tiles: TileSet, size: int, seed: int) -> None:
        self._tiles, self._size, self._seed = tiles, size, seed

    def write(self, index: int, synthesiser: Synthesiser, steps: int, folder: Path) -> None:
        rng = np.random.default_rng([self._seed, index])
        date, grid = self._place(rng)
        stamps = self._stamps(rng)
        for step in range(1, steps + 1):
            for _ in range(_TRIES):
                later = synthesiser(rng, date, stamps)
                if (later.classes != date.classes).any():
                    break
            change = assign_change(date.classes, later.classes)
            layers = (date.image, later.image, change, date.classes, later.classes)
            for name, layer in zip(FOLDERS, layers, strict=True):
                _write(folder / name / f"{index:05}_{step}.tif", layer, grid)
            date = later

    def _place(self, rng: Generator) -> tuple[Date, Grid]:
        for _ in range(_TRIES):
            index = self._tiles.pick(rng, focused=True)
            tile, cell = self._tiles[index], self._tiles.cells[index]
            whole = Box(0, 0, *tile.label.shape)
            room = np.maximum(np.subtract(whole.shape, self._size), 0)
            box = Box(0, 0, self._size, self._size).moved(*rng.integers(room + 1).tolist()) & whole
            date = Date(tile.images[0][box.within(whole)], tile.label[box.within(whole)])
            if (date.classes % IGNORE).any():
                break
        return date, cell.site.grid.cut(box.moved(cell.box.top, cell.box.left))

    def _stamps(self, rng: Generator) -> list[Stamp]:
        stamps: list[Stamp] = []
        for attempt in range(_DONORS * 20):
            if stamps and attempt >= _DONORS:
                return stamps
            tile = self._tiles[self._tiles.pick(rng, focused=True)]
            stamps += stamps_of(tile.images[0], tile.label)
        if not stamps:
            raise InputError(
                "The masks show no whole objects. Give masks of buildings or the like."
            )
        return stamps


def _write(path: Path, layer: Bytes, grid: Grid) -> None:
    bands = np.moveaxis(np.atleast_3d(layer), 2, 0)
    place = {"crs": grid.crs, "transform": grid.transform} if grid.crs else {}
    with gdal.writing(path):
        path.parent.mkdir(exist_ok=True)
        with rasterio.open(
            path, "w", "GTiff", grid.width, grid.height, len(bands), dtype="uint8",
            nodata=IGNORE if layer.ndim == 2 else None, compress="deflate",
            photometric="rgb" if len(bands) == 3 else "minisblack", **place,
        ) as dst:  # fmt: skip
            dst.write(bands)
