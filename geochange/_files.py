"""Finding input files, and writing so that a final name never holds partial content."""

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from geochange._errors import InputError, RunError

# From the likeliest original to the likeliest copy.
RASTER_SUFFIXES = (
    ".tif",
    ".tiff",
    ".jp2",
    ".img",
    ".png",
    ".bmp",
    ".webp",
    ".jpg",
    ".jpeg",
    ".vrt",
)


def make_folder(path: Path) -> None:
    """Create `path` and its parents, or explain why that cannot be done."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot create this folder ({error.strerror}). Choose another output path."
        ) from error
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: this folder is read-only. Choose another output path.")


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Protect a finished file unless the user asked to replace it."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give the name of a file to write.")
    if path.exists() and not overwrite:
        raise InputError(f"{path}: already exists. Add --overwrite or choose another output path.")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden sibling of `path` to write, and rename it to `path` on success."""
    make_folder(path.parent)
    partial = path.with_name(f".partial-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        raise RunError(
            f"{path}: cannot be written ({error}). Check free space and permissions."
        ) from error
    finally:
        partial.unlink(missing_ok=True)


def rasters_by_stem(folder: Path) -> dict[str, Path]:
    """The images in `folder` by name without extension; sidecars and hidden files are left out."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Check the path.")
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() not in RASTER_SUFFIXES or path.name.startswith("."):
            continue
        if path.stem in found:
            raise InputError(f"{found[path.stem]} and {path.name} share a name. Remove one.")
        found[path.stem] = path
    return found


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
