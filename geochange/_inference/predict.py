"""Turning windows into probabilities: padding, and test-time rotation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geochange._types import Array, Floats

# Two N x C x H x W dates to N x planes x H x W: change, each date's classes, and any grades.
Predictor = Callable[[Array, Array], Floats]


@dataclass(frozen=True)
class WindowPredictor:
    """Whatever turns windows into probabilities. To add a step, wrap `predict`.

    Attributes:
        lanes: how many threads should call `predict` at once.
        batch_size: how many windows to give it at once.
    """

    predict: Predictor
    lanes: int
    batch_size: int = 1


def predict_windows(
    predictor: Predictor, pre: Array, post: Array, shape: tuple[int, int], rotations: int
) -> Floats:
    """Predict at `shape`, mirroring the edges to reach it, and average over right-angle turns."""
    height, width = pre.shape[2:]
    if (height, width) != shape:
        padding = ((0, 0), (0, 0), (0, shape[0] - height), (0, shape[1] - width))
        pre, post = np.pad(pre, padding, "symmetric"), np.pad(post, padding, "symmetric")
    total = predictor(pre, post)
    for turns in range(1, rotations):
        turned = predictor(np.rot90(pre, turns, (2, 3)), np.rot90(post, turns, (2, 3)))
        total = total + np.rot90(turned, -turns, (2, 3))
    if rotations > 1:
        total /= rotations
    return total[..., :height, :width]
