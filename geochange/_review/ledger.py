"""verdicts.sqlite: all that reviewers have said, in order. No row is ever changed or deleted."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple

from geochange._errors import InputError, RunError

LEDGER = "verdicts.sqlite"
FORMAT = 1

Origin = Literal["found", "missed", "redrawn"]
Change = dict[str, str | None]

_APPLICATION = 0x47435256  # "GCRV"
_PATIENCE = 60  # seconds, for which a run may hold the file while it carries the verdicts over
_SCHEMA = (
    """CREATE TABLE entries (
        id INTEGER PRIMARY KEY, time TEXT NOT NULL, tab TEXT NOT NULL, change TEXT NOT NULL,
        undoes INTEGER REFERENCES entries, layer TEXT NOT NULL, origin TEXT NOT NULL, fid INTEGER,
        sheet TEXT, crs TEXT, geometry BLOB NOT NULL, type TEXT, damage TEXT
    )""",
    "CREATE TABLE places (recorded TEXT PRIMARY KEY, now TEXT NOT NULL)",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
)


class Subject(NamedTuple):
    """What a reviewer was looking at. It is known by its outline, since a new run has new fids.

    Attributes:
        origin: `found` by the run; or drawn, where the run `missed` it or has a polygon too.
        geometry: as WKB, in `crs`.
        type: the change type or the status that the run gave it.
        damage: likewise its grade.
    """

    layer: str
    origin: Origin
    fid: int | None
    sheet: str | None
    crs: str | None
    geometry: bytes
    type: str | None
    damage: str | None


class Entry(NamedTuple):
    """`change` holds only the fields that were set, so that two tabs do not undo each other."""

    id: int
    tab: str
    change: Change
    undoes: int | None
    subject: Subject


class Ledger:
    """The file comes into being with its first entry. Any number of processes may share it."""

    def __init__(self, folder: Path) -> None:
        self.path = folder.absolute() / LEDGER
        self._held: sqlite3.Connection | None = None

    def entries(self, after: int = 0) -> list[Entry]:
        query = f"SELECT id, tab, change, undoes, {', '.join(Subject._fields)} FROM entries"
        with self._reading() as database:
            rows = (
                database.execute(f"{query} WHERE id > ? ORDER BY id", [after]) if database else ()
            )
            return [Entry(r[0], r[1], json.loads(r[2]), r[3], Subject(*r[4:])) for r in rows]

    def append(self, tab: str, subject: Subject, change: Change, undoes: int | None = None) -> None:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        row = now, tab, json.dumps(change), undoes, *subject
        with self.held() as database:
            database.execute(f"INSERT INTO entries VALUES (NULL{', ?' * len(row)})", row)

    def places(self) -> dict[str, str]:
        """Where imagery lies now, by the path that the run recorded."""
        with self._reading() as database:
            return dict(database.execute("SELECT * FROM places")) if database else {}

    def keep_place(self, recorded: str, now: str) -> None:
        with self.held() as database:
            database.execute("REPLACE INTO places VALUES (?, ?)", (recorded, now))

    @contextmanager
    def held(self) -> Iterator[sqlite3.Connection]:
        """Keeps other writers out. What is appended inside is on the disk when this ends."""
        if self._held:
            yield self._held
            return
        with self._connected("rwc") as database:
            database.execute("PRAGMA synchronous = EXTRA")
            database.execute("PRAGMA fullfsync = ON")
            database.execute("BEGIN IMMEDIATE")
            for statement in () if self._is_begun(database) else _SCHEMA:
                database.execute(statement)
            self._held = database
            try:
                yield database
            finally:
                self._held = None
            database.execute("COMMIT")

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection | None]:
        if self._held or not self.path.exists():
            yield self._held
            return
        with self._connected("rw") as database:  # a write that was killed has to be rolled back
            yield database if self._is_begun(database) else None

    @contextmanager
    def _connected(self, mode: str) -> Iterator[sqlite3.Connection]:
        address = f"{self.path.as_uri()}?mode={mode}"
        try:
            with closing(sqlite3.connect(address, _PATIENCE, uri=True)) as database:
                database.isolation_level = None
                yield database
        except sqlite3.OperationalError as error:
            raise RunError(
                f"{self.path}: cannot be used ({error}). Check free space and permissions."
            ) from error
        except sqlite3.DatabaseError as error:
            raise self._foreign(f"is damaged ({error})") from error

    def _is_begun(self, database: sqlite3.Connection) -> bool:
        application, version, tables = database.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if tables and application != _APPLICATION:
            raise self._foreign("holds no verdicts of geochange")
        if version > FORMAT:
            raise InputError(f"{self.path}: was written by a newer geochange. Upgrade.")
        return bool(tables)

    def _foreign(self, fault: str) -> InputError:
        return InputError(f"{self.path}: {fault}. Restore it from a copy, or move it away.")
