"""The training loop."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from geochange._networks.base import ChangeNetwork
from geochange._notes import logger
from geochange._training.adversarial import draw_events
from geochange._training.batch import draw_pairs
from geochange._training.curve import write_curve
from geochange._training.pairs import PairSampler
from geochange._training.state import TrainingState
from geochange._training.tiles import TileSet
from geochange._training.validation import Validation, validate
from geochange._zoo.card import Card


@dataclass(frozen=True)
class Trainer:
    """A recipe that is known to be sound, with its data and its network.

    `inputs` are the files of its models and its data, and `origin` is what it took from its
    starting model.
    """

    card: Card
    state: TrainingState
    sampler: PairSampler
    held_out: list[TileSet]
    device: torch.device
    inputs: list[Path]
    origin: dict[str, torch.Tensor]

    def validate(self, card: Card) -> Validation:
        """Of the averaged network, which is the one that is kept."""
        if not self.held_out or not isinstance(self.state.average, ChangeNetwork):
            return Validation({}, card.threshold)
        return validate(self.state.average, self.held_out, card, self.device)

    def run(self, checkpoint: Path, progress: bool) -> None:
        """A step's batch is a function of the recipe's seed and of what a checkpoint holds."""
        state, recipe = self.state, self.state.recipe
        draw = draw_events if recipe.trains_generator else partial(draw_pairs, alarms=state.alarms)
        if self.held_out and recipe.optimiser.start_from and not state.step:
            logger.info("Before training: %s", _figures(self.validate(self.card).scores))
        losses = []
        hidden = None if progress else True
        with tqdm(
            total=recipe.steps, initial=state.step, unit="step", leave=False, disable=hidden
        ) as bar:
            while state.step < recipe.steps:
                rng = np.random.default_rng([recipe.seed, state.step])
                phase = recipe.phase_at(state.step)
                losses.append(state.learn(draw(self.sampler, rng, phase, self.card, self.device)))
                bar.update()
                if not state.step % recipe.optimiser.checkpoint_every or state.step == recipe.steps:
                    bar.clear()
                    self._record(float(np.mean(losses)), checkpoint)
                    losses.clear()

    def _record(self, loss: float, checkpoint: Path) -> None:
        state = self.state
        record = {"loss": round(loss, 4)} | self.validate(self.card).scores
        state.history.append({"step": state.step} | record)
        if "f1" in record:
            state.keep_if_best(record["f1"])
        state.save(checkpoint)
        write_curve(state.history, checkpoint.parent)
        logger.info("Step %d of %d: %s", state.step, state.recipe.steps, _figures(record))

    def settle(self) -> tuple[Card, dict[str, float]]:
        """Make `state.average` the weights to keep. Returns their card and their scores."""
        state, card = self.state, self.card
        if state.recipe.optimiser.keep == "best" and state.best and state.best_step != state.step:
            logger.info("Keeping the weights of step %d, which scored best.", state.best_step)
            state.average.load_state_dict(state.best)
        if share := state.recipe.optimiser.retain:  # WiSE-FT (Wortsman et al. 2022)
            for key, value in state.average.state_dict().items():
                if key in self.origin and value.is_floating_point():
                    value.lerp_(self.origin[key].to(value.device), share)
        scores, threshold = self.validate(card)
        if "threshold" not in state.recipe.card and threshold != card.threshold:
            logger.info("The threshold %.2f scores best on the validation data.", threshold)
            card = card.model_copy(update={"threshold": threshold})
            scores = self.validate(card).scores
        return card.model_copy(update={"scores": card.scores or scores or None}), scores


def _figures(record: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.3f}" for name, value in record.items())
