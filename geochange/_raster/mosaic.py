"""One date, from one file or many, on a grid."""

import math
import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, reduce
from itertools import combinations
from operator import attrgetter
from pathlib import Path
from typing import Self

import numpy as np

from geochange._box import Box
from geochange._errors import InputError
from geochange._layers import Gap
from geochange._raster.grid import Grid
from geochange._raster.placement import Placement
from geochange._raster.reader import Patch, Reader, Source
from geochange._types import Bytes

_OPEN_FILES = 48
_TILE = 512

place = lru_cache(maxsize=512)(Placement)


class Readers:
    """Opens files on demand and closes those unused for longest. Threads may share it."""

    def __init__(self, scratch: Path | None = None) -> None:
        self._scratch = scratch
        self._open: OrderedDict[int, Reader] = OrderedDict()
        self._users: Counter[int] = Counter()
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self, but: Sequence[Source] = ()) -> None:
        """Those that a thread is reading stay open too."""
        with self._lock:
            for key in self._open.keys() - map(id, but) - self._users.keys():
                self._open.pop(key).close()

    @contextmanager
    def use(self, source: Source) -> Iterator[Reader]:
        key = id(source)  # the reader keeps its source alive
        with self._lock:
            if key not in self._open:
                idle = [k for k in self._open if k not in self._users]
                for old in idle[: max(len(self._open) + 1 - _OPEN_FILES, 0)]:
                    self._open.pop(old).close()
                self._open[key] = Reader(source, self._scratch)
            self._open.move_to_end(key)
            self._users[key] += 1
            reader = self._open[key]
        try:
            yield reader
        finally:
            with self._lock:
                self._users -= Counter([key])


# For a box of a grid, each pixel's `Gap`, or 0 where the ground shows; None if it shows in all.
Veil = Callable[[Grid, Box, Readers], Bytes | None]


