"""Which files in a folder are results of `detect` or `batch`. Each kind says so inside."""

import itertools
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from geochange._outputs.polygons import GEOPACKAGE, buildings_name, layer_names
from geochange._outputs.rasters import FILES, PREVIEW
from geochange._outputs.report import REPORT
from geochange._outputs.summary import SUMMARY, read_record
from geochange._vector.files import existing_parts

SHEETS = "sheets"
COMMON = (SUMMARY, GEOPACKAGE, REPORT)  # to `detect` and `batch`

_HEAD = 2**16  # bytes


def mosaic_name(number: int) -> str:
    return "change.vrt" if number == 1 else f"change-{number}.vrt"


def results_in(folder: Path) -> list[Path]:
    """Without those of its sheets. A VRT outside the sequence of numbers is a user's copy."""
    mosaics = (folder / mosaic_name(number) for number in itertools.count(2))
    paths = [folder / name for name in (*COMMON, *FILES.values(), PREVIEW, mosaic_name(1))]
    own = [path for path in (*paths, *itertools.takewhile(Path.exists, mosaics)) if _is_ours(path)]
    if folder / SUMMARY in own and folder / GEOPACKAGE in own:
        own += layer_files(
            folder, (read_record(folder / SUMMARY) or {}).get("settings", {}).get("format")
        )
    return own


def layer_files(folder: Path, form: str | None) -> list[Path]:
    """What is there of the layers in another format, which has no place for a mark."""
    names = [layer_names(form)[1], buildings_name(form)] if form else []
    return [part for name in names for part in existing_parts(folder / name)]


def sheet_results(out: Path) -> Iterator[tuple[str, list[Path]]]:
    """Each sheet's name and files. A whole `detect` that a user put among them is no sheet."""
    for folder in sorted((out / SHEETS).glob("*")):
        if not (folder / GEOPACKAGE).exists() and (files := results_in(folder)):
            yield folder.name, files


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    if path.name == SUMMARY:
        return "geochange" in (read_record(path) or {})
    if path.name == PREVIEW:
        return _is_ours(path.with_name(FILES["change"]))
    with suppress(OSError, sqlite3.Error):
        if path.name == GEOPACKAGE:
            query = "SELECT 1 FROM gpkg_metadata WHERE metadata LIKE '%GEOCHANGE_FORMAT%'"
            with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
                return database.execute(query).fetchone() is not None
        with path.open("rb") as file:
            return (
                b"geochange-format" if path.name == REPORT else b"GEOCHANGE_FORMAT"
            ) in file.read(_HEAD)
    return False
