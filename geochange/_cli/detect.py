"""geochange detect"""

from pathlib import Path
from typing import Annotated, Any

import typer

import geochange
from geochange._cli.console import (
    changes_line,
    print_buildings,
    print_json,
    print_next_steps,
    start_logging,
)
from geochange._cli.options import Json, Overwrite, Quiet, with_detection_options


@with_detection_options
def detect(
    pre: Annotated[str, typer.Argument(metavar="PRE", help="The earlier raster or product.")],
    post: Annotated[str, typer.Argument(metavar="POST", help="The later raster or product.")],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="Folder for the results.")
    ] = Path("changes"),
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    json: Json = False,
    **options: Any,
) -> None:
    """Find what changed between two rasters.

    Example: geochange detect pre.tif post.tif -o changes
    """
    start_logging(quiet)
    result = geochange.detect(pre, post, out, overwrite=overwrite, progress=not quiet, **options)
    if json:
        print_json(result.summary)
    elif not quiet:
        print_buildings(result.summary)
        typer.echo(
            f"{changes_line(result.polygon_count, result.changed_area_m2)}. Results are in {out}:"
        )
        print_next_steps(out)
