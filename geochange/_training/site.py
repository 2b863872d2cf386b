"""The imagery and the labels of one place, on one grid, read by window."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from geochange._box import Box
from geochange._errors import InputError
from geochange._inputs.bands import choose_bands
from geochange._inputs.image import open_image
from geochange._inputs.pair import at_scale, mean_size, no_overlap, pixel_size
from geochange._inputs.products.product import Image
from geochange._notes import Notes
from geochange._raster.grid import Grid
from geochange._raster.header import Header, placed_like, read_header
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.polygons import Polygons
from geochange._raster.reader import Source
from geochange._raster.vector_files import is_vector
from geochange._training.labels import IGNORE, Labels, PolygonLabels, RasterLabels
from geochange._training.layouts import IMAGES, Files
from geochange._training.recipe import Dataset, Role
from geochange._types import Bytes
from geochange._zoo.card import Card

_LARGEST_TILE = 2048

H = TypeVar("H", bound=Header)


class Site:
    """Attributes:
    grid: the first image's; at the model's scale if it is far from that.
    zoom: the size of a pixel of `grid` in the model's pixels.
    is_cut: whether it is read in cells, and not whole.
    """

    def __init__(
        self,
        files: Files,
        dataset: Dataset,
        card: Card,
        readers: Readers,
        notes: Notes,
        polygons: Callable[[Path, Grid, bool], Polygons],
        to_scale: bool,
    ) -> None:
        """`polygons` reads a vector file, with or without its classes. Without `to_scale` a small
        tile of a stated gsd keeps its pixels, and each crop is resampled from those.
        """
        self.files, self._dataset, self._card, self._notes = files, dataset, card, notes
        self._first, *others = (open_image(files[r], notes) for r in IMAGES if r in files)
        own = self.grid = self._first.grid
        self.is_cut = bool(dataset.files) or max(own.box.shape) > _LARGEST_TILE
        self.zoom = 1.0
        if card.gsd and (size := pixel_size(own, dataset.gsd)):
            if to_scale or self.is_cut or not dataset.gsd:
                self.grid = at_scale(own, size, card.gsd)
            self.zoom = mean_size(size) / card.gsd if self.grid == own else 1.0
        sources = [self._source(header) for header in (self._first, *map(self._placed, others))]
        self.dtypes = tuple(source.dtype for source in sources)
        self.images = [Mosaic([source], self.grid, readers) for source in sources]
        self.labels: dict[Role, Labels] = {
            role: PolygonLabels(polygons(path, own, True), self.grid, dataset.kind == "graded")
            if is_vector(path)
            else self._raster_labels(role, path, readers)
            for role, path in files.items()
            if role not in IMAGES
        }
        self.area = None
        if dataset.area:
            self.area = polygons(Path(dataset.area), own, False).on(self.grid)

    def cells(self, size: int) -> list[Box]:
        """Near-equal parts of at least `size` pixels a side, where there may be imagery."""
        box = self.area.box if self.area else self.grid.box
        if not self.is_cut or not box.area:
            return [box] if box.area else []
        shape = (-(-side // max(side // size, 1)) for side in box.shape)
        return [
            cell
            for cell in box.tiles(*shape)
            if all(image.under(cell) for image in self.images)
            and (self.area is None or self.area.touches(cell))
        ]

    def may_share_ground(self, other: "Site") -> bool:
        """For two sites of one image. Only areas on one grid can tell them apart."""
        if self.area and other.area and self.grid == other.grid:
            return self.area.overlaps(other.area)
        return True

    def read_labels(self, box: Box) -> tuple[Bytes, tuple[Bytes, Bytes] | None]:
        """The label of change or of classes, and each date's classes where the files have them."""
        found = {role: labels.read(box) for role, labels in self.labels.items()}
        label = found.get("label", found.get("mask", np.zeros(box.shape, np.uint8)))
        classes = None
        if "pre_mask" in found:
            classes = found["pre_mask"], found["post_mask"]
        elif "pre_label" in found:
            before, after = found["pre_label"], found["post_label"]
            label = np.where(np.maximum(before, after) == IGNORE, IGNORE, (before | after) > 0)
            if len(self._card.classes) > 1:  # these count from 1, and 0 - 1 wraps round to IGNORE
                before, after = (np.where(x == IGNORE, x, x - 1) for x in (before, after))
                classes = before, after
        if self.area:
            label = np.where(self.area.read(box), label, IGNORE)
        return label.astype(np.uint8), classes

    def _placed(self, header: H) -> H:
        header, first = placed_like(header, self._first), self._first.grid
        if header.grid == first or first.common_ground(header.grid).area:
            return header
        if self._dataset.files or header.grid.box != first.box:
            raise no_overlap(self._first, header)
        self._notes.warn("lies apart from its image, and is matched by pixel.", header.path)
        return replace(header, grid=first)

    def _source(self, header: Image) -> Source:
        bands, wanted = self._dataset.bands, self._card.bands
        colours = header.shown_colours
        count = len(colours) if header.has_palette else header.count
        if max(bands or [len(wanted) if count > 1 else 1]) > count:
            key = "its entry's bands" if bands else "card.bands"
            raise InputError(f"{header.path}: has {count} bands, fewer than {key}. Check both.")
        if not bands:
            try:
                bands = choose_bands(header.path, colours, wanted, Notes(silent=True))
            except InputError as error:
                if count < len(wanted):
                    raise InputError(
                        f"{header.path}: has one band, fewer than card.bands. Check both."
                    ) from error
                bands = tuple(range(1, len(wanted) + 1))
                self._notes.warn(
                    f"its first bands are taken as {', '.join(wanted)}. The key bands sets others.",
                    header.path,
                )
        source = Source.of(header, bands, self._dataset.nodata, header.has_palette)
        return replace(source, veils=(header.clouds,) if header.clouds else ())

    def _raster_labels(self, role: Role, path: Path, readers: Readers) -> RasterLabels:
        header, classes = self._placed(read_header(path, self._notes)), len(self._card.classes)
        is_second = role in ("pre_label", "post_label")
        first_class = None
        if is_second and classes > 1:
            first_class = 1
        elif role.endswith("mask") and classes > 2:
            first_class = 0
        mosaic = RasterLabels.open(header, self.grid, readers)
        return RasterLabels(header, mosaic, self._dataset, self._card, first_class, is_second)
