"""Training a model from a recipe."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from geochange._engines.base import Execution
from geochange._errors import InputError
from geochange._extras import require_training
from geochange._notes import logger
from geochange._plan.settings import parse_settings
from geochange._raster import gdal
from geochange._raster.mosaic import Readers
from geochange._results import TrainResult
from geochange._run.run import open_run
from geochange._types import PathLike
from geochange._zoo.find import GENERATOR
from geochange._zoo.folders import GRAPH, INT8_GRAPH, WEIGHTS
from geochange._zoo.graph import save_graph

if TYPE_CHECKING:
    from geochange._training.loop import Trainer

_CHECKPOINT, _RECIPE, _SAMPLES = "checkpoint.safetensors", "recipe.toml", "samples.png"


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
    from geochange._training.curve import CURVE, HISTORY
    from geochange._training.setup import make_trainer

    source, folder = Path(recipe), Path(out)
    checkpoint = folder / _CHECKPOINT
    chosen = choose_device(Execution(device=parse_settings({"device": device}).device))
    with gdal.capped_cache(), Readers() as readers:
        trainer = make_trainer(source, checkpoint, readers, chosen)
        with open_run(folder, trainer.inputs, overwrite) as run:
            state, copy = trainer.state, run.out / _RECIPE
            names = [GRAPH, GENERATOR, INT8_GRAPH, WEIGHTS, HISTORY, CURVE]
            names += [_SAMPLES] if state.recipe.trains_generator else []
            names += [] if copy.exists() and copy.samefile(source) else [_RECIPE]
            files = [run.out / name for name in names]
            run.claim(files, renewable=files[2:] if checkpoint.exists() else ())
            if checkpoint.exists():
                try:
                    state.restore(checkpoint)
                    logger.info("Resuming at step %d of %d.", state.step, state.recipe.steps)
                except InputError:
                    if not overwrite:
                        raise
            trainer.run(checkpoint, progress)
            scores = _write_model(trainer, staged := run.journal.staging("model"))
            if _RECIPE in names:
                shutil.copyfile(source, staged / _RECIPE)
            run.publish(staged, files, GENERATOR if state.recipe.trains_generator else GRAPH)
            checkpoint.unlink()
    return TrainResult(folder, scores)


def _write_model(trainer: "Trainer", folder: Path) -> dict[str, float]:
    from geochange._networks.changen import Changen
    from geochange._training.curve import write_curve
    from geochange._training.samples import write_samples
    from geochange._zoo.export import export_graph
    from geochange._zoo.weights import save_network

    (card, scores), network = trainer.settle(), trainer.state.average
    write_curve(trainer.state.history, folder)
    if isinstance(network, Changen):
        write_samples(network.generator, trainer.sampler, folder / _SAMPLES)
        save_network(network.generator, card, folder / GENERATOR)
    else:
        save_graph(export_graph(network, card), card, folder / GRAPH)
        save_network(network, card, folder / WEIGHTS)
    return scores
