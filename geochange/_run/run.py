"""The one way into an output folder: guarded, locked, resumable, and published whole."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Container, Iterable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from geochange._errors import InputError, RunError
from geochange._files import make_folder
from geochange._outputs.summary import SUMMARY
from geochange._run.guard import Guard, held_open, with_sidecars
from geochange._run.journal import Journal
from geochange._types import PathLike

_WORK = ".geochange"
_JOURNAL = "journal-1"  # the number is the format of everything inside


class Run:
    """A verb claims its results' names, writes them into the journal, and publishes them.

    Nothing but this module deletes or replaces a file in a folder of results.
    """

    def __init__(self, out: Path, guard: Guard, overwrite: bool) -> None:
        self.out, self.overwrite, self._guard = out, overwrite, guard
        self.journal = Journal(out / _WORK / _JOURNAL)
        self._fingerprint = ""

    def was_publishing(self, fingerprint: str) -> bool:
        """Whether such a run was stopped while it moved its results into place."""
        return (self.journal.folder / f"{fingerprint}.publishing").exists()

    def claim(
        self, paths: Iterable[Path], fingerprint: str = "", renewable: Container[Path] = ()
    ) -> None:
        """Refuse now what would fail or do harm later. `paths` will be written or deleted.

        Without `overwrite`, only the `renewable` ones may exist, unless a run with this
        fingerprint was stopped as it published.
        """
        present = [path for path in paths if os.path.lexists(path)]
        self._guard.check(present)
        self._fingerprint = fingerprint
        taken = next((path for path in present if path not in renewable), None)
        if taken and not (self.overwrite or self.was_publishing(fingerprint)):
            raise InputError(
                f"{self.out}: already holds results ({taken.relative_to(self.out)}). Add "
                "--overwrite, or choose another folder with -o."
            )

    def publish(
        self, staged: Path | None, outdated: Iterable[Path] = (), last: str = SUMMARY
    ) -> None:
        """Finish the run with `replace`, and drop its journal."""
        (mark := self.journal.folder / f"{self._fingerprint}.publishing").touch()
        try:
            self.replace(self.out, staged, outdated, last)
        except InputError:
            mark.unlink()  # the old results are whole
            raise
        shutil.rmtree(self.journal.folder, ignore_errors=True)

    def replace(
        self, folder: Path, staged: Path | None, outdated: Iterable[Path], last: str = SUMMARY
    ) -> None:
        """Delete `outdated` and move what is `staged` into `folder`: all of it, or none.

        The file named `last` goes first and comes last, since it means complete.
        """
        leaving = _swap(
            self._guard, self.journal.staging("replaced"), folder, staged, outdated, last
        )
        for emptied in {path.parent for path in leaving} - {self.out}:
            with contextlib.suppress(OSError):
                emptied.rmdir()
                if emptied.parent != self.out:
                    emptied.parent.rmdir()


@contextlib.contextmanager
def staged_result(
    path: Path, outdated: list[Path], inputs: Iterable[PathLike | None]
) -> Iterator[tuple[Path, Path]]:
    """For one result of several files: a scratch folder, and where to write what becomes `path`."""
    make_folder(path.parent)
    try:
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as name:
            (staged := Path(name, "new")).mkdir()
            (aside := Path(name, "old")).mkdir()
            yield Path(name), staged / path.name
            _swap(Guard(inputs), aside, path.parent, staged, outdated, path.name)
    except OSError as error:
        raise RunError(
            f"{path}: cannot be written ({error}). Check free space and permissions."
        ) from error


def _swap(
    guard: Guard,
    aside: Path,
    folder: Path,
    staged: Path | None,
    outdated: Iterable[Path],
    last: str,
) -> list[Path]:
    """Returns what is gone."""
    arriving = sorted(_moves(staged, folder), key=lambda move: move[1].name == last)
    leaving = with_sidecars([*outdated, *(target for _, target in arriving)])
    leaving.sort(key=lambda path: path.name != last)
    guard.check(leaving)
    _move_all([(path, aside / str(number)) for number, path in enumerate(leaving)] + arriving)
    shutil.rmtree(aside)
    return leaving


def _moves(staged: Path | None, folder: Path) -> Iterator[tuple[Path, Path]]:
    """A new folder arrives in one move. One that exists keeps its other files."""
    if staged and staged.is_dir() and os.path.lexists(folder):
        for path in sorted(staged.iterdir()):
            yield from _moves(path, folder / path.name)
    elif staged:
        yield staged, folder


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    for done, (source, target) in enumerate(moves):
        try:
            target.parent.mkdir(exist_ok=True)
            source.replace(target)
        except OSError as error:
            for back, there in reversed(moves[:done]):
                there.replace(back)
            if isinstance(error, PermissionError):
                raise held_open(source, error) from error
            raise


@contextlib.contextmanager
def open_run(out: PathLike, inputs: Iterable[PathLike | None], overwrite: bool) -> Iterator[Run]:
    """Hold the folder for this run alone. The lock dies with the process, however that ends."""
    out = Path(out)
    is_new = not out.exists()
    make_folder(out)
    make_folder(work := out / _WORK)
    lock = FileLock(work / "lock", blocking=False)
    try:
        lock.acquire()
    except Timeout as error:
        raise InputError(
            f"{out}: another geochange run is writing there. Wait for it, or choose another folder."
        ) from error
    except OSError as error:
        raise RunError(f"{out}: cannot be locked ({error}). Choose another folder.") from error
    try:
        run = Run(out.absolute(), Guard(inputs), overwrite)
        run.journal.folder.mkdir(exist_ok=True)
        yield run
    except OSError as error:
        raise RunError(
            f"{out}: cannot be written ({error}). Check free space and permissions, then run the "
            "same command again to resume."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            (work / _JOURNAL).rmdir()
        with contextlib.suppress(OSError):  # all that is left without a journal is the lock
            if not (work / _JOURNAL).exists():
                (work / "lock").unlink()
        lock.release()
        for folder in (work, out) if is_new else (work,):
            with contextlib.suppress(OSError):
                folder.rmdir()
