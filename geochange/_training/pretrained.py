"""Weights to start training from, and freezing the first layers."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import torch
from torch import Tensor, nn

from geochange._errors import InputError
from geochange._networks.base import Backbone
from geochange._networks.efficientnet import EfficientNetLite0
from geochange._notes import logger
from geochange._raster.colours import RGB
from geochange._training.published import Publication, Tensors, publication_of, read_published
from geochange._zoo.card import Card
from geochange._zoo.model import Model
from geochange._zoo.weights import load_network


def _light_backbones(network: nn.Module) -> list[EfficientNetLite0]:
    if found := [module for module in network.modules() if isinstance(module, EfficientNetLite0)]:
        return found
    raise InputError("optimiser.freeze: needs the efficientnet-lite0 backbone. Remove the key.")


def _for_bands(kernel: Tensor, dates: int, known: Sequence[str], bands: Sequence[str]) -> Tensor:
    """A kernel whose first inputs are the bands of one date or both, for other bands.

    Beside known bands, new ones start without effect.
    """
    images, rest = kernel.tensor_split([dates * len(known)], 1)
    chosen = []
    for date in images.chunk(dates, 1):
        spread = date.sum(1) / len(bands) * (not set(known) & set(bands))
        chosen += [date[:, known.index(band)] if band in known else spread for band in bands]
    return torch.cat([torch.stack(chosen, 1), rest], 1)


def _fitting(
    network: nn.Module, tensors: Mapping[str, Tensor], known: Sequence[str], bands: Sequence[str]
) -> dict[str, Tensor]:
    """Those of `tensors` that `network` can take."""
    own, fitting = network.state_dict(), {}
    for key in own.keys() & tensors.keys():
        value = tensors[key]
        if len(known) != len(bands) and value.ndim >= 4:
            dates = (own[key].shape[1] - value.shape[1]) / (len(bands) - len(known))
            if dates in (1, 2) and value.shape[1] >= dates * len(known):
                value = _for_bands(value, int(dates), known, bands)
        if value.shape == own[key].shape:
            fitting[key] = value
    return fitting


def load_pretrained(
    network: nn.Module, card: Card, folder: Path | None, filled: Collection[nn.Module]
) -> None:
    """Give each part that is not `filled` its publisher's weights, from `folder` or the hub."""
    parts = {part: found for part in network.modules() if (found := publication_of(part))}
    if not parts:
        raise InputError(
            "optimiser.pretrained: needs DINOv2, or a ResNet or efficientnet-lite0 backbone. "
            "Remove the key."
        )
    for part, publication in parts.items():
        if part not in filled:
            tensors = read_published(part, publication, folder)
            tensors = _fitting(part, tensors, RGB, card.bands)
            part.load_state_dict(part.state_dict() | _renormalised(tensors, publication, card))


def _renormalised(tensors: Tensors, publication: Publication, card: Card) -> Tensors:
    """With a first layer that takes the card's normalisation for the publisher's."""
    mean, std = (
        torch.tensor([values[RGB.index(b) if b in RGB else 1] for b in card.bands])
        for values in publication.normalisation
    )
    kernel, (offset, sign) = tensors[publication.kernel], publication.offset
    shift = kernel.sum((2, 3)) @ ((torch.tensor(card.mean) - mean) / std)
    return tensors | {
        publication.kernel: kernel * (torch.tensor(card.std) / std)[:, None, None],
        offset: tensors[offset] + sign * shift,
    }


def frozen_layers(network: nn.Module, blocks: int) -> nn.ModuleList:
    """The stem and the first `blocks` blocks, set not to learn.

    They work on the largest feature maps, so leaving them out of the backward pass saves much.
    """
    if not blocks:
        return nn.ModuleList()
    layers = nn.ModuleList()
    for backbone in _light_backbones(network):
        layers.extend([backbone.stem, *list(backbone.blocks)[:blocks]])
    return layers.requires_grad_(False)


def start_from(network: nn.Module, card: Card, model: Model) -> list[nn.Module]:
    """Take all that fits from a model of the same architecture, or else its backbone.

    Returns the parts that it filled whole.
    """
    other: nn.Module = load_network(model)
    name = model.card.name
    if card.bands == model.card.bands and (card.mean, card.std) != (
        model.card.mean,
        model.card.std,
    ):
        logger.warning("card.mean and card.std are not those of %s, which will cost steps.", name)
    if card.architecture != model.card.architecture:
        backbones = [[m for m in n.modules() if isinstance(m, Backbone)] for n in (network, other)]
        if not all(backbones) or type(backbones[0][0]) is not type(backbones[1][0]):
            raise InputError(f"optimiser.start_from: {name} has another architecture and backbone.")
        network, other = backbones[0][0], backbones[1][0]
    own = network.state_dict()
    fitting = _fitting(network, other.state_dict(), model.card.bands, card.bands)
    if len(fitting) < len(own):
        logger.info(
            "%d of %d tensors come from %s; the others start anew.", len(fitting), len(own), name
        )
    network.load_state_dict(own | fitting)
    return [
        part
        for prefix, part in network.named_modules()
        if part.state_dict(prefix=prefix and f"{prefix}.").keys() <= fitting.keys()
    ]
