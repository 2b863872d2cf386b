"""Polygons from an existing mask or probability raster."""

from pathlib import Path

from geochange._inputs.masks import find_encoding
from geochange._notes import Notes
from geochange._outputs.polygons import GEOPACKAGE, ChangeLayer
from geochange._plan.method import choose_shaping
from geochange._plan.plan import BLOCK
from geochange._plan.settings import parse_settings
from geochange._raster import gdal
from geochange._raster.header import read_header
from geochange._raster.mosaic import Mosaic, Readers
from geochange._results import VectorizeResult
from geochange._run.guard import claim_files
from geochange._run.run import staged_result
from geochange._types import PathLike
from geochange._vector.files import check_format, convert, existing_parts
from geochange._vector.stages import Shaper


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
        out: a .gpkg, .shp, .gdb, .geojson, .fgb or .parquet file.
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
    claim_files(existing_parts(path), [raster], overwrite)
    header = read_header(raster, notes)
    grid = header.grid
    check_format(path, grid.crs)
    if grid.crs is None:
        notes.warn("has no CRS, so the polygons have none either.", header.path)
    layer = ChangeLayer(Shaper(grid, choose_shaping(settings, grid), gsd), grid.crs)
    with gdal.capped_cache(), Readers() as readers:
        encoding = find_encoding(header, notes)
        mosaic = Mosaic([encoding.source], grid, readers)
        stored = (box for box in grid.box.tiles(BLOCK) if not mosaic.is_blank(box))
        blocks = ((box, encoding.decode(mosaic.read(box), threshold)) for box in stored)
        with staged_result(path, existing_parts(path), [raster]) as (scratch, staged):
            layer.write(scratch, layer.features(grid, blocks))
            convert(scratch / GEOPACKAGE, staged)
    found = layer.describe()
    return VectorizeResult(path, found["polygon_count"], found["changed_area_m2"])
