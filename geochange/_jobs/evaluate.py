"""Scoring predictions against the truth."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geochange._box import Box
from geochange._errors import InputError
from geochange._jobs.cases import Case, match_cases
from geochange._jobs.layer import regions_of
from geochange._jobs.plan import BLOCK
from geochange._jobs.settings import parse_settings
from geochange._layers import NODATA, Layers
from geochange._notes import Notes
from geochange._raster import gdal
from geochange._raster.grid import Grid
from geochange._raster.header import Header, read_header
from geochange._raster.masks import find_encoding
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.polygons import is_vector, read_polygons
from geochange._raster.reader import Source
from geochange._results import Scores
from geochange._scoring.objects import ObjectCounts
from geochange._scoring.pixels import BinaryCounts, SemanticCounts
from geochange._types import Array, Bytes, PathLike

Read = Callable[[Box], Layers]


def evaluate(prediction: PathLike, truth: PathLike, *, threshold: float = 0.5) -> Scores:
    """Score a prediction against the truth, streamed, leaving out what either does not know.

    Args:
        prediction: a mask or probability raster, a folder of them, or results of detect or batch.
        truth: a mask, a file of polygons, or a folder of masks named like the predictions.
        threshold: for a probability raster, change is above this.
    """
    parse_settings({"threshold": threshold})
    notes, tally = Notes(), _Tally()
    cases = match_cases(os.fspath(prediction), os.fspath(truth), notes)
    for predicted, true in cases:
        with gdal.capped_cache(), Readers() as readers:
            header = read_header(predicted.change or predicted.classes[0], notes)
            opener = _Opener(header, readers, notes, bool(predicted.classes and true.classes))
            tally.add(header.grid, opener(predicted, threshold, False), opener(true, 0.5, True))
    pixels = tally.pixels
    if not any(vars(pixels).values()):
        raise InputError(
            f"{prediction} and {truth} have no known pixel in common. Check that they show the "
            "same place, and their nodata values."
        )
    figures: dict[str, Any] = pixels.scores() | vars(pixels)
    return Scores(
        **figures,
        objects=tally.objects.scores(),
        semantic=tally.semantic.scores() if tally.semantic else None,
        files=len(cases),
    )


@dataclass
class _Tally:
    pixels: BinaryCounts = field(default_factory=BinaryCounts)
    objects: ObjectCounts = field(default_factory=ObjectCounts)
    semantic: SemanticCounts | None = None

    def add(self, grid: Grid, predicted: Read, true: Read) -> None:
        """Two passes: one for the pixels and the true objects, one for the predicted objects."""

        def blocks(of_truth: bool) -> Iterator[tuple[Box, Layers]]:
            for box in grid.box.tiles(BLOCK):
                found, wanted = predicted(box), true(box)
                known = (found.change != NODATA) & (wanted.change != NODATA)
                if of_truth:
                    self._count(found, wanted, known)
                yield box, Layers((wanted if of_truth else found).change * known)

        def polygons(of_truth: bool) -> Iterator[Array]:
            return (regions.polygons for regions in regions_of(blocks(of_truth)))

        self.objects.add(polygons(of_truth=False), polygons(of_truth=True))

    def _count(self, found: Layers, wanted: Layers, known: Array) -> None:
        self.pixels.add(found.change == 1, wanted.change == 1, known)
        if found.before is not None and wanted.before is not None:
            assert found.after is not None and wanted.after is not None
            self.semantic = self.semantic or SemanticCounts()
            self.semantic.add((found.before, found.after), (wanted.before, wanted.after), known)


@dataclass(frozen=True)
class _Opener:
    """Opens either side of a case on the prediction's grid."""

    reference: Header
    readers: Readers
    notes: Notes
    semantic: bool

    def __call__(self, case: Case, threshold: float, is_truth: bool) -> Read:
        if self.semantic or case.change is None:
            return self._classes(case)
        grid = self.reference.grid
        if is_vector(case.change):
            mask = read_polygons(case.change, grid, self.notes).on(grid)
            return lambda box: Layers(mask.read(box).view(np.uint8))
        encoding = find_encoding(self._placed(case.change), self.notes, is_truth)
        mosaic = Mosaic([encoding.source], grid, self.readers)
        return lambda box: encoding.decode(mosaic.read(box, smooth=False), threshold)

    def _classes(self, case: Case) -> Read:
        before, after = (self._class_map(path) for path in case.classes)

        def read(box: Box) -> Layers:
            first, second = before(box), after(box)
            change = ((first != 0) | (second != 0)).view(np.uint8)
            change[(first == NODATA) | (second == NODATA)] = NODATA
            return Layers(change, before=first, after=second)

        return read

    def _class_map(self, path: str) -> Callable[[Box], Bytes]:
        header = self._placed(path)
        if header.count != 1 or header.dtype != "uint8":
            raise InputError(f"{path}: is no class map. Give one uint8 band with 0 for unchanged.")
        source = Source.of(header, (1,), header.nodata[0] or NODATA)
        mosaic = Mosaic([source], self.reference.grid, self.readers)

        def read(box: Box) -> Bytes:
            values, valid = mosaic.read(box, smooth=False)
            return np.where(valid, values[0], NODATA)

        return read

    def _placed(self, path: str) -> Header:
        """Labels often lack georeferencing; at the same size they are taken pixel by pixel."""
        header, grid = read_header(path, self.notes), self.reference.grid
        own = header.grid
        if own.is_located and grid.is_located and (own.crs is None) == (grid.crs is None):
            return header
        if own.box != grid.box:
            raise InputError(
                f"{path} ({own.width} x {own.height}) and {self.reference.path} ({grid.width} x "
                f"{grid.height}) differ in size and are not both georeferenced. Georeference both, "
                "or cut them to the same pixels."
            )
        return replace(header, grid=grid)
