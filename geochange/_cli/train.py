"""geochange train"""

from pathlib import Path
from typing import Annotated

import typer

import geochange
from geochange._cli.console import start_logging
from geochange._cli.options import Device, Overwrite, Quiet
from geochange._cli.review import Post, Pre


def train(
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Folder for the model.")],
    recipe: Annotated[Path | None, typer.Argument(metavar="RECIPE", help="A TOML recipe.")] = None,
    from_review: Annotated[
        Path | None,
        typer.Option(
            "--from-review",
            metavar="DIR",
            help="In place of a recipe: fine-tune the model of these results on their verdicts.",
        ),
    ] = None,
    pre: Pre = None,
    post: Post = None,
    device: Device = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Train a model from a recipe, or on the verdicts of a review.

    Example: geochange train recipe.toml -o runs/mine

    Or: geochange train --from-review changes -o runs/tuned
    """
    start_logging(quiet)
    result = geochange.train(
        recipe, out, from_review=from_review, pre=pre, post=post,
        device=device or "auto", overwrite=overwrite, progress=not quiet,
    )  # fmt: skip
    if from_review and not quiet:
        _print_gain(result.scores)
        typer.echo(f"Use the model with --model {result.model}.")
    elif not quiet:
        score = f" Its validation F1 is {result.scores['f1']:.3f}." if result.scores else ""
        is_generator = (result.model / "generator.safetensors").exists()
        use = "geochange synthesize --generator" if is_generator else "--model"
        typer.echo(f"Use the model with {use} {result.model}.{score}")


def _print_gain(scores: dict[str, float]) -> None:
    count = scores["kept_back"]
    typer.echo(f"On the {count:.0f} verdicts that were kept back:")
    for when, ending in (("before:", "_before"), ("after: ", "")):
        f1, precision, recall, share = (
            scores[name + ending] for name in ("f1", "precision", "recall", "accuracy")
        )
        typer.echo(
            f"  {when} F1 {f1:.3f}, precision {precision:.3f}, recall {recall:.3f}; "
            f"agrees with {share * count:.0f} of {count:.0f}"
        )
