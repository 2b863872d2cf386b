"""geochange evaluate"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import geochange
from geochange._cli.console import print_json, start_logging
from geochange._cli.options import Json, Overwrite, Threshold


def evaluate(
    prediction: Annotated[
        str,
        typer.Argument(metavar="PREDICTION", help="A raster, or a folder of rasters or results."),
    ],
    truth: Annotated[
        str,
        typer.Argument(
            metavar="TRUTH",
            help="A mask, polygons, a folder of masks, or buildings with their status or damage.",
        ),
    ],
    threshold: Threshold = None,
    sweep: Annotated[bool, typer.Option("--sweep", help="Show scores by threshold.")] = False,
    errors: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Draw hits (white), false alarms (red) and misses (blue): .tif, .png or a folder.",
        ),
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Score a prediction against the truth.

    Example: geochange evaluate changes truth.tif --sweep --errors errors.tif
    """
    start_logging()
    scores = geochange.evaluate(
        prediction, truth, threshold=threshold, sweep=sweep, errors=errors, overwrite=overwrite
    )
    if json:
        print_json(asdict(scores))
        return
    if buildings := scores.buildings:
        changed = "major or worse" if buildings.field == "damage" else "any change"
        typer.echo(f"By building: accuracy {buildings.accuracy:.4f}, {buildings.left_out} left out")
        typer.echo(f"{changed:<16}{_figures(scores, 'precision recall F1')}")
        for value, objects in buildings.by_value.items():
            typer.echo(f"{value:<16}{_objects(objects)}")
        return
    typer.echo(f"Pixels   {_figures(scores, 'precision recall F1 IoU')}")
    typer.echo(f"Objects  {_objects(scores.objects)}")
    if scores.semantic:
        typer.echo(f"Classes  {_figures(scores.semantic, 'mIoU SeK Score BC SC SCS')}")
    best = max(scores.sweep, key=lambda row: (row.f1, -abs(row.threshold - 0.5)), default=None)
    for row in scores.sweep:
        figures = _figures(row, "precision recall F1 IoU")
        typer.echo(f"> {row.threshold:.2f}   {figures}{'  best' * (row is best)}")


def _objects(objects: geochange.ObjectScores) -> str:
    counts = f"({objects.matched} matched of {objects.predicted} predicted, {objects.true} true)"
    return f"{_figures(objects, 'precision recall F1')}  {counts}"


def _figures(scores: object, names: str) -> str:
    return "  ".join(f"{name} {getattr(scores, name.lower()):.4f}" for name in names.split())
