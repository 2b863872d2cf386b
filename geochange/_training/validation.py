"""Scoring a network on held-out tiles while it trains."""

from collections.abc import Iterator

import numpy as np
import torch

from geochange._box import Box
from geochange._inference.decode import Decoder
from geochange._inference.predict import predict_windows
from geochange._networks.base import ChangeNetwork
from geochange._scoring.pixels import BinaryCounts, SemanticCounts
from geochange._training.batch import normalised
from geochange._training.pairs import Date, Pair, assign_change
from geochange._training.tiles import IGNORE, TileSet
from geochange._types import Array, Floats
from geochange._zoo.card import Card

_PIECE = 1024


def validate(
    network: ChangeNetwork, tiles: TileSet, card: Card, device: torch.device
) -> dict[str, float]:
    """Scores of whole tiles at their own scale. Single-date tiles are scored as pseudo pairs."""

    def predictor(pre: Array, post: Array) -> Floats:
        images = (
            normalised(x.transpose(0, 2, 3, 1) / np.float32(255), card, device) for x in (pre, post)
        )
        with torch.inference_mode():
            return torch.cat(network.probabilities(*images), 1).cpu().numpy()

    decoder = Decoder(card.threshold, len(card.classes), card.object_index)
    has_classes = decoder.is_semantic and tiles.dataset.kind == "masks"
    binary, semantic = BinaryCounts(), SemanticCounts()
    for pair in _pairs(tiles):
        whole = Box(0, 0, *pair.change.shape)
        for piece in whole.tiles(_PIECE):
            at = piece.within(whole)
            pre, post = (date.image[at].transpose(2, 0, 1)[None] for date in (pair.pre, pair.post))
            height, width = (size + -size % network.multiple for size in piece.shape)
            known, changed = pair.change[at] != IGNORE, pair.change[at] == 1
            found = decoder(predict_windows(predictor, pre, post, (height, width), 1)[0], known)
            binary.add(found.change == 1, changed, known)
            if has_classes and found.before is not None and found.after is not None:
                before, after = ((date.classes[at] + 1) * changed for date in (pair.pre, pair.post))
                semantic.add((found.before, found.after), (before, after), known)
    return binary.scores() | (vars(semantic.scores()) if has_classes else {})


def _pairs(tiles: TileSet) -> Iterator[Pair]:
    for index in range(len(tiles)):
        tile = tiles[index]
        if len(tile.images) == 2:
            unknown = np.full_like(tile.label, IGNORE)
            yield Pair(Date(tile.images[0], unknown), Date(tile.images[1], unknown), tile.label)
            continue
        other = tiles[(index + 1) % len(tiles)]
        height, width = np.minimum(tile.label.shape, other.label.shape)
        first, second = (
            Date(t.images[0][:height, :width], t.label[:height, :width]) for t in (tile, other)
        )
        yield Pair(first, second, assign_change(first.classes, second.classes))
