"""An open review: the results as they are on the disk now, and what a reviewer does to them."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

import shapely

from geochange._errors import GeochangeError, InputError, RunError
from geochange._notes import logger
from geochange._outputs.polygons import GEOPACKAGE
from geochange._outputs.summary import SUMMARY
from geochange._review.adoption import adopt
from geochange._review.book import ACCEPTED, Book, Key
from geochange._review.catalogue import Catalogue
from geochange._review.imagery import Imagery
from geochange._review.layer import reading
from geochange._review.ledger import Change, Ledger, Subject
from geochange._review.maps import Map, lay_out
from geochange._review.matching import best_match, sheet_under
from geochange._review.results import open_results
from geochange._review.stamping import stamp
from geochange._review.vocabulary import check_change, drawn_type
from geochange._vector.files import LAYER


class Replaced(GeochangeError):
    """A run has replaced the results that the page shows."""


class Session:
    """One run's results.

    Attributes:
        run: tells them from those of another run in the same folder.
        behind: why changes.gpkg lacks the latest verdicts, if it does.
        news: each polygon that was marked while this was open, after which revision of the book.
    """

    def __init__(self, folder: Path, moved: tuple[str | None, str | None]) -> None:
        self.run = identify(folder)
        self.results = open_results(folder)
        self.imagery = Imagery(self.results, moved)
        self.book = Book(self.results, Ledger(folder))
        self.behind: str | None = None
        self.news: list[tuple[int, Key]] = []
        self._unstamped = self.book.catch_up()
        adopt(self.book)
        self._catalogues: dict[str, Catalogue] = {}

    @cached_property
    def maps(self) -> list[Map]:
        return lay_out(self.results)

    @cached_property
    def map_of_sheet(self) -> dict[str | None, int]:
        return {part.name: n for n, map_ in enumerate(self.maps) for part in map_.parts}

    def map(self, number: int) -> Map:
        if not 0 <= number < len(self.maps):
            raise InputError(f"There is no map {number}. Reload the page.")
        return self.maps[number]

    def catalogue(self, layer: str) -> Catalogue:
        if layer not in self.book.layers:
            raise InputError(f"These results have no layer {layer}. Reload the page.")
        if layer not in self._catalogues:
            self._catalogues[layer] = Catalogue(self.book, layer)
        return self._catalogues[layer]

    def catch_up(self) -> None:
        """With the ledger, and changes.gpkg with both."""
        self._read_news()
        if not self._unstamped:
            return
        try:
            with self.book.ledger.held():
                if identify(self.results.folder) == self.run:
                    self._read_news()
                    stamp(self.book, self._unstamped)
            self._unstamped, self.behind = set(), None
        except RunError as error:
            self.behind = str(error)

    def _read_news(self) -> None:
        keys = self.book.catch_up()
        self._unstamped |= keys
        self.news += [(self.book.revision, key) for key in keys]

    def judge(self, tab: str, key: Key, change: Change) -> Key:
        check_change(change, self.catalogue(key.layer), self.results)
        if (subject := self.book.subject(key)) is None:
            raise InputError(f"The layer {key.layer} has no polygon {key.id}. Reload the page.")
        if key in self.book.drawn and change.get("verdict") not in (None, ACCEPTED):
            raise InputError("A drawn outline needs no verdict. Delete removes it.")
        return self._append(tab, subject, change)

    def draw(self, tab: str, layer: str, map_: Map, ring: list[tuple[float, float]]) -> Key:
        """`ring` is in the map's pixels."""
        kind = drawn_type(self.catalogue(layer).layer)
        shape = shapely.Polygon(ring)
        if not shape.is_valid or shape.area < 1:
            raise InputError("This outline crosses itself, or encloses nothing. Draw it again.")
        shape = shapely.orient_polygons(shapely.transform(shape, map_.to_layer))
        crs, sheet = self.results.crs_name, map_.parts[0].name
        subject = Subject(layer, "missed", None, sheet, crs, shapely.to_wkb(shape), kind, None)
        is_inside, sheet = sheet_under(subject, self.results)
        if not is_inside:
            raise InputError("This outline lies outside the results. Draw on the imagery.")
        subject = subject._replace(sheet=sheet)
        with reading(self.results.geopackage) as database:
            if best_match(subject, self.results, self.book.layers[layer], database):
                subject = subject._replace(origin="redrawn")
        return self._append(tab, subject, {"verdict": ACCEPTED})

    def undo(self, tab: str, layer: str, opened: int) -> Key | None:
        """The last entry of this tab, or from before it was `opened`: never a colleague's tab's."""
        for entry, key in reversed(self.book.history.values()):
            if key.layer == layer and (entry.tab == tab or entry.id <= opened):
                return self._append(tab, entry.subject, {}, entry.id)
        return None

    def _append(self, tab: str, subject: Subject, change: Change, undoes: int | None = None) -> Key:
        self.book.ledger.append(tab, subject, change, undoes)
        self.catch_up()
        key = self.book.key_of(subject)
        assert key is not None
        return key


def identify(folder: Path) -> str:
    """Stamping changes the GeoPackage's time, so only its place on the disk counts."""
    try:
        return f"{(folder / GEOPACKAGE).stat().st_ino:x}-{(folder / SUMMARY).stat().st_mtime_ns:x}"
    except OSError:
        return ""


class Desk:
    """Lets one thread at a time at the session, and opens a new one after a new run."""

    def __init__(self, folder: Path, moved: tuple[str | None, str | None]) -> None:
        self._folder, self._lock = folder.absolute(), threading.Lock()
        self.session = session = Session(folder, moved)
        session.imagery.check()
        session.catch_up()
        faults = list(session.imagery.faults.values())
        for text in filter(None, [*faults[:1], *faults[1:][-1:], session.behind]):
            logger.warning("%s", text)

    @contextmanager
    def open(self, run: str | None) -> Iterator[Session]:
        """`run` is the one that the page shows, if it shows one yet."""
        with self._lock:
            if not (now := identify(self._folder)):
                raise RunError(
                    f"{self._folder}: its results are gone, or a run is replacing them. The "
                    "verdicts so far are kept, and the page goes on when the run has ended."
                )
            if now != self.session.run:
                self.session = Session(self._folder, (None, None))
                self.session.imagery.check()
            if run and run != self.session.run:
                raise Replaced("A new run has replaced these results.")
            self.session.catch_up()
            yield self.session

    def prepare(self) -> None:
        """Read the first queue while the browser starts."""

        def read() -> None:
            with suppress(GeochangeError), self.open(None) as session:  # the page will tell
                session.catalogue(LAYER)

        threading.Thread(target=read).start()

    def close(self) -> None:
        with self._lock:
            if identify(self._folder) == self.session.run:
                self.session.catch_up()
            if self.session.behind:
                logger.warning("%s Open the review again then.", self.session.behind)
