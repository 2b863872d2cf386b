"""One file's pixels in its own grid, each with its validity."""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from uuid import UUID, uuid4

import numpy as np
import rasterio
from rasterio.enums import MaskFlags

from geochange._box import Box
from geochange._errors import InputError
from geochange._raster import gdal
from geochange._raster.header import Header
from geochange._raster.rows import RowStore
from geochange._raster.strip import DeflatedStrip, is_deflated_strip
from geochange._types import Array, Bytes, Mask

if TYPE_CHECKING:
    from geochange._raster.mosaic import Veil

_FITS_IN_CACHE = 20 * 2**20
_RECENT = 64  # reads: the windows of a few blocks
_SLOW_TILE, _LOOK = 1024, 4  # pixels; the coarsest overview for such a look
_CHUNK_PIXELS = 2**21
_LARGEST_MEASUREMENT = 1e30  # beyond it lie only fill values, such as -3.4e38


class Patch(NamedTuple):
    """C x H x W values and an H x W mask that is True where they are data."""

    values: Array
    valid: Mask


@dataclass(frozen=True)
class Source:
    """A file and how to read it.

    Attributes:
        bands: band numbers, or red, green and blue as 1, 2 and 3 if `use_palette`.
        nodata: the value that marks missing data in each of those bands.
        veils: what hides parts of it.
        token: the same in every process, and in no other run.
    """

    header: Header
    bands: tuple[int, ...]
    nodata: tuple[float | None, ...]
    use_palette: bool = False
    veils: tuple["Veil", ...] = field(default=(), compare=False)
    token: UUID = field(default_factory=uuid4, compare=False)

    @classmethod
    def of(
        cls,
        header: Header,
        bands: tuple[int, ...],
        nodata: float | None = None,
        use_palette: bool = False,
    ) -> "Source":
        """With the file's own nodata values, unless `nodata` replaces them."""
        stored = (1,) if use_palette else bands
        values = tuple(header.nodata[band - 1] if nodata is None else nodata for band in stored)
        return cls(header, bands, values, use_palette)

    @property
    def dtype(self) -> str:
        return "uint8" if self.use_palette else self.header.dtype

    @property
    def blank_is_nodata(self) -> bool:
        """Whether the parts that a sparse file leaves out are gaps, and not black."""
        fill = np.array([[[self.header.nodata[0] or 0]]], np.float64)
        return self.header.alpha is not None or not data_mask(fill, self.nodata[:1]).any()

    @property
    def is_all_valid(self) -> bool:
        header = self.header
        masked = header.alpha or header.has_mask or self.use_palette or "float" in header.dtype
        return not masked and all(value is None for value in self.nodata)


def data_mask(values: Array, nodata: tuple[float | None, ...], is_stack: bool = False) -> Mask:
    """Where C x H x W values are data.

    Black and white occur in single bands of real pixels, so they mark a gap only in all bands at
    once. Any other fill value spoils the pixel even if only one band has it, and so does
    any in a stack, whose files need not end at the same pixel.
    """
    valid = np.ones(values.shape[1:], bool)
    if values.dtype.kind == "f":
        valid &= (np.abs(values) < _LARGEST_MEASUREMENT).all(0)
    with np.errstate(over="ignore"):
        gaps = [band == fill for band, fill in zip(values, nodata, strict=True) if fill is not None]
    if gaps and values.dtype != np.uint8 and (is_stack or not set(nodata) <= {0, 255}):
        valid &= ~np.logical_or.reduce(gaps)
    elif len(gaps) == len(values):
        valid &= ~np.logical_and.reduce(gaps)
    return valid


