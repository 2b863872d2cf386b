"""Scene-level statistics from a bounded sample: value range, registration, and IR-MAD's fit."""

import math
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from geochange._inputs.collars import has_texture
from geochange._inputs.pair import Pair, sample_patches
from geochange._inputs.radiometry import Scaling, choose_scalings, matched
from geochange._notes import Notes
from geochange._plan.alignment import align
from geochange._plan.detectors import Detector
from geochange._plan.plan import Calibration, Scene
from geochange._plan.settings import Settings
from geochange._raster import gdal
from geochange._raster.mosaic import Readers
from geochange._types import Array

# Their size, and how many. Each costs a product a large tile of every band.
_VALUE_CELLS, _PRODUCT_CELLS = (128, 64), (256, 24)
_SAMPLED_VALUES = 2**21  # of both dates and all bands together
_TEXTURE_CELL, _TEXTURE_CELLS = 256, 32


def calibrate(
    scene: Scene, settings: Settings, detector: Detector, scratch: Path | None
) -> Calibration:
    notes = Notes(silent=True)
    scalings, fit = (Scaling(), Scaling()), None
    with gdal.capped_cache(), Readers(scratch) as readers:
        pair_with = partial(Pair, scene.pre.picture, scene.post.picture, scene.grid, readers)
        textured = _textured(pair_with(), scene, notes)
        collars = (False, False) if settings.keep_collars else textured
        pair_with = partial(pair_with, collars=collars)
        # Flat shapes match wherever they lie, so they are never moved unasked.
        asked = settings.align if all(textured) else bool(settings.align)
        measured, registration, alignment = align(pair_with, scene.grid, detector, asked)
        if settings.align and alignment is None:
            notes.warn("--align found no shift that the imagery agrees on, so nothing was moved.")
        if detector.fit or settings.match_radiometry or scene.dtypes != ("uint8", "uint8"):
            pair = Pair(scene.pre, scene.post, scene.grid, readers, registration, collars)
            samples = _values(pair, scene)
            if detector.fit:  # it takes the values as they are, so scalings serve pictures alone
                fit = detector.fit(samples, (scene.pre.sources[0], scene.post.sources[0]), notes)
                shown = samples[0][scene.pre.shown], samples[1][scene.post.shown]
                scalings = choose_scalings(shown, scene.dtypes, Notes(silent=True))
            else:
                scalings = choose_scalings(samples, scene.dtypes, notes)
                if settings.match_radiometry:
                    scalings = scalings[0], matched(scalings, samples)
    return Calibration(
        scalings, measured, registration.shift, fit, tuple(notes.warnings),
        tuple(notes.assumptions), registration.field, alignment, collars,
    )  # fmt: skip


def _textured(pair: Pair, scene: Scene, notes: Notes) -> tuple[bool, bool]:
    """Which dates show imagery. Only those can have a collar."""
    pre = post = False
    for patch in sample_patches(pair, scene.grid, _TEXTURE_CELL, _TEXTURE_CELLS, 1):
        pre = pre or has_texture(patch.pre, patch.valid)
        post = post or has_texture(patch.post, patch.valid)
        if pre and post:
            break
    if pre != post:
        notes.warn(
            f"{'POST' if pre else 'PRE'} is flat wherever it was sampled, and may be empty or all "
            "collar. It is compared as it is; if it is no imagery, give its value as --nodata."
        )
    return pre, post


def _values(pair: Pair, scene: Scene) -> tuple[Array, Array]:
    """C x N values of each date, at the same valid pixels."""
    counts = [len(date.sources[0].bands) for date in (scene.pre, scene.post)]
    size, most = _PRODUCT_CELLS if scene.pre.sources[0].header.stack else _VALUE_CELLS
    cells = len(list(islice(scene.grid.box.tiles(size), most)))
    quota = _SAMPLED_VALUES / sum(counts) / cells
    dates = [[np.empty((count, 0), np.float32)] for count in counts]
    for patch in sample_patches(pair, scene.grid, size, most):
        step = math.ceil(size**2 / quota) | 1  # odd, so that it does not follow one column
        for kept, values in zip(dates, patch[:2], strict=True):
            kept.append(values[:, patch.valid][:, ::step].astype(np.float32))
    return np.concatenate(dates[0], 1), np.concatenate(dates[1], 1)
