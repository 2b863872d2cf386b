"""What the ledger's entries amount to, for the polygons that the results have now."""

import sqlite3
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import shapely

from geochange._review.layer import Layer, Row, open_layers, reading
from geochange._review.ledger import Entry, Ledger, Subject
from geochange._review.matching import best_match, placed, sheet_under
from geochange._review.results import Results

ACCEPTED, REJECTED, UNSURE, DRAWN = VERDICTS = "accepted", "rejected", "unsure", "drawn"


class Key(NamedTuple):
    """`id` is a row's fid, or below zero for an outline that was drawn."""

    layer: str
    id: int


@dataclass(frozen=True)
class Mark:
    """`type` and `damage` are corrections of what the run says."""

    verdict: str | None = None
    type: str | None = None
    damage: str | None = None
    note: str | None = None


class Book:
    """A pure function of the ledger and the layers, so that no crash leaves it half carried over.

    Attributes:
        marks: for each polygon that has an entry, also if that was undone.
        drawn: the outlines that were drawn and match no row, also those withdrawn since.
        history: the entries that stand, by their id, each with its polygon.
        counts: by layer and verdict.
        unmatched: the verdicts that apply to no polygon of these results.
    """

    def __init__(self, results: Results, ledger: Ledger) -> None:
        self.results, self.ledger = results, ledger
        self.layers = open_layers(results)
        self.marks: dict[Key, Mark] = {}
        self.drawn: dict[Key, Row] = {}
        self.history: dict[int, tuple[Entry, Key]] = {}
        self.counts: Counter[tuple[str, str | None]] = Counter()
        self.unmatched: dict[Key | Subject, Mark] = {}
        self.revision = 0
        self._keys: dict[Subject, Key | None] = {}
        self._entries: dict[Key | Subject, dict[int, Entry]] = defaultdict(dict)
        self._claims: dict[Key, tuple[str | None, str | None]] = {}

    def catch_up(self) -> set[Key]:
        """Take in what any process has added to the ledger. Returns the polygons concerned."""
        if not (entries := self.ledger.entries(self.revision)):
            return set()
        self._link({e.subject: e.id for e in reversed(entries) if e.subject not in self._keys})
        touched: set[Key | Subject] = set()
        for entry in entries:
            key = self._keys[entry.subject]
            touched.add(target := key or entry.subject)
            if entry.undoes:
                self._entries[target].pop(entry.undoes, None)
                self.history.pop(entry.undoes, None)
            else:
                self._entries[target][entry.id] = entry
                self.history |= {entry.id: (entry, key)} if key else {}
        for target in touched:
            self._settle(target)
        self.revision = entries[-1].id
        return {target for target in touched if isinstance(target, Key)}

    def rows(self, layer: str, ids: list[int]) -> dict[int, Row]:
        with reading(self.results.geopackage) as database:
            found = self.layers[layer].rows(database, (n for n in ids if n >= 0))
        return found | {n: row for n in ids if (row := self.drawn.get(Key(layer, n)))}

    def subject(self, key: Key) -> Subject | None:
        if key in self.drawn:
            return next(subject for subject, linked in self._keys.items() if linked == key)
        if (row := self.rows(key.layer, [key.id]).get(key.id)) is None:
            return None
        crs = self.results.crs_name
        return Subject(
            key.layer, "found", row.fid, row.sheet, crs, row.geometry, row.type, row.damage
        )

    def key_of(self, subject: Subject) -> Key | None:
        return self._keys.get(subject)

    def _link(self, subjects: dict[Subject, int]) -> None:
        """`subjects` come with the id of their first entry. Most are still at their fid."""
        self._keys |= dict.fromkeys(subjects)
        with reading(self.results.geopackage) as database:
            for layer in self.layers.values():
                own = [subject for subject in reversed(subjects) if subject.layer == layer.name]
                rows = layer.rows(database, {s.fid for s in own if s.fid is not None})
                moved, twins = [], defaultdict(set)
                for subject in own:
                    row = rows.get(subject.fid or 0)
                    if row and (row.geometry, row.sheet) == (subject.geometry, subject.sheet):
                        twins[subject.geometry].add(self._join(subject, row))
                    else:
                        moved.append(subject)
                for subject in moved:
                    self._search(
                        subject, subjects[subject], layer, database, twins[subject.geometry]
                    )

    def _search(
        self,
        subject: Subject,
        first: int,
        layer: Layer,
        database: sqlite3.Connection,
        twins: set[int],
    ) -> None:
        results = self.results
        if subject.origin != "redrawn" and (
            row := best_match(subject, results, layer, database, twins)
        ):
            twins.add(self._join(subject, row))
        elif subject.origin != "found" and (place := sheet_under(subject, results))[0]:
            self._keys[subject] = key = Key(layer.name, -first)
            outline = shapely.to_wkb(placed(subject, results))
            self.drawn[key] = Row(key.id, outline, subject.type, None, None, place[1])

    def _join(self, subject: Subject, row: Row) -> int:
        self._keys[subject] = key = Key(subject.layer, row.fid)
        self._claims[key] = row.type, row.damage
        return row.fid

    def _settle(self, target: Key | Subject) -> None:
        said, judged = Mark(), None
        for entry in self._entries[target].values():
            said = replace(said, **entry.change)
            judged = entry.subject if "verdict" in entry.change else judged
        mark = Mark()
        if isinstance(target, Key):
            mark = self._applied(said, judged, target)
            self.counts[target.layer, self.marks.get(target, Mark()).verdict] -= 1
            self.counts[target.layer, mark.verdict] += 1
            self.marks[target] = mark
        self.unmatched.pop(target, None)
        if said.verdict and not mark.verdict:
            self.unmatched[target] = said

    def _applied(self, said: Mark, judged: Subject | None, key: Key) -> Mark:
        """A footprint keeps its outline in a new run, but a verdict is on its status and grade."""
        if key in self.drawn:
            return replace(said, verdict=DRAWN) if said.verdict else Mark()
        kind, grade = self._claims[key]
        if judged and self.layers[key.layer].is_register and judged[-2:] != (kind, grade):
            if said.verdict == ACCEPTED:
                said = replace(
                    said, type=said.type or judged.type, damage=said.damage or judged.damage
                )
            elif said.verdict == REJECTED:
                said = replace(said, verdict=None)
        return replace(
            said,
            type=None if said.type == kind else said.type,
            damage=None if said.damage == grade else said.damage,
        )
