"""Measuring how well the dates lie on each other, and deciding what to correct."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from geochange._box import Box
from geochange._inputs.correlation import WINDOW, Shift, estimate_shift, peak_of, phases
from geochange._inputs.pair import Pair, sample_patches
from geochange._inputs.registration import Field, Registration
from geochange._inputs.smoothing import KINDS, Ties, smooth
from geochange._plan.detectors import Detector
from geochange._raster.grid import Grid
from geochange._types import Doubles

_BANDS = 3
_QUORUM = 3  # tie points; fewer cannot outvote a wrong one
# How many windows: the least, the most, and one for so many pixels.
_CHECKS, _TIES = (12, 512, 12e6), (400, 2048, 0.25e6)
_NODES, _CLOSEST_NODES = 4096, 32
_WHOLE_PIXEL = 0.1  # a shift this close to whole pixels is not worth the blur of resampling
_SMALL_SCENE = 640  # pixels; it has too few tie points unless their windows are small


@dataclass(frozen=True)
class Alignment:
    """Errors are those of typical tie points, in pixels of the model's grid.

    Attributes:
        kind: of the correction: none, shift, affine or field.
        error: before it.
        remaining: after it.
    """

    kind: str
    tie_points: int
    error: float
    remaining: float


def align(
    pair_with: Callable[[Registration], Pair], grid: Grid, detector: Detector, asked: bool | None
) -> tuple[Shift | None, Registration, Alignment | None]:
    """The mean shift, the correction to make, and what is to be said of it."""
    unmoved = Registration(grid)
    shift, offsets = _check(pair_with(unmoved), grid)
    if len(offsets) < _QUORUM:
        asked = bool(asked)
        offsets = np.array([shift] if shift else []).reshape(-1, 2)
    error = _typical(offsets)
    found = Alignment("none", len(offsets), error, error) if len(offsets) else None
    if asked is False or (asked is None and error < detector.intolerable_shift):
        return shift, unmoved, found
    registration, fitted = _fit(pair_with, grid, shift)
    if fitted is None:
        return shift, unmoved, found
    is_clear = fitted.error >= detector.intolerable_shift and fitted.remaining < fitted.error / 2
    if asked or (is_clear and fitted.tie_points >= _QUORUM):
        return shift or _middle(registration), registration, fitted
    return shift, unmoved, replace(fitted, kind="none", remaining=fitted.error)


def _check(pair: Pair, grid: Grid) -> tuple[Shift | None, Doubles]:
    """The shift that a few windows agree on, and what each says alone."""
    count = _count(grid, _CHECKS)
    is_small = grid.box.area < count * WINDOW**2
    total, own = np.zeros((WINDOW, WINDOW), np.complex64), []
    for patch in sample_patches(pair, grid, WINDOW, count, _BANDS):
        total += (part := phases(*patch, WINDOW))
        own.append(peak_of(part))
        whole = Box(0, 0, *patch.valid.shape)
        for quarter in (box.within(whole) for box in whole.tiles(WINDOW // 2) if is_small):
            window = patch.pre[:, *quarter], patch.post[:, *quarter], patch.valid[quarter]
            own.append(estimate_shift([window], WINDOW // 2))
    return peak_of(total), np.array([shift for shift in own if shift]).reshape(-1, 2)


def _fit(
    pair_with: Callable[[Registration], Pair], grid: Grid, shift: Shift | None
) -> tuple[Registration, Alignment | None]:
    """From large windows to small ones. Each pass measures what the last has left."""
    step = max(math.ceil(math.sqrt(grid.box.area / _NODES)), _CLOSEST_NODES)
    shape = math.ceil(grid.height / step) + 1, math.ceil(grid.width / step) + 1
    nodes = (
        grid.cut(Box(0, 0, shape[0] * step, shape[1] * step))
        .shifted(-step / 2, -step / 2)
        .resized(*shape)
    )
    places = np.indices(shape, np.float64)[::-1].reshape(2, -1).T * step
    offsets, kind = places * 0 + (shift or (0, 0)), "shift" if shift else "none"
    least = math.sqrt(grid.box.area / _count(grid, _TIES))

    def so_far() -> Registration:
        return Registration(grid, field=Field.of(nodes, step, offsets.T.reshape(2, *shape)))

    for window in (WINDOW, WINDOW // 2, WINDOW // 4):
        if window < WINDOW // 2 and kind != "field" and max(grid.box.shape) > _SMALL_SCENE:
            break
        window = max(window, WINDOW // 2) if least > WINDOW // 2 else window
        spacing = max(window * (0.75 if window == WINDOW else 0.5), least)
        more, update = smooth(_measure(pair_with(so_far()), grid, window, spacing), spacing, places)
        offsets, kind = offsets + update, max(kind, more, key=KINDS.index)
    registration = so_far()
    left = _measure(pair_with(registration), grid, WINDOW // 2, max(WINDOW / 2, 2 * least))
    if kind in ("none", "shift"):
        cols, rows = (round(v) if abs(v - round(v)) <= _WHOLE_PIXEL else v for v in offsets[0])
        registration = Registration(grid, (round(float(cols), 2), round(float(rows), 2)))
    if not len(left.points):
        found = Alignment(kind, 0, math.hypot(*registration.shift), 0) if kind == "shift" else None
        return registration, found
    made = registration.field.at(grid, left.points) if registration.field else registration.shift
    error, remaining = _typical(left.offsets + made), _typical(left.offsets)
    return registration, Alignment(kind, len(left.points), error, remaining)


def _measure(pair: Pair, grid: Grid, window: int, spacing: float) -> Ties:
    points, offsets = [], []
    for box in _lattice(grid.box, window, spacing):
        if not pair.is_blank(box):
            pre, post, valid = pair.read(box)
            if valid.mean() > 0.5 and (
                shift := estimate_shift([(pre[:_BANDS], post[:_BANDS], valid)], window)
            ):
                points.append(np.argwhere(valid).mean(0)[::-1] + 0.5 + (box.left, box.top))
                offsets.append(shift)
    return Ties(np.reshape(points, (-1, 2)), np.reshape(offsets, (-1, 2)))


def _lattice(whole: Box, window: int, spacing: float) -> Iterator[Box]:
    """The outer windows hang over the edge, so that less is left beyond the last tie points."""
    over = window // 4
    tops, lefts = (
        (np.linspace(0, room, math.ceil(room / spacing) + 1).astype(int) - over).tolist()
        for room in np.maximum(np.subtract(whole.grown(over).shape, window), 0)
    )
    return (Box(0, 0, window, window).moved(top, left) & whole for top in tops for left in lefts)


def _count(grid: Grid, rule: tuple[int, int, float]) -> int:
    return min(max(int(grid.box.area / rule[2]), rule[0]), rule[1])


def _typical(offsets: Doubles) -> float:
    """The median, since tie points may sit on tall roofs; more if a quarter lie far above it."""
    if not len(offsets):
        return 0
    median, upper = np.percentile(np.hypot(*offsets.T), (50, 75), method="lower")
    return round(float(max(median, upper / 1.5)), 2)


def _middle(registration: Registration) -> Shift:
    if registration.field is None:
        return registration.shift
    cols, rows = np.median(registration.field.values, axis=(1, 2)).round(2).tolist()
    return cols, rows