class Reader:
    """An open `Source`. Threads may share it."""

    def __init__(self, source: Source, scratch: Path | None = None) -> None:
        self.source = source
        self._header = header = source.header
        has_sidecars = len(header.files) != 1
        self._reading = partial(gdal.reading, header.address, has_sidecars or bool(header.stack))
        with self._reading():  # overviews and masks are looked for only now
            self._src = (
                rasterio.open(header.stack)
                if header.stack
                else gdal.open_raster(header.path, pixels_only=True, has_sidecars=has_sidecars)
            )
            self._inspect(scratch)

    def _inspect(self, scratch: Path | None) -> None:
        source, header, src = self.source, self._header, self._src
        if header.has_mask and src.mask_flag_enums[0] != [MaskFlags.per_dataset]:
            src.close()
            raise InputError(f"{header.path}: its mask cannot be read now. Run the command again.")
        self._lock = threading.Lock()
        self._recent: deque[tuple[Box, Bytes]] = deque(maxlen=_RECENT)  # validity, as bits
        self._stored = [1] if source.use_palette else list(source.bands)
        self._decoded = self._stored + ([header.alpha] if header.alpha else [])
        self._overviews = [1, *src.overviews(1)]
        self._palette = self._read_palette() if source.use_palette else None
        self._rows = None
        itemsize = np.dtype(header.dtype).itemsize
        if header.in_rows and header.grid.box.area * src.count * itemsize > _FITS_IN_CACHE:
            layers = len(self._decoded) + header.has_mask
            decode: Callable[[Box], Array] = self._decode
            sequential = src.driver in ("PNG", "JPEG") or gdal.is_one_strip(src)
            if not header.has_mask and is_deflated_strip(src):
                decode, sequential = DeflatedStrip(src, self._decoded).read, True
            self._rows = RowStore(decode, header.grid.box, layers * itemsize, sequential, scratch)

    def close(self) -> None:
        with self._lock, self._reading():
            self._src.close()
            if self._rows:
                self._rows.close()

    def is_blank(self, box: Box) -> bool:
        """Whether the file is sparse here: it stores nothing, and reads as nodata or zeros."""
        with self._lock:
            return not gdal.has_written_blocks(self._src, *box)

    @property
    def cheap_factor(self) -> int:
        """An overview for a look at a few pixels, if those would each cost a JPEG 2000 tile."""
        is_slow = self._src.driver.startswith("JP2") and min(self._src.shape) > _SLOW_TILE
        return max(f for f in self._overviews if f <= _LOOK) if is_slow else 1

    def reduction(self, ratio: float) -> tuple[int, int]:
        """The overview factor and the further averaging that together come closest to `ratio`."""
        ratio = max(ratio * 1.001, 1)
        overview = max(factor for factor in self._overviews if factor <= ratio)
        return overview, math.floor(ratio / overview)

    def read_reduced(self, box: Box, overview: int, average: int) -> Patch:
        """`box` at a coarser scale, read in chunks so that memory follows the result's size."""
        factor = overview * average
        if factor == 1:
            return self.read(box)
        parts = []
        for chunk in box.tiles(
            max(_CHUNK_PIXELS * overview // box.width // average, 1) * factor, box.width
        ):
            shape = math.ceil(chunk.height / overview), math.ceil(chunk.width / overview)
            parts.append(_averaged(self.read(chunk, shape), average))
        values, valid = zip(*parts, strict=True)
        return Patch(np.concatenate(values, 1), np.concatenate(valid))

    def read(self, box: Box, shape: tuple[int, int] | None = None) -> Patch:
        """The pixels of `box`, or a nearest-neighbour pick of them to fill `shape`."""
        with self._lock, self._reading():
            if self._rows and shape in (None, box.shape):
                layers = self._rows.read(box)
            else:
                layers = self._decode(box, shape)
        values, masks = layers[: len(self._stored)], layers[len(self._stored) :]
        valid = data_mask(values, self.source.nodata, self._header.stack is not None)
        for mask in masks:
            valid &= mask != 0
        if self._palette is not None:
            rgba = self._palette[:, values[0]]
            values, valid = rgba[[band - 1 for band in self.source.bands]], valid & (rgba[3] != 0)
        if valid.shape == box.shape and not self.source.is_all_valid:
            with self._lock:
                self._recent.append((box, np.packbits(valid, 1)))
        return Patch(values if self._palette is not None else self._calibrated(values), valid)

    def valid(self, box: Box) -> Mask:
        """Without decoding again, if `box` was read a moment ago."""
        with self._lock:
            known = next((item for item in self._recent if item[0] & box == box), None)
        if known is None:
            return self.read(box).valid
        return np.unpackbits(known[1], 1).view(bool)[box.within(known[0])]

    def pick(self, box: Box, shape: tuple[int, int]) -> Patch:
        """A quick look at `box`: a nearest-neighbour pick of its pixels."""
        if self._rows is None or len(self._overviews) > 1:
            return self.read(box, shape)
        rows, cols = (
            ((np.arange(n) + 0.5) * size / n).astype(int)
            for n, size in zip(shape, box.shape, strict=True)
        )
        lines = [self.read(Box(0, box.left, 1, box.right).moved(box.top + row, 0)) for row in rows]
        return Patch(
            np.concatenate([line.values[..., cols] for line in lines], 1),
            np.concatenate([line.valid[..., cols] for line in lines]),
        )

    def _decode(self, box: Box, shape: tuple[int, int] | None = None) -> Array:
        """The stored bands, then alpha and the mask band where the file has them."""
        header, src = self._header, self._src
        where = {"window": ((box.top, box.bottom), (box.left, box.right)), "out_shape": shape}
        bands = self._decoded
        if len(set(src.dtypes)) == 1:
            layers: Array = src.read(bands, **where)
        else:
            layers = np.stack([src.read(band, **where).astype(header.dtype) for band in bands])
        if header.has_mask:
            mask = (src.read_masks([1], **where) != 0).astype(layers.dtype)
            layers = np.concatenate([layers, mask])
        return layers

    def _read_palette(self) -> Array:
        table = np.zeros((4, np.iinfo(self._header.dtype).max + 1), np.uint8)
        for index, colour in self._src.colormap(1).items():
            table[:, index] = colour
        return table

    def _calibrated(self, values: Array) -> Array:
        scales, offsets = (
            np.array([numbers[band - 1] for band in self._stored], np.float32)[:, None, None]
            for numbers in (self._header.scales, self._header.offsets)
        )
        if values.dtype == np.uint8 or ((scales == 1).all() and not offsets.any()):
            return values
        with np.errstate(over="ignore"):
            return np.asarray(values * scales + offsets, np.float32)


def _averaged(patch: Patch, factor: int) -> Patch:
    """Means of the valid pixels in squares of `factor`."""
    if factor == 1:
        return patch

    def sums(array: Array) -> Array:
        padding = [(0, 0), *((0, -size % factor) for size in array.shape[1:])]
        rows = np.pad(array, padding).reshape(
            len(array), -1, factor, array.shape[2] + padding[2][1]
        )
        summed = rows.sum(2, dtype=np.float32)
        return np.asarray(sum(summed[..., offset::factor] for offset in range(factor)))

    counts = sums(patch.valid[None])
    values = patch.values if patch.valid.all() else np.where(patch.valid, patch.values, 0)
    return Patch(sums(values) / np.maximum(counts, 1), counts[0] > 0)
