"""Bringing probabilities from the model's grid to the result's."""

from dataclasses import dataclass

import numpy as np

from geochange._box import Box
from geochange._types import Array, Floats

_SNAP = 0.02  # pixels: closer than this, a position is a pixel of the model's grid


@dataclass(frozen=True)
class AxisMap:
    """Result coordinate x lies at `scale * x + offset` on a model axis of `length` pixels."""

    scale: float
    offset: float
    length: int

    def taps(self, low: int, high: int) -> tuple[Array, Array, Floats]:
        """For each result pixel, the two model pixels around it and the share of the second."""
        position = (np.arange(low, high) + 0.5) * self.scale + self.offset - 0.5
        nearest = np.round(position)
        position = np.where(np.abs(position - nearest) < _SNAP, nearest, position)
        position = np.clip(position, 0, self.length - 1)
        first = np.floor(position)
        return (
            first.astype(int),
            np.ceil(position).astype(int),
            (position - first).astype(np.float32),
        )


@dataclass(frozen=True)
class Rescaler:
    """Linear interpolation between grids that differ in scale, origin and direction only."""

    rows: AxisMap
    cols: AxisMap

    def needed(self, box: Box) -> Box:
        """The model's pixels that `box` of the result is made from."""
        (top, bottom, _), (left, right, _) = self._taps(box)
        return Box(int(top.min()), int(left.min()), int(bottom.max()) + 1, int(right.max()) + 1)

    def __call__(self, planes: Floats, box: Box) -> Floats:
        """`planes`, which cover `needed(box)`, on the pixels of `box`."""
        for axis, (first, second, share) in enumerate(self._taps(box), 1):
            origin = first.min()
            if share.any():
                near = planes.take(first - origin, axis)
                far = planes.take(second - origin, axis)
                far -= near
                far *= share[:, None] if axis == 1 else share
                planes = np.add(near, far, out=near)
            elif not np.array_equal(first - origin, np.arange(planes.shape[axis])):
                planes = planes.take(first - origin, axis)
        return planes

    def _taps(self, box: Box) -> tuple[tuple[Array, Array, Floats], ...]:
        return self.rows.taps(box.top, box.bottom), self.cols.taps(box.left, box.right)
