"""Taking over verdicts that only changes.gpkg has: typed in a GIS, or left by a lost ledger."""

from collections.abc import Iterator
from contextlib import suppress

import shapely

from geochange._errors import RunError
from geochange._review.book import ACCEPTED, DRAWN, VERDICTS, Book, Key
from geochange._review.layer import Layer, reading, wkb_of
from geochange._review.ledger import Change, Subject
from geochange._review.stamping import FIELDS
from geochange._vector.files import quoted

_TAB = "changes.gpkg"


def adopt(book: Book) -> None:
    """Only for polygons without an entry. Of the others, the file may hold an outdated copy."""
    if not any(next(_strays(book, layer), None) for layer in book.layers.values()):
        return
    with suppress(RunError), book.ledger.held():  # a read-only folder can still be looked at
        if book.ledger.entries(book.revision):  # another process is at work on them
            return
        for layer in book.layers.values():
            for subject, change in list(_strays(book, layer)):
                book.ledger.append(_TAB, subject, change)


def _strays(book: Book, layer: Layer) -> Iterator[tuple[Subject, Change]]:
    fields = {name: field for name, field in FIELDS.items() if field in layer.fields}
    if "verdict" not in fields:
        return
    known = ", ".join(map(layer.expression, ("fid", "geometry", "sheet", "type", "damage")))
    with reading(layer.path) as database:
        rows = database.execute(
            f"SELECT {known}, {', '.join(fields.values())} FROM {layer.name} "
            f"WHERE review IN (?, ?, ?, ?) AND {quoted(layer.shape)} NOT NULL",
            VERDICTS,
        ).fetchall()
    crs = book.results.crs_name
    for fid, blob, sheet, kind, grade, *values in rows:
        change = {name: str(value) for name, value in zip(fields, values, strict=True) if value}
        subject = Subject(layer.name, "found", fid, sheet, crs, wkb_of(blob), kind, grade)
        if change["verdict"] != DRAWN and Key(layer.name, fid) not in book.marks:
            yield subject, {**change}
        elif change["verdict"] == DRAWN and not book.revision:
            outline = shapely.force_2d(shapely.get_geometry(shapely.from_wkb(subject.geometry), 0))
            subject = subject._replace(origin="redrawn", fid=None, geometry=shapely.to_wkb(outline))
            yield subject, {**change, "verdict": ACCEPTED}
