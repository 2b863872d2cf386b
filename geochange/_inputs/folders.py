"""Looking through a folder for imagery."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from geochange._errors import InputError
from geochange._files import RASTER_SUFFIXES
from geochange._raster.archives import MAX_ENTRIES, Entry, is_hidden

IMAGE_SUFFIXES = (*RASTER_SUFFIXES, ".nc")

_RESULTS = ({".geochange"}, {"summary.json", "changes.gpkg"})


def files_under(
    folder: Path, recursive: bool, passed_over: Callable[[Path], None], seen: set[str] | None = None
) -> Iterator[Entry]:
    """Its files; and its subfolders' too if it has no imagery of its own, or is a `.SAFE`."""
    seen = set() if seen is None else seen
    seen.add(os.path.realpath(folder))
    if len(seen) > MAX_ENTRIES:
        raise InputError(
            f"{folder}: is among more than {MAX_ENTRIES:,} folders. Name a smaller one."
        )
    paths = [folder / name for name in sorted(_names(folder)) if not is_hidden(name)]
    files = [path for path in paths if not path.is_dir()]
    yield from (Entry(str(path.absolute())) for path in files)
    recursive |= folder.suffix.upper() == ".SAFE"
    has_own = any(path.suffix.lower() in IMAGE_SUFFIXES for path in files)
    for child in sorted(set(paths) - set(files)):
        is_results = any(all(os.path.exists(child / name) for name in marks) for marks in _RESULTS)
        if is_results or os.path.realpath(child) in seen:
            continue
        if recursive or not has_own:
            yield from files_under(child, recursive, passed_over, seen)
        else:
            passed_over(folder)


def copy_rank(entry: Entry) -> int:
    """Lowest for the likeliest original."""
    return IMAGE_SUFFIXES.index(Path(entry.name).suffix.lower())


def _names(folder: Path) -> set[str]:
    try:
        return set(os.listdir(folder))
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be listed ({error.strerror}). Check its permissions."
        ) from error
