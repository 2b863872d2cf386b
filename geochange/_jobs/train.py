"""Training a model from a recipe, or from the verdicts of a review."""

import os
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
from geochange._review.adoption import adopt
from geochange._review.book import Book
from geochange._review.examples import Cutter
from geochange._review.imagery import Imagery
from geochange._review.ledger import Ledger
from geochange._review.lessons import gather_lessons
from geochange._review.results import open_results
from geochange._review.run_model import tunable_model
from geochange._run.run import open_run
from geochange._training.reviewed_targets import tuned_card
from geochange._types import PathLike
from geochange._zoo.card import Card
from geochange._zoo.find import GENERATOR
from geochange._zoo.folders import GRAPH, INT8_GRAPH, WEIGHTS
from geochange._zoo.graph import save_graph

if TYPE_CHECKING:
    import torch

    from geochange._networks.base import ChangeNetwork
    from geochange._training.loop import Trainer

_CHECKPOINT, _RECIPE, _SAMPLES = "checkpoint.safetensors", "recipe.toml", "samples.png"
_MODEL_FILES = GRAPH, GENERATOR, INT8_GRAPH, WEIGHTS


def train(
    recipe: PathLike | None = None,
    out: PathLike | None = None,
    *,
    from_review: PathLike | None = None,
    pre: PathLike | None = None,
    post: PathLike | None = None,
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
        from_review: in place of a recipe, a folder of reviewed results, whose model is fine-tuned
            on the verdicts. That takes minutes, and starts again after an interruption.
        pre: with `from_review`, the new place of the earlier imagery, if that has moved.
        post: likewise for the later.
        device: auto, cpu, cuda, cuda:N or mps.
        overwrite: replace a finished model, or a checkpoint from another recipe.
        progress: show a progress bar if stderr is a terminal.
    """
    if out is None:
        raise InputError("Name the folder for the model with -o.")
    if recipe is None and from_review is not None:
        first, second = (None if path is None else os.fspath(path) for path in (pre, post))
        moved = first, second
        return _from_review(Path(from_review), moved, Path(out), device, overwrite, progress)
    if recipe is None or from_review is not None:
        raise InputError(
            "Give either a RECIPE, or --from-review with a folder of reviewed results."
        )
    if pre is not None or post is not None:
        raise InputError("--pre and --post go with --from-review. A recipe names its own imagery.")
    return _from_recipe(Path(recipe), Path(out), device, overwrite, progress)


def _chosen(device: str) -> "torch.device":
    require_training("Training")
    from geochange._engines.torch_engine import choose_device

    return choose_device(Execution(device=parse_settings({"device": device}).device))


def _from_review(
    reviewed: Path,
    moved: tuple[str | None, str | None],
    folder: Path,
    device: str,
    overwrite: bool,
    progress: bool,
) -> TrainResult:
    results = open_results(reviewed)
    parent, book = tunable_model(results), Book(results, Ledger(reviewed))
    imagery = Imagery(results, moved, for_model=True)
    book.catch_up()
    adopt(book)
    book.catch_up()
    lessons, chosen = gather_lessons(book, imagery, parent.card), _chosen(device)
    from geochange._training.curve import CURVE, HISTORY
    from geochange._training.reviewed import fine_tune
    from geochange._zoo.weights import load_network

    with gdal.capped_cache(), imagery.readers, open_run(folder, parent.files, overwrite) as run:
        run.claim(files := [run.out / name for name in (*_MODEL_FILES, HISTORY, CURVE)])
        imagery.check()
        cutter = Cutter(book, imagery, lessons)
        card = tuned_card(parent.card, results.summary["settings"]["threshold"])
        examples = cutter.to_learn(), cutter.kept_back()
        network, scores = fine_tune(load_network(parent), card, *examples, chosen, progress)
        _save(network, card, staged := run.journal.staging("model"))
        run.publish(staged, files, GRAPH)
    return TrainResult(folder, scores)


def _from_recipe(
    source: Path, folder: Path, device: str, overwrite: bool, progress: bool
) -> TrainResult:
    checkpoint, chosen = folder / _CHECKPOINT, _chosen(device)
    from geochange._training.curve import CURVE, HISTORY
    from geochange._training.setup import make_trainer

    with gdal.capped_cache(), Readers() as readers:
        trainer = make_trainer(source, checkpoint, readers, chosen)
        with open_run(folder, trainer.inputs, overwrite) as run:
            state, copy = trainer.state, run.out / _RECIPE
            names = [*_MODEL_FILES, HISTORY, CURVE]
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
    from geochange._zoo.weights import save_network

    (card, scores), network = trainer.settle(), trainer.state.average
    write_curve(trainer.state.history, folder)
    if isinstance(network, Changen):
        write_samples(network.generator, trainer.sampler, folder / _SAMPLES)
        save_network(network.generator, card, folder / GENERATOR)
    else:
        _save(network, card, folder)
    return scores


def _save(network: "ChangeNetwork", card: Card, folder: Path) -> None:
    from geochange._zoo.export import export_graph
    from geochange._zoo.weights import save_network

    save_graph(export_graph(network, card), card, folder / GRAPH)
    save_network(network, card, folder / WEIGHTS)
