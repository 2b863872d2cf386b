"""Pairs stacked into tensors."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from geochange._training.mining import FalseAlarms
from geochange._training.pairs import Pair, PairSampler
from geochange._training.recipe import Phase
from geochange._types import Array
from geochange._zoo.card import Card


@dataclass(frozen=True)
class Batch:
    """Normalised N x C x H x W images, and N x H x W labels with IGNORE where unknown.

    `seeds` would draw each pair again; None for one that came up a second time.
    """

    pre: Tensor
    post: Tensor
    change: Tensor
    classes: tuple[Tensor, Tensor]
    seeds: tuple[int | None, ...] = ()


def normalised(images: Array, card: Card, device: torch.device) -> Tensor:
    """N x H x W x C images in 0..1 as network input, laid out channels-last."""
    stacked = (images - np.array(card.mean, np.float32)) / np.array(card.std, np.float32)
    return torch.from_numpy(stacked).permute(0, 3, 1, 2).to(device)


def draw_pairs(
    sampler: PairSampler,
    rng: Generator,
    phase: Phase,
    card: Card,
    device: torch.device,
    alarms: FalseAlarms | None = None,
) -> Batch:
    pairs: list[Pair] = []
    seeds: list[int | None] = []
    for _ in range(phase.batch):
        if alarms is None:
            pairs.append(sampler.draw(rng, phase))
        elif (seed := alarms.take(rng)) is not None:
            pairs.append(sampler.draw_again(seed, rng, phase))
            seeds.append(None)
        else:
            seeds.append(int(rng.integers(2**53)))
            pairs.append(sampler.draw(np.random.default_rng(seeds[-1]), phase))
    pre, post = np.stack([sampler.expose(rng, pair) for pair in pairs], axis=1)
    labels = np.stack([(p.change, p.pre.classes, p.post.classes) for p in pairs], axis=1)
    change, before, after = torch.from_numpy(labels).to(device)
    images = normalised(pre, card, device), normalised(post, card, device)
    return Batch(*images, change, (before, after), tuple(seeds))
