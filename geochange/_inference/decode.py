"""Deciding, after blending, what changed and from what to what."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from geochange._layers import APPEARED, CHANGED, NODATA, REMOVED, Layers, scattered
from geochange._types import Array, Bytes, Floats, Mask

_ROUNDING = 1e-6  # blending a probability that equals the threshold must not lift it above
_ROWS = 32  # at a time, so that they stay in the cache
_CLEAR_DIFFERENCE = 0.15  # between the dates' probabilities of the object


@dataclass(frozen=True)
class Decoder:
    """Attributes:
    threshold: change is a probability above this.
    classes: how many classes the model gives for each date. Two or more make it semantic.
    object_index: the class whose coming and going is "appeared" and "removed".
    """

    threshold: float
    classes: int = 0
    object_index: int | None = None

    @property
    def planes(self) -> int:
        return 1 + 2 * self.classes

    @property
    def is_semantic(self) -> bool:
        return self.classes > 1

    def __call__(self, planes: Floats, valid: Mask) -> Layers:
        changed = (planes[0] > self.threshold + _ROUNDING) & valid
        where = np.flatnonzero(changed)
        blank: Bytes = (~valid).view(np.uint8) * np.uint8(NODATA)
        change, layer = blank | changed, partial(scattered, blank, where)

        # Rounding must not carry a pixel across the threshold, or the two rasters would disagree.
        limit = math.floor(100 * self.threshold + _ROUNDING)
        percent = np.empty(valid.shape, np.uint8)
        for top in range(0, len(percent), _ROWS):
            percent[top : top + _ROWS] = planes[0, top : top + _ROWS] * 100 + 0.5
        raised = np.maximum(percent.take(where), limit + 1)
        ceiling = np.full(valid.shape[1], limit, np.uint8)  # a row is quicker than a scalar
        np.minimum(percent, ceiling, out=percent)
        percent |= blank
        percent.ravel()[where] = raised

        pre, post = np.split(planes[1:].reshape(2 * self.classes, valid.size).take(where, 1), 2)
        if not self.is_semantic:
            gain = post[0] - pre[0] if self.classes else np.zeros(len(where))
            direction = _direction(gain > _CLEAR_DIFFERENCE, gain < -_CLEAR_DIFFERENCE)
            return Layers(change, percent, layer(direction))
        before, after = best_transition(pre, post)
        index = -1 if self.object_index is None else self.object_index
        direction = _direction(after == index, before == index)
        return Layers(change, percent, layer(direction), layer(before + 1), layer(after + 1))


def _direction(appeared: Mask, removed: Mask) -> Array:
    return np.select([appeared, removed], [np.uint8(APPEARED), np.uint8(REMOVED)], CHANGED)


def best_transition(pre: Floats, post: Floats) -> tuple[Array, Array]:
    """For K x N probabilities, the most likely pair of different classes.

    Where the dates' favourites are the same class, one date must take its second choice.
    """
    pixels = np.arange(pre.shape[1])
    (first_pre, second_pre), (first_post, second_post) = (
        np.argsort(-p, axis=0, kind="stable")[:2] for p in (pre, post)
    )
    same = first_pre == first_post
    pre_yields = (
        pre[second_pre, pixels] * post[first_post, pixels]
        > pre[first_pre, pixels] * post[second_post, pixels]
    )
    return (
        np.where(same & pre_yields, second_pre, first_pre),
        np.where(same & ~pre_yields, second_post, first_post),
    )
