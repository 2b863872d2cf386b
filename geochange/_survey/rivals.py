"""Sheets that give one place different dates, and so must not be mosaicked."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geochange._notes import Notes
from geochange._raster.grid import Grid, centres_within
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.reader import Source
from geochange._survey.scenes import Sheet
from geochange._survey.sheet_index import SheetIndex

# Shares of the smaller sheet. Between the two, the imagery in the overlap decides.
_MARGIN, _SAME_PLACE = 0.1, 0.9
_LOOK = 384  # pixels on a side
_CLEARLY = 0.2  # of the range of values; compression and resampling stay below it


def with_rivals(sheets: list[Sheet], is_listed: bool, notes: Notes) -> list[Sheet]:
    """Sheets of one folder may overlap as they like, short of being of the same place."""
    located = [sheet for sheet in sheets if sheet.extent.is_located]
    index, rivals = SheetIndex([sheet.extent for sheet in located]), defaultdict(set)
    with Readers() as readers:
        for number, sheet in enumerate(located):
            for other in (located[n] for n in index.near(sheet.extent, 0) if n > number):
                if _differ(sheet, other, readers if is_listed else None):
                    rivals[sheet.name].add(other.name)
                    rivals[other.name].add(sheet.name)
    if rivals:
        first = next(iter(rivals))
        notes.warn(
            f"{len(rivals)} sheets, such as {first} and {min(rivals[first])}, show one place at "
            "different dates. Each keeps its own polygons, told apart by the field 'sheet', and is "
            "not joined to its neighbours. For seamless results, run each pair of dates apart."
        )
    return [replace(sheet, rivals=frozenset(rivals[sheet.name])) for sheet in sheets]


def _differ(first: Sheet, second: Sheet, readers: Readers | None) -> bool:
    dates = [(first.pre, second.pre), (first.post[0], second.post[0])]
    if not (dates := [(a, b) for a, b in dates if a.header.path != b.header.path]):
        return False
    common = first.extent.common_ground(second.extent)
    if common.area < 1:
        return False
    shares = (
        common.area / first.extent.box.area,
        second.extent.common_ground(first.extent).area / second.extent.box.area,
    )
    share = max(shares) if readers else min(shares)
    if not readers or not _MARGIN < share < _SAME_PLACE:
        return bool(share >= _SAME_PLACE)
    grid = first.extent.cut(centres_within(common))
    return any(_look_different(a, b, grid, readers) for a, b in dates)


def _look_different(first: Source, second: Source, grid: Grid, readers: Readers) -> bool:
    shape = min(grid.height, _LOOK), min(grid.width, _LOOK)
    if len(first.bands) != len(second.bands) or min(shape) < 3:
        return len(first.bands) != len(second.bands)
    a, b = (Mosaic([s], grid, readers, required=0).glance(grid.box, shape) for s in (first, second))
    if not (valid := a.valid & b.valid).any():
        return False
    values = np.where(valid, np.stack([a.values, b.values]), 0).astype(np.float32)
    differs = np.abs(values[0] - values[1]).mean(0) > _CLEARLY * np.ptp(values[..., valid])
    return bool(sliding_window_view(differs, (3, 3)).all((2, 3)).any())
