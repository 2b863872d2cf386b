"""Changen's change event simulation (section 3.2.1): creating and removing objects in a mask."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from geochange._training.augment import components, grow
from geochange._training.labels import IGNORE
from geochange._types import Bytes

_MOST_CREATED = 8  # in each 128 x 128 pixels
_PLACES_TRIED = 10
_CLEARANCE = 3  # pixels between a new object and others
_SMALLEST = 16  # pixels


@dataclass(frozen=True)
class Stamp:
    """An object cut from an image: h x w x C pixels, and h x w classes that are 0 around it."""

    image: Bytes
    classes: Bytes


def stamps_of(image: Bytes, mask: Bytes) -> list[Stamp]:
    """The objects that the border does not cut."""
    count, objects, boxes, _ = cv2.connectedComponentsWithStats(_objects(mask))
    stamps = []
    for index in range(1, count):
        left, top, width, height, area = boxes[index]
        inside = min(top, left, mask.shape[0] - top - height, mask.shape[1] - left - width) > 0
        if inside and area >= _SMALLEST:
            at = np.s_[top - 1 : top + height + 1, left - 1 : left + width + 1]
            stamps.append(Stamp(image[at].copy(), mask[at] * (objects[at] == index)))
    return stamps


def remove_objects(rng: Generator, mask: Bytes) -> Bytes:
    """F_r: a random share of the objects becomes background."""
    count, objects = components(_objects(mask))
    removed = np.asarray(rng.random(count) < rng.uniform(0.2, 0.8))
    removed[0] = False
    return np.where(removed[objects], np.uint8(0), mask)


def create_objects(
    rng: Generator, mask: Bytes, stamps: list[Stamp], taken: Bytes | None = None
) -> tuple[Bytes, list[tuple[tuple[slice, slice], Stamp]]]:
    """F_c: the mask with objects added where it and `taken` are free, and where each one went."""
    mask, placed = mask.copy(), []
    occupied = grow((mask if taken is None else mask | taken) > 0, _CLEARANCE)
    most = max(round(_MOST_CREATED * mask.size / 128**2), 2)
    for _ in range(int(rng.integers(1, most + 1)) if stamps else 0):
        stamp, turns = stamps[rng.integers(len(stamps))], int(rng.integers(4))
        stamp = Stamp(np.rot90(stamp.image, turns), np.rot90(stamp.classes, turns))
        room = np.subtract(mask.shape, stamp.classes.shape)
        for _ in range(_PLACES_TRIED if room.min() >= 0 else 0):
            top, left = rng.integers(room + 1)
            at = np.s_[top : top + stamp.classes.shape[0], left : left + stamp.classes.shape[1]]
            if not occupied[at][stamp.classes > 0].any():
                mask[at] += stamp.classes
                occupied |= grow(mask > 0, _CLEARANCE)
                placed.append((at, stamp))
                break
    return mask, placed


def simulate_event(rng: Generator, mask: Bytes, stamps: list[Stamp]) -> Bytes:
    """F of Eq. 2: objects are removed, created, or both."""
    event = rng.integers(3)
    after = mask if event == 0 else remove_objects(rng, mask)
    return after if event == 1 else create_objects(rng, after, stamps, taken=mask)[0]


def _objects(mask: Bytes) -> Bytes:
    return np.asarray((mask > 0) & (mask != IGNORE), np.uint8)
