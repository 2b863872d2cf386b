"""geochange models"""

import json as jsonlib
from pathlib import Path
from typing import Annotated

import typer

import geochange
from geochange._cli.console import print_json, start_logging
from geochange._cli.help import Command
from geochange._cli.options import Json, Overwrite

app = typer.Typer(
    help="List, show, import and export models.", no_args_is_help=True, rich_markup_mode=None
)

_Model = Annotated[str, typer.Argument(metavar="MODEL", help="A name or a model file.")]


@app.command("list", cls=Command)
def list_(
    every: Annotated[
        bool, typer.Option("--all", help="Also those that a newer model has superseded.")
    ] = False,
    json: Json = False,
) -> None:
    """List the shipped and the imported models."""
    start_logging()
    cards = geochange.list_models()
    if json:
        print_json(cards)
        return
    from geochange._zoo.lineage import is_superseded

    shown = [c for c in cards if every or not (c["path"] and is_superseded(Path(c["path"])))]
    width = max(len(card["name"]) for card in shown) + 2
    for card in shown:
        typer.echo(
            f"{card['name']:<{width}}{card.get('description') or card.get('architecture', '')}"
        )
        typer.echo(f"{'':<{width}}Terms: {card.get('terms', 'not stated')}")
    if hidden := len(cards) - len(shown):
        typer.echo(f"\n--all also lists {hidden} superseded models, whose names still work.")


@app.command(cls=Command)
def show(model: _Model, json: Json = False) -> None:
    """Print a model's card."""
    card = geochange.show_model(model)
    if json:
        print_json(card)
        return
    for key, value in card.items():
        lines = value if key == "data" and isinstance(value, list) else [value]
        for index, line in enumerate(lines):
            text = line if isinstance(line, str) else jsonlib.dumps(line, ensure_ascii=False)
            typer.echo(f"{'' if index else key:<14}{text}")


@app.command("import", cls=Command)
def import_(
    checkpoint: Annotated[
        Path, typer.Argument(metavar="CHECKPOINT", help="A file from the authors' code.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Write this file and not a named model."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The model's name.", show_default="the file's"),
    ] = None,
    mean: Annotated[
        str | None,
        typer.Option(
            metavar="R,G,B", help="Of the input, for values in 0..1.", show_default="the family's"
        ),
    ] = None,
    std: Annotated[
        str | None, typer.Option(metavar="R,G,B", help="Likewise.", show_default="the family's")
    ] = None,
    gsd: Annotated[
        float | None, typer.Option(metavar="METRES", help="Pixel size that it was trained on.")
    ] = None,
    classes: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="Names for its classes.")
    ] = None,
    frames: Annotated[
        int | None, typer.Option(metavar="N", help="P2V's frame count.", show_default="8")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Make a lasting model of a ChangeStar 1x96, ChangeStar2, P2V or SCDNet checkpoint.

    Example: geochange models import model_best.pth --name mine
    """
    start_logging()
    path = geochange.import_model(
        checkpoint,
        out,
        name=name,
        mean=_numbers("--mean", mean),
        std=_numbers("--std", std),
        gsd=gsd,
        classes=[part.strip() for part in classes.split(",")] if classes else None,
        frames=frames,
        overwrite=overwrite,
    )
    typer.echo(f"Wrote {path}. Use it with --model {path if out else path.parent.name}.")


def _numbers(option: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise geochange.InputError(
            f"{option} cannot be {text!r}. Give numbers, as in 0.5,0.5,0.5."
        ) from None


@app.command(cls=Command)
def export(
    model: _Model,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FILE", help="The .onnx file to write.")
    ],
    precision: Annotated[str, typer.Option(metavar="TYPE", help="fp32 or int8.")] = "fp32",
    calibrate: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH",
            help="For int8: a folder with A and B, or PRE and then POST. Repeatable.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a model as one ONNX file with dynamic batch and size, checked against torch.

    Example: geochange models export mine -o mine.onnx --precision int8 --calibrate tiles/
    """
    start_logging()
    path = geochange.export_model(
        model, out, precision=precision, calibrate=calibrate or (), overwrite=overwrite
    )
    typer.echo(f"Wrote {path}.")
