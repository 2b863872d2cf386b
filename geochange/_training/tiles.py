"""A data set as tiles of bounded size: small files whole, large ones cell by cell."""

import copy
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Self

import numpy as np
from numpy.random import Generator

from geochange._box import Box
from geochange._errors import InputError
from geochange._inputs.pair import GAP_GREY
from geochange._inputs.radiometry import Scaling, choose_scalings
from geochange._notes import Notes
from geochange._raster.grid import Grid
from geochange._raster.mosaic import Readers
from geochange._raster.polygons import Polygons, read_polygons
from geochange._raster.sampling import spread
from geochange._training.labels import IGNORE, RasterLabels, numbered
from geochange._training.layouts import IMAGES, match_files
from geochange._training.recipe import Dataset
from geochange._training.site import Site
from geochange._types import Bytes, Doubles
from geochange._zoo.card import Card

CELL = 512

_CACHE_BYTES = 2**29  # for each data set
_SAMPLE = 32  # tiles that tell how a set's values are encoded
_TRIES = 8  # to find a cell with objects
_PATIENCE = 1000  # to find one with anything


@dataclass(frozen=True)
class Tile:
    """One or two dates, each H x W x C, and an H x W label of change or of classes.

    Attributes:
        classes: of each date, where a pair has them.
        objects: of each date, where a teacher has labelled them.
        zoom: the size of its pixels in the model's.
    """

    images: tuple[Bytes, ...]
    label: Bytes
    classes: tuple[Bytes, Bytes] | None = None
    zoom: float = 1
    objects: tuple[Bytes, Bytes] | None = None

    @property
    def size(self) -> int:
        layers = self.classes or self.objects or ()
        return sum(array.nbytes for array in (self.label, *self.images, *layers))


@dataclass(frozen=True)
class Cell:
    """Where a tile comes from."""

    site: Site
    box: Box


