"""The `geochange` command, and its exit status."""

import sys
from typing import Annotated

import typer

import geochange
from geochange._cli import models
from geochange._cli.batch import batch
from geochange._cli.detect import detect
from geochange._cli.doctor import doctor
from geochange._cli.evaluate import evaluate
from geochange._cli.help import Command
from geochange._cli.process import tune_process
from geochange._cli.review import review
from geochange._cli.sample import sample
from geochange._cli.synthesize import synthesize
from geochange._cli.train import train
from geochange._cli.vectorize import vectorize

_INTERRUPTED = 130

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (detect, batch, review, vectorize, evaluate, sample, train, synthesize, doctor):
    app.command(cls=Command)(command)
app.add_typer(models.app, name="models")


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"geochange {geochange.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Find what changed on the ground between two dates of imagery.

    \b
    Start with: geochange sample demo && geochange detect demo/pre.tif demo/post.tif
    """


def main() -> None:
    """Exit with 2 for bad input and 1 for a failure while running, each with one message."""
    tune_process()
    try:
        app(prog_name="geochange")
    except geochange.GeochangeError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, geochange.InputError) else 1)
    except SystemExit as stopped:
        if stopped.code == _INTERRUPTED:
            typer.echo("Interrupted. The same command resumes detect, batch and train.", err=True)
        raise
    except UnicodeEncodeError as error:
        typer.echo(f"Error: this locale cannot spell {error.object!a}. Set PYTHONUTF8=1.", err=True)
        sys.exit(2)
    except MemoryError:
        typer.echo("Error: out of memory. Use a smaller --window or fewer --workers.", err=True)
        sys.exit(1)
