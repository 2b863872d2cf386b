"""The evidence on all buildings, on disk, since a footprint's pieces may come far apart."""

import sqlite3
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from geochange._buildings.rules import Sums
from geochange._types import Array
from geochange._vector.index import BATCH, Index

_SUMS = (
    *("seen", "shown", "appeared", "removed", "changed", "standing", "probability", "certainty"),
    *("added", "added_certainty", "is_new"),
)


class Entries(NamedTuple):
    footprints: Array
    sheets: Array
    area: Array
    sums: Sums


class Ledger:
    """Attributes:
    outlines: by footprint, in map coordinates and as they will be written.
    pieces: by entry, where the present ground's footprints stand on it.
    """

    def __init__(self, database: sqlite3.Connection, grades: int) -> None:
        self._database = database
        votes = (f"{kind}_votes_{n}" for kind in ("roof", "all") for n in range(grades))
        self._columns = (*_SUMS, *votes)
        sums = ", ".join(f"{name} DEFAULT 0" for name in self._columns)
        database.execute(
            f"CREATE TABLE entry (id INTEGER PRIMARY KEY, dates, footprint, sheet, area, {sums})"
        )
        database.execute("CREATE INDEX building ON entry (footprint, dates)")
        self._totals = ", ".join(f"total({name})" for name in self._columns)
        self.outlines, self.pieces = Index(database, "outline"), Index(database, "piece")
        self._count = 0

    def add(self, dates: str, entries: Entries) -> Array:
        """Returns their numbers."""
        ids = np.arange(len(entries.area)) + self._count + 1
        self._count += len(ids)
        columns = (ids, np.full(len(ids), dates), *entries[:3], *entries.sums.values())
        self._database.executemany(
            f"INSERT INTO entry (id, dates, footprint, sheet, area, {', '.join(entries.sums)}) "
            f"VALUES ({', '.join('?' * len(columns))})",
            zip(*(column.tolist() for column in columns), strict=True),
        )
        return ids

    def of_pieces(self, ids: Array) -> Entries:
        """The totals so far of each piece's footprint."""
        query = f"""
            SELECT footprint, sheet, area, {self._totals} FROM entry
            WHERE (footprint, dates) = (SELECT footprint, dates FROM entry WHERE id = ?)
        """
        return self._entries([self._database.execute(query, (n,)).fetchone() for n in ids.tolist()])

    def totals(self) -> Iterator[tuple[Entries, Array]]:
        """Batches of one entry for each building and pair of dates, with its outline."""
        # SQLite takes `sheet` from the row that has the maximum.
        found = self._database.execute(
            f"SELECT footprint, sheet, area, {self._totals}, max(seen), "
            "(SELECT wkb FROM outline WHERE outline.id = footprint) "
            "FROM entry GROUP BY footprint, dates ORDER BY footprint, dates"
        )
        while rows := found.fetchmany(BATCH):
            outlines = shapely.from_wkb(np.array([row[-1] for row in rows], object))
            yield self._entries([row[:-2] for row in rows]), outlines

    def _entries(self, rows: Sequence[Sequence[object]]) -> Entries:
        table = np.array(rows, object).reshape(len(rows), 3 + len(self._columns)).T
        sums = dict(zip(self._columns, table[3:].astype(float), strict=True))
        return Entries(table[0].astype(int), table[1], table[2].astype(float), sums)
