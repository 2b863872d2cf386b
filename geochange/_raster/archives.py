"""The files in a folder or an archive, which is read in place."""

import os
import posixpath
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import IO

from geochange._errors import InputError

MAX_ENTRIES = 100_000
MAX_NESTING = 2  # an archive may hold archives, but those may not
MAX_TEXT = 32 * 2**20  # bytes of a file of metadata

_ZIPS, _TARS = (".zip", ".kmz"), (".tar", ".tar.gz", ".tgz")
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, tarfile.TarError, zlib.error, RuntimeError)


@dataclass(frozen=True)
class Entry:
    """A file on disk, or a member of one, or of a member."""

    file: str
    members: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """With archives as if they were folders."""
        return "/".join([self.file.replace(os.sep, "/"), *map(posixpath.normpath, self.members)])

    @property
    def path(self) -> str:
        """As GDAL opens it."""
        path = self.file
        for depth, member in enumerate(self.members):
            system = "/vsizip/" if path.lower().endswith(_ZIPS) else "/vsitar/"
            outer = f"{{{path}}}" if depth else path
            path = f"{system}{outer}/{posixpath.normpath(member)}"
        return path

    def read(self) -> bytes:
        with self._opened() as file:
            content = file.read(MAX_TEXT + 1)
        if len(content) > MAX_TEXT:
            raise InputError(
                f"{self.name}: is above the limit of {MAX_TEXT >> 20} MiB for metadata. Remove it."
            )
        return content

    def unpacked(self) -> Iterator["Entry"]:
        """All files in this archive, and in the archives that it holds."""
        if len(self.members) == MAX_NESTING:
            raise InputError(
                f"{self.name}: archives are read only {MAX_NESTING} deep. Unpack the outer one."
            )
        with self._opened() as file, _archive(file, self.name) as archive:
            if isinstance(archive, zipfile.ZipFile):
                listed = (item.filename for item in archive.infolist() if not item.is_dir())
            else:
                listed = (item.name for item in archive if item.isfile())
            names = list(islice(listed, MAX_ENTRIES + 1))
        if len(names) > MAX_ENTRIES:
            raise InputError(
                f"{self.name}: has more entries than the limit of {MAX_ENTRIES:,}. Unpack it."
            )
        for name in sorted(set(names)):
            if not any(map(is_hidden, posixpath.normpath(name).split("/"))):
                entry = Entry(self.file, (*self.members, name))
                yield from entry.unpacked() if is_archive(name) else [entry]

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        try:
            with ExitStack() as stack:
                file: IO[bytes] | None = stack.enter_context(open(self.file, "rb"))
                for outer, member in zip((self.file, *self.members), self.members, strict=False):
                    assert file is not None
                    archive = _archive(file, outer)
                    stack.callback(archive.close)
                    if isinstance(archive, zipfile.ZipFile):
                        file = archive.open(member)
                    else:
                        file = archive.extractfile(member)
                assert file is not None
                yield file
        except _DAMAGE as error:
            raise InputError(
                f"{self.name}: cannot be read ({error}). It may be cut short or have a password: "
                "download it again, or unpack it."
            ) from error


def is_archive(name: str) -> bool:
    return name.lower().endswith(_ZIPS + _TARS)


def is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _archive(file: IO[bytes], name: str) -> zipfile.ZipFile | tarfile.TarFile:
    return zipfile.ZipFile(file) if name.lower().endswith(_ZIPS) else tarfile.open(fileobj=file)