class TileSet:
    """The tiles of one recipe entry, read on demand and kept in a bounded cache."""

    def __init__(
        self,
        dataset: Dataset,
        root: Path,
        card: Card,
        readers: Readers,
        cell: int = CELL,
        to_scale: bool = False,
    ) -> None:
        self.dataset, self.folder = dataset, (root / dataset.path).resolve()
        self._card, self._notes = card, Notes()
        self._polygons: dict[Path, Polygons] = {}
        self.cells: list[Cell] = []
        for files in match_files(dataset, self.folder):
            site = Site(files, dataset, card, readers, self._notes, self._read_polygons, to_scale)
            self.cells += [Cell(site, box) for box in site.cells(cell)]
        if not self.cells:
            raise InputError(f"{dataset.area}: lies outside the imagery. Check its place and CRS.")
        self._forget()
        self._scalings: dict[tuple[str, ...], Sequence[Scaling]] = {}
        self._find_unlabelled()
        self._check_for_objects()
        for dtypes in sorted({cell.site.dtypes for cell in self.cells}):
            self._scalings[dtypes] = self._choose_scalings(dtypes)

    def _forget(self) -> None:
        self._cache: OrderedDict[int, Tile] = OrderedDict()
        self._cached_bytes = 0
        self._weights: dict[bool, Doubles] = {}

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, index: int) -> Tile:
        if index not in self._cache:
            self._cache[index] = self._read(self.cells[index])
            self._cached_bytes += self._cache[index].size
            while len(self._cache) > 1 and self._cached_bytes > _CACHE_BYTES:
                self._cached_bytes -= self._cache.popitem(last=False)[1].size
        self._cache.move_to_end(index)
        return self._cache[index]

    @property
    def is_cut(self) -> bool:
        return any(cell.site.is_cut for cell in self.cells)

    def split(self, count: int) -> tuple[Self, Self]:
        """All but `count` evenly spread tiles, and those."""
        chosen = set(islice(spread(len(self)), count))
        parts = copy.copy(self), copy.copy(self)
        for is_chosen, part in enumerate(parts):
            part.cells = [cell for n, cell in enumerate(self.cells) if (n in chosen) == is_chosen]
            part._forget()
        return parts

    def shared_image(self, other: "TileSet") -> Path | None:
        """An image of which both sets use the same part."""
        used: dict[Path, set[Site]] = {}
        for site in {cell.site for cell in self.cells}:
            for role in site.files.keys() & IMAGES:
                used.setdefault(site.files[role].resolve(), set()).add(site)
        for site in dict.fromkeys(cell.site for cell in other.cells):
            for path in sorted(site.files[role].resolve() for role in site.files.keys() & IMAGES):
                if any(mine.may_share_ground(site) for mine in used.get(path, ())):
                    return path
        return None

    def pick(self, rng: Generator, focused: bool) -> int:
        """A random tile, by area; if `focused`, those rich in objects more often."""
        if not self.is_cut:
            return int(rng.choice(len(self), p=self._tile_weights(focused)))
        # Weighing each cell would mean reading a whole country first.
        tries = int(rng.integers(_TRIES)) if focused else 0
        for attempt in range(_PATIENCE):
            index = int(rng.integers(len(self)))
            if attempt < tries and not _has_objects(self._label(index)):
                continue
            if (self[index].label != IGNORE).any():
                return index
        raise InputError(f"{self.folder}: has hardly any labelled imagery. Check nodata and area.")

    def _label(self, index: int) -> Bytes:
        cell = self.cells[index]
        return cell.site.read_labels(cell.box)[0]

    def _tile_weights(self, focused: bool) -> Doubles:
        if focused not in self._weights:
            areas = np.array([cell.box.area for cell in self.cells])
            objects = [focused and self._richness(self._label(n)) for n in range(len(self))]
            weights = np.sqrt(areas * (0.01 * areas + objects))
            self._weights[focused] = weights / weights.sum()
        return self._weights[focused]

    def _richness(self, label: Bytes) -> int:
        """The pixels of objects; of graded ones, each counts as often as its grade says."""
        if self.dataset.kind == "graded":
            return int(label.sum(where=label != IGNORE))
        return int(np.count_nonzero(label == 1))

    def _read(self, cell: Cell) -> Tile:
        site = cell.site
        patches = [image.read(cell.box) for image in site.images]
        valid = np.logical_and.reduce([patch.valid for patch in patches])
        images = tuple(
            np.where(valid, scaling(np.where(valid, values, 0)), GAP_GREY).transpose(1, 2, 0).copy()
            for (values, _), scaling in zip(patches, self._scalings[site.dtypes], strict=False)
        )
        label, classes = site.read_labels(cell.box)
        label[~valid] = IGNORE
        for layer in classes or ():
            layer[label == IGNORE] = IGNORE
        return Tile(images, label, classes, site.zoom)

    def _read_polygons(self, path: Path, grid: Grid, are_labels: bool) -> Polygons:
        path, kind = self.folder / path, self.dataset.kind
        key, classes = (
            ("grades", self._card.grades or [])
            if kind == "graded"
            else ("classes", self._card.classes)
        )
        field = self.dataset.field if are_labels else None
        needs_field = kind == "graded" or (kind == "masks" and len(classes) > 2)
        if are_labels and needs_field and not field:
            raise InputError(f"{path}: name the attribute that holds the class with the key field.")
        if path not in self._polygons:
            polygons = read_polygons(path, grid, self._notes, field)
            self._polygons[path] = numbered(polygons, classes, path, key)
        return self._polygons[path]

    def _sample(self, cells: Sequence[Cell]) -> list[Cell]:
        return [cells[index] for index in islice(spread(len(cells)), _SAMPLE)]

    def _find_unlabelled(self) -> None:
        """Labels of 0, 1 and 255 use 255 for "not known", as `evaluate` reads them too."""
        values: set[float] = set()
        for cell in self._sample(self.cells):
            for labels in cell.site.labels.values():
                if isinstance(labels, RasterLabels) and labels.first_class is None:
                    values |= labels.values(cell.box)
        if (
            values - {0} == {1, IGNORE}
            and IGNORE not in self.dataset.ignore + self.dataset.unchanged
        ):
            self._notes.assume("its labels hold 0, 1 and 255; 255 is unlabelled.", self.folder)
            dataset = self.dataset.model_copy(update={"ignore": [*self.dataset.ignore, IGNORE]})
            for site in {cell.site for cell in self.cells}:
                for role, labels in site.labels.items():
                    if isinstance(labels, RasterLabels):
                        site.labels[role] = replace(labels, dataset=dataset)

    def _check_for_objects(self) -> None:
        labels = map(self._label, spread(len(self)))
        needs_objects = self.dataset.kind not in ("stable", "unlabelled")
        if needs_objects and not any(map(_has_objects, labels)):
            problem = "no label marks anything on the imagery. Check their place, CRS and nodata."
            if self.dataset.files:
                raise InputError(f"{', '.join(self.dataset.files.values())}: {problem}")
            self._notes.warn(problem, self.folder)

    def _choose_scalings(self, dtypes: tuple[str, ...]) -> Sequence[Scaling]:
        """As `detect` chooses them, but once for the whole set."""
        dates = [[np.empty((len(self._card.bands), 0), np.float32)] for _ in dtypes]
        if set(dtypes) != {"uint8"}:
            for cell in self._sample([cell for cell in self.cells if cell.site.dtypes == dtypes]):
                for kept, image in zip(dates, cell.site.images, strict=True):
                    values, valid = image.read(cell.box)
                    kept.append(values[:, valid][:, :: cell.box.area // 2**14 | 1])
        pre, post = (np.concatenate(dates[n], 1) for n in (0, -1))
        names = [str(self.folder)] * 2
        return choose_scalings((pre, post), (dtypes[0], dtypes[-1]), self._notes, names)


def _has_objects(label: Bytes) -> bool:
    return bool(((label > 0) & (label != IGNORE)).any())