class Mosaic:
    """Sources on one grid. Where they overlap, the first with data shows.

    The first `required` sources must be readable. The others only give context, so a fault in one
    of them leaves a gap and is noted in `unreadable`. `veils` gives those of each source.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        grid: Grid,
        readers: Readers,
        required: int | None = None,
        veils: Callable[[Source], Sequence[Veil]] = attrgetter("veils"),
    ) -> None:
        self._sources, self._grid, self._readers, self._veils = sources, grid, readers, veils
        self._required = len(sources) if required is None else required
        self._placements = [place(source.header.grid, grid) for source in sources]
        self._footprints = np.array([placement.footprint for placement in self._placements])
        self.unreadable: set[str] = set()

    def under(self, box: Box) -> list[tuple[int, Box]]:
        """The index of each source that reaches into `box`, and the part that it may cover."""
        top, left, bottom, right = self._footprints.T
        near = (top < box.bottom) & (bottom > box.top) & (left < box.right) & (right > box.left)
        parts = [(i, self._placements[i].footprint & box) for i in np.flatnonzero(near).tolist()]
        return [(index, part) for index, part in parts if part.area]

    def content(self, box: Box) -> Hashable:
        """The files that show in `box`. Their order counts only where they overlap."""
        parts = self.under(box)
        paths = [self._sources[index].header.path for index, _ in parts]
        overlap = any((a & b).area for (_, a), (_, b) in combinations(parts, 2))
        return tuple(paths) if overlap else frozenset(paths)

    def is_blank(self, box: Box) -> bool:
        """Whether no file stores anything for `box`."""
        for index, part in self.under(box):
            own = self._placements[index].own_box(part)
            with self._tolerating(index), self._readers.use(self._sources[index]) as reader:
                if own.area and not reader.is_blank(own):
                    return False
        return True

    def read(self, box: Box, smooth: bool = True) -> Patch:
        def unveiled(placement: Placement, reader: Reader, part: Box, _: object) -> Patch:
            values, valid = placement.read(reader, part, smooth)
            hidden = self._hidden(reader.source, part)
            return Patch(values, valid if hidden is None else valid & (hidden == 0))

        return self._gather(box, box.shape, unveiled)

    def glance(self, box: Box, shape: tuple[int, int]) -> Patch:
        """A cheap, rough picture of `box` in `shape` pixels, with its clouds and collars."""
        return self._gather(box, shape, Placement.glance)

    def gaps(self, box: Box) -> Bytes | None:
        """As a `Veil` gives them. No pixel is read if the headers tell."""
        gaps = None
        for index, part in self.under(box):
            if gaps is not None and not gaps[part.within(box)].any():
                continue
            with self._tolerating(index):
                if self._is_void(index, part):
                    continue
                tiles = [(tile, self._own_gaps(index, tile)) for tile in part.tiles(_TILE)]
                if part == box and all(own is None for _, own in tiles):
                    return None
                if gaps is None:
                    gaps = np.full(box.shape, Gap.NO_DATA, np.uint8)
                for tile, own in tiles:
                    known = gaps[tile.within(box)]
                    where = True if own is None else (known != 0) & (own != Gap.NO_DATA)
                    np.copyto(known, np.uint8(0) if own is None else own, where=where)
        return np.full(box.shape, Gap.NO_DATA, np.uint8) if gaps is None else gaps

    def _own_gaps(self, index: int, box: Box) -> Bytes | None:
        source, placement = self._sources[index], self._placements[index]
        if source.is_all_valid and placement.covers(box):
            return self._hidden(source, box)
        if self._is_void(index, box):
            return np.full(box.shape, Gap.NO_DATA, np.uint8)
        with self._readers.use(source) as reader:
            valid = placement.valid(reader, box)
        if (hidden := self._hidden(source, box)) is None:
            return None if valid.all() else (~valid).view(np.uint8)
        return np.where(valid, hidden, np.uint8(Gap.NO_DATA))

    def _is_void(self, index: int, box: Box) -> bool:
        """Whether a source has no data in `box`, as far as its index of tiles tells."""
        source, own = self._sources[index], self._placements[index].own_box(box)
        if not (own.area and source.blank_is_nodata):
            return not own.area
        with self._readers.use(source) as reader:
            return reader.is_blank(own)

    def _hidden(self, source: Source, box: Box) -> Bytes | None:
        found = (veil(self._grid, box, self._readers) for veil in self._veils(source))
        return reduce(np.maximum, some) if (some := [x for x in found if x is not None]) else None

    @contextmanager
    def _tolerating(self, index: int) -> Iterator[None]:
        try:
            yield
        except InputError:
            if index < self._required:
                raise
            self.unreadable.add(self._sources[index].header.path)

    def _gather(
        self,
        box: Box,
        shape: tuple[int, int],
        read: Callable[[Placement, Reader, Box, tuple[int, int]], Patch],
    ) -> Patch:
        whole, parts = Box(0, 0, *shape), self.under(box)
        if parts == [(0, box)] and self._required:
            with self._readers.use(self._sources[0]) as reader:
                return read(self._placements[0], reader, box, shape)
        values = np.zeros((len(self._sources[0].bands), *shape), np.uint8)
        valid = np.zeros(shape, bool)
        for index, part in parts:
            spot = _scaled(part, box, shape)
            free = ~valid[spot.within(whole)]
            if not free.any():
                continue
            patch = None
            with self._tolerating(index), self._readers.use(self._sources[index]) as reader:
                patch = read(self._placements[index], reader, part, spot.shape)
            if patch is None:
                continue
            if spot == whole and free.all():
                values, valid = patch
                continue
            values = values.astype(np.result_type(values, patch.values), copy=False)
            np.copyto(values[:, *spot.within(whole)], patch.values, where=patch.valid & free)
            valid[spot.within(whole)] |= patch.valid
        return Patch(values, valid)


def _scaled(part: Box, box: Box, shape: tuple[int, int]) -> Box:
    """Where `part` lies in a picture of `box` that has `shape`."""
    down, across = shape[0] / box.height, shape[1] / box.width
    top, left, bottom, right = part.moved(-box.top, -box.left)
    spot = Box(
        int(top * down), int(left * across), math.ceil(bottom * down), math.ceil(right * across)
    )
    return spot & Box(0, 0, *shape)
