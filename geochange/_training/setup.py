"""From a recipe to a trainer: its network, its card and its data, each checked."""

from pathlib import Path

import torch

from geochange._errors import InputError
from geochange._networks.base import ChangeNetwork, channels_last
from geochange._networks.catalog import build_network, complete_settings
from geochange._networks.changen import Changen, ChangenSettings
from geochange._raster.mosaic import Readers
from geochange._training.adversarial import class_count
from geochange._training.grades import GradeSampler
from geochange._training.loop import Trainer
from geochange._training.pairs import PairSampler
from geochange._training.pretrained import load_pretrained, start_from
from geochange._training.published import weight_files
from geochange._training.recipe import Dataset, Recipe
from geochange._training.recipe_file import named_model, read_recipe
from geochange._training.state import TrainingState, recorded_ancestors, resumes
from geochange._training.teacher import TaughtSet, Teacher
from geochange._training.tiles import CELL, TileSet
from geochange._zoo.card import Card
from geochange._zoo.lineage import as_recorded, predecessors, weights_id
from geochange._zoo.model import Model

_MOST_VALIDATION_CELLS = 64


def make_trainer(source: Path, checkpoint: Path, readers: Readers, device: torch.device) -> Trainer:
    """For the recipe in `source`. It fetches no weights that `checkpoint` will replace."""
    recipe, parent = _as_begun(source, checkpoint)
    root, pretrained = source.parent, recipe.optimiser.pretrained
    try:
        network, card = _network(recipe)
        filled = start_from(network, card, parent) if parent else []
        origin = _tensors_of(filled, network) if recipe.optimiser.retain else {}
        folder = root / pretrained if isinstance(pretrained, str) else None
        if pretrained and not resumes(checkpoint, recipe):
            load_pretrained(network, card, folder, filled)
        teacher = None
        if recipe.teacher:
            model = named_model(recipe.teacher, root, "teacher")
            if resumes(checkpoint, recipe):
                model = as_recorded(model, recorded_ancestors(checkpoint))
            teacher = Teacher(model, card, device.type)
        ancestors = [model for model in (parent, teacher and teacher.model) if model]
        card = descended(card, [model.card for model in ancestors])
        sets, held_out = _data(recipe, root, card, readers, teacher)
        ids = [weights_id(model) for model in ancestors]
        state = TrainingState(recipe, channels_last(network).to(device), ids)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    inputs = [file for model in ancestors for file in model.files]
    inputs += weight_files(folder) if folder else []
    inputs += {file for s in sets + held_out for c in s.cells for file in c.site.files.values()}
    sampler = (
        GradeSampler(sets, recipe.augmentation, len(card.grades))
        if card.grades
        else PairSampler(sets, recipe.augmentation)
    )
    return Trainer(card, state, sampler, held_out, device, inputs, origin)


def _tensors_of(parts: list[torch.nn.Module], network: torch.nn.Module) -> dict[str, torch.Tensor]:
    return {
        key: value.clone()
        for key, value in network.state_dict().items()
        if network.get_submodule(key.rpartition(".")[0]) in parts
    }


def _as_begun(source: Path, checkpoint: Path) -> tuple[Recipe, Model | None]:
    """The recipe and its starting model, which may have been retrained since the run began."""
    recipe = read_recipe(source)
    if not recipe.optimiser.start_from:
        return recipe, None
    try:
        parent = named_model(recipe.optimiser.start_from, source.parent)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    if checkpoint.exists():
        likeliest = as_recorded(parent, recorded_ancestors(checkpoint))
        for model in (likeliest, *predecessors(parent)):
            if resumes(checkpoint, earlier := read_recipe(source, model)):
                return earlier, model
    return recipe, parent


def _network(recipe: Recipe) -> tuple[ChangeNetwork | Changen, Card]:
    card, architecture = recipe.model_card(), recipe.network.architecture
    settings = complete_settings(architecture, recipe.network.model_extra or {})
    plain = settings.model_dump(mode="json")
    torch.manual_seed(recipe.seed)
    network = (
        Changen(settings, len(card.bands), class_count(card))
        if isinstance(settings, ChangenSettings)
        else build_network(
            architecture, plain, len(card.bands), len(card.classes), len(card.grades or ())
        )
    )
    least = network.multiple * (2 if recipe.trains_generator else 1)
    for index, phase in enumerate(recipe.phases):
        if phase.crop % network.multiple or phase.crop < least:
            raise InputError(
                f"phases[{index}].crop: must be a multiple of {network.multiple}, from {least}."
            )
    update: dict[str, object] = {"settings": plain, "multiple": network.multiple}
    if isinstance(network, ChangeNetwork) and (most := network.max_window):
        if (card.window or 0) > most:
            raise InputError(f"card.window: this network takes at most {most}. Lower it.")
        update["max_window"] = most
    return network, card.model_copy(update=update)


def descended(card: Card, ancestors: list[Card]) -> Card:
    """A model has its parent's and its teacher's data in it too, and is bound by their terms."""
    data = card.data
    for ancestor in ancestors:
        if isinstance(data, list) and isinstance(ancestor.data, list):
            data = data + [entry for entry in ancestor.data if entry not in data]
    terms = [ancestor.terms for ancestor in ancestors if ancestor.terms] or [None]
    inherited = terms[0] if terms[0] == terms[-1] else f"{terms[0]}; its teacher: {terms[-1]}"
    return card.model_copy(update={"data": data, "terms": card.terms or inherited})


def _data(
    recipe: Recipe, root: Path, card: Card, readers: Readers, teacher: Teacher | None
) -> tuple[list[TileSet], list[TileSet]]:
    """The sets to train on, and those to validate on."""
    cell = max(CELL, *(2 * phase.crop for phase in recipe.phases))

    def read(key: str, dataset: Dataset, to_scale: bool) -> TileSet:
        try:
            if teacher and dataset.is_taught and dataset is not recipe.validation:
                return TaughtSet(teacher, dataset, root, card, readers, cell, to_scale)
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
