"""Squares of a map as PNG images. Each level halves the one below it."""

import io
import math
import threading
from collections.abc import Callable
from typing import Literal

import numpy as np
from affine import Affine
from PIL import Image
from rasterio.features import rasterize

from geochange._box import Box
from geochange._errors import InputError
from geochange._raster.mosaic import Mosaic, place
from geochange._review.imagery import DATES, Imagery
from geochange._review.maps import Map
from geochange._review.results import Part
from geochange._types import Bytes, Mask

Kind = Literal["pre", "post", "probability", "unseen"]

TILE = 256

_PIECE = 2048  # pixels of a file without overviews that are read at once, while others wait
_MOST_SHEETS, _MOST_PIXELS = 150, 300e6  # decoded for one tile
_REACH = 128  # pixels; a registration may take POST from the neighbouring sheet

_RAMP = {
    5: (40, 20, 140, 0),
    20: (120, 30, 160, 130),
    50: (235, 80, 70, 180),
    100: (255, 240, 60, 215),
}
_PROBABILITY = np.array(
    [np.interp(range(256), list(_RAMP), channel) for channel in zip(*_RAMP.values(), strict=True)],
    np.uint8,
).T


class TooCoarse(Exception):
    """The tile would take minutes, for lack of overviews or for its many sheets."""


def draw_tile(
    imagery: Imagery, map_: Map, kind: Kind, level: int, col: int, row: int, wanted: threading.Event
) -> bytes | None:
    """None if there is nothing to show, or once it is no longer `wanted`."""
    side = TILE << level
    whole = Box(0, 0, side, side).moved(row * side, col * side)
    if not (parts := map_.under(whole)):
        return None
    if len(parts) > _MOST_SHEETS:
        raise TooCoarse
    if kind in DATES:
        image = _picture(imagery, map_, DATES.index(kind), level, whole, wanted.is_set)
    else:
        image = _overlay(imagery, map_, parts, kind, whole)
    if image is None:
        return None
    image.save(buffer := io.BytesIO(), "PNG", compress_level=0 if kind in DATES else 1)
    return buffer.getvalue()


def _picture(
    imagery: Imagery, map_: Map, date: int, level: int, whole: Box, is_wanted: Callable[[], bool]
) -> Image.Image | None:
    """Above level 0, each pixel is the mean of four, since single ones would look like noise."""
    step, fine = 1 << max(level - 1, 0), TILE * min(level + 1, 2)
    piece = whole.height
    if piece > _PIECE:
        decoded, overview = _cost(imagery, map_, date, whole, step)
        if decoded > _MOST_PIXELS:
            raise TooCoarse
        piece = max(_PIECE * overview, 16 * step)
    canvas = np.zeros((fine, fine, 4), np.uint8)
    for box in (whole & map_.grid.box).tiles(piece):
        if not is_wanted():
            return None
        shape = math.ceil(box.height / step), math.ceil(box.width / step)
        box = Box(0, 0, shape[0] * step, shape[1] * step).moved(box.top, box.left)
        parts = map_.under(box.grown(_REACH * date))
        if read := imagery.read(parts, map_.grid.cut(box), date, shape if step > 1 else None):
            spot = canvas[(box.top - whole.top) // step :, (box.left - whole.left) // step :]
            spot[: shape[0], : shape[1]] = np.dstack([*read[0], read[1] * np.uint8(255)])
    return Image.fromarray(canvas).reduce(fine // TILE) if canvas[..., 3].any() else None


def _cost(imagery: Imagery, map_: Map, date: int, box: Box, step: int) -> tuple[float, int]:
    """The pixels to decode, and the coarsest overview that all files have, as a power of two."""
    decoded, least = 0.0, step
    for source in {id(s): s for p in map_.under(box) for s in imagery.sources(p, date)}.values():
        try:
            with imagery.readers.use(source) as reader:
                overview = reader.reduction(step)[0]
        except InputError:
            continue
        decoded += (place(source.header.grid, map_.grid).footprint & box).area / overview**2
        least = min(least, overview)
    return decoded, 1 << least.bit_length() - 1


def _overlay(
    imagery: Imagery, map_: Map, parts: list[Part], kind: Kind, box: Box
) -> Image.Image | None:
    """Ground is unseen where a result has nodata, whatever the cause."""
    grid = map_.grid.cut(box)
    mosaic = Mosaic([part.probability for part in parts], grid, imagery.readers, required=0)
    values, valid = mosaic.glance(grid.box, (TILE, TILE))
    if kind == "probability":
        pixels: Bytes = _PROBABILITY[values[0] * valid]
    else:
        pixels = np.full(4, 255, np.uint8) * (_covered(map_, parts, box) & ~valid)[..., None]
    return Image.fromarray(pixels) if pixels[..., 3].any() else None


def _covered(map_: Map, parts: list[Part], box: Box) -> Mask:
    step = box.height / TILE
    shapes = [map_.outlines[map_.parts.index(part)] for part in parts]
    transform = Affine(step, 0, box.left, 0, step, box.top)
    return np.asarray(rasterize(shapes, (TILE, TILE), transform=transform, dtype="uint8") != 0)
