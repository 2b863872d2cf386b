"""The protocol that every engine meets."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from geochange._errors import InputError
from geochange._types import Array, Floats
from geochange._zoo.card import Card

_SLACK = 0.01  # reduced precision may overshoot 0..1 a little


@dataclass(frozen=True)
class Execution:
    """An engine, a device and a precision: as asked for, or as really used.

    `gpu` is the one that `auto` and a bare `cuda` stand for.
    """

    engine: str = "auto"
    device: str = "auto"
    precision: str = "auto"
    gpu: int = 0

    @property
    def gpu_index(self) -> int:
        return int(self.device.partition(":")[2] or self.gpu)


class Engine(Protocol):
    """Attributes:
    execution: what is really in use.
    lanes: how many threads should call `predict` at once.
    """

    execution: Execution
    lanes: int

    def batch_size(self, pixels: int) -> int:
        """How many windows of this many pixels to give `predict` at once."""

    def predict(self, pre: Array, post: Array) -> Floats:
        """Two N x C x H x W dates to N x planes x H x W: those of `Card.outputs`."""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def stack_outputs(outputs: Sequence[Array], like: Array, card: Card, path: Path) -> Floats:
    """A model's outputs as one array, once they are known to meet the model format."""
    count, _, height, width = like.shape
    for output, channels in zip(outputs, card.outputs.values(), strict=False):
        if output.shape != (expected := (count, channels, height, width)):
            raise InputError(
                f"{path}: gave an output of shape {output.shape} where {expected} is needed. "
                "Try a --window that the network was made for, and check the card's classes."
            )
    planes: Floats = np.concatenate(outputs, 1, dtype=np.float32)
    low, high = planes.min(), planes.max()
    if not (low >= -_SLACK and high <= 1 + _SLACK):
        raise InputError(
            f"{path}: gave values from {low:.3g} to {high:.3g}, which are not probabilities. "
            "End the network with a sigmoid or softmax; if it has one, try --precision fp32."
        )
    return planes if low >= 0 and high <= 1 else np.clip(planes, 0, 1)
