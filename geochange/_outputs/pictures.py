"""Gathering the pictures for the report, from the inputs of `detect` or of `batch`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from geochange._box import Box
from geochange._errors import InputError
from geochange._inputs.pair import Date
from geochange._outputs.highlights import Highlight, Highlights
from geochange._outputs.preview import Preview
from geochange._outputs.report import Exhibit
from geochange._outputs.views import View, chip
from geochange._plan.plan import Calibration, Scene
from geochange._raster import geodesy
from geochange._raster.grid import Grid
from geochange._raster.mosaic import Readers
from geochange._raster.reader import Source
from geochange._raster.sampling import thumbnail_box
from geochange._types import Bytes

SWIPE = 2048  # pixels of a survey, since reading it all again would cost a tenth of the run


@dataclass(frozen=True)
class Imagery:
    """Both dates around a grid of results.

    Attributes:
        near: the files of each date that may show in a grid.
        scene: the model's grid, to which the calibration refers.
    """

    grid: Grid
    near: Callable[[Grid], tuple[Sequence[Source], Sequence[Source]]]
    scene: Grid
    calibration: Calibration
    readers: Readers

    def glance(self, box: Box, shape: tuple[int, int]) -> Bytes:
        """`box` may reach beyond the grid. A file that fails by now only leaves a gap."""
        grid = self.grid.cut(box)
        pre, post = (Date((), tuple(sources)) for sources in self.near(grid))
        glance = self.calibration.glance(Scene(self.scene, pre, post), grid, self.readers)
        return glance(grid.box, shape)

    def view(self, box: Box, direction: Bytes) -> View:
        """`box`, with the outlines of its change types."""
        preview = Preview(self.grid.cut(box))
        whole = box.moved(-box.top, -box.left)
        preview.add(whole, self.glance(box, thumbnail_box(whole, preview.step).shape), direction)
        return preview.view


def galleries(
    highlights: Highlights, crs: str | None, imagery_of: Callable[[Highlight], Imagery]
) -> dict[str, list[Exhibit]]:
    """`crs` is the layer's."""
    exhibits: dict[int, Exhibit] = {}
    # In the layer's order, which is roughly that of the files.
    for change in sorted(highlights.largest + highlights.least_certain, key=lambda h: h.fid):
        if change.fid not in exhibits:
            imagery = imagery_of(change)
            polygon = in_pixels(change.polygon, crs, imagery.grid)
            view = chip(polygon, change.attributes["change_type"], imagery.grid, imagery.glance)
            exhibits[change.fid] = Exhibit(change, view, _place(change.polygon, crs))
    chosen = {"Largest changes": highlights.largest, "Least certain": highlights.least_certain}
    return {title: [exhibits[c.fid] for c in changes] for title, changes in chosen.items()}


def surroundings(centre: Box, limits: Box) -> Box:
    """What the swipe shows of a survey."""
    middle = (centre.top + centre.bottom) // 2, (centre.left + centre.right) // 2
    top, left = (
        max(min(at - SWIPE // 2, high - SWIPE), low)
        for at, low, high in zip(middle, limits[:2], limits[2:], strict=True)
    )
    return Box(0, 0, SWIPE, SWIPE).moved(top, left) & limits


def in_pixels(polygon: shapely.Polygon, crs: str | None, grid: Grid) -> shapely.Polygon:
    return shapely.transform(polygon, lambda xy: grid.to_pixels(xy, crs))


def _place(polygon: shapely.Polygon, crs: str | None) -> tuple[str, ...]:
    """A point inside, in the layer's coordinates and as latitude and longitude."""
    x, y = polygon.point_on_surface().coords[0]
    digits = 6 if geodesy.is_geographic(crs) else 1
    own = f"x {x:.{digits}f}, y {y:.{digits}f}"
    if crs is None or geodesy.parse(crs).geodetic_crs is None:
        return (own,)
    try:
        (lon,), (lat,) = geodesy.reproject(np.array([x]), np.array([y]), crs, geodesy.WGS84, 0)
    except InputError:  # another planet's CRS
        return (own,)
    return own, f"{abs(lat):.6f}°{'NS'[int(lat < 0)]} {abs(lon):.6f}°{'EW'[int(lon < 0)]}"
