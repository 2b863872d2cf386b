"""Scoring a network on held-out tiles while it trains."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from geochange._box import Box
from geochange._inference.decode import Decoder
from geochange._inference.predict import predict_windows
from geochange._networks.base import ChangeNetwork
from geochange._networks.grading import first_severe
from geochange._scoring.pixels import BinaryCounts, SemanticCounts, SweepCounts
from geochange._training.batch import normalised
from geochange._training.labels import IGNORE
from geochange._training.pairs import Date, Pair, assign_change
from geochange._training.tiles import TileSet
from geochange._types import Array, Floats
from geochange._zoo.card import Card

_PIECE = 1024
_THRESHOLDS = range(20, 81, 5)  # percent; beyond these a choice would only fit the sample
_WORTH_MOVING = 0.002  # of F1


class Validation(NamedTuple):
    """Scores at the card's threshold, and the threshold that gives the best F1."""

    scores: dict[str, float]
    threshold: float


def validate(
    network: ChangeNetwork, sets: Sequence[TileSet], card: Card, device: torch.device
) -> Validation:
    """Of whole tiles. Single-date tiles are scored as pseudo pairs."""

    def predictor(pre: Array, post: Array) -> Floats:
        images = (
            normalised(x.transpose(0, 2, 3, 1) / np.float32(255), card, device) for x in (pre, post)
        )
        with torch.inference_mode():
            return torch.cat(network.probabilities(*images)[:3], 1).cpu().numpy()

    side = min(card.window or _PIECE, network.max_window) if network.max_window else _PIECE
    decoder = Decoder(card.threshold, len(card.classes), card.object_index)
    binary, sweep, semantic, has_classes = BinaryCounts(), SweepCounts(), SemanticCounts(), False
    for pair in (pair for tiles in sets for pair in _pairs(tiles, card)):
        whole = Box(0, 0, *pair.change.shape)
        for piece in whole.tiles(side):
            at = piece.within(whole)
            pre, post = (date.image[at].transpose(2, 0, 1)[None] for date in (pair.pre, pair.post))
            height, width = (size + -size % network.multiple for size in piece.shape)
            known, changed = pair.change[at] != IGNORE, pair.change[at] == 1
            found = decoder(predict_windows(predictor, pre, post, (height, width), 1)[0], known)
            binary.add(found.change == 1, changed, known)
            assert found.probability is not None
            sweep.add(found.probability, changed, known)
            classified = (pair.pre.classes != IGNORE).any() or not (pair.change == 1).any()
            if classified and found.before is not None and found.after is not None:
                before, after = ((date.classes[at] + 1) * changed for date in (pair.pre, pair.post))
                semantic.add((found.before, found.after), (before, after), known)
                has_classes |= bool(before.any())
    scores = binary.scores() | (vars(semantic.scores()) if has_classes else {})
    f1, best = max((sweep.at(percent).scores()["f1"], percent) for percent in _THRESHOLDS)
    threshold = best / 100 if f1 > scores["f1"] + _WORTH_MOVING else card.threshold
    return Validation({name: round(value, 4) for name, value in scores.items()}, threshold)


def _pairs(tiles: TileSet, card: Card) -> Iterator[Pair]:
    for index in range(len(tiles)):
        tile = tiles[index]
        if len(tile.images) == 2:
            before, after = tile.classes or [np.full_like(tile.label, IGNORE)] * 2
            change = tile.label
            if tiles.dataset.kind == "graded":
                change = np.where(
                    change == IGNORE, change, change > first_severe(len(card.grades or ()))
                )
            yield Pair(Date(tile.images[0], before), Date(tile.images[1], after), change)
            continue
        other = tiles[(index + 1) % len(tiles)]
        height, width = np.minimum(tile.label.shape, other.label.shape)
        first, second = (
            Date(t.images[0][:height, :width], t.label[:height, :width]) for t in (tile, other)
        )
        yield Pair(first, second, assign_change(first.classes, second.classes))
