"""Scoring predictions against the truth."""

import os
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from geochange._box import Box
from geochange._errors import InputError
from geochange._jobs.case_reader import Opener, Read
from geochange._jobs.cases import Case, match_cases
from geochange._jobs.error_map import Draw, error_map, error_paths
from geochange._jobs.plan import BLOCK
from geochange._jobs.settings import parse_settings
from geochange._layers import NODATA, Layers
from geochange._notes import Notes
from geochange._raster import gdal
from geochange._raster.grid import Grid
from geochange._raster.header import read_header
from geochange._raster.mosaic import Readers
from geochange._results import Scores, ThresholdScores
from geochange._scoring.objects import ObjectCounts
from geochange._scoring.pixels import BinaryCounts, SemanticCounts, SweepCounts
from geochange._types import Array, Bytes, PathLike
from geochange._vector.stitch import polygonise

_SWEEP = range(5, 100, 5)  # percent


def evaluate(
    prediction: PathLike,
    truth: PathLike,
    *,
    threshold: float | None = None,
    sweep: bool = False,
    errors: PathLike | None = None,
    overwrite: bool = False,
) -> Scores:
    """Score a prediction against the truth, streamed, leaving out what either does not know.

    Args:
        prediction: a mask or probability raster, a folder of them, or results of detect or batch.
        truth: a mask, a file of polygons, or a folder of masks named like the predictions.
        threshold: change is a probability above this. By default 0.5, or as results were decided.
        sweep: also score the thresholds from 0.05 to 0.95.
        errors: write hits, false alarms and misses into this .tif or .png; or, for several
            predictions, into this folder.
        overwrite: replace `errors` if it exists.
    """
    parse_settings({"threshold": threshold})
    notes, tally = Notes(), _Tally()
    cases = match_cases(os.fspath(prediction), os.fspath(truth), notes)
    paths = error_paths(Path(errors), cases, overwrite) if errors else {}
    for name, (predicted, true) in cases.items():
        predicted = _at_threshold(predicted, true, threshold, notes)
        with gdal.capped_cache(), Readers() as readers:
            header = read_header(predicted.change or predicted.classes[0], notes)
            opener = Opener(header, readers, notes, bool(predicted.classes and true.classes))
            found = opener(predicted, 0.5 if threshold is None else threshold, False)
            wanted, percent = opener(true, 0.5, True), opener.percent(predicted) if sweep else None
            with error_map(paths[name], header.grid) if paths else nullcontext() as draw:
                tally.add(header.grid, found, wanted, percent, draw)
    pixels = tally.pixels
    if not any(vars(pixels).values()):
        raise InputError(
            f"{prediction} and {truth} have no known pixel in common. Check that they show the "
            "same place, and their nodata values."
        )
    if sweep and tally.sweep.at(_SWEEP[0]) == tally.sweep.at(_SWEEP[-1]):
        notes.warn(
            "is all 0 or 1, so every threshold scores alike. Give probabilities.", prediction
        )
    figures: dict[str, Any] = pixels.scores() | vars(pixels)
    return Scores(
        **figures,
        objects=tally.objects.scores(),
        semantic=tally.semantic.scores() if tally.semantic else None,
        files=len(cases),
        sweep=tuple(
            ThresholdScores(p / 100, **tally.sweep.at(p).scores()) for p in _SWEEP if sweep
        ),
    )


def _at_threshold(predicted: Case, true: Case, threshold: float | None, notes: Notes) -> Case:
    """A threshold applies to the probability of results, not to the change decided from it."""
    if threshold is None:
        return predicted
    if predicted.classes and (true.classes or not predicted.change):
        notes.warn("--threshold does not apply to class maps, which are scored as they are.")
        return predicted
    return Case(predicted.probability or predicted.change)


@dataclass
class _Tally:
    pixels: BinaryCounts = field(default_factory=BinaryCounts)
    objects: ObjectCounts = field(default_factory=ObjectCounts)
    sweep: SweepCounts = field(default_factory=SweepCounts)
    semantic: SemanticCounts | None = None

    def add(
        self,
        grid: Grid,
        predicted: Read,
        true: Read,
        percent: Callable[[Box], Bytes] | None,
        draw: Draw | None,
    ) -> None:
        """Two passes: one for the pixels and the true objects, one for the predicted objects."""

        def blocks(of_truth: bool) -> Iterator[tuple[Box, Layers]]:
            for box in grid.box.tiles(BLOCK):
                found, wanted = predicted(box), true(box)
                known = (found.change != NODATA) & (wanted.change != NODATA)
                if of_truth:
                    self._count(found, wanted, known)
                    if percent:
                        self.sweep.add(percent(box), wanted.change == 1, known)
                    if draw:
                        draw(box, found.change == 1, wanted.change == 1, known)
                yield box, Layers((wanted if of_truth else found).change * known)

        def polygons(of_truth: bool) -> Iterator[Array]:
            return (regions.polygons for regions in polygonise(blocks(of_truth)))

        self.objects.add(polygons(of_truth=False), polygons(of_truth=True))

    def _count(self, found: Layers, wanted: Layers, known: Array) -> None:
        self.pixels.add(found.change == 1, wanted.change == 1, known)
        if found.before is not None and wanted.before is not None:
            assert found.after is not None and wanted.after is not None
            self.semantic = self.semantic or SemanticCounts()
            self.semantic.add((found.before, found.after), (wanted.before, wanted.after), known)
