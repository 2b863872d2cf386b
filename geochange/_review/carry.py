"""The seam through which a new run's polygons get the verdicts on the old ones."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from geochange._errors import GeochangeError
from geochange._notes import logger
from geochange._outputs.polygons import GEOPACKAGE
from geochange._outputs.summary import Record
from geochange._review.book import Book
from geochange._review.ledger import LEDGER, Ledger
from geochange._review.results import Results
from geochange._review.stamping import stamp


@contextmanager
def carrying_verdicts(out: Path, staged: Path, summary: Record) -> Iterator[None]:
    """Marks the staged layers and adds to `summary`. The caller publishes them inside.

    A fault costs no run, since the ledger is only read and the next review carries it over too.
    """
    ledger = Ledger(out)
    with ExitStack() as stack:
        try:
            if ledger.path.exists():
                stack.enter_context(ledger.held())
                _carry(Book(Results(out, summary, staged / GEOPACKAGE), ledger), summary)
        except GeochangeError as error:
            _warn(f"The verdicts were not carried to the new polygons. {error}", summary)
        yield


def _carry(book: Book, summary: Record) -> None:
    stamp(book, book.catch_up())
    carried, lost = sum(bool(mark.verdict) for mark in book.marks.values()), len(book.unmatched)
    summary["review"] = {"carried": carried, "unmatched": lost}
    if carried:
        logger.info("Verdicts carried to the new polygons: %s.", f"{carried:,}")
    if lost:
        _warn(
            f"Verdicts that match no new polygon: {lost:,}. They are kept in {LEDGER}, and apply "
            "again if a later run finds those changes.",
            summary,
        )


def _warn(text: str, summary: Record) -> None:
    logger.warning("%s", text)
    summary["warnings"] = [*summary["warnings"], text]
