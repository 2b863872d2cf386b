"""Changen's bitemporal adversarial learning (Algorithm 1): its batches, its loss, and its file."""

from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator as Random
from safetensors.torch import load_file
from torch import Tensor
from torch.nn import functional as F

from geochange._errors import InputError
from geochange._networks.changen import Changen, ChangenSettings, Generator
from geochange._training.batch import Batch, normalised
from geochange._training.events import create_objects, simulate_event, stamps_of
from geochange._training.labels import IGNORE
from geochange._training.pairs import PairSampler
from geochange._training.recipe import Loss, Phase
from geochange._types import Bytes
from geochange._zoo.card import Card
from geochange._zoo.find import GENERATOR, GENERATOR_ARCHITECTURE, stored_card
from geochange._zoo.importer import fill_network

_DONORS = 2  # crops of twice the size, so that whole objects are found in them


def class_count(card: Card) -> int:
    """With the background, which a card of one class does not list."""
    return max(len(card.classes), 2)


def draw_events(
    sampler: PairSampler, rng: Random, phase: Phase, card: Card, device: torch.device
) -> Batch:
    """`pre` is the real image, `classes` its mask before and after an event, and `change` marks
    what is hidden from the generator: the objects, and decoys on open ground.
    """
    donors = [sampler.single_date(rng, 2 * phase.crop, focus=1) for _ in range(_DONORS)]
    dates = [sampler.single_date(rng, phase.crop) for _ in range(phase.batch)]
    stamps = [stamp for date in donors + dates for stamp in stamps_of(date.image, date.classes)]
    masks = []
    for date in dates:
        after = simulate_event(rng, date.classes, stamps)
        masks.append((create_objects(rng, date.classes, stamps, after)[0], date.classes, after))
    images = normalised(np.stack([date.image for date in dates]) / np.float32(255), card, device)
    hidden, before, after_event = torch.from_numpy(np.stack(masks, axis=1)).to(device)
    return Batch(images, images, hidden, (before, after_event))


def _as_real(logits: Tensor, mask: Tensor) -> Tensor:
    """Cross-entropy against the mask, in which each class that occurs weighs the same."""
    known = mask[mask != IGNORE].long()
    weights = 1 / torch.bincount(known, minlength=logits.shape[1]).clamp(min=1)
    if not len(known):
        return logits.sum() * 0
    return F.cross_entropy(logits, mask.long(), weights, ignore_index=IGNORE)


def _known(mask: Tensor) -> Tensor:
    return torch.where(mask == IGNORE, 0, mask)


def adversarial_loss(network: Changen, batch: Batch, settings: Loss) -> Tensor:
    """The generator's loss plus the discriminator's; each gives gradients to its own player.

    `settings.reconstruction` adds the mean error where the event changed nothing. That takes in
    the hidden objects and decoys, so it teaches both building and clearing.
    """
    image, (before, after) = batch.pre, batch.classes
    noise = torch.randn(len(image), network.generator.noise, 1, 1, device=image.device)
    hidden = batch.change if settings.reconstruction else before
    fake = network.generator(image, _known(hidden), _known(after), noise)
    network.discriminator.requires_grad_(False)
    loss = _as_real(network.discriminator(fake), after)  # line 5
    network.discriminator.requires_grad_(True)
    on_real, on_fake = network.discriminator(torch.cat([image, fake.detach()])).chunk(2)
    loss = loss + _as_real(on_real, before) - F.log_softmax(on_fake, 1)[:, -1].mean()  # line 6
    error: Tensor = (fake - image).abs() * (before == after)[:, None]
    return loss + settings.reconstruction * error.mean()


def generate(generator: Generator, rng: Random, image: Bytes, before: Bytes, after: Bytes) -> Bytes:
    """The H x W x C image after an event.

    The ground under new objects is hidden too, or they would be drawn unlike those that stay.
    """
    before = np.maximum(before % IGNORE, after % IGNORE)
    device = next(generator.parameters()).device
    noise = torch.from_numpy(rng.standard_normal((1, generator.noise, 1, 1), np.float32))
    height, width = before.shape
    sizes = (
        max(side + -side % generator.multiple, 2 * generator.multiple) for side in before.shape
    )
    padding = [(0, size - side) for size, side in zip(sizes, before.shape, strict=True)]
    pixels = torch.from_numpy(np.pad(image, [*padding, (0, 0)], "symmetric")).to(device)
    masks = (torch.from_numpy(np.pad(m, padding, "symmetric")).to(device) for m in (before, after))
    with torch.inference_mode():
        scaled = pixels.permute(2, 0, 1)[None] / 127.5 - 1
        made = generator(scaled, *(_known(mask)[None] for mask in masks), noise.to(device))
    result: Bytes = (made[0].permute(1, 2, 0) * 127.5 + 128).byte().cpu().numpy()
    return result[:height, :width]


def load_generator(location: Path) -> tuple[Generator, Card]:
    """From the folder that `geochange train` wrote, or the file in it."""
    path = location / GENERATOR if location.is_dir() else location
    card = stored_card(path) if path.is_file() else None
    if card is None or card.architecture != GENERATOR_ARCHITECTURE:
        raise InputError(
            f"{location}: is no Changen generator. Train one with architecture = "
            f'"{GENERATOR_ARCHITECTURE}", or choose the method copy-paste or inpaint.'
        )
    generator = Generator(ChangenSettings(**card.settings), len(card.bands), class_count(card))
    return fill_network(generator, load_file(path), path), card
