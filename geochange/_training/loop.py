"""The training loop."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from geochange._errors import InputError
from geochange._networks.base import channels_last
from geochange._networks.catalog import build_network, complete_settings
from geochange._notes import logger
from geochange._training.batch import draw_batch
from geochange._training.pairs import PairSampler
from geochange._training.pretrained import load_imagenet_weights, start_from
from geochange._training.recipe import Recipe
from geochange._training.state import TrainingState
from geochange._training.tiles import TileSet
from geochange._training.validation import validate
from geochange._zoo.card import Card


@dataclass(frozen=True)
class Trainer:
    """A recipe that is known to be sound, with its data and a fresh network."""

    card: Card
    state: TrainingState
    sampler: PairSampler
    held_out: TileSet | None
    device: torch.device

    @classmethod
    def of(cls, recipe: Recipe, root: Path, device: torch.device) -> "Trainer":
        """Paths in the recipe are relative to `root`."""
        card, architecture = recipe.model_card(), recipe.network.architecture
        settings = complete_settings(architecture, recipe.network.model_extra or {}).model_dump(
            mode="json"
        )
        torch.manual_seed(recipe.seed)
        network = build_network(architecture, settings, len(card.bands), len(card.classes))
        for index, phase in enumerate(recipe.phases):
            if phase.crop % network.multiple:
                raise InputError(f"phases[{index}].crop: must be a multiple of {network.multiple}.")
        if recipe.optimiser.pretrained:
            load_imagenet_weights(network)
        if recipe.optimiser.start_from:
            start_from(network, recipe.optimiser.start_from, root)
        sets = [TileSet(dataset, root, card) for dataset in recipe.data]
        held_out = TileSet(recipe.validation, root, card) if recipe.validation else None
        if held_out and (shared := held_out.images & set().union(*(s.images for s in sets))):
            raise InputError(f"validation: {min(shared)} is training data too. Keep the two apart.")
        return cls(
            card.model_copy(update={"settings": settings, "multiple": network.multiple}),
            TrainingState(recipe, channels_last(network).to(device)),
            PairSampler(sets, recipe.augmentation),
            held_out,
            device,
        )

    def scores(self) -> dict[str, float]:
        """Of the averaged network, which is the one that is kept."""
        if self.held_out is None:
            return {}
        scores = validate(self.state.average, self.held_out, self.card, self.device)
        return {name: round(value, 4) for name, value in scores.items()}

    def run(self, checkpoint: Path, progress: bool) -> None:
        state, recipe = self.state, self.state.recipe
        losses = []
        hidden = None if progress else True
        with tqdm(
            total=recipe.steps, initial=state.step, unit="step", leave=False, disable=hidden
        ) as bar:
            while state.step < recipe.steps:
                batch = draw_batch(self.sampler, recipe, self.card, state.step, self.device)
                losses.append(state.learn(batch))
                bar.update()
                if (
                    state.step % recipe.optimiser.checkpoint_every == 0
                    or state.step == recipe.steps
                ):
                    record = {"loss": round(float(np.mean(losses)), 4)} | self.scores()
                    state.history.append({"step": state.step} | record)
                    state.save(checkpoint)
                    losses.clear()
                    bar.clear()
                    figures = ", ".join(f"{name} {value:.3f}" for name, value in record.items())
                    logger.info("Step %d of %d: %s", state.step, recipe.steps, figures)
