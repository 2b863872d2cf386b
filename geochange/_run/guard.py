"""What may never be deleted or replaced: an input, a folder, or a file that is in use."""

import os
from collections.abc import Collection, Iterable
from functools import cached_property
from pathlib import Path

from geochange._errors import InputError
from geochange._files import refuse_existing
from geochange._raster.dependencies import files_behind, local_file
from geochange._raster.gdal import is_remote
from geochange._types import PathLike

# What a GIS leaves beside a result would misdescribe, or corrupt, the one that replaces it.
_SIDECARS = ("", ".aux.xml", ".ovr", "-wal", "-shm", "-journal")


class Guard:
    """Knows the inputs by their place on the disk, so no link or other spelling hides one."""

    def __init__(self, inputs: Iterable[PathLike | None]) -> None:
        self._inputs = inputs

    @cached_property
    def _files(self) -> dict[tuple[int, int], str]:
        """Looked up only if something is in the way."""
        named = {os.fspath(path) for path in self._inputs if path is not None}
        found = {}
        for location in sorted(path for path in named if not is_remote(path)):
            names = files_behind(location)
            if os.path.isdir(location):  # a model, a geodatabase, or shapefiles
                names += map(str, Path(location).iterdir())
            for file in filter(None, map(local_file, names)):
                found[_identity(file)] = location
        return found

    def check(self, doomed: Iterable[Path]) -> None:
        for path in with_sidecars(doomed):
            if path.is_dir():
                raise InputError(f"{path}: this is a folder. Choose another output path.")
            if path.exists() and (location := self._files.get(_identity(path))):
                raise InputError(
                    f"{location}: a result would replace this input, since {path} is one of the "
                    "inputs' files. Choose another output path."
                )
            try:
                os.rename(path, path)  # Windows refuses that for a file that is open
            except PermissionError as error:
                raise held_open(path, error) from error


def claim_files(
    paths: Collection[Path], inputs: Iterable[PathLike | None], overwrite: bool
) -> None:
    """For a verb whose results are single files, which `atomic` then writes."""
    Guard(inputs).check(paths)
    for path in paths:
        refuse_existing(path, overwrite)


def held_open(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be replaced ({error.strerror}), so the old results stay. Close it in "
        "any program that has it open, such as a GIS, then run the same command again."
    )


def with_sidecars(paths: Iterable[Path]) -> list[Path]:
    """Those that exist, each once."""
    names = (Path(f"{path}{suffix}") for path in paths for suffix in _SIDECARS)
    return [path for path in dict.fromkeys(names) if os.path.lexists(path)]


def _identity(path: PathLike) -> tuple[int, int]:
    """Some network drives number no files."""
    stat = os.stat(path)
    return stat.st_dev, stat.st_ino or hash(os.path.normcase(os.path.realpath(path)))
