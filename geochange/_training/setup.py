"""From a recipe to a trainer: its network, its card and its data, each checked."""

from pathlib import Path

import torch

from geochange._errors import InputError
from geochange._networks.base import ChangeNetwork, channels_last
from geochange._networks.catalog import build_network, complete_settings
from geochange._networks.changen import Changen, ChangenSettings
from geochange._raster.mosaic import Readers
from geochange._training.adversarial import class_count
from geochange._training.loop import Trainer
from geochange._training.pairs import PairSampler
from geochange._training.pretrained import load_imagenet_weights, start_from
from geochange._training.recipe import Dataset, Recipe, starting_model
from geochange._training.state import TrainingState
from geochange._training.tiles import CELL, TileSet
from geochange._zoo.card import Card

_MOST_VALIDATION_CELLS = 64


def make_trainer(recipe: Recipe, root: Path, readers: Readers, device: torch.device) -> Trainer:
    """Paths in the recipe are relative to `root`."""
    network, card = _network(recipe)
    if recipe.optimiser.pretrained:
        load_imagenet_weights(network, card.bands)
    if recipe.optimiser.start_from:
        model = starting_model(recipe.optimiser.start_from, root)
        start_from(network, card, model)
        card = _descended(card, model.card)
    sets, held_out = _data(recipe, root, card, readers)
    state = TrainingState(recipe, channels_last(network).to(device))
    return Trainer(card, state, PairSampler(sets, recipe.augmentation), held_out, device)


def _network(recipe: Recipe) -> tuple[ChangeNetwork | Changen, Card]:
    card, architecture = recipe.model_card(), recipe.network.architecture
    settings = complete_settings(architecture, recipe.network.model_extra or {})
    plain = settings.model_dump(mode="json")
    torch.manual_seed(recipe.seed)
    network = (
        Changen(settings, len(card.bands), class_count(card))
        if isinstance(settings, ChangenSettings)
        else build_network(architecture, plain, len(card.bands), len(card.classes))
    )
    least = network.multiple * (2 if recipe.trains_generator else 1)
    for index, phase in enumerate(recipe.phases):
        if phase.crop % network.multiple or phase.crop < least:
            raise InputError(
                f"phases[{index}].crop: must be a multiple of {network.multiple}, from {least}."
            )
    return network, card.model_copy(update={"settings": plain, "multiple": network.multiple})


def _descended(card: Card, parent: Card) -> Card:
    """A fine-tuned model has seen its parent's data too, and is bound by its terms."""
    data = card.data
    if isinstance(data, list) and isinstance(parent.data, list):
        data = data + [entry for entry in parent.data if entry not in data]
    return card.model_copy(update={"data": data, "terms": card.terms or parent.terms})


def _data(
    recipe: Recipe, root: Path, card: Card, readers: Readers
) -> tuple[list[TileSet], list[TileSet]]:
    """The sets to train on, and those to validate on."""
    cell = max(CELL, *(2 * phase.crop for phase in recipe.phases))

    def read(key: str, dataset: Dataset, to_scale: bool) -> TileSet:
        try:
            return TileSet(dataset, root, card, readers, cell, to_scale)
        except InputError as error:
            raise InputError(f"{key}: {error}") from error

    sets, held_out = [], []
    for index, dataset in enumerate(recipe.data):
        tiles = read(f"data[{index}]", dataset, to_scale=dataset.hold_out > 0)
        if dataset.hold_out:
            # A pseudo pair takes two tiles.
            count = max(round(dataset.hold_out * len(tiles)), 1 + (dataset.kind == "masks"))
            if count >= len(tiles):
                raise InputError(
                    f"data[{index}].hold_out: would leave none of the {len(tiles)} tiles to train "
                    "on. Add imagery, or remove the key."
                )
            tiles, part = tiles.split(count)
            held_out.append(part)
        sets.append(tiles)
    for part in held_out:
        own = next(s for s in sets if s.dataset is part.dataset)
        _check_apart(part, [tiles for tiles in sets if tiles is not own], "hold_out")
    if recipe.validation:
        held_out.append(read("validation", recipe.validation, to_scale=True))
        _check_apart(held_out[-1], sets, "validation")
    return sets, [s.split(_MOST_VALIDATION_CELLS)[1] if s.is_cut else s for s in held_out]


def _check_apart(held_out: TileSet, sets: list[TileSet], key: str) -> None:
    for tiles in sets:
        if shared := tiles.shared_image(held_out):
            raise InputError(
                f"{key}: {shared} is training data too. Keep the two apart, by file or by area."
            )
