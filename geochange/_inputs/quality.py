"""Quality bands, and the clouds that they mark."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geochange._box import Box
from geochange._layers import Gap
from geochange._raster.grid import Grid
from geochange._raster.header import Header
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.reader import Source
from geochange._types import Array, Bytes

# A cloud's thin edge is not marked. The margin is so many of the band's pixels, within these.
_MARGIN_PIXELS, _MARGIN_METRES = 2, (30, 100)
_WIDEST = 128  # pixels of the grid


@dataclass(frozen=True)
class Scheme:
    """How a quality band marks each gap: in which band, and by a value or by bits."""

    label: str
    bands: int
    gaps: dict[Gap, Callable[[Array], Array]]


SCHEMES = {
    "UDM2": Scheme(r"(ortho_)?udm2", 8, {
        Gap.NO_DATA: lambda q: q[7] & 1,
        Gap.HAZE: lambda q: q[4],  # light haze leaves the ground visible
        Gap.CLOUD_SHADOW: lambda q: q[2],
        Gap.CLOUD: lambda q: q[5],
    }),
    "UDM": Scheme(r"(DN_)?udm", 1, {
        Gap.NO_DATA: lambda q: q[0] & 1,
        Gap.CLOUD: lambda q: q[0] & 2,
    }),
    "SCL": Scheme(r"SCL|scene classification.*", 1, {
        Gap.NO_DATA: lambda q: q[0] <= 1,  # or defective
        Gap.CIRRUS: lambda q: q[0] == 10,
        Gap.CLOUD_SHADOW: lambda q: q[0] == 3,
        Gap.CLOUD: lambda q: (q[0] == 8) | (q[0] == 9),
    }),
    "QA_PIXEL": Scheme(r"QA[_ ]PIXEL", 1, {
        Gap.NO_DATA: lambda q: q[0] & 1,
        Gap.CIRRUS: lambda q: q[0] & 4,
        Gap.CLOUD_SHADOW: lambda q: q[0] & 16,
        Gap.CLOUD: lambda q: q[0] & (2 | 8),
    }),
    "QA60": Scheme(r"QA60", 1, {
        Gap.CIRRUS: lambda q: q[0] & 2048,
        Gap.CLOUD: lambda q: q[0] & 1024,
    }),
}  # fmt: skip
# Bands that describe the others, or the air.
ANCILLARY = (
    r"(SR_|ST_)?QA(_[A-Z]+|\d+)?|BQA|pixel_qa|SR_CLOUD_QA|SR_ATMOS_OPACITY|AOT|WVP|CLD|SNW|CLP|CLM"
    r"|MSK_\w+|ST_(ATRAN|CDIST|DRAD|EMIS|EMSD|TRAD|URAD)|[SV][AZ]A|fmask|(cloud|data)[_ ]?mask"
    r"|quality(_flags?)?"
)


def scheme_of(label: str | None) -> str | None:
    text = re.sub(r"(?i)(_\d+m|_clip|-jp2|\.tif)$", "", label or "")
    return next((n for n, s in SCHEMES.items() if re.fullmatch(s.label, text, re.IGNORECASE)), None)


def is_imagery(label: str | None) -> bool:
    ancillary = re.fullmatch(rf"({ANCILLARY})(_\d+m)?(,.*)?", label or "", re.IGNORECASE)
    return not (ancillary or scheme_of((label or "").partition(",")[0]))


@dataclass(frozen=True)
class Clouds:
    """A `Veil` from a quality band."""

    source: Source
    scheme: str

    @classmethod
    def of(cls, header: Header, first: int, scheme: str) -> "Clouds":
        """Its own nodata value is one of its codes."""
        bands = tuple(range(first, first + SCHEMES[scheme].bands))
        raw = replace(header, scales=(1,) * header.count, offsets=(0,) * header.count, alpha=None)
        return cls(Source(raw, bands, (None,) * len(bands)), scheme)

    def __call__(self, grid: Grid, box: Box, readers: Readers) -> Bytes | None:
        from scipy.ndimage import maximum_filter

        margin = self._margin(grid)
        wide = grid.cut(box.grown(margin))
        values, valid = Mosaic([self.source], wide, readers).read(wide.box, smooth=False)
        codes, gaps = (
            np.where(valid, values, 0).astype(np.int32),
            np.zeros(wide.box.shape, np.uint8),
        )
        for gap, marks in SCHEMES[self.scheme].gaps.items():
            gaps[(marks(codes) != 0) & valid] = gap
        if not gaps.any():
            return None
        around = maximum_filter(gaps * (gaps != Gap.NO_DATA), 2 * margin + 1)
        return np.asarray(np.where(gaps, gaps, around)[margin:-margin, margin:-margin])

    def _margin(self, grid: Grid) -> int:
        own, size = self.source.header.grid.pixel_metres, grid.pixel_metres
        if not (own and size):
            return _MARGIN_PIXELS
        metres = max(float(np.clip(_MARGIN_PIXELS * min(own), *_MARGIN_METRES)), min(own))
        return min(math.ceil(0.98 * metres / min(size)), _WIDEST)
