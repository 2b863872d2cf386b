"""Unfinished work on disk."""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from geochange._errors import InputError
from geochange._files import atomic
from geochange._plan.plan import CALIBRATION, Calibration
from geochange._run.store import BlockStore


@dataclass(frozen=True)
class Journal:
    """Work is filed by fingerprint, so that no other run's can mix in. Workers share it."""

    folder: Path

    def blocks(self, fingerprint: str) -> BlockStore:
        return BlockStore(self.folder / fingerprint)

    def calibration(self, fingerprint: str) -> Calibration | None:
        try:
            return CALIBRATION.validate_json((self.folder / f"{fingerprint}.json").read_bytes())
        except (FileNotFoundError, ValidationError):
            return None

    def keep_calibration(self, fingerprint: str, calibration: Calibration) -> None:
        with atomic(self.folder / f"{fingerprint}.json") as partial:
            partial.write_bytes(CALIBRATION.dump_json(calibration))

    def staging(self, name: str) -> Path:
        """An empty folder in which results are written before they get their final names."""
        folder = self.folder / f"staged-{name}"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        return folder

    @contextlib.contextmanager
    def forgetting_a_false_start(self, fingerprint: str) -> Iterator[None]:
        """Finished blocks are kept even after a bad read, since that may have been a lost mount."""
        try:
            yield
        except InputError:
            if not self.blocks(fingerprint).folder.exists():
                (self.folder / f"{fingerprint}.json").unlink(missing_ok=True)
            raise
