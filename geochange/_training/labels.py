"""Labels, from rasters or polygons, as class numbers on a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from geochange._box import Box
from geochange._errors import InputError
from geochange._palette import class_colours
from geochange._raster.grid import Grid
from geochange._raster.header import Header
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.polygons import PolygonMask, Polygons
from geochange._raster.reader import Source
from geochange._training.recipe import Dataset
from geochange._types import Array, Bytes
from geochange._zoo.card import Card

IGNORE = 255

_WHITE = 255


class Labels(Protocol):
    def read(self, box: Box) -> Bytes:
        """H x W, with IGNORE where nothing is known."""


@dataclass(frozen=True)
class RasterLabels:
    """Attributes:
    first_class: the number that the card's first class is given. None for labels of 0 and 1.
    white_is_blank: white marks unchanged ground, as in SECOND's colour labels.
    """

    header: Header
    mosaic: Mosaic
    dataset: Dataset
    card: Card
    first_class: int | None
    white_is_blank: bool

    @staticmethod
    def open(header: Header, grid: Grid, readers: Readers) -> Mosaic:
        """A transparent or "nodata" 0 is background: leaving it out would hide false alarms."""
        bands = tuple(number for number, _ in header.colours)
        source = Source.of(replace(header, alpha=None), bands[: 3 if len(bands) >= 3 else 1])
        if source.nodata[0] == 0:
            source = replace(source, nodata=(None,) * len(source.bands))
        return Mosaic([source], grid, readers)

    def values(self, box: Box) -> set[float]:
        """Those that the file holds in `box`; none if compression has altered them."""
        bands, known = self.mosaic.read(box, smooth=False)
        return set() if self.header.is_lossy else set(np.unique_values(bands[0][known]).tolist())

    def read(self, box: Box) -> Bytes:
        bands, known = self.mosaic.read(box, smooth=False)
        values = bands.max(0)
        is_grey = (bands == values).all(0)
        known = known & ~(np.isin(values, self.dataset.ignore) & is_grey)
        if self.dataset.kind == "graded":
            known &= values != IGNORE
            label = self._grades(values, known, is_grey)
        elif self.first_class is not None:
            label = self._classes(bands, known, bool(is_grey.all()))
        elif self.white_is_blank and len(bands) == 3:
            label = (bands.min(0) != _WHITE) & (values != 0)
        else:
            if self.header.is_lossy:  # compression leaves grey around edges
                values = np.where(values > 127, 255, 0)
            label = ~np.isin(values, self.dataset.unchanged)
        return np.where(known, label, np.uint8(IGNORE)).astype(np.uint8)

    def _grades(self, values: Array, known: Array, is_grey: Array) -> Array:
        count = len(self.card.grades or ())
        if (wrong := known & ~(np.isin(values, range(count + 1)) & is_grey)).any():
            found = f"the value {values[wrong][0]}" if is_grey[wrong][0] else "colours"
            raise InputError(
                f"{self.header.path}: holds {found}, but grades are 1 to {count}, with 0 for no "
                "object and 255 for unknown. Correct it, or list the value under ignore."
            )
        return np.where(known, values, 0)

    def _classes(self, bands: Array, known: Array, is_grey: bool) -> Array:
        assert self.first_class is not None
        path, count = self.header.path, len(self.card.classes)
        if len(bands) == 3 and self.card.colours:
            label = np.full(known.shape, -1)
            label[(bands == _WHITE).all(0) & self.white_is_blank] = 0
            for index, colour in enumerate(class_colours(count, self.card.colours)):
                label[np.equal(bands.T, colour).all(-1).T] = self.first_class + index
            if not (unknown := known & (label < 0)).any():
                return label
        else:
            unknown = known & (bands != bands[0]).any(0)
        if not is_grey:
            shade = bytes((bands[:, unknown] if unknown.any() else bands[:, 0])[:, 0].tolist())
            raise InputError(
                f"{path}: holds the colour #{shade.hex()}. List every class's in card.colours."
            )
        values = bands[0]
        if (wrong := known & ~np.isin(values, range(count + self.first_class))).any():
            remedy = "Add the class" if len(bands) == 1 else "List every class's in card.colours"
            what = "value" if len(bands) == 1 else "grey colour"
            raise InputError(
                f"{path}: holds the {what} {values[wrong][0]}, but the card has {count} classes, "
                f"numbered from {self.first_class}. {remedy}, or list the value under ignore."
            )
        return np.where(known, values, 0)


class PolygonLabels:
    """Plain polygons are objects on a background. Around polygons with classes nothing is known.

    Those that `are_graded` are objects on a background too, and their grades count from 1.
    """

    def __init__(self, polygons: Polygons, grid: Grid, are_graded: bool = False) -> None:
        self._polygons, self._grid, self._are_graded = polygons, grid, are_graded

    @cached_property
    def _masks(self) -> dict[int, PolygonMask]:
        near = self._polygons.near(self._grid)
        if near.values is None:
            return {1: near.on(self._grid)}
        return {
            int(number): Polygons(near.geometries[near.values == number], near.crs).on(self._grid)
            for number in np.unique(near.values)
        }

    def read(self, box: Box) -> Bytes:
        has_background = self._polygons.values is None or self._are_graded
        label = np.full(box.shape, 0 if has_background else IGNORE, np.uint8)
        for number, mask in self._masks.items():
            label[mask.read(box)] = number + self._are_graded
        return label


def numbered(polygons: Polygons, classes: Sequence[str], path: Path, key: str) -> Polygons:
    """`polygons` with their class names, or numbers from 0, as numbers. `key` is the card's."""
    if polygons.values is None:
        return polygons
    numbers: dict[object, int] = {n: n for n in range(len(classes))}
    numbers |= {name: n for n, name in enumerate(classes)}
    values = polygons.values.tolist()
    if unknown := [value for value in values if value not in numbers]:
        raise InputError(
            f"{path}: has a polygon of class {unknown[0]!r}, which is not in card.{key}. "
            "Add the class, or correct the polygon."
        )
    return replace(polygons, values=np.array([numbers[value] for value in values], np.uint8))
