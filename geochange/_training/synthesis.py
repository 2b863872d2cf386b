"""The ways to make a later date from an image and its mask."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import torch
from numpy.random import Generator

from geochange._files import rasters_by_stem
from geochange._networks import changen
from geochange._networks.base import channels_last
from geochange._notes import Notes
from geochange._raster.colours import RGB
from geochange._raster.header import read_header
from geochange._training.adversarial import generate, load_generator
from geochange._training.augment import grow
from geochange._training.events import Stamp, create_objects, remove_objects, simulate_event
from geochange._training.pairs import Date, paste
from geochange._zoo.card import FORMAT, Card

Synthesiser = Callable[[Generator, Date, list[Stamp]], Date]

_MARGIN = 3  # pixels around an object, which hold its eaves and the start of its shadow


def copy_paste(rng: Generator, date: Date, stamps: list[Stamp]) -> Date:
    """The paper's baseline that only creates: objects from elsewhere, pasted on open ground."""
    classes, placed = create_objects(rng, date.classes, stamps)
    image = date.image.copy()
    for at, stamp in placed:
        image[at] = paste(image[at], stamp.image, (stamp.classes > 0).astype(np.uint8))
    return Date(image, classes)


def inpaint(rng: Generator, date: Date, stamps: list[Stamp]) -> Date:
    """The paper's baseline that only removes: objects are filled in from their surroundings."""
    classes = remove_objects(rng, date.classes)
    hole = grow(classes != date.classes, _MARGIN) * (classes == 0)
    # Holes are filled from the ground alone, or a neighbour's roof would run into them.
    unusable = hole | (classes != 0)
    if not hole.any() or unusable.all():
        return date
    bands = np.moveaxis(date.image, 2, 0)
    filled = np.dstack([cv2.inpaint(band.copy(), unusable, 3, cv2.INPAINT_TELEA) for band in bands])
    return Date(np.where(hole[..., None], filled, date.image), classes)


def generated(
    generator: changen.Generator, rng: Generator, date: Date, stamps: list[Stamp]
) -> Date:
    """Changen: an event in the mask (Eq. 2), then the image that shows it (Eq. 3)."""
    classes = simulate_event(rng, date.classes, stamps)
    return Date(generate(generator, rng, date.image, date.classes, classes), classes)


def choose_synthesiser(
    method: str, generator: str | None, images: Path, device: torch.device
) -> tuple[Synthesiser, Card]:
    """With a card that says how to read the imagery: the generator's, or one for all bands."""
    if generator:
        network, card = load_generator(Path(generator))
        return partial(generated, channels_last(network).to(device)), card
    first = min(rasters_by_stem(images).values(), default=images) if images.is_dir() else images
    colours = read_header(first, Notes(silent=True)).shown_colours
    named = {name for _, name in colours} >= set(RGB)
    others = [name or f"band {n}" for n, name in colours if not (named and name in RGB)]
    bands = [*(RGB if named else ()), *others]
    half = [0.5] * len(bands)
    card = Card(format=FORMAT, name=method, bands=bands, mean=half, std=half)
    return {"copy-paste": copy_paste, "inpaint": inpaint}[method], card
