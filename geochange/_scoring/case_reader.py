"""Reading either side of a case, whatever its form, on the prediction's grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geochange._box import Box
from geochange._errors import InputError
from geochange._inputs.masks import Encoding, find_encoding
from geochange._layers import NODATA, Layers
from geochange._notes import Notes
from geochange._raster.header import Header, placed_like, read_header
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.polygons import read_polygons
from geochange._raster.reader import Source
from geochange._raster.vector_files import is_vector
from geochange._scoring.cases import Case
from geochange._types import Bytes

Read = Callable[[Box], Layers]


@dataclass(frozen=True)
class CaseReader:
    """`semantic` reads class maps in place of the change raster."""

    reference: Header
    readers: Readers
    notes: Notes
    semantic: bool

    def __call__(self, case: Case, threshold: float, is_truth: bool) -> Read:
        if self.semantic or case.change is None:
            return self._classes(case)
        grid = self.reference.grid
        if is_vector(case.change):
            mask = read_polygons(case.change, grid, self.notes).on(grid)
            return lambda box: Layers(mask.read(box).view(np.uint8))
        encoding, mosaic = self._mask(case.change, is_truth)
        return lambda box: encoding.decode(mosaic.read(box, smooth=False), threshold)

    def percent(self, case: Case) -> Callable[[Box], Bytes]:
        """The prediction's probability, for a sweep."""
        if (path := case.probability or case.change) is None:
            raise InputError(
                f"--sweep: {case.classes[0]} has no probability. Leave the option out."
            )
        encoding, mosaic = self._mask(path, is_truth=False)
        return lambda box: encoding.percent_rounded_up(mosaic.read(box, smooth=False))

    def _mask(self, path: str, is_truth: bool) -> tuple[Encoding, Mosaic]:
        encoding = find_encoding(self._placed(path), self.notes, is_truth)
        return encoding, Mosaic([encoding.source], self.reference.grid, self.readers)

    def _classes(self, case: Case) -> Read:
        before, after = (self._class_map(path) for path in case.classes)

        def read(box: Box) -> Layers:
            first, second = before(box), after(box)
            change = ((first != 0) | (second != 0)).view(np.uint8)
            change[(first == NODATA) | (second == NODATA)] = NODATA
            return Layers(change, before=first, after=second)

        return read

    def _class_map(self, path: str) -> Callable[[Box], Bytes]:
        header = self._placed(path)
        if header.count != 1 or header.dtype != "uint8":
            raise InputError(f"{path}: is no class map. Give one uint8 band with 0 for unchanged.")
        source = Source.of(header, (1,), header.nodata[0] or NODATA)
        mosaic = Mosaic([source], self.reference.grid, self.readers)

        def read(box: Box) -> Bytes:
            values, valid = mosaic.read(box, smooth=False)
            return np.where(valid, values[0], NODATA)

        return read

    def _placed(self, path: str) -> Header:
        return placed_like(read_header(path, self.notes), self.reference)
