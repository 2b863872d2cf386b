"""Cutting the imagery around verdicts, and some of the rest, into what a model learns from."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import shapely
from rasterio.features import rasterize

from geochange._box import Box
from geochange._errors import InputError
from geochange._inputs.pair import GAP_GREY
from geochange._raster.grid import Grid, centres_within, outline
from geochange._raster.mosaic import Mosaic
from geochange._review.book import Book, Key
from geochange._review.catalogue import Catalogue
from geochange._review.imagery import Imagery
from geochange._review.lessons import Lesson
from geochange._review.maps import lay_out
from geochange._review.results import Part
from geochange._training.reviewed_targets import TILE, Answer, Example
from geochange._types import Array
from geochange._vector.files import LAYER

_MOST = 400  # of the errors, and of the confirmed polygons
_UNCHECKED, _RANDOM = 80, 80
_HALO = 2  # pixels around a false alarm, where it fades out


class Cutter:
    """All examples are at the model's scale, and masked as the run masked them."""

    def __init__(self, book: Book, imagery: Imagery, lessons: list[Lesson]) -> None:
        self._book, self._imagery, self._lessons = book, imagery, lessons
        self._maps = {part: map_ for map_ in lay_out(book.results) for part in map_.parts}
        self._index = shapely.STRtree([lesson.shape for lesson in lessons])
        self._rng = np.random.default_rng(0)

    def kept_back(self) -> list[Example]:
        return self._around([lesson for lesson in self._lessons if lesson.is_kept_back])

    def to_learn(self) -> list[Example]:
        shuffled = (self._lessons[n] for n in self._rng.permutation(len(self._lessons)))
        usable = [x for x in shuffled if x.answer.is_change is not None and not x.is_kept_back]
        errors, confirmed = ([x for x in usable if x.is_error == kind] for kind in (True, False))
        return self._around(errors[:_MOST] + confirmed[:_MOST]) + self._elsewhere()

    def _around(self, lessons: list[Lesson]) -> list[Example]:
        cut = (self._cut(lesson.part, lesson.shape, lesson) for lesson in lessons)
        if not (examples := [example for example in cut if example.own.any()]):
            raise InputError(
                f"{self._book.results.folder}: its verdicts lie on ground that could not be seen. "
                "Review more changes."
            )
        return examples

    def _elsewhere(self) -> list[Example]:
        """Unchecked polygons and any ground, so that the model keeps what it says there."""
        book, parts = self._book, self._book.results.parts
        fids = map(int, self._rng.permutation(Catalogue(book, LAYER).fids))
        unchecked = (fid for fid in fids if Key(LAYER, fid) not in book.marks)
        rows = book.rows(LAYER, list(islice(unchecked, _UNCHECKED))).values()
        places = [(parts[r.sheet], shapely.from_wkb(r.geometry)) for r in rows if r.sheet in parts]
        cut = (self._cut(part, shape) for part, shape in [*places, *self._random_places()])
        return [example for example in cut if example.valid.any()]

    def _random_places(self) -> Iterator[tuple[Part, shapely.Geometry]]:
        parts = list(self._maps)
        tiles = sum(self._imagery.model_grid(part).box.area for part in parts) // TILE**2
        for number in self._rng.integers(len(parts), size=min(_RANDOM, tiles + 1)):
            map_ = self._maps[part := parts[number]]
            pixel = self._rng.random((1, 2)) * part.grid.box.shape[::-1]
            yield part, shapely.Point(map_.to_layer(part.grid.locate(pixel, map_.grid))[0])

    def _cut(self, part: Part, shape: shapely.Geometry, lesson: Lesson | None = None) -> Example:
        imagery, map_ = self._imagery, self._maps[part]
        grid = self._square(imagery.model_grid(part), shape)
        ground = grid.project(outline(grid.box), map_.grid)
        parts = [part, *(p for p in map_.under(centres_within(ground)) if p is not part)]
        pre, post = (imagery.read(parts, grid, date) for date in (0, 1))
        if imagery.faults or pre is None or post is None:
            raise InputError(next(iter(imagery.faults.values())))
        seen = Mosaic([p.probability for p in parts], grid, imagery.readers).read(grid.box, False)
        valid = pre[1] & post[1] & seen.valid
        images = np.where(valid, np.stack([pre[0], post[0]]), np.uint8(GAP_GREY))
        near = sorted(self._index.query(shapely.transform(ground, map_.to_layer)).tolist())
        shown = [x for n in near if self._maps[(x := self._lessons[n]).part] is map_]
        shown.sort(key=lambda x: (x.is_kept_back, bool(x.answer.is_change)))  # the last shows
        shapes = [self._in(grid, x.shape) for x in shown]
        grown = [
            s if x.answer.is_change else s.buffer(_HALO) for s, x in zip(shapes, shown, strict=True)
        ]
        answers = tuple(Answer() if x.is_kept_back else x.answer for x in shown)
        own = _burnt([self._in(grid, shape)] if lesson else []) > 0
        is_change, is_error = (
            (lesson.answer.is_change, lesson.is_error) if lesson else (None, False)
        )
        return Example(images, valid, _burnt(grown), answers, own & valid, is_change, is_error)

    def _square(self, grid: Grid, shape: shapely.Geometry) -> Grid:
        """Around the shape, and inside the grid unless the shape reaches beyond it."""
        there = self._in(grid, shape)
        limits = grid.box | centres_within(there)
        col, row = there.point_on_surface().coords[0]
        top, left = (
            max(min(round(at) - TILE // 2, high - TILE), low)
            for at, low, high in zip((row, col), limits[:2], limits[2:], strict=True)
        )
        return grid.cut(Box(0, 0, TILE, TILE).moved(top, left))

    def _in(self, grid: Grid, shape: shapely.Geometry) -> shapely.Geometry:
        return shapely.transform(shape, lambda xy: grid.to_pixels(xy, self._book.results.crs))


def _burnt(shapes: list[shapely.Geometry]) -> Array:
    """Each pixel's shape, counted from 1."""
    numbers = np.zeros((TILE, TILE), np.uint16)
    if shapes:
        rasterize([(shape, n) for n, shape in enumerate(shapes, 1)], out=numbers)
    return numbers
