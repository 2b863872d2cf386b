"""Pictures of one place at both dates, with the outlines of its changes."""

from dataclasses import dataclass

import numpy as np
import shapely
from PIL import Image, ImageDraw

from geochange import _palette as palette
from geochange._box import Box
from geochange._inputs.pair import Glance
from geochange._layers import CHANGE_TYPES
from geochange._raster.grid import Grid, centres_within, outline
from geochange._types import Bytes

CHIP = 200
UNSEEN = len(CHANGE_TYPES) + 1  # is drawn like a type of change
COLOURS = palette.BY_TYPE | {UNSEEN: palette.UNSEEN}

_SIDES = (64, 1024)  # the least and the most pixels that a chip shows
_CONTEXT = 1.6  # of a change's own size


@dataclass(frozen=True)
class View:
    """Three images of one size; `outlines` is transparent elsewhere."""

    before: Image.Image
    after: Image.Image
    outlines: Image.Image


def north_up(grid: Grid) -> tuple[slice, slice]:
    """The index that turns a picture on `grid` so that north is at the top."""
    own, upright = grid.transform, grid.upright().transform
    return np.s_[:: 1 if own.e == upright.e else -1, :: 1 if own.a == upright.a else -1]


def resized(dates: Bytes, size: tuple[int, int]) -> list[Image.Image]:
    """2 x 3 x h x w as two images of `size`, which is width and height."""
    images = (Image.merge("RGB", [*map(Image.fromarray, date)]) for date in dates)
    return [image.resize(size, Image.Resampling.BILINEAR) for image in images]


def paletted(types: Bytes) -> Image.Image:
    """Change types in their colours, on transparency."""
    image = Image.fromarray(types)
    image.putpalette([0, 0, 0, *np.ravel(list(COLOURS.values()))])
    image.info["transparency"] = 0
    return image


def chip(polygon: shapely.Polygon, change_type: str, grid: Grid, glance: Glance) -> View:
    """A polygon, in the pixels of `grid`, in its surroundings. If huge, part of its edge."""
    extent = centres_within(polygon)
    side = min(max(round(_CONTEXT * max(extent.shape)), _SIDES[0]), _SIDES[1])
    col, row = polygon.envelope.centroid.coords[0]
    if max(extent.shape) > side:
        col, row = polygon.exterior.coords[0]
    box = Box(0, 0, side, side).moved(round(row - side / 2), round(col - side / 2))
    lines = Image.new("L", (CHIP, CHIP))
    kind = next(number for number, name in CHANGE_TYPES.items() if name == change_type)
    near = shapely.clip_by_rect(polygon.boundary, *outline(box.grown(2)).bounds)
    for line in shapely.get_parts(near):
        points = (shapely.get_coordinates(line) - (box.left, box.top)) * CHIP / side
        ImageDraw.Draw(lines).line(points.ravel().tolist(), kind, 2)
    turn = north_up(grid)
    dates = glance(box, (min(side, 2 * CHIP),) * 2)[..., *turn]
    before, after = resized(dates, (CHIP, CHIP))
    return View(before, after, paletted(np.asarray(lines)[turn]))
