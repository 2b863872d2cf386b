"""Reading a layer of changes.gpkg row by row, which plain SQLite does much quicker than GDAL."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from geochange._errors import InputError
from geochange._review.results import Results
from geochange._vector.files import BUILDINGS, LAYER, quoted

ARROW = " → "  # between the classes of a transition

_ENVELOPE_BYTES = (0, 32, 48, 48, 64)  # by the flags of a GeoPackage geometry
_AT_ONCE = 500


class Row(NamedTuple):
    """`type` is the change type, the transition of a semantic model, or a building's status."""

    fid: int
    geometry: bytes  # WKB
    type: str | None
    damage: str | None
    confidence: float | None
    sheet: str | None


def wkb_of(blob: bytes) -> bytes:
    return blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :]


def connect(path: Path, patience: float, option: str = "mode=rw") -> sqlite3.Connection:
    address = f"{path.absolute().as_uri()}?{option}"
    return sqlite3.connect(address, patience, isolation_level=None, uri=True)


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """The file is open only for the moment, so that a run can replace it also on Windows."""
    try:
        with closing(connect(path, 0.1)) as database:
            try:
                database.execute("BEGIN")
                database.execute("SELECT 1 FROM gpkg_contents LIMIT 1").fetchall()
            except sqlite3.OperationalError:  # a GIS has locked it, or its folder is read-only
                with closing(connect(path, 0, "immutable=1")) as unlocked:
                    yield unlocked
            else:
                yield database
    except sqlite3.Error as error:
        raise InputError(
            f"{path}: cannot be read ({error}). Run the same detect or batch with --overwrite, "
            "which keeps the verdicts."
        ) from error


@dataclass(frozen=True)
class Layer:
    """The rows that the run wrote. Those that a reviewer drew are known from the ledger alone.

    Attributes:
        fields: all but the key and the geometry, which are `key` and `shape`.
        has_sheets: whether `sheet` is the run's field, and not the user's.
    """

    path: Path
    name: str
    key: str
    shape: str
    fields: tuple[str, ...]
    has_sheets: bool
    grades: tuple[str, ...]

    @property
    def is_register(self) -> bool:
        return self.name == BUILDINGS

    @property
    def is_semantic(self) -> bool:
        return not self.is_register and "from_class" in self.fields

    @property
    def index(self) -> str:
        return quoted(f"rtree_{self.name}_{self.shape}")

    def expression(self, field: str) -> str:
        """The SQL for a field of `Row`."""
        kind = "status" if self.is_register else "change_type"
        return {
            "fid": quoted(self.key),
            "geometry": quoted(self.shape),
            "type": f"from_class || '{ARROW}' || to_class" if self.is_semantic else kind,
            "damage": "damage" if self.grades else "NULL",
            "confidence": "confidence",
            "sheet": "sheet" if self.has_sheets else "NULL",
        }[field]

    def select(
        self, database: sqlite3.Connection, fields: Iterable[str], where: str = "1", *values: object
    ) -> sqlite3.Cursor:
        """In the order of the fids. The field `review` may have come since the layer was opened."""
        marked = "SELECT 1 FROM pragma_table_info(?) WHERE name = 'review'"
        if database.execute(marked, [self.name]).fetchone():
            where += " AND review IS NOT 'drawn'"
        return database.execute(
            f"SELECT {', '.join(map(self.expression, fields))} FROM {self.name} "
            f"WHERE {where} AND {quoted(self.shape)} NOT NULL ORDER BY {quoted(self.key)}",
            values,
        )

    def rows(self, database: sqlite3.Connection, fids: Iterable[int]) -> dict[int, Row]:
        found: dict[int, Row] = {}
        waiting = iter(fids)
        while some := list(islice(waiting, _AT_ONCE)):
            where = f"{quoted(self.key)} IN ({', '.join('?' * len(some))})"
            for fid, blob, *rest in self.select(database, Row._fields, where, *some):
                found[fid] = Row(fid, wkb_of(blob), *rest)
        return found

    def touching(
        self, database: sqlite3.Connection, bounds: Iterable[float], most: int = -1
    ) -> list[int]:
        """The fids of the rows whose bounds meet `bounds`."""
        where = "maxx >= ? AND maxy >= ? AND minx <= ? AND miny <= ?"
        query = f"SELECT id FROM {self.index} WHERE {where} LIMIT ?"
        return [fid for (fid,) in database.execute(query, [*bounds, most])]

    def attributes(self, database: sqlite3.Connection, fid: int) -> dict[str, Any]:
        """Every field of a row."""
        query = f"SELECT {', '.join(map(quoted, self.fields))} FROM {self.name} WHERE rowid = ?"
        return dict(zip(self.fields, database.execute(query, [fid]).fetchone() or (), strict=False))


def open_layers(results: Results) -> dict[str, Layer]:
    layers, path = {}, results.geopackage
    with reading(path) as database:
        shapes = dict(database.execute("SELECT table_name, column_name FROM gpkg_geometry_columns"))
        for name in (name for name in (LAYER, BUILDINGS) if name in shapes):
            columns = dict(database.execute("SELECT name, pk FROM pragma_table_info(?)", [name]))
            key = max(columns, key=lambda column: columns[column])
            fields = tuple(column for column in columns if column not in (key, shapes[name]))
            grades = results.summary["model"].get("grades", ()) if name == BUILDINGS else ()
            layers[name] = Layer(
                path, name, key, shapes[name], fields, results.is_survey, tuple(grades)
            )
        if LAYER not in layers:
            raise sqlite3.DatabaseError(f"it has no layer {LAYER}")
    return layers
