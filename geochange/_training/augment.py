"""Random geometry and radiometry for H x W x C uint8 images."""

import math

import cv2
import numpy as np
from numpy.random import Generator

from geochange._training.labels import IGNORE
from geochange._training.tiles import Tile
from geochange._types import Array, Bytes, Doubles, Floats, Mask

Matrix = Doubles

_UPRIGHT_SHARE = 0.4  # crops that keep the tile's own pixels, as sharp as at inference


def random_view(
    rng: Generator, tile: Tile, size: int, scale: tuple[float, float], focus: float
) -> Matrix:
    """A 2 x 3 map from crop pixels to tile pixels; with chance `focus` it takes in an object."""
    angle, zoom = rng.integers(4) * math.pi / 2, tile.zoom
    if rng.random() > _UPRIGHT_SHARE:
        angle += rng.uniform(0, math.pi / 2) * (rng.random() < 0.6)
        zoom *= math.exp(rng.uniform(*np.log(scale)))
    cos, sin, flip = math.cos(angle), math.sin(angle), rng.choice([-1, 1])
    linear = np.array([[cos * flip, -sin], [sin * flip, cos]]) / zoom
    extent = np.array(tile.label.shape[::-1])
    centre = rng.uniform(0, 1, 2) * extent
    if rng.random() < focus:
        coarse = tile.label[::4, ::4]
        rows, cols = np.nonzero((coarse > 0) & (coarse != IGNORE))
        if len(rows):
            pick = rng.integers(len(rows))
            centre = (
                4.0 * np.array([cols[pick], rows[pick]]) + rng.uniform(-0.4, 0.4, 2) * size / zoom
            )
    half = np.minimum(size / zoom / 2, extent / 2)
    centre = np.clip(centre, half, extent - half) - 0.5
    return np.column_stack([linear, np.round(centre - linear @ np.full(2, (size - 1) / 2))])


def shifted(rng: Generator, view: Matrix, pixels: float) -> Matrix:
    """`view` moved a little, as between dates that are not perfectly registered."""
    moved = view.copy()
    moved[:, 2] += np.round(view[:, :2] @ rng.normal(0, pixels / 2, 2))
    return moved


def cut_image(image: Bytes, view: Matrix, size: int) -> Bytes:
    return _warp(image, view, size, cv2.INTER_CUBIC).reshape(size, size, -1)


def cut_label(label: Bytes, view: Matrix, size: int) -> Bytes:
    return _warp(label, view, size, cv2.INTER_NEAREST)


def _warp(array: Bytes, view: Matrix, size: int, interpolation: int) -> Bytes:
    flags = interpolation | cv2.WARP_INVERSE_MAP
    warped = cv2.warpAffine(array, view, (size, size), flags=flags, borderMode=cv2.BORDER_REFLECT)
    return np.asarray(warped, np.uint8)


def smooth_noise(rng: Generator, size: int, cells: int) -> Floats:
    """A size x size field that varies over about size / cells pixels, with unit spread."""
    coarse = rng.standard_normal((cells + 1, cells + 1), np.float32)
    return np.asarray(cv2.resize(coarse, (size, size), interpolation=cv2.INTER_CUBIC), np.float32)


def blur(array: Floats, sigma: float) -> Floats:
    return np.asarray(cv2.GaussianBlur(array, (0, 0), sigma), np.float32).reshape(array.shape)


def components(mask: Array) -> tuple[int, Array]:
    return cv2.connectedComponents(mask.astype(np.uint8))


def grow(mask: Array, pixels: int) -> Bytes:
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * pixels + 1,) * 2)
    return np.asarray(cv2.dilate(mask.astype(np.uint8), disc), np.uint8)


def repaint(rng: Generator, image: Bytes, objects: Mask) -> Bytes:
    """Another shade on the objects: roofs differ between dates by more than the ground does."""
    gain = np.exp(rng.normal(0, 0.35) + rng.normal(0, 0.08, image.shape[2]))
    share = blur(objects.astype(np.float32), 1.5)[..., None]
    return np.asarray(np.clip(image * (1 + share * (gain - 1)), 0, 255), np.uint8)


def jitter(rng: Generator, image: Bytes, strength: float, strong: bool = False) -> Floats:
    """Another exposure, sensor and atmosphere, scaled to 0..1.

    `strong` adds the shadows, fog and local tints of the paper's strong self-contrast.
    """
    x: Array = image.astype(np.float32) / 255
    size, _, bands = x.shape
    strength *= rng.uniform(0.2, 1)

    def factor(spread: float, count: int = 1) -> Floats:
        return np.asarray(np.exp(rng.normal(0, spread * strength, count)), np.float32)

    grey = (x @ np.full(bands, 1 / bands, np.float32))[..., None]
    x = grey + (x - grey) * factor(0.45)
    if strong and rng.random() < 0.5:  # seasons tint patches of ground differently
        tint = np.asarray(rng.normal(0, 0.06 * strength, bands), np.float32)
        x = x + smooth_noise(rng, size, int(rng.integers(2, 8)))[..., None] * tint
    x = np.clip(x, 1e-3, 1) ** factor(0.25)
    mean = x.mean()
    x = (mean + (x - mean) * factor(0.3)) * (factor(0.22) * factor(0.07, bands))
    if strong and rng.random() < 0.25:
        shadow = (smooth_noise(rng, size, int(rng.integers(3, 12))) > 0.9).astype(np.float32)
        x *= 1 - rng.uniform(0.2, 0.55) * blur(shadow, 1)[..., None]
    if strong and rng.random() < 0.15:
        fog = np.clip(0.15 + 0.1 * smooth_noise(rng, size, 2), 0, 1)[..., None]
        x += fog * (0.85 - x)
    focus = rng.random()
    if focus < 0.25:
        x = blur(x, rng.uniform(0.4, 1.3))
    elif focus < 0.35:
        x += rng.uniform(0.3, 1.2) * (x - blur(x, 1))
    if rng.random() < 0.2:
        x += rng.uniform(0, 0.03) * rng.standard_normal((size, size, 1), np.float32)
    return np.asarray(np.clip(x, 0, 1), np.float32)
