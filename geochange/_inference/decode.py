"""Deciding, after blending, what changed and from what to what."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from geochange._layers import APPEARED, CHANGED, NODATA, REMOVED, Layers, scattered
from geochange._types import Array, Bytes, Floats, Mask

_ROUNDING = 1e-6  # blending a probability that equals the threshold must not lift it above
_ROWS = 32  # at a time, so that they stay in the cache
_BUILDING = 0.5
_CLEAR_DIFFERENCE = 0.15  # between the dates' probabilities of the object


@dataclass(frozen=True)
class Decoder:
    """Attributes:
    threshold: change is a probability above this.
    classes: how many classes the model gives for each date. Two or more make it semantic.
    object_index: the class whose coming and going is "appeared" and "removed".
    grades: how many grades of damage the model gives.
    with_roofs: whether to keep where that class stands at each date.
    """

    threshold: float
    classes: int = 0
    object_index: int | None = None
    grades: int = 0
    with_roofs: bool = False

    @property
    def planes(self) -> int:
        return 1 + 2 * self.classes + self.grades

    @property
    def is_semantic(self) -> bool:
        return self.classes > 1

    @property
    def sees_objects(self) -> bool:
        """Whether it can tell what appeared from what was removed."""
        return self.classes == 1 or self.object_index is not None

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

        if self.grades:
            grades = _likeliest(planes[-self.grades :])
            direction = np.where(grades.take(where) == self.grades, REMOVED, CHANGED)
            damage = grades * (planes[1] > _BUILDING) | blank
            return Layers(change, percent, layer(direction), damage=damage, grades=grades | blank)
        roofs = self._roofs(planes) | blank if self.with_roofs else None
        pre, post = np.split(planes[1:].reshape(2 * self.classes, valid.size).take(where, 1), 2)
        if not self.is_semantic:
            gain = post[0] - pre[0] if self.classes else np.zeros(len(where))
            direction = _direction(gain > _CLEAR_DIFFERENCE, gain < -_CLEAR_DIFFERENCE)
            return Layers(change, percent, layer(direction), roofs=roofs)
        before, after = best_transition(pre, post)
        index = -1 if self.object_index is None else self.object_index
        direction = _direction(after == index, before == index)
        return Layers(change, percent, layer(direction), layer(before + 1), layer(after + 1), roofs)

    def _roofs(self, planes: Floats) -> Bytes:
        dates = planes[1 + (self.object_index or 0) :: self.classes]
        before, after = (dates > _BUILDING).view(np.uint8)
        return np.asarray(before + after + after)


def _likeliest(planes: Floats) -> Bytes:
    """Counted from 1. `argmax` across planes takes several times as long."""
    best, number = planes[0].copy(), np.ones(planes.shape[1:], np.uint8)
    for index, plane in enumerate(planes[1:], 2):
        np.maximum(number, (plane > best) * np.uint8(index), out=number)
        np.maximum(best, plane, out=best)
    return number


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
