"""A torch network to and from a safetensors file."""

from pathlib import Path

import torch
from safetensors.torch import load_file, save
from torch import nn

from geochange._errors import InputError
from geochange._files import atomic
from geochange._networks.base import ChangeNetwork
from geochange._networks.catalog import build_network
from geochange._zoo.card import METADATA_KEY, Card
from geochange._zoo.find import stored_card
from geochange._zoo.importer import fill_network, import_checkpoint
from geochange._zoo.model import Model
from geochange._zoo.storage import shared_file, unpacked_tensors


def save_network(network: nn.Module, card: Card, path: Path) -> None:
    tensors = {
        key: value.detach().cpu().contiguous() for key, value in network.state_dict().items()
    }
    with atomic(path) as partial:
        partial.write_bytes(save(tensors, {METADATA_KEY: card.to_json()}))


def load_network(model: Model) -> ChangeNetwork:
    """The model's network on the CPU, ready for inference."""
    path = model.weights
    if path is None:
        raise InputError(f"{model.path}: has no torch weights. Give a .safetensors or .pth file.")
    card = stored_card(path)
    if card is None:
        return import_checkpoint(path)[1]
    if not isinstance(card.architecture, str) or not isinstance(card.settings or {}, dict):
        raise InputError(f"{path}: its card names no architecture. Use 'geochange models import'.")
    network = build_network(
        card.architecture,
        card.settings or {},
        len(card.bands),
        len(card.classes),
        len(card.grades or ()),
    )
    if shared_file(path):
        tensors = {key: torch.from_numpy(value) for key, value in unpacked_tensors(path).items()}
        return fill_network(network, tensors, path)
    return fill_network(network, load_file(path), path)
