"""The files that a dataset is read from, and what tells one version of each from another."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree

from geochange._errors import InputError
from geochange._raster import gdal

_SELF_CONTAINED = (".tif", ".tiff", ".jp2", ".png", ".jpg", ".jpeg")
_SIDECARS = (".aux.xml", ".ovr", ".msk")
_SOURCE_TAGS = ("SourceFilename", "SourceDataset", "SrcDataSource")
_PREFIX = re.compile(r"/vsisubfile/[\d_]+,|/vsi\w+/|[\w+]{2,}:(//)?|[{\"]")
# What a .aux.xml may override. A GIS also keeps statistics there, which alter nothing.
_OVERRIDES = (
    "SRS", "GeoTransform", "GCPList", "NoDataValue", "Offset", "Scale", "ColorInterp",
    "ColorTable", "Description",
)  # fmt: skip


def files_of(src: Any) -> tuple[str, ...]:
    """Of an open dataset, with the sources of a VRT, and theirs."""
    found = dict.fromkeys(src.files or [src.name])
    _follow(_sources(src), found)
    return tuple(found)


def files_behind(location: str) -> list[str]:
    """Of a raster or a vector file, as far as it can be read."""
    found: dict[str, None] = {}
    _follow([location], found, is_named=True)
    return list(found)


def _follow(pending: list[str], found: dict[str, None], is_named: bool = False) -> None:
    """The tiles of a mosaic are not opened, since there may be thousands."""
    seen = set()
    while pending:
        name = pending.pop()
        if (key := os.path.realpath(name) if os.path.exists(name) else name) in seen:
            continue
        seen.add(key)
        found[name] = None
        if name.lower().partition("?")[0].endswith(_SELF_CONTAINED) and not is_named:
            found |= {name + end: None for end in _SIDECARS if os.path.isfile(name + end)}
            continue
        is_named = False
        if name.lower().endswith(".json"):  # GDAL would follow a STAC item's links
            continue
        try:
            with gdal.open_raster(name) as src, gdal.reading(name):
                found |= dict.fromkeys(src.files)
                pending += _sources(src)
        except InputError:
            if name.lower().endswith(".vrt"):  # of vectors, or damaged
                with suppress(OSError):
                    pending += _named_in(Path(name).read_bytes(), name)


def _sources(src: Any) -> list[str]:
    """GDAL's own list leaves out what is no plain file, such as a variable of a NetCDF file."""
    if src.driver != "VRT":
        return []
    return _named_in(src.tags(ns="xml:VRT")["xml:VRT"], src.name)


def _named_in(xml: str | bytes, path: str) -> list[str]:
    try:
        elements = [e for e in ElementTree.fromstring(xml).iter() if e.tag in _SOURCE_TAGS]
    except ElementTree.ParseError:
        return []
    folder, names = os.path.dirname(os.path.realpath(path) if os.path.exists(path) else path), []
    for element in elements:
        name = (element.text or "").strip()
        if {key.lower(): v for key, v in element.items()}.get("relativetovrt") == "1":
            before, quote, after = name.partition('"')
            name = (
                before + quote + os.path.join(folder, after)
                if quote
                else os.path.join(folder, name)
            )
        names.append(name)
    return names


def local_file(name: str) -> str | None:
    """The file on this machine that holds `name`: itself, or the archive or container around it."""
    if os.path.exists(name) or gdal.is_remote(name):
        return os.path.abspath(name) if os.path.isfile(name) else None
    if name.startswith("file://"):
        name = unquote(name)
    while prefix := _PREFIX.match(name):
        name = name[prefix.end() :]
    ends = [match.start() for match in re.finditer(r"[/\\:!?\"}]|$", name)]
    return next((os.path.abspath(name[:end]) for end in ends if os.path.isfile(name[:end])), None)


def local_version(file: str) -> list[object] | None:
    """None for a sidecar that says nothing about the pixels or their place."""
    if file.endswith(".aux.xml"):
        with suppress(ElementTree.ParseError):
            root = ElementTree.parse(file).getroot()
            return [
                [
                    parent.get("band"),
                    ElementTree.canonicalize(ElementTree.tostring(child), strip_text=True),
                ]
                for parent in (root, *root.findall("PAMRasterBand"))
                for child in parent
                if child.tag in _OVERRIDES
            ] or None
    stat = os.stat(file)
    return [os.path.basename(file), stat.st_size, stat.st_mtime_ns]
