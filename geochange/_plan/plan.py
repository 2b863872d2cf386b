"""A scene and its sheets: all that a worker needs to compute a block."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from pydantic import TypeAdapter

from geochange._box import Box
from geochange._engines.irmad import IrmadFit
from geochange._inference.lattice import Lattice
from geochange._inference.rescale import AxisMap, Rescaler
from geochange._inputs.pair import Date, Glance, Pair, at_scale, mean_size, pixel_size
from geochange._inputs.radiometry import Scaling
from geochange._inputs.registration import Field, Registration
from geochange._notes import Notes
from geochange._plan.alignment import Alignment
from geochange._plan.method import Method
from geochange._raster.grid import Grid
from geochange._raster.mosaic import Readers
from geochange._raster.polygons import Polygons
from geochange._raster.sampling import thumbnail_step

BLOCK = 2048  # pixels of the result on a side; blocks never alter it

_COARSE = 2.5
_SMALLEST_BLOCK = 256


@dataclass(frozen=True)
class Scene:
    """The files of both dates, and the model's grid over them."""

    grid: Grid
    pre: Date
    post: Date

    @property
    def picture(self) -> "Scene":
        return Scene(self.grid, self.pre.picture, self.post.picture)

    @property
    def files(self) -> list[str]:
        headers = (source.header for source in self.pre.sources + self.post.sources)
        return [file for header in headers for file in header.files]

    @property
    def dtypes(self) -> tuple[str, str]:
        return self.pre.sources[0].dtype, self.post.sources[0].dtype


@dataclass(frozen=True)
class Calibration:
    """Scene-level statistics, computed once from a bounded sample.

    Attributes:
        measured_shift: of POST against PRE, in columns and rows of the model's grid.
        shift: the part of it that is corrected, unless a `field` corrects it.
        collars: for each date, whether undeclared margins are left out.
    """

    scalings: tuple[Scaling, Scaling]
    measured_shift: tuple[float, float] | None
    shift: tuple[float, float]
    irmad: IrmadFit | None
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]
    field: Field | None = None
    alignment: Alignment | None = None
    collars: tuple[bool, bool] = (False, False)

    def pair(self, scene: Scene, grid: Grid, readers: Readers) -> Pair:
        """The scene's dates on `grid`, as they are compared."""
        registration = Registration(scene.grid, self.shift, self.field)
        return Pair(scene.pre, scene.post, grid, readers, registration, self.collars)

    def glance(self, scene: Scene, grid: Grid, readers: Readers) -> Glance:
        """Gives pictures of boxes of `grid`."""
        if all(len(scaling.gain) == 1 for scaling in self.scalings):
            scene = scene.picture
        return partial(self.pair(scene, grid, readers).glance, scalings=self.scalings)

    def suits(self, scene: Scene) -> bool:
        """An earlier release may have made it for other bands of the same files."""
        count = sum(len(date.sources[0].bands) for date in (scene.pre, scene.post))
        return self.irmad is None or len(self.irmad.mean) == count


CALIBRATION = TypeAdapter(Calibration)  # to and from JSON


@dataclass(frozen=True)
class Plan:
    """One set of result rasters.

    Attributes:
        grid: of the results: PRE's, cut to where the dates overlap.
        scene: its grid is north up, at the model's scale, and over all sheets that touch this one.
        is_sheet: a sheet of a batch gets no preview, but a raster of change types for merging.
    """

    grid: Grid
    scene: Scene
    aoi: Polygons | None
    method: Method
    calibration: Calibration
    is_sheet: bool = False

    @cached_property
    def lattice(self) -> Lattice:
        method = self.method
        return Lattice.of(self.scene.grid.box.shape, method.window, method.stride, method.blend)

    @cached_property
    def rescaler(self) -> Rescaler:
        return rescaler_between(self.grid, self.scene.grid)

    @property
    def block_size(self) -> int:
        """Smaller where a block would take many of the model's pixels, or many classes."""
        enlargement = max(abs(self.rescaler.rows.scale), abs(self.rescaler.cols.scale))
        load = max(enlargement, 0.99) * math.sqrt(max(self.method.decoder.planes / 3, 1))
        return min(max(BLOCK >> math.ceil(math.log2(load / 1.01)), _SMALLEST_BLOCK), BLOCK)

    def blocks(self) -> list[Box]:
        return list(self.grid.box.tiles(self.block_size))

    @property
    def thumbnail_step(self) -> int | None:
        return None if self.is_sheet else thumbnail_step(self.grid.box.shape)

    def pair_on_scene(self, readers: Readers) -> Pair:
        return self.calibration.pair(self.scene, self.scene.grid, readers)

    def pair_on_result(self, readers: Readers) -> Pair:
        """The sheet's own files on the result's grid."""
        own = replace(self.scene, pre=Date(self.scene.pre.own))
        return self.calibration.pair(own, self.grid, readers)


def rescaler_between(grid: Grid, scene: Grid) -> Rescaler:
    corners = np.array([[0, 0], [grid.width, grid.height]])
    (left, top), (right, bottom) = grid.locate(corners, scene).tolist()
    return Rescaler(
        AxisMap((bottom - top) / grid.height, top, scene.height),
        AxisMap((right - left) / grid.width, left, scene.width),
    )


def model_grid(grid: Grid, method: Method, gsd: float | None, notes: Notes) -> Grid:
    """`grid` turned north up and, if it is far from the model's scale, resampled to that."""
    upright, wanted, name = grid.upright(), method.card.gsd, method.card.name
    if wanted is None:
        return upright
    if (size := pixel_size(grid, gsd)) is None:
        notes.assume(f"The unknown pixel size is taken as {wanted:g} m. --gsd sets it.")
        return upright
    if mean_size(size) > _COARSE * wanted:
        notes.warn(
            f"The imagery has {mean_size(size):.3g} m pixels and {name} was trained on "
            f"{wanted:g} m, so it will miss much. --model irmad works at any resolution."
        )
    scaled = at_scale(upright, size, wanted)
    if scaled is not upright:
        notes.assume(f"The imagery is read at {name}'s {wanted:g} m; results are on PRE's grid.")
    return scaled
