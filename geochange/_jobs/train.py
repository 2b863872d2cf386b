"""Training a model from a recipe."""

import csv
import shutil
from pathlib import Path

from geochange._engines.base import Execution
from geochange._errors import InputError
from geochange._extras import require
from geochange._files import atomic, refuse_existing
from geochange._jobs.settings import parse_settings
from geochange._jobs.workspace import open_workspace
from geochange._notes import logger
from geochange._results import TrainResult
from geochange._types import PathLike
from geochange._zoo.find import GRAPH, INT8_GRAPH, WEIGHTS
from geochange._zoo.graph import save_graph

_CHECKPOINT = "checkpoint.safetensors"


def train(
    recipe: PathLike,
    out: PathLike,
    *,
    device: str = "auto",
    overwrite: bool = False,
    progress: bool = False,
) -> TrainResult:
    """Train a model from a recipe into the folder `out`, which `detect` takes as its model.

    The same call after an interruption resumes from the last checkpoint, to the same weights.

    Args:
        recipe: a TOML file; docs/training.md describes it.
        out: the folder for the model and its checkpoint.
        device: auto, cpu, cuda, cuda:N or mps.
        overwrite: replace a finished model, or a checkpoint from another recipe.
        progress: show a progress bar if stderr is a terminal.
    """
    for module in ("torch", "cv2", "onnx"):
        require(module, "torch", "Training")
    from geochange._engines.torch_engine import choose_device
    from geochange._training.loop import Trainer
    from geochange._training.recipe import read_recipe
    from geochange._zoo.export import export_graph
    from geochange._zoo.weights import save_network

    source, folder = Path(recipe), Path(out)
    checked = read_recipe(source)
    refuse_existing(folder / GRAPH, overwrite)
    chosen = choose_device(Execution(device=parse_settings({"device": device}).device))
    try:
        trainer = Trainer.of(checked, source.parent, chosen)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    state, checkpoint = trainer.state, folder / _CHECKPOINT
    with open_workspace(folder):
        if checkpoint.exists():
            try:
                state.restore(checkpoint)
                logger.info("Resuming at step %d of %d.", state.step, checked.steps)
            except InputError:
                if not overwrite:
                    raise
        trainer.run(checkpoint, progress)
        scores = trainer.scores()
        card = trainer.card.model_copy(update={"scores": trainer.card.scores or scores or None})
        graph = export_graph(state.average, card)
        for name in (GRAPH, INT8_GRAPH):
            (folder / name).unlink(missing_ok=True)
        save_network(state.average, card, folder / WEIGHTS)
        _write_history(state.history, folder / "history.csv")
        with atomic(folder / "recipe.toml") as partial:
            shutil.copyfile(source, partial)
        save_graph(graph, card, folder / GRAPH)  # last, since it marks the model as finished
        checkpoint.unlink()
    return TrainResult(folder, scores)


def _write_history(history: list[dict[str, float]], path: Path) -> None:
    with atomic(path) as partial, partial.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(history[-1]) if history else [])
        writer.writeheader()
        writer.writerows(history)
