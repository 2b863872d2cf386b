"""The sheets in a folder as it was delivered: loose, in subfolders, in archives, or as products."""

import posixpath
from collections import Counter
from pathlib import Path

from geochange._errors import InputError
from geochange._inputs.folders import copy_rank, files_under
from geochange._inputs.image import ENDINGS
from geochange._inputs.products.grouping import find_images
from geochange._inputs.products.product import Product
from geochange._notes import Notes
from geochange._raster.archives import Entry, is_archive

Found = Entry | Product | InputError  # the last for an archive that cannot be listed


def find_sheets(folder: Path, recursive: bool, notes: Notes) -> dict[str, Found]:
    """By name: the file's, with its folders where that alone would not tell two apart."""
    if not folder.is_dir():
        remedy = "For one pair, use 'geochange detect'." if folder.exists() else "Check the path."
        raise InputError(f"{folder}: is not a folder. {remedy}")

    def passed_over(parent: Path) -> None:
        notes.warn(
            "its subfolders are not searched, since it has rasters. Add --recursive.", parent
        )

    entries: list[Entry] = []
    found: dict[str, Found] = {}
    for entry in files_under(folder, recursive, passed_over):
        try:
            entries += list(entry.unpacked()) if is_archive(entry.name) else [entry]
        except InputError as error:
            found[entry.name] = error
    images = find_images(entries)
    found |= {image.path: image for image in images if isinstance(image, Product)}
    files = _originals([image for image in images if isinstance(image, Entry)], notes)
    found |= {posixpath.splitext(entry.name)[0]: entry for entry in files}
    if not found:
        raise InputError(
            f"{folder}: holds no rasters. Name the folder that has the sheets, or use --manifest."
        )
    root = folder.absolute().parent.as_posix()
    paths = {
        key: ENDINGS.sub("", posixpath.relpath(key.rstrip("*"), root)).split("/") for key in found
    }
    uses = Counter(parts[-1].casefold() for parts in paths.values())
    named: dict[str, Found] = {}
    for key, parts in paths.items():
        name = parts[-1] if uses[parts[-1].casefold()] == 1 else "_".join(dict.fromkeys(parts[1:]))
        if named.setdefault(name, found[key]) is not found[key]:
            notes.warn("is left out, as a copy of other files in its folder.", key)
    return dict(sorted(named.items()))


def _originals(files: list[Entry], notes: Notes) -> list[Entry]:
    """Of two with one name, such as a TIFF and its quick look or its zip, the loose TIFF counts."""
    has_real = any(not entry.name.lower().endswith(".vrt") for entry in files)
    kept: dict[str, Entry] = {}
    for entry in sorted(files, key=lambda e: (len(e.members), copy_rank(e))):
        stem = posixpath.splitext(entry.name)[0]
        loose = posixpath.join(Path(entry.file).parent.as_posix(), posixpath.basename(stem))
        if stem in kept or loose in kept or (has_real and entry.name.lower().endswith(".vrt")):
            notes.warn(
                "is left out, as a copy or a mosaic of other files in its folder.", entry.name
            )
        else:
            kept[stem] = entry
    return list(kept.values())
