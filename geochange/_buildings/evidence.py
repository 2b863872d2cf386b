"""What the result rasters show under each footprint, gathered tile by tile."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from geochange._box import Box
from geochange._buildings.fitting import MARGIN, fit
from geochange._buildings.ground import View
from geochange._buildings.runs import Runs, spread
from geochange._layers import APPEARED, CHANGED, NODATA, REMOVED
from geochange._types import Array, Bytes
from geochange._vector.index import Index, sound

_TILE, _SMALL = 1024, 512  # pixels; a larger polygon is taken tile by tile, and not moved
_SPECK = 0.05  # metres around a footprint that has no area
_PIXELS_AT_ONCE = 2**19


@dataclass(frozen=True)
class Evidence:
    """For pieces of footprints. All sums of one footprint add up.

    Attributes:
        area: of the whole footprint, in square metres.
        shapes: where the pieces were found to stand.
        sums: square metres, or those times a probability.
    """

    footprints: Array
    area: Array
    patches: Array
    shapes: Array
    sums: dict[str, Array]


@dataclass(frozen=True)
class Gatherer:
    """`layers` are the fields of `Layers` that the results have."""

    layers: frozenset[str]
    grades: int
    may_move: bool

    def __call__(self, view: View, footprints: Index) -> Iterator[Evidence]:
        """A small polygon is taken in the tile that has its centre."""
        for tile in view.grid.box.grown(_SMALL).tiles(_TILE):
            if not view.is_near(tile.grown(_SMALL // 2)):
                continue
            around = shapely.segmentize(view.outline(tile.grown(2)), 64 * view.size.max())
            for ids, outlines in footprints.within(view.mapped(np.array([around]))[0].bounds):
                if evidence := self._in_tile(view, tile, ids, view.local(outlines)):
                    yield evidence

    def _in_tile(self, view: View, tile: Box, ids: Array, drawn: Array) -> Evidence | None:
        whole = sound(drawn)
        flat = shapely.area(whole) == 0
        whole[flat] = shapely.buffer(shapely.centroid(drawn[flat]), _SPECK, quad_segs=1)
        parts, owner = shapely.get_parts(whole, return_index=True)
        low, high = shapely.bounds(parts).reshape(-1, 2, 2).swapaxes(0, 1) / view.size
        is_small, centre = (high - low).max(1) <= _SMALL, (low + high) / 2
        is_own = ((centre >= (tile.left, tile.top)) & (centre < (tile.right, tile.bottom))).all(1)
        cut = shapely.intersection(parts[~is_small], view.outline(tile))
        pieces, of_part = shapely.get_parts(cut, return_index=True)
        shapes = np.concatenate([parts[is_small & is_own], pieces])
        owner = np.concatenate([owner[is_small & is_own], owner[~is_small][of_part]])
        is_whole = np.arange(len(shapes)) < len(shapes) - len(pieces)
        kept = np.flatnonzero(shapely.area(shapes) > 0)
        patches = view.patch_of(shapes[kept])
        kept, patches = kept[patches >= 0], patches[patches >= 0]
        if not len(kept):
            return None
        shapes, sums = self._look(view, shapes[kept], is_whole[kept])
        return Evidence(ids[owner[kept]], shapely.area(whole)[owner[kept]], patches, shapes, sums)

    def _look(self, view: View, shapes: Array, is_whole: Array) -> tuple[Array, dict[str, Array]]:
        left, top, right, bottom = np.floor(shapely.total_bounds(shapes) / np.tile(view.size, 2))
        margin = math.ceil(MARGIN / view.size.min()) + 3
        box = Box(int(top), int(left), int(bottom), int(right)).grown(margin)
        rasters = {name: view.read(name, box) for name in self.layers}
        in_box = shapely.transform(shapes, lambda xy: xy / view.size - (box.left, box.top))
        runs, shifts = Runs.of(in_box, box.width), np.zeros((len(shapes), 2), int)
        if self.may_move:
            shifts = fit(runs, _roofs(rasters), view.size) * is_whole[:, None]
        each = shapely.area(shapes) / runs.pixels
        sums = {name: count * each for name, count in self._counts(runs, shifts, rasters).items()}
        points, owner = shapely.get_coordinates(shapes, return_index=True)
        return shapely.set_coordinates(shapes.copy(), points + (shifts * view.size)[owner]), sums

    def _counts(self, runs: Runs, shifts: Array, rasters: dict[str, Bytes]) -> dict[str, Array]:
        counts: dict[str, Array] = {}
        starts, total = runs.starts(shifts), np.cumsum(runs.length)
        ends = np.searchsorted(total, np.arange(_PIXELS_AT_ONCE, total[-1], _PIXELS_AT_ONCE))
        for some in np.split(np.arange(len(starts)), ends):
            run, where = spread(starts[some], runs.length[some])
            values = {name: raster.take(where) for name, raster in rasters.items()}
            # Moving must not bring a footprint out from under a cloud.
            as_drawn = rasters["direction"].take(where - (starts - runs.start)[some][run])
            for name, weights in self._weights(values, as_drawn != NODATA):
                found = np.bincount(runs.owner[some][run], weights, len(shifts))
                counts[name] = counts.get(name, 0) + found
        return counts

    def _weights(self, values: dict[str, Bytes], shows: Array) -> Iterator[tuple[str, Array]]:
        direction = values["direction"]
        seen = direction != NODATA
        probability = values["probability"] * seen / 100
        yield from {
            "seen": seen,
            "shown": shows,
            "appeared": direction == APPEARED,
            "removed": direction == REMOVED,
            "changed": direction == CHANGED,
            "standing": (direction == 0) & (values.get("roofs", 1) != 0),
            "probability": probability,
            "certainty": probability * (direction != 0),
        }.items()
        for grade in range(self.grades):
            yield f"roof_votes_{grade}", values["damage"] == grade + 1
            yield f"all_votes_{grade}", values["grades"] == grade + 1


def _roofs(rasters: dict[str, Bytes]) -> list[Array]:
    """Those that stood at the earlier date, and those that have appeared."""
    direction = rasters["direction"]
    is_roof = rasters.get("damage", rasters.get("roofs", direction)) != 0
    is_new = direction == APPEARED
    return [(is_roof | (direction != 0)) & (direction != NODATA) & ~is_new, is_new]
