"""Pairs stacked into tensors."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from geochange._training.pairs import PairSampler
from geochange._training.recipe import Phase
from geochange._types import Array
from geochange._zoo.card import Card


@dataclass(frozen=True)
class Batch:
    """Normalised N x C x H x W images, and N x H x W labels with IGNORE where unknown."""

    pre: Tensor
    post: Tensor
    change: Tensor
    classes: tuple[Tensor, Tensor]


def normalised(images: Array, card: Card, device: torch.device) -> Tensor:
    """N x H x W x C images in 0..1 as network input, laid out channels-last."""
    stacked = (images - np.array(card.mean, np.float32)) / np.array(card.std, np.float32)
    return torch.from_numpy(stacked).permute(0, 3, 1, 2).to(device)


def draw_pairs(
    sampler: PairSampler, rng: Generator, phase: Phase, card: Card, device: torch.device
) -> Batch:
    pairs = [sampler.draw(rng, phase) for _ in range(phase.batch)]
    pre, post = np.stack([sampler.expose(rng, pair) for pair in pairs], axis=1)
    labels = np.stack([(p.change, p.pre.classes, p.post.classes) for p in pairs], axis=1)
    change, before, after = torch.from_numpy(labels).to(device)
    return Batch(
        normalised(pre, card, device), normalised(post, card, device), change, (before, after)
    )
