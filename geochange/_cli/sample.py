"""geochange sample"""

from pathlib import Path
from typing import Annotated

import typer

import geochange
from geochange._cli.options import Overwrite


def sample(
    out: Annotated[Path, typer.Argument(metavar="DIR", help="Folder to draw into.")],
    overwrite: Overwrite = False,
) -> None:
    """Draw a small synthetic suburb to try geochange on."""
    result = geochange.sample(out, overwrite=overwrite)
    typer.echo(f"Drew a synthetic suburb. Next: geochange detect {result.pre} {result.post}")
