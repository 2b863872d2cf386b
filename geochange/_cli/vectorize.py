"""geochange vectorize"""

from pathlib import Path
from typing import Annotated

import typer

import geochange
from geochange._cli.console import changes_line, start_logging
from geochange._cli.options import Gsd, MinArea, Overwrite, Quiet, Regularize, Simplify, Threshold


def vectorize(
    raster: Annotated[str, typer.Argument(metavar="RASTER", help="A mask or probability raster.")],
    out: Annotated[
        Path,
        typer.Option(
            "--out", "-o", metavar="FILE", help=".gpkg, .shp, .gdb, .geojson, .fgb or .parquet."
        ),
    ],
    threshold: Threshold = None,
    min_area: MinArea = None,
    simplify: Simplify = None,
    regularize: Regularize = None,
    gsd: Gsd = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Turn a mask or probability raster into polygons.

    Example: geochange vectorize changes/probability.tif -o sure.gpkg --threshold 0.8
    """
    start_logging(quiet)
    result = geochange.vectorize(
        raster,
        out,
        threshold=0.5 if threshold is None else threshold,
        min_area=min_area,
        simplify=simplify,
        regularize=bool(regularize),
        gsd=gsd,
        overwrite=overwrite,
    )
    if not quiet:
        typer.echo(f"{changes_line(result.polygon_count, result.changed_area_m2)}: {out}")
