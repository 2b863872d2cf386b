"""Masks and probability rasters, in the many ways that people encode them."""

from dataclasses import dataclass, replace

import numpy as np

from geochange._box import Box
from geochange._errors import InputError
from geochange._layers import NODATA, Layers
from geochange._notes import Notes
from geochange._raster import gdal
from geochange._raster.header import Header
from geochange._raster.reader import Patch, Reader, Source
from geochange._types import Array, Bytes

_BLOCK = 2048
_UNLABELLED = 255
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Encoding:
    """Attributes:
    source: how to read the raster.
    full: the value that means certain change; anything above counts the same.
    unlabelled: a value that means "not known" although the file does not declare it.
    """

    source: Source
    full: float
    unlabelled: int | None = None

    def _share(self, patch: Patch) -> tuple[Array, Array]:
        values, valid = patch.values.max(0), patch.valid
        if self.unlabelled is not None:
            valid = valid & (values != self.unlabelled)
        return np.minimum(np.where(valid, values, 0) / self.full, 1), valid

    def percent_rounded_up(self, patch: Patch) -> Bytes:
        """It is above a whole percentage just where `decode` finds change at that threshold."""
        return np.asarray(np.ceil(100 * (self._share(patch)[0] - _ROUNDING)), np.uint8)

    def decode(self, patch: Patch, threshold: float) -> Layers:
        share, valid = self._share(patch)
        blank = (~valid).view(np.uint8) * np.uint8(NODATA)
        change = (share > threshold + _ROUNDING).view(np.uint8) | blank
        return Layers(change, np.round(100 * share).astype(np.uint8) | blank)


def find_encoding(header: Header, notes: Notes, is_truth: bool = False) -> Encoding:
    """Work out from all its values how a raster marks change."""
    path, bands = header.path, tuple(number for number, _ in header.colours)
    if len(bands) not in (1, 3):
        raise InputError(f"{path}: has {len(bands)} bands, and a mask has one. Extract that band.")
    source = Source.of(header, bands)
    if source.nodata[0] == 0:  # leaving out the background would hide every false alarm
        notes.assume("declares 0 as nodata; it is read as unchanged.", path)
        source = replace(source, nodata=(None,) * len(bands))
    with gdal.open_raster(path) as src:
        if src.units[0] == "%":
            return Encoding(source, 100)
    counts, low, high, has_fractions = _survey(source)
    present = set(np.flatnonzero(counts).tolist()) - {0}
    greys = counts[32:224].sum() / max(counts.sum(), 1)
    if low < 0 or (high > 255 and low < high != 65535) or (len(bands) == 3 and greys > 0.25):
        raise InputError(
            f"{path}: is no mask or probability raster (values from {low:g} to {high:g}). "
            "Give one with 0 for unchanged, and declare its nodata value if it has one."
        )
    if high <= 1:
        return Encoding(source, 1)
    if present == {1, _UNLABELLED}:
        notes.assume("holds 0, 1 and 255; 255 is read as unlabelled.", path)
        return Encoding(source, 1, _UNLABELLED)
    if len(present) == 1 and not has_fractions:
        return Encoding(source, high)
    classes = present - {_UNLABELLED}
    if not has_fractions and len(classes) <= 16 and max(classes) <= 32 and not header.is_lossy:
        notes.warn(f"holds the values {sorted(classes)}; each is read as changed.", path)
        return Encoding(source, 1, _UNLABELLED)
    full = 255 if high > 100 or (is_truth and header.is_lossy) else 100
    notes.assume(f"its values are read as a probability from 0 to {full}.", path)
    return Encoding(source, full)


def _survey(source: Source) -> tuple[Array, float, float, bool]:
    """How often each of 0..255 occurs, the extremes, and whether any value is not whole."""
    counts, low, high, has_fractions = np.zeros(256, np.int64), 0.0, 0.0, False
    reader = Reader(source)
    try:
        for box in source.header.grid.box.tiles(_BLOCK):
            values = _valid_values(reader, box)
            low, high = min(low, values.min(initial=0)), max(high, values.max(initial=0))
            whole = values if values.dtype == np.uint8 else np.clip(values, 0, 255).astype(np.uint8)
            has_fractions |= values.dtype.kind == "f" and bool((values != np.round(values)).any())
            marked = whole[whole != 0]
            counts += np.bincount(marked, minlength=256)
            counts[0] += len(whole) - len(marked)
    finally:
        reader.close()
    return counts, float(low), float(high), has_fractions


def _valid_values(reader: Reader, box: Box) -> Array:
    if reader.is_blank(box):
        return np.empty(0, np.uint8)
    values, valid = reader.read(box)
    return np.asarray(values.max(0)[valid])
