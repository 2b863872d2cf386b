"""Differences between dates that are no change of objects, drawn on H x W x C uint8 images."""

import cv2
import numpy as np
from numpy.random import Generator

from geochange._training.augment import blur, grow, smooth_noise
from geochange._types import Array, Bytes, Floats, Mask

# Red, green and blue of grass, two crops, stubble, three soils, sand, two waters.
_COVERS = np.array(
    [
        (90, 125, 70),
        (115, 160, 90),
        (55, 85, 55),
        (175, 165, 115),
        (185, 160, 130),
        (110, 85, 65),
        (150, 145, 140),
        (225, 210, 180),
        (40, 65, 70),
        (85, 120, 115),
    ],
    np.float32,
)


def cloud(rng: Generator, image: Bytes) -> tuple[Bytes, Floats]:
    """The image under cloud or haze, and the H x W opacity of that."""
    size = len(image)
    field = smooth_noise(rng, size, int(rng.integers(1, 4)))
    billows = smooth_noise(rng, size, 6) + 0.5 * smooth_noise(rng, size, 16)
    billows *= rng.uniform(0, 0.3) * (rng.random() < 0.6)
    if rng.random() < 0.3:
        opacity = rng.uniform(0.2, 0.55) + 0.08 * (field + billows)
    else:
        opacity = rng.uniform(0.1, 0.9) + (field + billows) * np.exp(rng.uniform(-1.4, 0.7))
    opacity = np.asarray(np.clip(opacity, 0, 1), np.float32)
    if rng.random() < 0.3:
        shadow = np.clip(smooth_noise(rng, size, 2), 0, 1)[..., None]
        image = _bytes(image * (1 - rng.uniform(0.3, 0.65) * shadow))
    white = rng.uniform(220, 260) + 25 * billows[..., None]
    return _blend(image, white, opacity), opacity


def grey(rng: Generator, image: Bytes) -> Bytes:
    """As a scanned panchromatic photograph: one band, soft and grainy."""
    shares = rng.dirichlet(np.full(image.shape[2], 4)).astype(np.float32)
    band = blur(image.astype(np.float32) @ shares, rng.uniform(0.3, 1.4))
    band += rng.uniform(0, 9) * rng.standard_normal(band.shape, np.float32)
    return _bytes(np.repeat(band[..., None], image.shape[2], 2))


