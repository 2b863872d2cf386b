"""Which files of the two dates belong together."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import shapely

from geochange._errors import InputError
from geochange._files import RASTER_SUFFIXES
from geochange._jobs.footprints import Footprints
from geochange._jobs.manifest import read_manifest
from geochange._notes import Notes
from geochange._raster.grid import Grid, centres_within
from geochange._raster.header import Header, read_header
from geochange._raster.pair import check_comparable, no_overlap

_SLIVER = 0.25  # pixels: half the width of an overlap that is only rounding


@dataclass(frozen=True)
class Pairing:
    """A sheet of PRE and the files of POST that cover it.

    Attributes:
        grid: PRE's, cut to their overlap.
        spare: files of POST that overlap it only where `post` does too. They fill gaps in those,
            and a fault in one does not fail the sheet.
    """

    name: str
    grid: Grid
    pre: Header
    post: tuple[Header, ...]
    spare: tuple[Header, ...]


@dataclass
class Survey:
    """Attributes:
    failed: the cause for each sheet that cannot be processed, by name.
    unpaired: for `pre` and `post`, the files that the other date does not cover.
    """

    pairings: list[Pairing] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    unpaired: dict[str, list[str]] = field(default_factory=lambda: {"pre": [], "post": []})


def pair_folders(pre: Path, post: Path, notes: Notes) -> Survey:
    """By footprint; by name for files without georeferencing."""
    survey = Survey()
    earlier, later = (_read_folder(folder, survey, notes) for folder in (pre, post))
    with_crs, without = (
        [h for h in later.values() if h.grid.is_located and (h.grid.crs is not None) == has_crs]
        for has_crs in (True, False)
    )
    indexes = {
        True: (with_crs, Footprints([h.grid for h in with_crs])),
        False: (without, Footprints([h.grid for h in without])),
    }
    used: set[str] = set()
    for name, header in earlier.items():
        candidates, index = indexes[header.grid.crs is not None]
        near = [candidates[i] for i in index.near(header.grid, 0)] if header.grid.is_located else []
        namesake = later.get(name)
        if not near and namesake and not (header.grid.crs and namesake.grid.crs):
            near = [namesake]
        try:
            pairing = _pair(name, header, near, notes)
        except InputError as error:
            survey.failed[name] = str(error)
            used.update(other.path for other in near)
            continue
        if pairing is None:
            survey.unpaired["pre"].append(header.path)
        else:
            survey.pairings.append(pairing)
            used.update(other.path for other in pairing.post + pairing.spare)
    survey.unpaired["post"] = [header.path for header in later.values() if header.path not in used]
    for name in survey.failed.keys() & {pairing.name for pairing in survey.pairings}:
        survey.failed[f"{name} (POST)"] = survey.failed.pop(name)
    return survey


def pair_manifest(path: Path, notes: Notes) -> Survey:
    survey, rows = Survey(), read_manifest(path)
    stems = Counter(Path(row.pre).stem for row in rows if row.name is None)
    names = [
        row.name or (stem if stems[stem := Path(row.pre).stem] == 1 else f"{stem}_{number}")
        for number, row in enumerate(rows, 1)
    ]
    names = [unicodedata.normalize("NFC", name) for name in names]
    _check_names(names, path)
    for name, row in zip(names, rows, strict=True):
        try:
            pre, post = read_header(row.pre, notes), read_header(row.post, notes)
            if (pairing := _pair(name, pre, [post], notes)) is None:
                raise no_overlap(pre, post)
            survey.pairings.append(pairing)
        except InputError as error:
            survey.failed[name] = str(error)
    return survey


def _check_names(names: Iterable[str], source: Path) -> None:
    """A name becomes a folder, also on systems that ignore case."""
    seen = set()
    for name in names:
        if re.search(r"[/\\\x00-\x1f]|^\.+$", name) or len(name.encode(errors="replace")) > 255:
            raise InputError(
                f"{source}: {name!r} cannot name a folder. Use a short name without slashes."
            )
        if name.casefold() in seen:
            raise InputError(f"{source}: two sheets are named {name!r}. Give each its own name.")
        seen.add(name.casefold())


def _pair(name: str, pre: Header, candidates: list[Header], notes: Notes) -> Pairing | None:
    covering = []
    for post in candidates:
        check_comparable(pre, post, Notes(silent=True))
        if centres_within(shape := pre.grid.common_ground(post.grid)).area:
            check_comparable(pre, post, notes)
            covering.append((shape, post))
    if not covering:
        return None
    needed: list[Header] = []
    spare: list[Header] = []
    covered = shapely.Polygon()
    for shape, post in sorted(covering, key=lambda item: -round(item[0].area)):
        adds = not needed or not shape.difference(covered).buffer(-_SLIVER).is_empty
        (needed if adds else spare).append(post)
        covered = covered.union(shape)
    return Pairing(name, pre.grid.cut(centres_within(covered)), pre, tuple(needed), tuple(spare))


def _read_folder(folder: Path, survey: Survey, notes: Notes) -> dict[str, Header]:
    files = _sheets_in(folder, notes)
    _check_names(files, folder)
    headers = {}
    for name, path in files.items():
        try:
            headers[name] = read_header(path, notes)
        except InputError as error:
            survey.failed[name] = " ".join(filter(None, [survey.failed.get(name), str(error)]))
    return headers


def _sheets_in(folder: Path, notes: Notes) -> dict[str, Path]:
    """Rasters by name. Of two with one name, such as a TIFF and its quick look, the TIFF counts."""
    if not folder.is_dir():
        remedy = (
            "For one pair of files, use 'geochange detect'."
            if folder.exists()
            else "Check the path."
        )
        raise InputError(f"{folder}: is not a folder. {remedy}")
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be listed ({error.strerror}). Check its permissions."
        ) from error
    rasters = [
        path for path in entries if path.suffix.lower() in RASTER_SUFFIXES and not path.is_dir()
    ]
    if not rasters:
        raise InputError(
            f"{folder}: holds no rasters. Name the folder that has the sheets, or use --manifest."
        )
    if any(path.is_dir() for path in entries):
        notes.warn("its subfolders are not searched. List their sheets in a --manifest.", folder)
    only_virtual = all(path.suffix.lower() == ".vrt" for path in rasters)
    found: dict[str, Path] = {}
    for path in sorted(rasters, key=lambda path: RASTER_SUFFIXES.index(path.suffix.lower())):
        if path.stem in found or (path.suffix.lower() == ".vrt" and not only_virtual):
            notes.warn("is left out, as a copy or a mosaic of other files in its folder.", path)
        else:
            found[path.stem] = path
    return dict(sorted(found.items()))
