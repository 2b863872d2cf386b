"""geochange train"""

from pathlib import Path
from typing import Annotated

import typer

import geochange
from geochange._cli.console import start_logging
from geochange._cli.options import Device, Overwrite, Quiet


def train(
    recipe: Annotated[Path, typer.Argument(metavar="RECIPE", help="A TOML recipe.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Folder for the model.")],
    device: Device = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Train a model from a recipe. The same command resumes after an interruption.

    Example: geochange train recipe.toml -o runs/mine
    """
    start_logging(quiet)
    result = geochange.train(
        recipe, out, device=device or "auto", overwrite=overwrite, progress=not quiet
    )
    if not quiet:
        score = f" Its validation F1 is {result.scores['f1']:.3f}." if result.scores else ""
        is_generator = (result.model / "generator.safetensors").exists()
        use = "geochange synthesize --generator" if is_generator else "--model"
        typer.echo(f"Use the model with {use} {result.model}.{score}")
