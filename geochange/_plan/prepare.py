"""From two paths to the scene that the model sees."""

from dataclasses import dataclass, replace
from pathlib import Path

from geochange._errors import InputError
from geochange._inputs.image import open_image
from geochange._inputs.pair import Date, check_comparable, no_overlap
from geochange._inputs.products.product import Image
from geochange._inputs.user_masks import UserMask, open_mask
from geochange._notes import Notes
from geochange._plan.method import Method, choose_method, choose_shaping, named_bands
from geochange._plan.plan import Scene, model_grid
from geochange._plan.settings import Settings
from geochange._raster.grid import Grid, centres_within
from geochange._raster.polygons import Polygons, outside, read_polygons
from geochange._raster.reader import Source
from geochange._raster.vector_files import crs_beside
from geochange._types import PathLike
from geochange._vector.features import Shaping
from geochange._vector.files import check_format
from geochange._vector.source import VectorLayer, open_layer


@dataclass(frozen=True)
class Request:
    """What the user asked for, with every default filled in.

    Attributes:
        grid: of the results; in a survey, of one sheet.
        masks: the user's, for each date.
    """

    settings: Settings
    method: Method
    shaping: Shaping
    grid: Grid
    aoi: Polygons | None
    masks: tuple[tuple[UserMask, ...], ...]
    notes: Notes
    footprints: VectorLayer | None

    @classmethod
    def on(
        cls,
        grid: Grid,
        images: tuple[Image, Image],
        method: Method,
        settings: Settings,
        notes: Notes,
        is_survey: bool = False,
    ) -> "Request":
        if settings.format:
            check_format(Path(f"changes.{settings.format}"), grid.crs)
        if settings.crs and not grid.is_located:
            notes.warn(
                "--crs is not used: the imagery has no world file or transform to go with it."
            )
        aoi = read_polygons(settings.aoi, grid, notes) if settings.aoi else None
        masks = tuple(
            tuple(open_mask(path, image, is_survey, notes) for path in paths if path)
            for image, paths in zip(
                images, ((settings.mask, settings.pre_mask), (settings.post_mask,)), strict=True
            )
        )
        footprints = None
        if settings.footprints:
            remedy = "Name one with --footprints-layer."
            footprints = open_layer(settings.footprints, settings.footprints_layer, remedy)
            crs_beside(grid.crs, footprints.crs, footprints.path, notes)
        shaping = choose_shaping(settings, grid, method.card)
        return cls(settings, method, shaping, grid, aoi, masks, notes, footprints)

    def source(self, image: Image, other: Image, date: int) -> Source:
        """How to read an image of PRE (`date` 0) or POST (1), which is compared with `other`."""
        settings = self.settings
        named, count = named_bands(settings)[date], 3 if image.has_palette else image.count
        if named and max(named) > count:
            raise InputError(
                f"{image.path}: has no band {max(named)}, only {count}. Correct --bands."
            )
        bands = self.method.detector.bands(image, other, named, self.notes)
        clouds = [image.clouds] if image.clouds and not settings.keep_clouds else []
        source = Source.of(image, bands, settings.nodata, image.has_palette)
        return replace(source, veils=(*clouds, *self.masks[date]))

    def with_method(self, method: Method) -> "Request":
        shaping = choose_shaping(self.settings, self.grid, method.card)
        return replace(self, method=method, shaping=shaping)

    @property
    def files(self) -> list[str | None]:
        """What the options name."""
        settings = self.settings
        masks = settings.mask, settings.pre_mask, settings.post_mask
        return [settings.aoi, settings.model, settings.footprints, *masks]


def prepare(
    pre: PathLike, post: PathLike, settings: Settings, notes: Notes
) -> tuple[Request, Scene]:
    first, second = open_image(pre, notes, settings.wkt), open_image(post, notes, settings.wkt)
    check_comparable(first, second, notes)
    overlap = centres_within(first.grid.common_ground(second.grid))
    if not overlap.area:
        raise no_overlap(first, second)
    if overlap.area < 0.95 * first.grid.box.area:
        share = overlap.area / first.grid.box.area
        notes.assume(f"POST covers {share:.1%} of PRE's extent; the results are cut to that.")
    grid = first.grid.cut(overlap)
    method = choose_method(first, second, settings, notes)
    request = Request.on(grid, (first, second), method, settings, notes)
    dates = Date((request.source(first, second, 0),)), Date((request.source(second, first, 1),))
    scene = Scene(model_grid(grid, method, settings.gsd, notes), *dates)
    if not (box := request.aoi.on(grid).box if request.aoi else grid.box).area:
        raise outside(str(settings.aoi), request.aoi, [grid])
    return replace(request, grid=grid.cut(box)), scene
