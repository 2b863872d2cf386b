"""A smooth field through noisy offsets at tie points, no more flexible than they support."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from geochange._types import Doubles, Mask

KINDS = ("none", "shift", "affine", "field")

_LEAST_FOR_AFFINE, _LEAST_FOR_FIELD = 6, 16  # tie points
_NEIGHBOURS = 8
_NOISE = 0.25  # pixels; no tie point is better
_OUTLIER = 3  # times the neighbours' own spread
_WIDTHS = (4, 2, 1, 0.7)  # of the weights, in spacings of the tie points
_WORST = 3  # pixels; a larger error counts no more
_SLACK = 1.1, 0.04  # a simpler fit wins within this factor and these pixels of the best
_ROWS = 512


class Ties(NamedTuple):
    """N x 2 places and offsets, as columns and rows."""

    points: Doubles
    offsets: Doubles


def smooth(ties: Ties, spacing: float, at: Doubles) -> tuple[str, Doubles]:
    """The kind of fit that best predicts each tie point from the others, and its offsets `at`."""
    if len(ties.points) < 2:
        return "none", at * 0
    shift = np.median(ties.offsets, axis=0)
    points, offsets = ties
    fits: list[tuple[str, Doubles, Callable[[Doubles], Doubles]]] = [
        ("none", offsets * 0, np.zeros_like),
        ("shift", offsets * 0 + shift, lambda places: places * 0 + shift),
    ]
    if len(points) >= _LEAST_FOR_AFFINE:
        affine = _robust_affine(ties)
        kept = _agree_with_neighbours(Ties(points, offsets - affine(points)))
        # Its six numbers were fitted to these very points, which flatters it by about this much.
        flattered = (offsets - affine(points)) * 3 / (len(points) - 3)
        fits.append(("affine", affine(points) - flattered, affine))
        rest = Ties(points[kept], (offsets - affine(points))[kept])
        for width in _WIDTHS if kept.sum() >= _LEAST_FOR_FIELD else ():
            field = partial(_local_planes, rest, width * spacing, affine)
            fits.append(("field", field(points, held_out=True), field))
    errors = [np.minimum(np.hypot(*(offsets - guess).T), _WORST).mean() for _, guess, _ in fits]
    enough = min(errors) * _SLACK[0] + _SLACK[1]
    kind, _, evaluate = next(
        fit for fit, error in zip(fits, errors, strict=True) if error <= enough
    )
    return kind, evaluate(at)


def _robust_affine(ties: Ties) -> Callable[[Doubles], Doubles]:
    """Least absolute errors, by reweighting. Points in a line leave the slope across it at zero."""
    centre, size = ties.points.mean(0), np.ptp(ties.points) + 1

    def terms(points: Doubles) -> Doubles:
        return np.column_stack([np.ones(len(points)), (points - centre) / size])

    known, weights = terms(ties.points), np.ones((len(ties.points), 1))
    for _ in range(30):
        factors = np.linalg.lstsq(known * weights, ties.offsets * weights, rcond=1e-3)[0]
        errors = np.hypot(*(ties.offsets - known @ factors).T)
        weights = np.maximum(errors, _NOISE)[:, None] ** -0.5
    return lambda points: terms(points) @ factors


def _agree_with_neighbours(ties: Ties) -> Mask:
    """The normalised median test (Westerweel and Scarano 2005)."""
    points, offsets = ties
    kept = []
    for start in range(0, len(points), _ROWS):
        distances = np.hypot(*(points[start : start + _ROWS, None] - points).transpose(2, 0, 1))
        around = offsets[np.argsort(distances, 1)[:, 1 : _NEIGHBOURS + 1]]
        usual = np.median(around, 1)
        spread = np.median(np.linalg.norm(around - usual[:, None], axis=2), 1)
        kept.append(
            np.hypot(*(offsets[start : start + _ROWS] - usual).T) <= _OUTLIER * (spread + _NOISE)
        )
    return np.concatenate(kept)


def _local_planes(
    ties: Ties,
    width: float,
    base: Callable[[Doubles], Doubles],
    at: Doubles,
    held_out: bool = False,
) -> Doubles:
    """`base`, plus a plane through the nearby tie points. Far from all, that fades to zero."""
    found = []
    for start in range(0, len(at), _ROWS // 4):
        away = (ties.points - at[start : start + _ROWS // 4, None]) / width
        squares = (away**2).sum(2)
        weights = np.exp(-squares / 2) * (squares > 0 if held_out else 1)
        terms = np.concatenate([np.ones((*squares.shape, 1)), away], 2)
        weighted = (terms * weights[..., None]).transpose(0, 2, 1)
        normal = weighted @ terms + np.diag([0.02, 0.1, 0.1])
        found.append(np.linalg.solve(normal, weighted @ ties.offsets)[:, 0])
    return np.asarray(base(at) + np.concatenate(found))
