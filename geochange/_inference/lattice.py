"""Where a scene's windows lie, and how much each counts at each pixel."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from geochange._box import Box
from geochange._types import Floats

Blend = Literal["mean", "cosine"]


@dataclass(frozen=True)
class Axis:
    """Windows start at multiples of the stride, and the last moves back to end at the border."""

    length: int
    window: int
    stride: int
    blend: Blend

    @property
    def size(self) -> int:
        """How much of a window lies in the scene."""
        return min(self.window, self.length)

    def starts(self, low: int, high: int) -> list[int]:
        """The windows that reach into `low` up to `high`."""
        last = self.length - self.size
        first = max(math.ceil((low - self.size + 1) / self.stride), 0) * self.stride
        return [*range(first, min(high, last), self.stride), *([last] if last < high else [])]

    def unshared(self, start: int) -> tuple[int, int]:
        """From where up to where the window at `start` is the only one."""
        others = self.starts(start, start + self.size)
        low = max((other + self.size for other in others if other < start), default=start)
        return low, min((other for other in others if other > start), default=start + self.size)


@lru_cache(maxsize=256)
def _shares(axis: Axis, start: int) -> Floats:
    """A window's share of each of its pixels. The shares of all windows add up to one."""
    profile = np.ones(axis.size)
    if axis.blend == "cosine":  # taken at pixel centres, so never zero
        profile = np.sin(np.pi * (np.arange(axis.size) + 0.5) / axis.size) ** 2
    total = np.zeros(3 * axis.size)
    for other in axis.starts(start, start + axis.size):
        offset = other - start + axis.size
        total[offset : offset + axis.size] += profile
    return (profile / total[axis.size : 2 * axis.size]).astype(np.float32)


@dataclass(frozen=True)
class Lattice:
    """The windows of a scene. They do not depend on how the work is divided."""

    rows: Axis
    cols: Axis

    @classmethod
    def of(cls, shape: tuple[int, int], window: int, stride: int, blend: Blend) -> "Lattice":
        return cls(Axis(shape[0], window, stride, blend), Axis(shape[1], window, stride, blend))

    def windows(self, box: Box) -> list[Box]:
        """The windows that reach into `box`, row by row."""
        return [
            Box(top, left, top + self.rows.size, left + self.cols.size)
            for top in self.rows.starts(box.top, box.bottom)
            for left in self.cols.starts(box.left, box.right)
        ]

    def reach(self, box: Box) -> Box:
        """The box around all windows that reach into `box`."""
        tops, lefts = self.rows.starts(box.top, box.bottom), self.cols.starts(box.left, box.right)
        return Box(tops[0], lefts[0], tops[-1] + self.rows.size, lefts[-1] + self.cols.size)

    def unshared(self, window: Box) -> Box:
        """The part that no other window reaches; its area may be 0."""
        (top, bottom), (left, right) = (
            self.rows.unshared(window.top),
            self.cols.unshared(window.left),
        )
        return Box(top, left, bottom, right)

    def weights(self, window: Box, part: Box) -> Floats:
        """The window's share of each pixel of `part`."""
        rows, cols = part.within(window)
        return np.outer(_shares(self.rows, window.top)[rows], _shares(self.cols, window.left)[cols])
