"""Joining the pieces of regions that cross tile borders."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing

import numpy as np
import shapely

from geochange._box import Box
from geochange._errors import RunError
from geochange._layers import Layers
from geochange._types import Array
from geochange._vector.regions import Regions
from geochange._vector.trace import Tile, trace

TILE = 512  # bounds the number of regions that are traced at once

_BATCH = 20_000
_BATCH_VERTICES = 500_000
_SCHEMA = """
    CREATE TABLE piece (id INTEGER PRIMARY KEY, key, sums, wkb);
    CREATE TABLE link (piece, other, PRIMARY KEY (piece, other)) WITHOUT ROWID;
    CREATE TABLE border (side, row, col, pieces, PRIMARY KEY (side, row, col));
"""


def polygonise(tiles: Iterable[tuple[Box, Layers]]) -> Iterator[Regions]:
    """Batches of whole regions, from the tiles of a regular partition taken row by row.

    Tiles without change may be left out. Pieces that reach a border wait in a temporary database,
    so memory follows the largest single region and not the scene.
    """
    try:
        with closing(sqlite3.connect("")) as database:
            database.executescript(_SCHEMA)
            yield from _batched(_whole_regions(tiles, _Pieces(database)))
    except sqlite3.OperationalError as error:
        raise RunError(
            f"Polygonising failed ({error}). Free space in the temporary folder."
        ) from error


def _whole_regions(tiles: Iterable[tuple[Box, Layers]], pieces: "_Pieces") -> Iterator[Regions]:
    for box, layers in tiles:
        if tile := trace(layers, box):
            yield pieces.keep_open_ones(tile, box)
    yield from pieces.joined()


def _batched(parts: Iterable[Regions]) -> Iterator[Regions]:
    waiting: list[Regions] = []
    count = vertices = 0
    for part in parts:
        waiting.append(part)
        count += len(part)
        vertices += shapely.get_num_coordinates(part.polygons).sum()
        if count >= _BATCH or vertices >= _BATCH_VERTICES:
            yield Regions.joined(waiting)
            waiting, count, vertices = [], 0, 0
    if count:
        yield Regions.joined(waiting)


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
        self._link(("row", box.top, box.left), top)
        self._link(("col", box.top, box.left), left)
        for place, border in (
            (("row", box.bottom, box.left), bottom),
            (("col", box.top, box.right), right),
        ):
            if border.any():
                self._database.execute(
                    "INSERT INTO border VALUES (?, ?, ?, ?)", (*place, border.tobytes())
                )
        return regions[~is_open[:-1]]

    def _link(self, place: tuple[str, int, int], border: Array) -> None:
        query = "SELECT pieces FROM border WHERE side = ? AND row = ? AND col = ?"
        if stored := self._database.execute(query, place).fetchone():
            facing = np.frombuffer(stored[0], np.int64).reshape(2, -1)
            touching = (border[0] > 0) & (border[1] == facing[1])
            pairs = set(
                zip(border[0, touching].tolist(), facing[0, touching].tolist(), strict=True)
            )
            self._database.executemany("INSERT INTO link VALUES (?1, ?2), (?2, ?1)", pairs)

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
