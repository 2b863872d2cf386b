"""Ground that the user leaves out: a raster's non-zero pixels, or the inside of polygons."""

from dataclasses import dataclass

import numpy as np

from geochange._box import Box
from geochange._errors import InputError
from geochange._layers import Gap
from geochange._notes import Notes
from geochange._raster.grid import Grid
from geochange._raster.header import Header, placed_like, read_header
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.polygons import Polygons, read_polygons
from geochange._raster.reader import Source
from geochange._raster.vector_files import is_vector
from geochange._types import Bytes


@dataclass(frozen=True)
class UserMask:
    """A `Veil`."""

    content: Source | Polygons

    def __call__(self, grid: Grid, box: Box, readers: Readers) -> Bytes | None:
        part = grid.cut(box)
        if isinstance(self.content, Polygons):
            hidden = self.content.near(part).on(part).read(part.box)
        else:
            values, valid = Mosaic([self.content], part, readers).read(part.box, smooth=False)
            hidden = valid & values.any(0)
        return hidden * np.uint8(Gap.MASK) if hidden.any() else None


def open_mask(path: str, image: Header, is_survey: bool, notes: Notes) -> UserMask:
    """A raster without a place of its own is laid on `image`, which must then be the only one."""
    if is_vector(path):
        return UserMask(read_polygons(path, image.grid, notes))
    header = read_header(path, notes)
    if header.grid.crs is None and header.grid.is_located and image.grid.crs:
        notes.warn("has no CRS, so it is taken to be in the imagery's.", path)
        header = header.with_crs(image.grid.crs)
    if is_survey and not (header.grid.is_located and image.grid.is_located):
        raise InputError(f"{path}: a mask for many sheets, and those, need georeferencing. Add it.")
    header = placed_like(header, image)
    return UserMask(Source.of(header, tuple(number for number, _ in header.colours)))
