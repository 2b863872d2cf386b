"""geochange synthesize"""

from pathlib import Path
from typing import Annotated

import typer

import geochange
from geochange._cli.console import start_logging
from geochange._cli.options import Device, Gsd, Overwrite, Quiet


def synthesize(
    images: Annotated[
        Path, typer.Argument(metavar="IMAGES", help="A raster, or a folder of them.")
    ],
    masks: Annotated[
        Path, typer.Argument(metavar="MASKS", help="Polygons, a mask, or a folder of masks.")
    ],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Folder for the pairs.")],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="changen, copy-paste or inpaint.",
            show_default="changen with a generator, else inpaint",
        ),
    ] = None,
    generator: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A Changen that 'geochange train' made.")
    ] = None,
    count: Annotated[int, typer.Option(metavar="N", help="How many places.")] = 200,
    steps: Annotated[int, typer.Option(metavar="N", help="Later dates for each place.")] = 1,
    size: Annotated[int, typer.Option(metavar="N", help="Pixels on a side.")] = 256,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same pairs.")] = 0,
    gsd: Gsd = None,
    device: Device = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Make labelled pairs from images of one date and their masks.

    Example: geochange synthesize ortho.tif buildings.gpkg -o pairs --method copy-paste
    """
    start_logging(quiet)
    result = geochange.synthesize(
        images,
        masks,
        out,
        method=method,
        generator=generator,
        count=count,
        steps=steps,
        size=size,
        seed=seed,
        gsd=gsd,
        device=device or "auto",
        overwrite=overwrite,
        progress=not quiet,
    )
    if not quiet:
        typer.echo(f'{result.pairs:,} pairs are in {out}. A recipe takes it as kind "synthetic".')
