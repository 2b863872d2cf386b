"""The verdicts as what they teach, and which of them are kept back."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely

from geochange._errors import InputError
from geochange._layers import APPEARED, CHANGE_TYPES, REMOVED, Status
from geochange._review.book import REJECTED, UNSURE, Book, Mark
from geochange._review.imagery import Imagery
from geochange._review.layer import ARROW, Layer
from geochange._review.ledger import Subject
from geochange._review.matching import placed, sheet_under
from geochange._review.results import Part
from geochange._training.reviewed_targets import Answer
from geochange._vector.index import sound
from geochange._zoo.card import Card

LEAST = 16

_KEPT_BACK, _MOST_KEPT_BACK = 0.25, 200
_CELL = 96  # pixels of the model; neighbours are kept back together, as they look alike
_OBJECT_AT = {  # each date
    CHANGE_TYPES[APPEARED]: (0, 1),
    CHANGE_TYPES[REMOVED]: (1, 0),
    Status.BUILT: (0, 1),
    Status.NEW: (0, 1),
}


@dataclass(frozen=True)
class Lesson:
    """`shape` is in the layers' CRS. `is_error` if the run said otherwise, or missed it."""

    shape: shapely.Geometry
    part: Part
    answer: Answer
    is_error: bool
    is_kept_back: bool = False


def gather_lessons(book: Book, imagery: Imagery, card: Card) -> list[Lesson]:
    """Those of unsure verdicts have no answer. Nothing is learnt in their polygons."""
    lessons = list(_lessons(book, card))
    if (count := sum(lesson.answer.is_change is not None for lesson in lessons)) < LEAST:
        raise InputError(
            f"{book.results.folder}: has {count} verdict{'s' * (count != 1)} to learn from, and at "
            f"least {LEAST} are needed. Accept, reject or draw {LEAST - count} more with "
            "'geochange review'; unsure ones do not count, and a hundred teach much more."
        )
    return _kept_back(lessons, imagery, book.results.crs)


def _lessons(book: Book, card: Card) -> Iterator[Lesson]:
    """A rejected polygon that the latest run no longer finds is still no change."""
    results = book.results
    marked = [(s, mark) for s, mark in book.unmatched.items() if isinstance(s, Subject)]
    for name in reversed(book.layers):
        marks = {key.id: m for key, m in book.marks.items() if key.layer == name and m.verdict}
        for row in book.rows(name, sorted(marks)).values():
            place = row.fid, row.sheet, results.crs_name, row.geometry
            subject = Subject(
                name, "missed" if row.fid < 0 else "found", *place, row.type, row.damage
            )
            marked.append((subject, marks[row.fid]))
    for subject, mark in marked:
        if subject.layer not in book.layers:
            continue
        is_inside, sheet = sheet_under(subject, results)
        if is_inside and (said := _answer(subject, mark, book.layers[subject.layer], card)):
            (shape,) = sound(np.array([placed(subject, results)]))
            is_error = mark.verdict == REJECTED or subject.origin != "found"
            if not shape.is_empty:
                yield Lesson(
                    shape, results.parts[sheet], said, is_error or bool(mark.type or mark.damage)
                )


def _answer(subject: Subject, mark: Mark, layer: Layer, card: Card) -> Answer | None:
    """None where a verdict does not tell which pixels changed, as on an extended building."""
    kind, grade = mark.type or subject.type, mark.damage or subject.damage
    if mark.verdict == UNSURE:
        return Answer()
    if card.grades and layer.is_register:
        if grade not in card.grades or (mark.verdict == REJECTED and not mark.damage):
            return None
        number = card.grades.index(grade)
        return Answer(number >= len(card.grades) / 2, before=1, grade=number)
    if layer.is_register and kind not in _OBJECT_AT:
        is_confirmed = mark.verdict != REJECTED or mark.type
        return Answer(False) if kind == Status.UNCHANGED and is_confirmed else None
    if mark.verdict == REJECTED and not (layer.is_register and mark.type):
        return Answer(False)
    if len(card.classes) == 1 and not card.grades:
        return Answer(True, *_OBJECT_AT.get(kind or "", ()))
    names = (kind or "").split(ARROW)
    is_known = len(names) == 2 and set(names) <= set(card.classes)
    return Answer(True, *(map(card.classes.index, names) if is_known else ()))


def _kept_back(lessons: list[Lesson], imagery: Imagery, crs: str | None) -> list[Lesson]:
    """Whole cells, chosen by their place, up to a share of the changes and of the non-changes.

    Where the verdicts crowd into too few cells for that, single ones make up the share.
    """
    cells = defaultdict(list)
    for number, lesson in enumerate(lessons):
        if lesson.answer.is_change is not None:
            point = shapely.get_coordinates(lesson.shape.centroid)
            col, row = imagery.model_grid(lesson.part).to_pixels(point, crs)[0]
            cells[zlib.crc32(f"{lesson.part.name} {col // _CELL} {row // _CELL}".encode())].append(
                number
            )
    totals = Counter(lessons[n].answer.is_change for cell in cells.values() for n in cell)
    share = min(_KEPT_BACK, _MOST_KEPT_BACK / totals.total())
    room = Counter({kind: round(share * total) for kind, total in totals.items()})
    kept: set[int] = set()

    def keep(groups: Iterable[list[int]]) -> None:
        for group in groups:
            if (needed := Counter(lessons[n].answer.is_change for n in group)) <= room:
                kept.update(group)
                room.subtract(needed)

    keep(cells[key] for key in sorted(cells))
    for kind in (kind for kind, total in totals.items() if room[kind] > share * total / 2):
        crowded = (n for key in sorted(cells) for n in cells[key] if n not in kept)
        keep([n] for n in crowded if lessons[n].answer.is_change == kind)
    return [replace(lesson, is_kept_back=n in kept) for n, lesson in enumerate(lessons)]
