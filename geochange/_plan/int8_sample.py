"""Real windows on which to calibrate an int8 model."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from geochange._errors import InputError
from geochange._files import rasters_by_stem
from geochange._inputs.pair import Pair, sample_patches
from geochange._notes import Notes
from geochange._plan.calibrate import calibrate
from geochange._plan.prepare import prepare
from geochange._plan.settings import Settings
from geochange._raster.mosaic import Readers
from geochange._raster.sampling import spread
from geochange._types import Bytes, PathLike
from geochange._zoo.model import Model

_WINDOW = 256
_WINDOWS = 64


def calibration_windows(model: Model, locations: Sequence[PathLike]) -> Bytes:
    """N x 2 x C x H x W, read as `detect` would read them, in equal shares from each location."""
    folders = [Path(location) for location in locations if Path(location).is_dir()]
    rasters = [location for location in locations if not Path(location).is_dir()]
    if len(rasters) % 2:
        raise InputError(f"--calibrate: {rasters[-1]} has no later date. Give rasters in pairs.")
    groups: list[Sequence[tuple[PathLike, PathLike]]] = [_pairs_in(folder) for folder in folders]
    groups += [[pair] for pair in zip(rasters[::2], rasters[1::2], strict=True)]
    share = math.ceil(_WINDOWS / len(groups))
    windows = []
    for pairs in groups:
        for index in list(spread(len(pairs)))[:share]:
            windows += _windows(model, *pairs[index], math.ceil(share / len(pairs)))
    if not windows:
        raise InputError("--calibrate: the imagery has no data. Give other files.")
    return np.stack(windows)


def _pairs_in(folder: Path) -> list[tuple[Path, Path]]:
    if not (folder / "A").is_dir():
        raise InputError(
            f"--calibrate: {folder} has no folders A and B. Give such a folder, or --calibrate "
            "PRE --calibrate POST."
        )
    pre, post = rasters_by_stem(folder / "A"), rasters_by_stem(folder / "B")
    if not (pairs := [(pre[name], post[name]) for name in pre if name in post]):
        raise InputError(
            f"--calibrate: {folder} has no files of the same name in A and B. Add some."
        )
    return pairs


def _windows(model: Model, pre: PathLike, post: PathLike, count: int) -> list[Bytes]:
    settings = Settings(model=str(model.path))
    request, scene = prepare(pre, post, settings, Notes(silent=True))
    scalings = calibrate(scene, settings, request.method.detector, None).scalings
    height, width = model.input_shape(_WINDOW)
    windows = []
    with Readers() as readers:
        pair = Pair(scene.pre, scene.post, scene.grid, readers)
        for patch in sample_patches(pair, scene.grid, min(height, width), count):
            dates = np.stack([scalings[0](patch.pre), scalings[1](patch.post)])
            padding = ((0, 0), (0, 0), (0, height - dates.shape[2]), (0, width - dates.shape[3]))
            windows.append(np.pad(dates, padding, "symmetric"))
    return windows
