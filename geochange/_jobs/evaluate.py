"""Scoring predictions against the truth."""

import os
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from geochange._errors import InputError
from geochange._notes import Notes
from geochange._plan.plan import BLOCK
from geochange._plan.settings import parse_settings
from geochange._raster import gdal
from geochange._raster.header import read_header
from geochange._raster.mosaic import Readers
from geochange._results import Scores, ThresholdScores
from geochange._run.guard import claim_files
from geochange._scoring.building_layers import find_building_layers
from geochange._scoring.buildings import score_buildings
from geochange._scoring.case_reader import CaseReader
from geochange._scoring.cases import Case, change_rasters, match_cases
from geochange._scoring.error_map import error_map, error_paths
from geochange._scoring.tally import Tally
from geochange._types import PathLike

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
            Polygons with a field `status` or `damage` are compared with the layer `buildings`.
        threshold: change is a probability above this. By default 0.5, or as results were decided.
        sweep: also score the thresholds from 0.05 to 0.95.
        errors: write hits, false alarms and misses into this .tif or .png; or, for several
            predictions, into this folder.
        overwrite: replace `errors` if it exists.
    """
    parse_settings({"threshold": threshold})
    notes, tally = Notes(), Tally(BLOCK)
    if layers := find_building_layers(os.fspath(prediction), os.fspath(truth), notes):
        if threshold is not None or sweep or errors:
            raise InputError(
                f"{truth}: is scored by building, to which --threshold, --sweep and --errors do "
                "not apply. Leave them out, or score change.tif against a mask."
            )
        rasters = change_rasters(Path(layers.predicted.path).parent)
        return score_buildings(layers, [read_header(path, notes).grid for path in rasters], notes)
    cases = match_cases(os.fspath(prediction), os.fspath(truth), notes)
    paths = error_paths(Path(errors), cases) if errors else {}
    inputs = [file for pair in cases.values() for case in pair for file in case.files]
    claim_files(paths.values(), inputs, overwrite)
    for name, (predicted, true) in cases.items():
        predicted = _at_threshold(predicted, true, threshold, notes)
        with gdal.capped_cache(), Readers() as readers:
            header = read_header(predicted.change or predicted.classes[0], notes)
            reader = CaseReader(header, readers, notes, bool(predicted.classes and true.classes))
            found = reader(predicted, 0.5 if threshold is None else threshold, False)
            wanted, percent = reader(true, 0.5, True), reader.percent(predicted) if sweep else None
            with error_map(paths[name], header.grid, BLOCK) if paths else nullcontext() as draw:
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
