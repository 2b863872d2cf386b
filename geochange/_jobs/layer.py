"""From a stream of decided blocks to a layer of polygons."""

from collections.abc import Iterable, Iterator

import numpy as np

from geochange._box import Box
from geochange._errors import InputError
from geochange._jobs.settings import Settings
from geochange._layers import Layers
from geochange._raster.grid import Grid
from geochange._vector.features import Shaping
from geochange._vector.regions import Regions
from geochange._vector.stitch import TILE, polygonise
from geochange._zoo.card import Card

GEOPACKAGE = "changes.gpkg"
POLYGON_LIBRARIES = ("scipy.sparse.csgraph", "pyogrio")  # loaded only once they are needed


def choose_shaping(settings: Settings, grid: Grid, card: Card | None = None) -> Shaping:
    """What the user asks for, else the model's defaults. The numbers need a size on the ground."""
    min_area, simplify, regularize = settings.min_area, settings.simplify, settings.regularize
    if grid.crs is None and settings.gsd is None:
        if min_area or simplify:
            raise InputError(
                "--min-area and --simplify are in metres, and the raster has no CRS. "
                "Give its pixel size with --gsd."
            )
        return Shaping(regularize=regularize)
    defaults = Shaping(card.min_area, card.simplify) if card else Shaping()
    return Shaping(
        defaults.min_area if min_area is None else min_area,
        defaults.simplify if simplify is None else simplify,
        regularize,
    )


def regions_of(blocks: Iterable[tuple[Box, Layers]]) -> Iterator[Regions]:
    """Whole regions, from the blocks of a regular partition taken row by row."""
    return polygonise(
        (tile, _cut(layers, tile, box)) for box, layers in blocks for tile in box.tiles(TILE)
    )


def _cut(layers: Layers, tile: Box, box: Box) -> Layers:
    parts = {
        n: np.ascontiguousarray(a[tile.within(box)])
        for n, a in vars(layers).items()
        if a is not None
    }
    return Layers(**parts)
