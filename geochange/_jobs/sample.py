"""A small synthetic scene to try geochange on."""

import warnings
from pathlib import Path

import pyogrio
import rasterio
import shapely
from affine import Affine

from geochange._files import atomic, refuse_existing
from geochange._raster import gdal
from geochange._raster.grid import apply
from geochange._results import SampleResult
from geochange._suburb.layout import SIZE, lay_out
from geochange._suburb.paint import GSD, paint, paint_truth
from geochange._suburb.register import register
from geochange._types import Array, PathLike
from geochange._vector.files import writing

_CRS = "EPSG:32614"
_TRANSFORM = Affine(GSD, 0, 620_000, 0, -GSD, 3_360_000)
_LABEL = "Synthetic imagery drawn by geochange sample. It shows no real place."


def sample(out: PathLike, *, overwrite: bool = False) -> SampleResult:
    """Draw a suburb into `out`: pre.tif, post.tif, a 0/1 truth.tif and footprints.gpkg."""
    result = SampleResult(*(Path(out) / f"{name}.tif" for name in ("pre", "post", "truth")))
    for path in (*vars(result).values(), result.footprints):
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
    _write_register(result.footprints, *register(suburb))
    return result


def _write_register(path: Path, footprints: Array, numbers: Array) -> None:
    placed = shapely.transform(footprints, lambda xy: apply(_TRANSFORM, xy / GSD))
    with atomic(path) as partial, writing(path), warnings.catch_warnings(action="ignore"):
        pyogrio.raw.write(
            partial, shapely.to_wkb(placed), [numbers], ["number"], layer="footprints",
            driver="GPKG", geometry_type="Polygon", crs=_CRS, dataset_options={"VERSION": "1.2"},
        )  # fmt: skip
