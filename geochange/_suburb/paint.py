"""The suburb as an aerial picture, with other light and another season at each date."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFilter

from geochange._suburb.layout import SIZE, House, Suburb
from geochange._types import Array, Bytes, Doubles, Floats

GSD = 0.5

_FINE = 3  # pixels are drawn this much smaller, then averaged
_PER_METRE = _FINE / GSD
_SIDE = round(SIZE * _PER_METRE)
_CARS = ((230, 230, 232), (40, 42, 48), (150, 40, 38), (165, 168, 175), (50, 70, 120))


@dataclass(frozen=True)
class _Day:
    shadow: tuple[float, float]  # its direction and length, for each metre of height
    grass: tuple[int, int, int]
    dry: tuple[int, int, int]
    leaves: tuple[int, int, int]


_DAYS = (
    _Day((-0.35, -0.5), (104, 112, 74), (150, 138, 104), (58, 76, 48)),
    _Day((0.25, -0.6), (78, 102, 62), (120, 122, 86), (48, 72, 46)),
)


def paint(suburb: Suburb, date: int) -> Bytes:
    """3 x H x W."""
    rng, day = np.random.default_rng(date), _DAYS[date]
    standing = [house for house in suburb.houses if house.stands[date]]
    image = _ground(rng, suburb, date)
    draw = ImageDraw.Draw(image)
    for house in standing:
        _yard(draw, house)
    for width, colour in ((10.5, (172, 168, 158)), (7.5, (112, 112, 112))):
        for street in suburb.streets:
            draw.line(_pixels(street), colour, round(width * _PER_METRE), "curve")
    for house in standing:
        if rng.random() < 0.45:
            car = house.rectangle(house.wings[1][0] + 1, -12.3, 0.9, 2.1)
            draw.polygon(_pixels(car), _CARS[rng.integers(len(_CARS))])
    image.paste((22, 28, 36), mask=_shadows(suburb, standing, day))
    for house in standing:
        _roof(draw, house, day)
    for tree in suburb.trees:
        _tree(draw, rng, tree, day)
    soft = image.filter(ImageFilter.GaussianBlur(0.3 * _FINE)).reduce(_FINE)
    grain = rng.normal(0, 2.5, (soft.height, soft.width, 1))
    return np.asarray(np.clip(np.asarray(soft) + grain, 0, 255), np.uint8).transpose(2, 0, 1)


def paint_truth(suburb: Suburb) -> Bytes:
    """1 on the houses that stand at one date only."""
    changed = (house for house in suburb.houses if not all(house.stands))
    mask = _mask(house.rectangle(*wing) for house in changed for wing in house.wings)
    return (np.asarray(mask.reduce(_FINE)) > 127).astype(np.uint8)


def _pixels(points: Array) -> list[float]:
    return [float(value) for value in points.ravel() * _PER_METRE]


def _mask(polygons: Iterable[Doubles]) -> Image.Image:
    mask = Image.new("L", (_SIDE, _SIDE))
    for polygon in polygons:
        ImageDraw.Draw(mask).polygon(_pixels(polygon), 255)
    return mask


def _texture(rng: Generator, cells: Sequence[int]) -> Floats:
    layers = (Image.fromarray(rng.standard_normal((n, n), np.float32)) for n in cells)
    total = sum(np.asarray(x.resize((_SIDE, _SIDE), Image.Resampling.BICUBIC)) for x in layers)
    return np.asarray(total / np.sqrt(len(cells)), np.float32)[..., None]


def _ground(rng: Generator, suburb: Suburb, date: int) -> Image.Image:
    """Patchy grass, and bare earth on the lots without a house."""
    grass, dry = np.array([_DAYS[date].grass, _DAYS[date].dry], np.float32)
    patches = _texture(np.random.default_rng(2), (8, 24, 70))
    colour = grass + np.clip(0.45 + 0.3 * patches, 0, 1) * (dry - grass)
    lots = _mask(h.rectangle(0, -1, 10.8, 12) for h in suburb.houses if not h.stands[date])
    cleared = np.asarray(lots.filter(ImageFilter.GaussianBlur(3 * _PER_METRE)), np.float32)[
        ..., None
    ]
    earth = np.clip(cleared / 140 - 0.5 + 0.25 * _texture(rng, (30, 90)), 0, 1) * (cleared > 8)
    colour += earth * (np.array((172, 154, 126), np.float32) - colour)
    colour *= 1 + 0.06 * _texture(rng, (100, 220, 420))
    return Image.fromarray(np.clip(colour, 0, 255).astype(np.uint8))


def _yard(draw: ImageDraw.ImageDraw, house: House) -> None:
    fence = house.place((-10, 0), (-10, 19), (10, 19), (10, 0))
    draw.line(_pixels(fence), (74, 68, 58), 2)
    draw.polygon(_pixels(house.driveway), (190, 185, 174))
    if house.has_pool:
        draw.polygon(_pixels(house.rectangle(0, 11, 4.4, 3.2)), (196, 188, 172))
        draw.polygon(_pixels(house.rectangle(0, 11.4, 3.2, 1.8)), (84, 164, 184))


def _shadows(suburb: Suburb, standing: list[House], day: _Day) -> Image.Image:
    cast = np.array(day.shadow)
    walls = (h.rectangle(*wing) for h in standing for wing in h.wings)
    mask = _mask(wall + height * cast for wall in walls for height in (1, 2, 3, 4))
    for x, y, radius in suburb.trees:
        centre = np.array([x, y]) + 1.2 * radius * cast
        ImageDraw.Draw(mask).ellipse(_pixels(np.array([centre - radius, centre + radius])), 255)
    return mask.point(lambda value: value * 0.78)


def _roof(draw: ImageDraw.ImageDraw, house: House, day: _Day) -> None:
    """Four slopes to a wing, each as bright as it faces the sun."""
    for x, y, half_x, half_y in reversed(house.wings):
        corners = house.rectangle(x, y, half_x, half_y)
        inset = min(half_x, half_y)
        ridge = house.rectangle(x, y, half_x - inset, half_y - inset)
        for index in range(4):
            eave = corners[[index - 1, index]]
            outward = eave.mean(0) - corners.mean(0)
            light = 1 - 0.42 * outward @ day.shadow / np.linalg.norm(outward)
            colour = tuple(int(value * light) for value in house.roof)
            draw.polygon(_pixels(np.vstack([eave, ridge[[index, index - 1]]])), colour)
    draw.polygon(_pixels(house.rectangle(1.5, 2, 0.4, 0.4)), (190, 188, 184))  # a vent


def _tree(draw: ImageDraw.ImageDraw, rng: Generator, tree: Doubles, day: _Day) -> None:
    centre, radius = tree[:2], tree[2]
    for offset in np.clip(rng.normal(0, 0.42, (36, 2)), -0.8, 0.8):
        light = 1 - 0.5 * offset @ day.shadow + rng.normal(0, 0.16)
        spot, size = centre + offset * radius, radius * rng.uniform(0.16, 0.34)
        colour = tuple(int(value * light) for value in day.leaves)
        draw.ellipse(_pixels(np.array([spot - size, spot + size])), colour)
