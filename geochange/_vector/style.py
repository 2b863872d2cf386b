"""The default style that QGIS finds in a GeoPackage."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from geochange import _palette as palette
from geochange._errors import RunError
from geochange._layers import CHANGE_TYPES, Status
from geochange._palette import Colour
from geochange._vector.features import Totals
from geochange._vector.files import BUILDINGS, LAYER

_MOST_TRANSITIONS = 100
_ARROW = " → "
_TABLE = """
    CREATE TABLE IF NOT EXISTS layer_styles (
        id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
        f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
        styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
        owner TEXT(30), ui TEXT(30), update_time DATETIME
    );
    INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier, srs_id)
    VALUES ('layer_styles', 'attributes', 'layer_styles', 0);
"""
# QGIS looks for an empty schema, not for NULL.
_ROW = """
    INSERT INTO layer_styles
    SELECT NULL, '', '', table_name, column_name, 'geochange', ?, '', 1, ?, '', NULL,
        strftime('%Y-%m-%dT%H:%M:%fZ', 'now')
    FROM gpkg_geometry_columns WHERE table_name = ?
"""


@dataclass(frozen=True)
class Category:
    """An empty `value` takes all others, under the name `label`."""

    value: str
    fill: Colour
    outline: Colour
    label: str = "other"


def add_style(
    path: Path, totals: Totals, classes: Sequence[str] = (), colours: Sequence[str] = ()
) -> None:
    """By `change_type`; or by transition, filled as the later class and outlined as the earlier."""
    by = "change_type"
    categories = [Category(CHANGE_TYPES[n], c, c) for n, c in palette.BY_TYPE.items()]
    if classes:
        by, shades = (
            f"from_class || '{_ARROW}' || to_class",
            palette.class_colours(len(classes), colours),
        )
        pairs = sorted(divmod(key, 256) for key, _ in totals.pixels.most_common(_MOST_TRANSITIONS))
        categories = [
            Category(f"{classes[a - 1]}{_ARROW}{classes[b - 1]}", shades[b - 1], shades[a - 1])
            for a, b in pairs
        ]
        if not 0 < len(totals.pixels) <= _MOST_TRANSITIONS:
            categories.append(Category("", palette.OTHER, palette.OTHER))
    _store(path, LAYER, by, categories)


def add_building_style(path: Path, grades: Sequence[str]) -> None:
    """By `damage` if it has grades, else by `status`."""
    if not grades:
        categories = [Category(status, c, c) for status, c in palette.BY_STATUS.items()]
        _store(path, BUILDINGS, "status", categories)
        return
    colours = zip(grades, palette.grade_colours(len(grades)), strict=True)
    categories = [Category(grade, colour, colour) for grade, colour in colours]
    unseen = Category("", palette.UNSEEN, palette.UNSEEN, Status.NOT_SEEN)
    _store(path, BUILDINGS, "damage", [*categories, unseen])


def _store(path: Path, layer: str, by: str, categories: list[Category]) -> None:
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.executescript(_TABLE)
            database.execute(
                _ROW, (categorized_style(by, categories), f"{layer.title()} by {by}", layer)
            )
    except sqlite3.OperationalError as error:
        raise RunError(
            f"{path}: cannot be written ({error}). Free some space and run the same command again."
        ) from error


def categorized_style(by: str, categories: list[Category]) -> str:
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="categorizedSymbol", attr=by)
    listed, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    for index, category in enumerate(categories):
        name, label = str(index), category.value or category.label
        SubElement(
            listed, "category", value=category.value, label=label, symbol=name, render="true"
        )
        symbol = SubElement(symbols, "symbol", type="fill", name=name, alpha="1")
        layer = SubElement(symbol, "layer", {"class": "SimpleFill", "enabled": "1"})
        options = SubElement(layer, "Option", type="Map")
        for key, value in {
            "color": "{},{},{},110".format(*category.fill),
            "outline_color": "{},{},{},255".format(*category.outline),
            "outline_width": "0.5",
            "outline_width_unit": "MM",
        }.items():
            SubElement(options, "Option", type="QString", name=key, value=value)
    return tostring(root, "unicode")
