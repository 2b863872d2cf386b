"""A small synthetic scene to try geochange on."""

from pathlib import Path

import rasterio
from affine import Affine

from geochange._files import atomic, refuse_existing
from geochange._raster import gdal
from geochange._results import SampleResult
from geochange._suburb.layout import SIZE, lay_out
from geochange._suburb.paint import GSD, paint, paint_truth
from geochange._types import PathLike

_CRS = "EPSG:32614"
_TRANSFORM = Affine(GSD, 0, 620_000, 0, -GSD, 3_360_000)
_LABEL = "Synthetic imagery drawn by geochange sample. It shows no real place."


def sample(out: PathLike, *, overwrite: bool = False) -> SampleResult:
    """Draw a suburb at two dates into the folder `out`: pre.tif, post.tif and a 0/1 truth.tif."""
    result = SampleResult(*(Path(out) / f"{name}.tif" for name in ("pre", "post", "truth")))
    for path in vars(result).values():
        refuse_existing(path, overwrite)
    suburb = lay_out()
    pictures = paint(suburb, 0), paint(suburb, 1), paint_truth(suburb)[None]
    side = round(SIZE / GSD)
    for path, values in zip(vars(result).values(), pictures, strict=True):
        with (
            atomic(path) as partial,
            gdal.writing(path),
            rasterio.open(
                partial,
                "w",
                "GTiff",
                side,
                side,
                len(values),
                _CRS,
                _TRANSFORM,
                "uint8",
                compress="deflate",
            ) as dst,
        ):
            dst.update_tags(TIFFTAG_IMAGEDESCRIPTION=_LABEL)
            dst.write(values)
    return result
