"""The manifest: pairs of rasters in a CSV file, as people and spreadsheets save it."""

import codecs
import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from geochange._errors import InputError
from geochange._raster.gdal import is_virtual

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950)),  # Windows
    *(
        "cp437",
        "cp850",
        "cp852",
        "cp866",
        "mac_roman",
        "latin_1",
        "iso8859_2",
        "iso8859_15",
        "koi8_r",
    ),
)
_DELIMITERS = ",;\t|"
_COLUMNS = ("pre", "post", "name")


@dataclass(frozen=True)
class Row:
    pre: str
    post: str
    name: str | None


def read_manifest(path: Path) -> list[Row]:
    """Paths are relative to the manifest. Lines above the header, and empty ones, are skipped."""
    try:
        return _parse(_decode(path), path)
    except UnicodeDecodeError as error:
        return _in_a_code_page(error, path)


def _in_a_code_page(error: UnicodeDecodeError, path: Path) -> list[Row]:
    """The one reading of it that names the most files that exist."""
    readings: dict[tuple[Row, ...], int] = {}
    texts = set()
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError, InputError):
            if (text := error.object.decode(page).rstrip("\x1a\0")) not in texts:
                texts.add(text)
                rows = tuple(_parse(text, path))
                readings[rows] = sum(os.path.exists(file) for r in rows for file in (r.pre, r.post))
    best = [rows for rows, found in readings.items() if found and found == max(readings.values())]
    if len(best) == 1:
        return list(best[0])
    line = error.object.count(b"\n", 0, error.start) + 1
    cause = "several code pages fit its files" if best else "no code page names files that exist"
    raise InputError(
        f"{path}, line {line}: is not UTF-8, and {cause}. Save the file as 'CSV UTF-8'."
    ) from error


def _parse(text: str, path: Path) -> list[Row]:
    try:
        rows = next(filter(None, (_rows(text, delimiter, path) for delimiter in _DELIMITERS)), None)
    except csv.Error as error:
        raise InputError(f"{path}: is not valid CSV ({error}). Check its quotes.") from error
    if rows is None:
        raise InputError(
            f"{path}: lists no pairs. It needs a header with the columns pre and post, and a row "
            "for each sheet."
        )
    return rows


def _decode(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a spreadsheet file. Save it as 'CSV UTF-8'.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    return raw.decode(encoding).replace("\ufeff", "").rstrip("\x1a\0")


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    for record in reader:
        cells = [cell.strip().strip("\u200b") for cell in record]
        if any(cells):
            yield reader.line_num, cells


def _rows(text: str, delimiter: str, path: Path) -> list[Row]:
    records = _records(text, delimiter)
    for _, cells in records:
        header = [cell.lower().lstrip("# ") for cell in cells]
        if {"pre", "post"} <= set(header):
            break
    else:
        return []
    if repeated := [name for name in _COLUMNS if header.count(name) > 1]:
        raise InputError(f"{path}: has the column {repeated[0]} twice. Remove one.")
    rows = []
    for line, cells in records:
        values = dict(zip(header, cells, strict=False))
        is_note = cells[0].startswith("#") and not (values.get("pre") and values.get("post"))
        if is_note or [cell.lower() for cell in cells] == header:
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: has more cells than the header. Put quotes around a value "
                f"that contains {delimiter!r}."
            )
        if empty := [name for name in ("pre", "post") if not values.get(name)]:
            raise InputError(
                f"{path}, line {line}: has no {empty[0]}. Fill it in, or remove the row."
            )
        pre, post = (_locate(values[name], path.parent) for name in ("pre", "post"))
        rows.append(Row(pre, post, values.get("name", "").replace("\xa0", " ") or None))
    return rows


def _locate(value: str, folder: Path) -> str:
    """Other spellings are tried too: slashes, plain spaces, and accents split as on macOS."""
    if is_virtual(value):
        return value
    value = re.sub(r'^="(.*)"$|^"(.*)"$', lambda match: match[1] or match[2] or "", value)
    slashed = value.replace("\\", "/")
    spellings = (
        value,
        slashed,
        *(unicodedata.normalize(form, slashed) for form in ("NFKC", "NFD")),
    )
    paths = [os.path.join(folder, os.path.expanduser(spelling)) for spelling in spellings]
    return next(filter(os.path.exists, paths), paths[0])
