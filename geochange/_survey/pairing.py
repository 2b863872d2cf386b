"""Which files of the two dates belong together."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import shapely

from geochange._errors import InputError
from geochange._inputs.image import open_image
from geochange._inputs.pair import check_comparable, no_overlap
from geochange._inputs.products.product import Image, Product
from geochange._notes import Notes
from geochange._raster.grid import Grid, centres_within
from geochange._secrets import without_secrets
from geochange._survey.deliveries import find_sheets
from geochange._survey.manifest import read_manifest
from geochange._survey.sheet_index import SheetIndex

_SLIVER = 0.25  # pixels: half the width of an overlap that is only rounding
_SAME_PLACE = 0.9  # of a sheet
_UNFIT = re.compile(
    r"(?i)[/\\:?*|\x00-\x1f]|[. ]$|^(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)"
)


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
    pre: Image
    post: tuple[Image, ...]
    spare: tuple[Image, ...]


@dataclass
class Survey:
    """Attributes:
    failed: the cause for each sheet that cannot be processed, by name.
    unpaired: for `pre` and `post`, the files that the other date does not cover.
    inputs: the folders or the manifest, for the summary.
    files: all that they hold or list, whether it is used or not.
    """

    inputs: dict[str, str | None]
    files: list[str] = field(default_factory=list)
    pairings: list[Pairing] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    unpaired: dict[str, list[str]] = field(default_factory=lambda: {"pre": [], "post": []})


def pair_folders(pre: Path, post: Path, recursive: bool, crs: str | None, notes: Notes) -> Survey:
    """By footprint; by name for files without georeferencing."""
    survey = Survey({"pre": str(pre.absolute()), "post": str(post.absolute()), "manifest": None})
    earlier, later = (_read_folder(folder, recursive, crs, survey, notes) for folder in (pre, post))
    _check_names(earlier, pre)
    with_crs, without = (
        [h for h in later.values() if h.grid.is_located and (h.grid.crs is not None) == has_crs]
        for has_crs in (True, False)
    )
    indexes = {
        True: (with_crs, SheetIndex([h.grid for h in with_crs])),
        False: (without, SheetIndex([h.grid for h in without])),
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


def pair_manifest(path: Path, crs: str | None, notes: Notes) -> Survey:
    survey = Survey({"pre": None, "post": None, "manifest": str(path.absolute())})
    rows = read_manifest(path)
    survey.files += [file for row in rows for file in (row.pre, row.post)]
    stems = [Path(without_secrets(row.pre)).stem for row in rows]
    uses = Counter(stem for stem, row in zip(stems, rows, strict=True) if row.name is None)
    names = [
        row.name or (stem if uses[stem] == 1 else f"{stem}_{number}")
        for number, (stem, row) in enumerate(zip(stems, rows, strict=True), 1)
    ]
    names = [unicodedata.normalize("NFC", name) for name in names]
    _check_names(names, path)
    for name, row in zip(names, rows, strict=True):
        try:
            pre, post = open_image(row.pre, notes, crs), open_image(row.post, notes, crs)
            survey.files += pre.files + post.files
            if (pairing := _pair(name, pre, [post], notes)) is None:
                raise no_overlap(pre, post)
            survey.pairings.append(pairing)
        except InputError as error:
            survey.failed[name] = str(error)
    return survey


def _check_names(names: Iterable[str], source: Path) -> None:
    """A name becomes a folder, also on systems that ignore case, and results travel."""
    seen = set()
    for name in names:
        is_unfit = _UNFIT.search(name) or (os.name == "nt" and re.search('[<>"]', name))
        if is_unfit or len(name.encode(errors="replace")) > 255:
            raise InputError(
                f"{source}: {name!r} cannot name a folder on every system. Give the sheet a short "
                "name without / \\ : ? * |, by renaming its file or in a manifest's column 'name'."
            )
        if name.casefold() in seen:
            raise InputError(f"{source}: two sheets are named {name!r}. Give each its own name.")
        seen.add(name.casefold())


def _pair(name: str, pre: Image, candidates: list[Image], notes: Notes) -> Pairing | None:
    covering = []
    for post in candidates:
        check_comparable(pre, post, Notes(silent=True))
        if centres_within(shape := pre.grid.common_ground(post.grid)).area:
            check_comparable(pre, post, notes)
            covering.append((shape, post))
    if not covering:
        return None
    needed: list[Image] = []
    spare: list[Image] = []
    covered = shapely.Polygon()
    for shape, post in sorted(covering, key=lambda item: -round(item[0].area)):
        adds = not needed or not shape.difference(covered).buffer(-_SLIVER).is_empty
        (needed if adds else spare).append(post)
        if not adds and shape.area > _SAME_PLACE * max(covered.area, 1):
            notes.warn(
                "is one of several POST images of a place, and only fills the gaps of the first by "
                "name. If they show different dates, give each date its own folder.",
                post.path,
            )
        covered = covered.union(shape)
    return Pairing(name, pre.grid.cut(centres_within(covered)), pre, tuple(needed), tuple(spare))


def _read_folder(
    folder: Path, recursive: bool, crs: str | None, survey: Survey, notes: Notes
) -> dict[str, Image]:
    images = {}
    for name, found in find_sheets(folder, recursive, notes).items():
        try:
            if isinstance(found, InputError):
                raise found
            survey.files += (
                [a.path for a in found.assets] if isinstance(found, Product) else [found.path]
            )
            images[name] = open_image(found, notes, crs)
        except InputError as error:
            survey.failed[name] = " ".join(filter(None, [survey.failed.get(name), str(error)]))
    return images
