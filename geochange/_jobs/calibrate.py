"""Scene-level statistics from a bounded sample: value range, shift, and IR-MAD's fit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from geochange._engines.irmad import fit_irmad
from geochange._jobs.plan import Calibration
from geochange._jobs.settings import Settings
from geochange._notes import Notes
from geochange._raster import gdal
from geochange._raster.grid import Grid
from geochange._raster.mosaic import Readers
from geochange._raster.pair import Date, Pair, PairPatch
from geochange._raster.radiometry import Scaling, choose_scalings, matched
from geochange._raster.registration import WINDOW, estimate_shift
from geochange._raster.sampling import spread_cells
from geochange._types import Array

_SHIFT_CELLS = 12
_VALUE_CELL, _VALUE_CELLS = 128, 64
_SAMPLED_VALUES = 2**21  # of both dates and all bands together
_PATIENCE = 10  # empty cells are read up to this many times the number wanted
_WHOLE_PIXEL = 0.1  # a shift this close to whole pixels is not worth the blur of resampling


@dataclass(frozen=True)
class Scene:
    """The files of both dates, and the model's grid over them."""

    grid: Grid
    pre: Date
    post: Date

    @property
    def dtypes(self) -> tuple[str, str]:
        return self.pre.sources[0].dtype, self.post.sources[0].dtype


def calibrate(
    scene: Scene, settings: Settings, is_irmad: bool, scratch: Path | None
) -> Calibration:
    notes = Notes(silent=True)
    scalings, fit = (Scaling(), Scaling()), None
    with gdal.capped_cache(), Readers(scratch) as readers:
        pair = Pair(scene.pre, scene.post, scene.grid, readers)
        measured = estimate_shift(sample_patches(pair, scene.grid, WINDOW, _SHIFT_CELLS, 3))
        shift = (0.0, 0.0)
        if settings.align and measured:
            cols, rows = (
                float(round(v)) if abs(v - round(v)) <= _WHOLE_PIXEL else v for v in measured
            )
            shift = cols, rows
            pair = Pair(scene.pre, scene.post, scene.grid, readers, shift)
        elif settings.align:
            notes.warn("--align found no shift that the imagery agrees on, so nothing was moved.")
        if is_irmad or settings.match_radiometry or scene.dtypes != ("uint8", "uint8"):
            samples = _values(pair, scene)
            # IR-MAD takes the values as they are; its scalings serve the preview alone.
            scalings = choose_scalings(
                samples, scene.dtypes, Notes(silent=True) if is_irmad else notes
            )
            if is_irmad:
                fit = fit_irmad(*samples)
            elif settings.match_radiometry:
                scalings = scalings[0], matched(scalings, samples)
    return Calibration(
        scalings, measured, shift, fit, tuple(notes.warnings), tuple(notes.assumptions)
    )


def sample_patches(
    pair: Pair, grid: Grid, size: int, count: int, bands: int | None = None
) -> Iterator[PairPatch]:
    """Up to `count` cells that have data, spread over the scene."""
    stored = (cell for cell in spread_cells(grid.box, size) if not pair.is_blank(cell))
    found = 0
    for tried, cell in enumerate(stored, 1):
        patch = pair.read(cell)
        if patch.valid.any() and (patch.pre.any() or patch.post.any()):
            found += 1
            yield PairPatch(patch.pre[:bands], patch.post[:bands], patch.valid)
        if found == count or (found and tried >= _PATIENCE * count):
            return


def _values(pair: Pair, scene: Scene) -> tuple[Array, Array]:
    """C x N values of each date, at the same valid pixels."""
    counts = [len(date.sources[0].bands) for date in (scene.pre, scene.post)]
    cells = len(list(islice(scene.grid.box.tiles(_VALUE_CELL), _VALUE_CELLS)))
    quota = _SAMPLED_VALUES / sum(counts) / cells
    dates = [[np.empty((count, 0), np.float32)] for count in counts]
    for patch in sample_patches(pair, scene.grid, _VALUE_CELL, _VALUE_CELLS):
        step = math.ceil(_VALUE_CELL**2 / quota) | 1  # odd, so that it does not follow one column
        for kept, values in zip(dates, patch[:2], strict=True):
            kept.append(values[:, patch.valid][:, ::step].astype(np.float32))
    return np.concatenate(dates[0], 1), np.concatenate(dates[1], 1)
