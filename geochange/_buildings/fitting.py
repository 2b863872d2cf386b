"""Moving footprints onto their roofs.

A register and an orthophoto differ by their datum, which moves all buildings alike, and by lean and
careless drawing, which move each on its own.
"""

from collections.abc import Sequence

import numpy as np

from geochange._buildings.runs import Runs, running_count
from geochange._types import Array, Mask

_REACH, _STEP, _BEYOND = 6.0, 1.0, 2.5  # metres
MARGIN = _REACH + _BEYOND  # that the masks need around the footprints

# Shares of a footprint.
_COST = 0.01  # what each metre of a move must gain
_FIT = 0.6
_PEAK = 0.03
_LEAST_FOR_COMMON = 3  # footprints


def fit(runs: Runs, roofs: Sequence[Mask], size: Array) -> Array:
    """N x 2 shifts in whole pixels of `size` metres. A footprint fits one of the masks, not a mix.

    It takes the shift that suits its neighbours, unless another puts it on a roof of its own.
    """
    counted = [running_count(mask) for mask in roofs if mask.any()]
    count, shifts = len(runs.pixels), _candidates(size)
    if not counted:
        return np.zeros((count, 2), int)

    def cover(moves: Array) -> Array:
        return np.asarray(np.max([runs.share(mask, moves) for mask in counted], 0))

    def metres(moves: Array) -> Array:
        return np.asarray(np.linalg.norm(moves * size, axis=1))

    covers = np.column_stack([cover(shift) for shift in shifts])
    common = shifts[0]
    if (standing := covers.max(1) >= _FIT).sum() >= _LEAST_FOR_COMMON:
        common = shifts[(covers[standing].mean(0) - _COST / 2 * metres(shifts)).argmax()]
    best = (covers - _COST * metres(shifts - common)).argmax(1)
    moves, fits = shifts[best] - common, covers[np.arange(count), best]
    # A shed that slides into its neighbour's roof stays covered as it slides on.
    further = np.round(moves * _BEYOND / np.maximum(metres(moves), 1e-9)[:, None]).astype(int)
    is_own = (fits >= _FIT) & (cover(shifts[best] + further) < fits - _PEAK)
    return np.asarray(common + moves * is_own[:, None])


def _candidates(size: Array) -> Array:
    """The shortest first."""
    steps = np.arange(-_REACH, _REACH + _STEP, _STEP)
    shifts = np.unique(np.round(np.dstack(np.meshgrid(steps, steps)).reshape(-1, 2) / size), axis=0)
    lengths = np.linalg.norm(shifts * size, axis=1)
    order = np.argsort(lengths, kind="stable")
    return np.asarray(shifts[order[lengths[order] <= _REACH * 1.02]].astype(int))
