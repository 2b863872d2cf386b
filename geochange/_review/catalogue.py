"""A layer as a few arrays, from which a queue of a million rows is sorted in a moment."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import count
from typing import Any, Literal

import numpy as np
import shapely

from geochange._layers import Status
from geochange._review.book import VERDICTS, Book, Key, Mark
from geochange._review.layer import reading, wkb_of
from geochange._review.measures import areas_m2
from geochange._schema import Strict
from geochange._types import Array, Mask

_AT_ONCE = 20_000
_NAMED = "type", "damage", "sheet"
_CODES = {verdict: code for code, verdict in enumerate((None, *VERDICTS))}


class Choice(Strict):
    """Which rows a queue has, in which order. The verdict `none` is that of an unchecked row."""

    sort: Literal["confidence", "area", "type", "damage", "sheet", "verdict", "place", "random"]
    descending: bool = False
    verdict: Literal["none", "accepted", "rejected", "unsure", "drawn"] | None = None
    type: str | None = None
    not_type: str | None = None
    damage: str | None = None
    sheet: str | None = None
    min_confidence: float | None = None
    max_confidence: float | None = None
    min_area: float | None = None
    max_area: float | None = None


class Catalogue:
    """Names are held as codes. A correction counts in place of what the run says."""

    def __init__(self, book: Book, layer: str) -> None:
        self._book, self.layer = book, book.layers[layer]
        self.codes: dict[str, dict[str | None, int]] = {
            field: defaultdict(count().__next__) for field in _NAMED
        }
        columns: dict[str, list[Array]] = {"fid": [np.empty(0, int)], "confidence": [np.empty(0)]}
        columns |= {field: [np.empty(0, np.int32)] for field in _NAMED}
        for fids, confidence, *named in self._scan(*columns):
            columns["fid"].append(np.array(fids, np.int64))
            columns["confidence"].append(np.array(confidence, np.float64))
            for field, names in zip(_NAMED, named, strict=True):
                columns[field].append(
                    np.array([*map(self.codes[field].__getitem__, names)], np.int32)
                )
        self._columns = {field: np.concatenate(parts) for field, parts in columns.items()}
        self.fids = self._columns["fid"]

    def _scan(self, *fields: str) -> Iterator[list[tuple[Any, ...]]]:
        with reading(self.layer.path) as database:
            cursor = self.layer.select(database, fields)
            while rows := cursor.fetchmany(_AT_ONCE):
                yield list(zip(*rows, strict=True))

    def names(self, field: str) -> list[str]:
        return sorted(name for name in self.codes[field] if name is not None)

    def in_sheets(self, names: set[str | None]) -> Mask:
        codes = [code for name, code in self.codes["sheet"].items() if name in names]
        return np.isin(self._columns["sheet"], codes)

    def notable(self) -> Mask:
        """All changes; of a register, the rows that tell of one."""
        dull = [self.codes["type"].get(name, -1) for name in (Status.UNCHANGED, Status.NOT_SEEN)]
        hurt = [self.codes["damage"].get(grade, -1) for grade in self.layer.grades[1:]]
        return ~np.isin(self._columns["type"], dull) | np.isin(self._columns["damage"], hurt)

    def by_sheet(self) -> dict[str | None, int]:
        codes = self.codes["sheet"]
        counts = np.bincount(self._columns["sheet"][self.notable()], minlength=len(codes))
        return {name: int(counts[code]) for name, code in codes.items()}

    def _spread(self, values: Array, fids: Array, into: Array) -> None:
        """A GIS may have added or deleted rows since the catalogue was read."""
        if len(self.fids):
            at = np.searchsorted(self.fids, fids).clip(max=len(self.fids) - 1)
            known = self.fids[at] == fids
            into[at[known]] = values[known]

    @cached_property
    def bounds(self) -> Array:
        """N x 4, as the spatial index has them: rounded outward to float32."""
        found = np.full((len(self.fids), 4), np.nan, np.float32)
        with reading(self.layer.path) as database:
            cursor = database.execute(f"SELECT id, minx, miny, maxx, maxy FROM {self.layer.index}")
            while rows := cursor.fetchmany(_AT_ONCE):
                values = np.array(rows)
                self._spread(values[:, 1:], values[:, 0].astype(np.int64), found)
        return found

    def touching(self, bounds: tuple[float, ...]) -> Mask:
        low, high = self.bounds[:, :2], self.bounds[:, 2:]
        return np.asarray(((high >= bounds[:2]) & (low <= bounds[2:])).all(1))

    @cached_property
    def _areas(self) -> Array:
        found = np.full(len(self.fids), np.nan)
        for fids, blobs in self._scan("fid", "geometry"):
            shapes = shapely.from_wkb([*map(wkb_of, blobs)])
            self._spread(sizes(shapes, self._book), np.array(fids), found)
        return found

    def queue(self, choice: Choice) -> tuple[Array, Array]:
        """The ids, and for each the index of its verdict after None in `VERDICTS`."""
        needs_area = choice.sort == "area" or (choice.min_area, choice.max_area) != (None, None)
        table = self._table(needs_area)
        chosen = np.ones(len(table["fid"]), bool)
        for field in _NAMED:
            if (name := getattr(choice, field)) is not None:
                chosen &= table[field] == self.codes[field].get(name, -1)
        if choice.not_type:
            chosen &= table["type"] != self.codes["type"].get(choice.not_type, -1)
        if choice.verdict:
            chosen &= table["verdict"] == _CODES.get(choice.verdict, 0)
        for field in ("confidence", "area"):
            if (least := getattr(choice, f"min_{field}")) is not None:
                chosen &= table[field] >= least - 1e-9
            if (most := getattr(choice, f"max_{field}")) is not None:
                chosen &= table[field] <= most + 1e-9
        rows = np.flatnonzero(chosen)
        rank = self._rank(table, choice.sort)[rows]
        rows = rows[np.argsort(-rank if choice.descending else rank, kind="stable")]
        return table["fid"][rows], table["verdict"][rows]

    def _rank(self, table: dict[str, Array], sort: str) -> Array:
        if sort == "random":  # the same order at each opening
            return np.random.default_rng(0).random(len(table["fid"]))
        if sort in _NAMED:
            names = np.array([name or "" for name in self.codes[sort]], object)
            return np.asarray(np.argsort(np.argsort(names))[table[sort]])
        return table["fid" if sort == "place" else sort]

    def _table(self, with_area: bool) -> dict[str, Array]:
        """The run's rows as they are marked now, and then the drawn ones."""
        book, name = self._book, self.layer.name
        marks = {key.id: mark for key, mark in book.marks.items() if key.layer == name}
        drawn = [book.drawn[Key(name, n)] for n, mark in marks.items() if n < 0 and mark.verdict]
        added: dict[str, list[Any]] = {
            "fid": [row.fid for row in drawn],
            "confidence": [np.nan] * len(drawn),
        }
        added |= {f: [self.codes[f][getattr(row, f)] for row in drawn] for f in _NAMED}
        table = {
            field: np.concatenate([column, np.array(added[field], column.dtype)])
            for field, column in self._columns.items()
        }
        if with_area:
            shapes = shapely.from_wkb(np.array([row.geometry for row in drawn], object))
            table["area"] = np.concatenate([self._areas, sizes(shapes, book)])
        table["verdict"] = np.zeros(len(table["fid"]), np.int32)
        for row in np.flatnonzero(np.isin(table["fid"], list(marks))).tolist():
            mark: Mark = marks[int(table["fid"][row])]
            table["verdict"][row] = _CODES[mark.verdict]
            for field in ("type", "damage"):
                if corrected := getattr(mark, field):
                    table[field][row] = self.codes[field][corrected]
        return table


def sizes(shapes: Array, book: Book) -> Array:
    """Square metres; or the layer's own units, where nothing tells how large those are."""
    is_known = len(shapes) and (book.results.crs or book.results.gsd)
    return areas_m2(shapes, book.results) if is_known else np.asarray(shapely.area(shapes))
