"""Training a model from a recipe."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from geochange._engines.base import Execution
from geochange._errors import InputError
from geochange._extras import require_training
from geochange._files import atomic, refuse_existing
from geochange._jobs.settings import parse_settings
from geochange._jobs.workspace import open_workspace
from geochange._notes import logger
from geochange._raster import gdal
from geochange._raster.mosaic import Readers
from geochange._results import TrainResult
from geochange._types import PathLike
from geochange._zoo.find import GENERATOR, GRAPH, INT8_GRAPH, WEIGHTS
from geochange._zoo.graph import save_graph

if TYPE_CHECKING:
    from geochange._training.loop import Trainer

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

    A recipe for Changen gives a generator, which `synthesize` takes.
    The same call after an interruption resumes from the last checkpoint, to the same weights.

    Args:
        recipe: a TOML file; docs/training.md describes it.
        out: the folder for the model and its checkpoint.
        device: auto, cpu, cuda, cuda:N or mps.
        overwrite: replace a finished model, or a checkpoint from another recipe.
        progress: show a progress bar if stderr is a terminal.
    """
    require_training("Training")
    from geochange._engines.torch_engine import choose_device
    from geochange._training.recipe import read_recipe
    from geochange._training.setup import make_trainer

    source, folder = Path(recipe), Path(out)
    checked = read_recipe(source)
    checkpoint = folder / _CHECKPOINT
    for name in (GRAPH, GENERATOR, *([] if checkpoint.exists() else [WEIGHTS])):
        refuse_existing(folder / name, overwrite)
    chosen = choose_device(Execution(device=parse_settings({"device": device}).device))
    with gdal.capped_cache(), Readers() as readers:
        try:
            trainer = make_trainer(checked, source.parent, readers, chosen)
        except InputError as error:
            raise InputError(f"{source}: {error}") from error
        with open_workspace(folder):
            if checkpoint.exists():
                try:
                    trainer.state.restore(checkpoint)
                    logger.info("Resuming at step %d of %d.", trainer.state.step, checked.steps)
                except InputError:
                    if not overwrite:
                        raise
            trainer.run(checkpoint, progress)
            scores = _write_model(trainer, source, folder)
            checkpoint.unlink()
    return TrainResult(folder, scores)


def _write_model(trainer: "Trainer", recipe: Path, folder: Path) -> dict[str, float]:
    """The graph or the generator comes last, since it marks the model as finished."""
    from geochange._networks.changen import Changen
    from geochange._training.curve import write_curve
    from geochange._training.samples import write_samples
    from geochange._zoo.export import export_graph
    from geochange._zoo.weights import save_network

    (card, scores), network = trainer.settle(), trainer.state.average
    graph = None if isinstance(network, Changen) else export_graph(network, card)
    for name in (GRAPH, INT8_GRAPH, WEIGHTS, GENERATOR):
        (folder / name).unlink(missing_ok=True)
    write_curve(trainer.state.history, folder)
    with atomic(folder / "recipe.toml") as partial:
        shutil.copyfile(recipe, partial)
    if isinstance(network, Changen):
        write_samples(network.generator, trainer.sampler, folder / "samples.png")
        save_network(network.generator, card, folder / GENERATOR)
    else:
        save_network(network, card, folder / WEIGHTS)
        save_graph(graph, card, folder / GRAPH)
    return scores
