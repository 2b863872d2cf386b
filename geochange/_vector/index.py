"""Geometries on disk, found by number or by place."""

import sqlite3
from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from geochange._types import Array

BATCH = 4096  # geometries in memory at once

_Rows = Sequence[tuple[int, bytes]]


class Index:
    """The tables `name` (id, wkb) and `name`_place of a database."""

    def __init__(self, database: sqlite3.Connection, name: str) -> None:
        self._database, self._name, self._next_id = database, name, 2**48
        database.execute(f"CREATE TABLE {name} (id INTEGER PRIMARY KEY, wkb)")
        database.execute(f"CREATE VIRTUAL TABLE {name}_place USING rtree(id, x0, x1, y0, y1)")

    def add(self, geometries: Array, ids: Array | None = None, findable: bool = True) -> Array:
        """Returns their ids. Those that it gives itself lie above any number of a file's row."""
        run, name = self._database.executemany, self._name
        if ids is None:
            ids = np.arange(len(geometries)) + self._next_id
            self._next_id += len(ids)
        wkb = shapely.to_wkb(geometries, flavor="iso")
        run(f"INSERT INTO {name} VALUES (?, ?)", zip(ids.tolist(), wkb, strict=True))
        if findable:
            places = zip(ids.tolist(), *shapely.bounds(geometries).T.tolist(), strict=True)
            run(f"INSERT INTO {name}_place VALUES (?1, ?2, ?4, ?3, ?5)", places)
        return ids

    def forget_places(self) -> None:
        """What was added so far is no longer found by `within` and `beside`."""
        self._database.execute(f"DELETE FROM {self._name}_place")

    def within(self, bounds: Sequence[float]) -> Iterator[tuple[Array, Array]]:
        """Batches of ids and geometries: all whose bounds meet `bounds`."""
        found = self._meeting(bounds)
        while rows := found.fetchmany(BATCH):
            yield _decoded(rows)

    def beside(self, geometries: Array, reach: float = 0) -> tuple[Array, Array, Array]:
        """Pairs whose bounds are within `reach`: the one's index, the other's id and shape."""
        grown = shapely.bounds(geometries) + reach * np.array([-1, -1, 1, 1])
        found = [self._meeting(bounds).fetchall() for bounds in grown.tolist()]
        owners = np.repeat(np.arange(len(found)), np.array([*map(len, found)], int))
        return owners, *_decoded([row for rows in found for row in rows])

    def _meeting(self, bounds: Sequence[float]) -> sqlite3.Cursor:
        return self._database.execute(
            f"SELECT id, wkb FROM {self._name}_place CROSS JOIN {self._name} USING (id) "
            "WHERE x1 >= ? AND y1 >= ? AND x0 <= ? AND y0 <= ?",
            bounds,
        )


def _decoded(rows: _Rows) -> tuple[Array, Array]:
    ids, wkb = zip(*rows, strict=True) if rows else ((), ())
    return np.array(ids, int), shapely.from_wkb(np.array(wkb, object))


def sound(geometries: Array) -> Array:
    """Valid, flat and of polygons alone. What has no area becomes empty."""
    geometries = shapely.force_2d(geometries)
    mixed = shapely.get_type_id(geometries) == shapely.GeometryType.GEOMETRYCOLLECTION
    faulty = ~shapely.is_valid(geometries)
    geometries[faulty] = shapely.make_valid(
        geometries[faulty], method="structure", keep_collapsed=False
    )
    geometries[mixed] = shapely.buffer(geometries[mixed], 0)
    return geometries
