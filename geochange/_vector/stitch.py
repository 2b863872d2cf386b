"""Joining the pieces of regions that cross tile borders."""

import math
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np
import shapely

from geochange._box import Box
from geochange._errors import RunError
from geochange._layers import Layers
from geochange._streams import grouped
from geochange._types import Array
from geochange._vector.regions import Regions, vertex_count
from geochange._vector.trace import Tile, trace

TILE = 512  # bounds what is traced at once where much has changed

_MOST_RUN_ENDS = 2**15
_BATCH_VERTICES = 25_000  # few, so that little is left to shape after the last block
_SCHEMA = """
    CREATE TABLE piece (id INTEGER PRIMARY KEY, key, sums, wkb);
    CREATE TABLE link (piece, other, PRIMARY KEY (piece, other)) WITHOUT ROWID;
    CREATE TABLE border (side, row, col, pieces, PRIMARY KEY (side, row, col));
"""

_Place = tuple[str, int, int]  # where a stretch of border begins: along a "row" or a "col"


def polygonise(blocks: Iterable[tuple[Box, Layers]]) -> Iterator[Regions]:
    """Batches of whole regions, from the blocks of a regular partition taken row by row.

    Blocks without change may be left out. Pieces that reach a border wait in a temporary database,
    so memory follows the largest single region and not the scene.
    """
    try:
        with closing(sqlite3.connect("")) as database:
            database.executescript(_SCHEMA)
            parts = _whole_regions(blocks, _Pieces(database))
            for group in grouped(parts, lambda part: vertex_count(part.polygons), _BATCH_VERTICES):
                regions = Regions.joined(group)
                # Shaping depends on where a ring starts, so the tiles must not decide that.
                yield replace(regions, polygons=shapely.normalize(regions.polygons))
    except sqlite3.OperationalError as error:
        raise RunError(
            f"Polygonising failed ({error}). Free space in the temporary folder."
        ) from error


def _whole_regions(blocks: Iterable[tuple[Box, Layers]], pieces: "_Pieces") -> Iterator[Regions]:
    for block in blocks:
        for box, layers in _tiles(*block):
            if tile := trace(layers, box):
                yield pieces.keep_open_ones(tile, box)
    yield from pieces.joined()


def _tiles(box: Box, layers: Layers) -> Iterator[tuple[Box, Layers]]:
    """The block, quartered where much has changed. Few tiles are quick, and small ones lean."""
    if max(box.shape) <= TILE or _is_quiet(layers):
        yield box, layers
        return
    side = TILE * 2 ** math.ceil(math.log2(max(box.shape) / TILE) - 1)
    for part in box.tiles(side):
        yield from _tiles(part, layers.cut(part.within(box)))


def _is_quiet(layers: Layers) -> bool:
    """Tracing takes memory for each changed pixel, and much more for each region."""
    deciding = (a for a in (layers.change, layers.before, layers.after) if a is not None)
    run_ends = sum(np.count_nonzero(a[:, 1:] != a[:, :-1]) for a in deciding)
    return bool(run_ends <= _MOST_RUN_ENDS and np.count_nonzero(layers.change == 1) <= TILE**2)


class _Pieces:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._next_id = 1

    def keep_open_ones(self, tile: Tile, box: Box) -> Regions:
        """Store the regions that reach the tile's border, and return the others."""
        regions, *borders = tile
        is_open = np.zeros(len(regions) + 1, bool)  # the last entry stands for "no region"
        is_open[np.concatenate(borders)] = True
        is_open[-1] = False
        ids = np.where(is_open, np.cumsum(is_open) - 1 + self._next_id, 0)
        self._next_id += int(is_open.sum())
        opened = regions[is_open[:-1]]
        self._database.executemany(
            "INSERT INTO piece VALUES (?, ?, ?, ?)",
            zip(
                ids[is_open].tolist(),
                opened.keys.tolist(),
                map(np.ndarray.tobytes, opened.sums),
                shapely.to_wkb(opened.polygons),
                strict=True,
            ),
        )
        keys = np.append(regions.keys, 0)
        top, left, bottom, right = (np.stack([ids[b], keys[b]]).astype(np.int64) for b in borders)
        for place, border in _stretches(box, box.top, top, box.left, left):
            self._link(place, border)
        for place, border in _stretches(box, box.bottom, bottom, box.right, right):
            self._database.execute(
                "INSERT INTO border VALUES (?, ?, ?, ?)", (*place, border.tobytes())
            )
        return regions[~is_open[:-1]]

    def _link(self, place: _Place, border: Array) -> None:
        query = "SELECT pieces FROM border WHERE side = ? AND row = ? AND col = ?"
        if stored := self._database.execute(query, place).fetchone():
            facing = np.frombuffer(stored[0], np.int64).reshape(2, -1)
            touching = (border[0] > 0) & (border[1] == facing[1])
            pairs = set(
                zip(border[0, touching].tolist(), facing[0, touching].tolist(), strict=True)
            )
            link = "INSERT OR IGNORE INTO link VALUES (?1, ?2), (?2, ?1)"
            self._database.executemany(link, pairs)

    def joined(self) -> Iterator[Regions]:
        """Each group of linked pieces as one region."""
        execute = self._database.execute
        while first := execute("SELECT min(id) FROM piece").fetchone()[0]:
            group, frontier = {first}, [first]
            while frontier:
                linked = execute("SELECT other FROM link WHERE piece = ?", (frontier.pop(),))
                fresh = {other for (other,) in linked} - group
                group |= fresh
                frontier += fresh
            rows = []
            for piece in sorted(group):
                rows.append(
                    execute("SELECT key, sums, wkb FROM piece WHERE id = ?", (piece,)).fetchone()
                )
                execute("DELETE FROM piece WHERE id = ?", (piece,))
            keys, sums, wkb = zip(*rows, strict=True)
            total = (
                np.frombuffer(b"".join(sums), np.int64).reshape(len(rows), -1).sum(0, keepdims=True)
            )
            yield Regions(np.array([_union(shapely.from_wkb(wkb))]), np.array(keys[:1]), total)


def _stretches(
    box: Box, row: int, along_row: Array, col: int, along_col: Array
) -> Iterator[tuple[_Place, Array]]:
    """Two borders in lengths of TILE, so that tiles of unlike sizes meet; none that is empty."""
    for start in range(0, max(box.shape), TILE):
        if (stretch := along_row[:, start : start + TILE]).any():
            yield ("row", row, box.left + start), stretch
        if (stretch := along_col[:, start : start + TILE]).any():
            yield ("col", box.top + start, col), stretch


def _union(pieces: Array) -> shapely.Geometry:
    """Only the outlines need merging: a hole in a piece is a hole in the whole."""
    if len(pieces) == 1:
        return pieces[0]
    rings, owner = shapely.get_rings(pieces, return_index=True)
    is_shell = np.diff(owner, prepend=-1) != 0
    merged = shapely.union_all(shapely.polygons(rings[is_shell]))
    shell, *holes = map(_without_straight_corners, shapely.get_rings(merged))
    return shapely.Polygon(shell, [*holes, *rings[~is_shell]])


def _without_straight_corners(ring: shapely.LinearRing) -> shapely.LinearRing:
    points = shapely.get_coordinates(ring)[:-1]
    turns = (np.roll(points, 1, 0) != np.roll(points, -1, 0)).all(1)
    return shapely.LinearRing(points[turns])
