"""Polygons from an existing mask or probability raster."""

import tempfile
from pathlib import Path

from geochange._files import atomic, refuse_existing
from geochange._jobs.layer import GEOPACKAGE, choose_shaping
from geochange._jobs.plan import BLOCK
from geochange._jobs.settings import parse_settings
from geochange._jobs.summary import describe_changes
from geochange._notes import Notes
from geochange._raster import gdal
from geochange._raster.header import read_header
from geochange._raster.masks import find_encoding
from geochange._raster.mosaic import Mosaic, Readers
from geochange._results import VectorizeResult
from geochange._types import PathLike
from geochange._vector.features import FeatureMaker, Totals
from geochange._vector.files import check_format, convert, write_geopackage
from geochange._vector.stitch import polygonise
from geochange._vector.style import add_style


def vectorize(
    raster: PathLike,
    out: PathLike,
    *,
    threshold: float = 0.5,
    min_area: float | None = None,
    simplify: float | None = None,
    regularize: bool = False,
    gsd: float | None = None,
    overwrite: bool = False,
) -> VectorizeResult:
    """Write one polygon for each changed region of `raster`. Memory follows the largest region.

    Args:
        raster: a mask (0/1 or 0/255) or probabilities (0..1, percent or 0..255).
        out: a .gpkg, .geojson, .fgb or .parquet file.
        threshold: change is a probability above this.
        min_area: leave out smaller polygons, in square metres.
        simplify: how far outlines may move, in metres.
        regularize: square the outlines, as suits buildings.
        gsd: metres a pixel, for a raster without a CRS.
        overwrite: replace `out` if it exists.
    """
    shaping = {"min_area": min_area, "simplify": simplify, "regularize": regularize}
    settings = parse_settings(shaping | {"threshold": threshold, "gsd": gsd})
    notes, path = Notes(), Path(out)
    refuse_existing(path, overwrite)
    header = read_header(raster, notes)
    grid = header.grid
    check_format(path, grid.crs)
    if grid.crs is None:
        notes.warn("has no CRS, so the polygons have none either.", header.path)
    maker = FeatureMaker(grid, choose_shaping(settings, grid), gsd)
    totals = Totals(maker.pixel_metres is not None)
    with gdal.capped_cache(), Readers() as readers:
        encoding = find_encoding(header, notes)
        mosaic = Mosaic([encoding.source], grid, readers)
        stored = (box for box in grid.box.tiles(BLOCK) if not mosaic.is_blank(box))
        blocks = ((box, encoding.decode(mosaic.read(box), threshold)) for box in stored)
        features = (maker(regions, totals) for regions in polygonise(blocks))
        with (
            atomic(path) as partial,
            tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder,
        ):
            staged = partial if path.suffix.lower() == ".gpkg" else Path(folder) / GEOPACKAGE
            write_geopackage(staged, grid.crs, maker.empty(), features)
            if staged == partial:
                add_style(staged, totals)
            else:
                convert(staged, partial)
    return VectorizeResult(path, totals.polygons, describe_changes(totals, ())["changed_area_m2"])