def field(rng: Generator, image: Bytes, ground: Mask) -> Bytes:
    """Part of the open `ground` as a smooth or furrowed field, or as water."""
    size, _, bands = image.shape
    rows, cols = np.mgrid[:size, :size].astype(np.float32) - size / 2
    angle, parcel = rng.uniform(0, 2 * np.pi), np.ones((size, size), bool)
    for side in range(rng.integers(1, 4)):
        turn = angle + side * np.pi / 2 + rng.normal(0, 0.15)
        parcel &= rows * np.sin(turn) + cols * np.cos(turn) < rng.uniform(0, 0.5) * size
    parcel &= grow(~ground, int(rng.integers(3, 10))) == 0
    colour = _COVERS[rng.integers(len(_COVERS))] if bands == 3 else image.mean((0, 1))
    colour = colour * np.exp(rng.normal(0, 0.15) + rng.normal(0, 0.04, bands))
    furrows = np.sin((rows * np.sin(angle) + cols * np.cos(angle)) * rng.uniform(0.3, 2))
    texture = rng.uniform(0, 6) * (rng.random() < 0.5) * furrows
    for cells in (3, size // 8, size // 2):
        texture = texture + rng.uniform(0, 3.5) * smooth_noise(rng, size, cells)
    return _blend(image, colour + texture[..., None], blur(parcel.astype(np.float32), 1))


def paving(rng: Generator, image: Bytes, ground: Mask) -> Bytes:
    """A wide road or a car park across the open `ground`, with its markings and vehicles."""
    size, _, bands = image.shape
    free = grow(~ground, int(rng.integers(3, 8))) == 0
    lane, lanes = rng.uniform(5, 11), int(rng.integers(2, 13))

    def room(axes: tuple[Floats, Floats]) -> float:
        return float(free[np.abs(axes[1]) < lane * lanes / 2].mean())

    along, across = max((_axes(rng, size) for _ in range(8)), key=room)
    bent = across + rng.normal(0, 0.002) * (rng.random() < 0.4) * along**2 + lane * lanes / 2
    index, place = np.divmod(bent / lane, 1)
    strip = free & (index >= 0) & (index < lanes)
    index = index.clip(0, lanes - 1).astype(int)

    tone = rng.uniform(55, 170) * np.exp(rng.normal(0, 0.05, bands))
    wear = rng.normal(0, rng.uniform(1, 8), lanes)
    texture = wear[index] + rng.uniform(0, 4) * np.cos(4 * np.pi * place)
    for cells in (3, size // 8, size // 2):
        texture = texture + rng.uniform(0, 4) * smooth_noise(rng, size, cells)
    is_painted = (along / rng.uniform(10, 25) % 1 < 0.45) | (rng.random(lanes) < 0.25)[index]
    texture += rng.uniform(10, 70) * is_painted * (place * lane < 0.8)
    cover = tone + texture[..., None]
    is_verge = rng.random(lanes) < 0.12
    if bands == 3:
        verge = _COVERS[rng.integers(len(_COVERS))] + texture[..., None]
        cover = np.where(is_verge[index, None], verge, cover)

    is_parked = rng.random() < 0.35
    length, pitch = (0.4 * lane, 0.6 * lane) if is_parked else (1.2 * lane, 2 * lane)
    slot, gone = np.divmod(along + rng.uniform(0, pitch, lanes)[index], pitch)
    slot = slot.astype(int) + size
    is_taken = rng.random((lanes, 2 * size)) < rng.uniform(0, 0.9 if is_parked else 0.3)
    is_taken[is_verge] = False
    if is_parked:
        is_taken[2::3] = False  # the aisles
    paint = rng.choice([30, 70, 150, 235], (*is_taken.shape, 1))
    paint = paint * np.exp(rng.normal(0, 0.07, (*is_taken.shape, bands)))
    in_slot = (np.abs(place - 0.55) < (0.42 if is_parked else 0.25)) & (gone < length)
    cover = np.where((is_taken[index, slot] & in_slot)[..., None], paint[index, slot], cover)
    cover = blur(cover.astype(np.float32), rng.uniform(0.4, 1))
    return _blend(image, cover, blur(strip.astype(np.float32), 1))


def shade(rng: Generator, image: Bytes) -> Bytes:
    """The shadow of something tall, which falls on roofs and ground alike."""
    along, across = _axes(rng, len(image))
    inside = (np.abs(along) < rng.uniform(15, 90)) & (np.abs(across) < rng.uniform(6, 30))
    depth = rng.uniform(0.35, 0.75) + rng.normal(0, 0.025, image.shape[2])
    return _bytes(image * (1 - depth * blur(inside.astype(np.float32), 0.8)[..., None]))


def sun(rng: Generator, image: Bytes, objects: Mask) -> Bytes:
    """Under a low sun and a hard tone curve, where dark roofs sink into their own shadows."""
    angle, length = rng.uniform(0, 2 * np.pi), int(rng.integers(3, 15))
    roofs = objects.astype(np.float32)

    def moved(pixels: float) -> Array:
        shift = np.array([[1, 0, pixels * np.cos(angle)], [0, 1, pixels * np.sin(angle)]])
        return cv2.warpAffine(roofs, shift, roofs.shape[::-1], borderMode=cv2.BORDER_REPLICATE)

    cast = np.max([moved(step) for step in range(1, length + 1)], 0) * (1 - roofs)
    averted = roofs * (1 - moved(-rng.uniform(4, 14)))
    light = (1 - rng.uniform(0.3, 0.85) * cast) * (1 - rng.uniform(0, 0.5) * averted)
    light *= 1 - rng.uniform(0, 0.55) * (rng.random() < 0.5) * roofs
    x = image * blur(light, 0.7)[..., None]
    if rng.random() < 0.7:
        x += rng.uniform(0, 0.9) * (x - blur(x, rng.uniform(1, 6)))
        black, white = np.percentile(x, (rng.uniform(1, 20), rng.uniform(90, 100)))
        x = (x - black) * min(rng.uniform(180, 260) / max(white - black, 1), 3)
    return _bytes(x)


def lean(rng: Generator, image: Bytes, objects: Mask, pixels: float) -> Bytes:
    """The objects moved against the ground, as roofs are when seen from another angle."""
    share = blur(grow(objects, 4).astype(np.float32), 2.5)
    rows, cols = np.indices(objects.shape, np.float32)
    down, right = rng.normal(0, pixels / 2, 2).astype(np.float32)
    places = cols + right * share, rows + down * share
    moved = cv2.remap(image, *places, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
    return np.asarray(moved, np.uint8).reshape(image.shape)


def _axes(rng: Generator, size: int) -> tuple[Floats, Floats]:
    """Each pixel's distance along and across a random line, from a random point on it."""
    rows, cols = np.indices((size, size)) - rng.uniform(0.1, 0.9, (2, 1, 1)) * size
    turned = (cols + 1j * rows) * np.exp(1j * rng.uniform(0, np.pi))
    return turned.real.astype(np.float32), turned.imag.astype(np.float32)


def _blend(image: Bytes, cover: Array, opacity: Floats) -> Bytes:
    return _bytes(image + opacity[..., None] * (cover - image))


def _bytes(values: Array) -> Bytes:
    return np.asarray(np.clip(values + 0.5, 0, 255), np.uint8)
