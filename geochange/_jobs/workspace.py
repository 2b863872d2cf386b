"""The output folder: its lock, its unfinished work, and the moment that results become final."""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import ValidationError

from geochange._errors import InputError, RunError
from geochange._files import atomic, make_folder
from geochange._jobs.plan import CALIBRATION, Calibration
from geochange._jobs.store import BlockStore

SUMMARY = "summary.json"

_WORK = ".geochange"
_JOURNAL = "journal-1"  # the number is the format of everything inside


@dataclass(frozen=True)
class Workspace:
    """Unfinished work is filed by fingerprint, so that no other run's can mix in."""

    out: Path

    @property
    def journal(self) -> Path:
        return self.out / _WORK / _JOURNAL

    def blocks(self, fingerprint: str) -> BlockStore:
        return BlockStore(self.journal / fingerprint)

    def calibration(self, fingerprint: str) -> Calibration | None:
        try:
            return CALIBRATION.validate_json((self.journal / f"{fingerprint}.json").read_bytes())
        except (FileNotFoundError, ValidationError):
            return None

    def keep_calibration(self, fingerprint: str, calibration: Calibration) -> None:
        with atomic(self.journal / f"{fingerprint}.json") as partial:
            partial.write_bytes(CALIBRATION.dump_json(calibration))

    def staging(self, name: str) -> Path:
        """An empty folder in which results are written before they get their final names."""
        folder = self.journal / f"staged-{name}"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        return folder

    def was_publishing(self, fingerprint: str) -> bool:
        """Whether this very run was stopped while it moved its results into place."""
        return (self.journal / f"{fingerprint}.publishing").exists()

    def publish(self, staged: Path, outdated: tuple[str, ...], fingerprint: str) -> None:
        """Replace `outdated`. The summary goes first and comes last, since it means complete."""
        (self.journal / f"{fingerprint}.publishing").touch()
        self.withdraw(outdated)
        for path in sorted(staged.iterdir(), key=lambda path: path.name == SUMMARY):
            path.replace(self.out / path.name)

    def withdraw(self, names: tuple[str, ...]) -> None:
        """Remove results, with the sidecars that a GIS may have added to them."""
        for name in (SUMMARY, *names):
            for suffix in ("", ".aux.xml", ".ovr", "-wal", "-shm"):
                (self.out / f"{name}{suffix}").unlink(missing_ok=True)

    @contextlib.contextmanager
    def forgetting_a_false_start(self, fingerprint: str) -> Iterator[None]:
        """Finished blocks are kept even after a bad read, since that may have been a lost mount."""
        try:
            yield
        except InputError:
            if not self.blocks(fingerprint).folder.exists():
                (self.journal / f"{fingerprint}.json").unlink(missing_ok=True)
            raise

    def clear(self) -> None:
        shutil.rmtree(self.journal, ignore_errors=True)


@contextlib.contextmanager
def open_workspace(out: Path) -> Iterator[Workspace]:
    """Hold the folder for this run alone. The lock dies with the process, however that ends."""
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
        workspace = Workspace(out.absolute())
        workspace.journal.mkdir(exist_ok=True)
        yield workspace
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
