"""Copying the marks into changes.gpkg, in place and in one transaction, as a GIS would."""

import sqlite3
import struct
from collections.abc import Collection
from contextlib import closing
from functools import partial

import shapely

from geochange._errors import RunError
from geochange._review.book import ACCEPTED, DRAWN, REJECTED, UNSURE, Book, Key
from geochange._review.layer import ARROW, Layer, connect, wkb_of
from geochange._review.measures import areas_m2
from geochange._vector.files import quoted
from geochange._vector.style import Category, categorized_style

FIELDS = {
    "verdict": "review",
    "type": "review_type",
    "damage": "review_damage",
    "note": "review_note",
}
COLOURS = {
    ACCEPTED: (0, 220, 130),
    REJECTED: (255, 60, 110),
    UNSURE: (190, 150, 255),
    DRAWN: (0, 230, 230),
}

_UNCHECKED = (255, 170, 0)
_STYLE = "geochange review"
_PATIENCE = 0.1  # seconds; a GIS may keep its lock for as long as it edits
_NOW = "strftime('%Y-%m-%dT%H:%M:%fZ', 'now')"


def stamp(book: Book, keys: Collection[Key]) -> None:
    """The caller holds the ledger, so that no run replaces the file meanwhile."""
    path = book.results.geopackage
    try:
        with closing(connect(path, _PATIENCE)) as database:
            add_index_functions(database)
            database.execute("BEGIN IMMEDIATE")
            for layer in book.layers.values():
                if own := [key for key in keys if key.layer == layer.name]:
                    _stamp_layer(database, book, layer, own)
            database.execute("COMMIT")
    except sqlite3.Error as error:
        raise RunError(
            f"{path}: cannot take the verdicts now ({error}). They are safe in "
            f"{book.ledger.path.name}, and follow once no other program is editing the file."
        ) from error


def _stamp_layer(database: sqlite3.Connection, book: Book, layer: Layer, keys: list[Key]) -> None:
    fields = {a: f for a, f in FIELDS.items() if a != "damage" or layer.grades}
    before = database.total_changes
    present = database.execute("SELECT name FROM pragma_table_info(?)", [layer.name]).fetchall()
    for field in (field for field in fields.values() if (field,) not in present):
        database.execute(f"ALTER TABLE {layer.name} ADD COLUMN {field} TEXT")
    if ("review",) not in present:
        _add_style(database, layer)
    drawn = {}
    if any(key.id < 0 for key in keys):
        query = f"SELECT {quoted(layer.shape)}, rowid FROM {layer.name} WHERE review = ?"
        drawn = {wkb_of(blob): fid for blob, fid in database.execute(query, [DRAWN]) if blob}
    for key in keys:
        values = {field: getattr(book.marks[key], name) for name, field in fields.items()}
        if key.id < 0:
            _stamp_drawn(database, book, key, values, drawn)
        else:
            _update(database, layer, key.id, values)
    if database.total_changes > before:
        query = f"UPDATE gpkg_contents SET last_change = {_NOW} WHERE table_name = ?"
        database.execute(query, [layer.name])


def _update(
    database: sqlite3.Connection, layer: Layer, fid: int, values: dict[str, object]
) -> None:
    names, marks = ", ".join(values), ", ".join("?" * len(values))
    database.execute(
        f"UPDATE {layer.name} SET ({names}) = ({marks}) WHERE rowid = ? "
        f"AND ({names}) IS NOT ({marks})",
        [*values.values(), fid, *values.values()],
    )


def _stamp_drawn(
    database: sqlite3.Connection,
    book: Book,
    key: Key,
    values: dict[str, object],
    present: dict[bytes, int],
) -> None:
    layer, row, mark = book.layers[key.layer], book.drawn[key], book.marks[key]
    shape = shapely.from_wkb(row.geometry)
    kind, srs, z = database.execute(
        "SELECT geometry_type_name, srs_id, z FROM gpkg_geometry_columns WHERE table_name = ?",
        [layer.name],
    ).fetchone()
    stored = shapely.multipolygons([shape]) if kind == "MULTIPOLYGON" else shape
    wkb = shapely.to_wkb(shapely.force_3d(stored) if z == 1 else stored, flavor="iso")
    if mark.verdict is None:
        database.execute(f"DELETE FROM {layer.name} WHERE rowid = ?", [present.get(wkb)])
        return
    values |= typed(layer, mark.type or row.type)
    values |= {"sheet": row.sheet} if layer.has_sheets else {}
    values |= {"damage": mark.damage} if layer.grades else {}
    values |= {} if layer.is_register else {"area_m2": areas_m2([shape], book.results)[0]}
    if wkb in present:
        _update(database, layer, present[wkb], values)
        return
    left, bottom, right, top = shape.bounds
    blob = struct.pack("<2sBBi4d", b"GP", 0, 3, srs, left, right, bottom, top) + wkb
    database.execute(
        f"INSERT INTO {layer.name} ({quoted(layer.shape)}, {', '.join(values)}) "
        f"VALUES (?{', ?' * len(values)})",
        [blob, *values.values()],
    )
    database.execute(
        "UPDATE gpkg_contents SET min_x = min(min_x, ?), min_y = min(min_y, ?), "
        "max_x = max(max_x, ?), max_y = max(max_y, ?) WHERE table_name = ?",
        [*shape.bounds, layer.name],
    )


def typed(layer: Layer, kind: str | None) -> dict[str, object]:
    """The fields that hold a `Row.type`."""
    if not layer.is_semantic:
        return {"status" if layer.is_register else "change_type": kind}
    before, _, after = (kind or "").partition(ARROW)
    return {"change_type": "changed", "from_class": before or None, "to_class": after or None}


def _add_style(database: sqlite3.Connection, layer: Layer) -> None:
    """It becomes the default, unless the user has saved one. The run's stays in the list."""
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'layer_styles'").fetchone():
        return
    categories = [Category(verdict, colour, colour) for verdict, colour in COLOURS.items()]
    style = categorized_style(
        "review", [*categories, Category("", _UNCHECKED, _UNCHECKED, "unchecked")]
    )
    database.execute(
        "UPDATE layer_styles SET useAsDefault = 0 "
        "WHERE f_table_name = ? AND styleName LIKE 'geochange%'",
        [layer.name],
    )
    database.execute(
        "INSERT INTO layer_styles SELECT NULL, '', '', :layer, :shape, :name, :style, '', "
        "NOT EXISTS (SELECT 1 FROM layer_styles WHERE f_table_name = :layer AND useAsDefault), "
        f"'By verdict', '', NULL, {_NOW}",
        {"layer": layer.name, "shape": layer.shape, "name": _STYLE, "style": style},
    )


def add_index_functions(database: sqlite3.Connection) -> None:
    """The triggers that keep a GeoPackage's spatial index call these."""

    def bound(side: int, blob: bytes) -> float:
        return float(shapely.from_wkb(wkb_of(blob)).bounds[side])

    for side, name in enumerate(("ST_MinX", "ST_MinY", "ST_MaxX", "ST_MaxY")):
        database.create_function(name, 1, partial(bound, side), deterministic=True)
    database.create_function(
        "ST_IsEmpty", 1, lambda blob: blob and blob[3] >> 4 & 1, deterministic=True
    )
