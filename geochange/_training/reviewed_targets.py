"""What a model should answer on reviewed ground: the verdicts, and elsewhere as before."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geochange._types import Array, Bytes, Floats, Mask
from geochange._zoo.card import Card

TILE = 192  # pixels at the model's scale

_HELD_NEAR = 0.4  # the weight of the model's own answers, where a verdict has 1
_OTHER_OUTPUTS = 0.5  # against that of the change
_FIELDS = {"change": 0, "pre_classes": 1, "post_classes": 2, "grades": 3}  # of an answer


class Answer(NamedTuple):
    """What a verdict says of a polygon's pixels. None is unknown.

    Attributes:
        before: the class at the earlier date. For a model of one class, 1 if that is there.
        after: likewise.
        grade: counted from 0.
    """

    is_change: bool | None = None
    before: int | None = None
    after: int | None = None
    grade: int | None = None


@dataclass(frozen=True)
class Example:
    """A square of ground as the model takes it.

    Attributes:
        images: 2 x C x H x W.
        polygons: for each pixel 0, or the place of its polygon in `answers`, counted from 1.
        own: the pixels of the polygon that it was cut around; none for ground picked at random.
        is_error: whether the run was wrong about that one.
    """

    images: Bytes
    valid: Mask
    polygons: Array
    answers: tuple[Answer, ...]
    own: Mask
    is_change: bool | None
    is_error: bool


def targets(example: Example, said: Floats, card: Card) -> tuple[Floats, Floats]:
    """The planes to learn and their weights, from those that the model gave before."""
    wanted, weights, start = said.copy(), np.full_like(said, _HELD_NEAR), 0
    for index, (name, count) in enumerate(card.outputs.items()):
        planes, start = slice(start, start + count), start + count
        for number, answer in enumerate(example.answers, 1):
            inside, value = example.polygons == number, answer[_FIELDS[name]]
            weights[planes, inside] = value is not None
            if value is not None:
                wanted[planes, inside] = value if count == 1 else np.eye(count)[value, :, None]
        weights[planes] *= _OTHER_OUTPUTS / count if index else 1
    return wanted, weights * example.valid


def tuned_card(parent: Card, threshold: float) -> Card:
    """It is bound by its parent's terms, and has no claim to its scores."""
    entry = {"name": "the verdicts of a review", "terms": "those of the reviewed imagery"}
    data = parent.data if isinstance(parent.data, list) else [parent.data] * bool(parent.data)
    update = {
        "name": f"{parent.name.removesuffix('-reviewed')}-reviewed",
        "description": f"{parent.name}, fine-tuned on the verdicts of a review",
        "data": data if entry in data else [*data, entry],
        "threshold": threshold,
        "scores": None,
    }
    return parent.model_copy(update=update)
