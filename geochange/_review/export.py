"""The accepted and the drawn polygons, with their corrections, as a file of their own."""

import sqlite3
from contextlib import closing
from pathlib import Path

from geochange._errors import InputError, RunError
from geochange._review.book import ACCEPTED, DRAWN
from geochange._review.layer import ARROW, Layer, connect, reading
from geochange._review.session import Session
from geochange._review.stamping import add_index_functions
from geochange._run.guard import claim_files
from geochange._run.run import staged_result
from geochange._vector.files import check_format, convert, existing_parts

_NAMED_FILES = "aoi", "mask", "pre_mask", "post_mask", "footprints"


class AlreadyThere(InputError):
    """The page asks before it replaces an export, which the user may have worked on."""


def export_path(folder: Path, layer: str, form: str) -> Path:
    return folder / f"accepted-{layer}.{form}"


def export_accepted(session: Session, name: str, form: str, overwrite: bool) -> tuple[Path, int]:
    results, layer = session.results, session.catalogue(name).layer
    path = export_path(results.folder, name, form)
    check_format(path, results.crs)
    if not (count := sum(session.book.counts[name, verdict] for verdict in (ACCEPTED, DRAWN))):
        raise InputError("Nothing in this layer is accepted or drawn yet.")
    if session.behind:
        raise RunError(session.behind)
    settings, outdated = results.summary["settings"], existing_parts(path)
    named = [file for file in map(settings.get, _NAMED_FILES) if file]
    # They were recorded as they were typed, most likely here or beside the folder.
    inputs = [results.geopackage, *named, *(results.folder.parent / file for file in named)]
    claim_files(outdated, inputs, overwrite=True)
    if outdated and not overwrite:
        raise AlreadyThere(f"{path}: already exists.")
    with staged_result(path, outdated, inputs) as (scratch, staged):
        try:
            _extract(layer, [n for n in session.book.layers if n != name], scratch / "all.gpkg")
        except sqlite3.Error as error:
            raise OSError(error) from error
        convert(scratch / "all.gpkg", staged, name)
    return path, count


def _extract(layer: Layer, others: list[str], path: Path) -> None:
    """From a copy of the whole file, so that the user's fields and the styles stay as they are."""
    with closing(connect(path, 0, "mode=rwc")) as database:
        with reading(layer.path) as source:
            source.backup(database)
        add_index_functions(database)
        database.executescript("PRAGMA journal_mode = OFF; BEGIN")
        for other in others:
            _drop(database, other)
        name = layer.name
        database.execute(
            f"DELETE FROM {name} WHERE review IS NULL OR review NOT IN (?, ?)", (ACCEPTED, DRAWN)
        )
        corrected = f"{layer.expression('type')} = review_type"
        if layer.is_semantic:
            at = f"instr(review_type, '{ARROW}')"
            corrected = (
                f"from_class = substr(review_type, 1, {at} - 1), "
                f"to_class = substr(review_type, {at} + {len(ARROW)})"
            )
        database.execute(f"UPDATE {name} SET {corrected} WHERE review_type NOT NULL")
        if layer.grades:
            database.execute(f"UPDATE {name} SET damage = coalesce(review_damage, damage)")
        database.execute(
            "UPDATE gpkg_contents SET (min_x, min_y, max_x, max_y) = (SELECT min(minx), min(miny), "
            f"max(maxx), max(maxy) FROM {layer.index}) WHERE table_name = ?",
            [name],
        )
        database.execute("COMMIT")
        database.execute("VACUUM")


def _drop(database: sqlite3.Connection, layer: str) -> None:
    """With its index, and its rows in the tables that describe the layers."""
    query = "SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?"
    (shape,) = database.execute(query, [layer]).fetchone()
    database.execute(f"DROP TABLE {layer}")
    database.execute(f'DROP TABLE IF EXISTS "rtree_{layer}_{shape}"')
    described = database.execute(
        "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c "
        "WHERE (t.name LIKE 'gpkg%' AND c.name = 'table_name') "
        "OR (t.name = 'layer_styles' AND c.name = 'f_table_name')"
    ).fetchall()
    for table, column in described:
        database.execute(f"DELETE FROM {table} WHERE {column} = ?", [layer])
