"""ChangeStar2 (Zheng et al., "Single-Temporal Supervised Learning for Universal Remote Sensing
Change Detection"): a Siamese dense feature extractor, a semantic classifier and ChangeMixin2.
"""

from typing import Literal

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from geochange._networks.backbones import BackboneName, build_backbone
from geochange._networks.base import Backbone, ChangeNetwork, Logits
from geochange._networks.dinov2 import MAX_WINDOW
from geochange._networks.farseg import FarSeg
from geochange._networks.layers import ConvNorm, dates, enlarge
from geochange._networks.pyramid import Pyramid, TransformerPyramid
from geochange._schema import Strict


class ChangeStar2Settings(Strict):
    """The defaults give the light network; docs/training.md explains each key."""

    backbone: BackboneName = "efficientnet-lite0"
    extractor: Literal["pyramid", "farseg", "dinov2"] = "pyramid"
    width: PositiveInt = 32
    farseg_width: PositiveInt = 256
    head_width: PositiveInt = 32
    swap_layers: PositiveInt = 2
    difference: Literal["batch", "sample", "off"] = "batch"
    difference_blocks: NonNegativeInt = 0
    both_orders: bool = True
    output_stride: Literal[2, 4] = 4


class ConvNeXtBlock(nn.Module):
    """Depthwise 7 x 7, then a per-pixel perceptron, scaled and added to the input."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.depthwise = nn.Conv2d(width, width, 7, padding=3, groups=width)
        self.norm = nn.LayerNorm(width, eps=1e-6)
        self.expand = nn.Linear(width, 4 * width)
        self.project = nn.Linear(4 * width, width)
        self.scale = nn.Parameter(torch.full((width,), 1e-6))

    def forward(self, x: Tensor) -> Tensor:
        y = self.norm(self.depthwise(x).permute(0, 2, 3, 1))
        scaled: Tensor = self.scale * self.project(F.gelu(self.expand(y)))
        return x + scaled.permute(0, 3, 1, 2)


class TemporalSwapNetwork(nn.Module):
    """A small FCN on the two dates' features, concatenated in one order (Eq. 6)."""

    def __init__(self, inputs: int, width: int, layers: int) -> None:
        super().__init__()
        self.entry = ConvNorm(2 * inputs, width, 1)
        self.body = nn.Sequential(*(ConvNorm(width, width) for _ in range(layers)))

    def forward(self, first: Tensor, second: Tensor) -> Tensor:
        x = self.entry(torch.cat([first, second], 1))
        y: Tensor = x + self.body(x)
        return y


class TemporalDifferenceNetwork(nn.Module):
    """The absolute difference of the features, which has no date order, and a projector."""

    def __init__(self, inputs: int, width: int, norm: str, blocks: int) -> None:
        super().__init__()
        self.norm = (
            nn.BatchNorm2d(inputs, affine=False)
            if norm == "batch"
            else nn.GroupNorm(1, inputs, affine=False)
        )
        self.projector = nn.Conv2d(inputs, width, 1)
        self.blocks = nn.Sequential(*(ConvNeXtBlock(width) for _ in range(blocks)))

    def forward(self, first: Tensor, second: Tensor) -> Tensor:
        y: Tensor = self.blocks(F.relu(self.projector(self.norm((first - second).abs()))))
        return y


class ChangeMixin2(nn.Module):
    """Two feature maps N x D x h x w to a cell's change logits N x S x h x w for each order."""

    def __init__(self, settings: ChangeStar2Settings) -> None:
        super().__init__()
        inputs, width = settings.width, settings.head_width
        self.tsn = TemporalSwapNetwork(inputs, width, settings.swap_layers)
        self.tdn = (
            None
            if settings.difference == "off"
            else TemporalDifferenceNetwork(
                inputs, width, settings.difference, settings.difference_blocks
            )
        )
        self.fuse = ConvNorm(width, width, 1)
        self.classifier = nn.Conv2d(width, (4 // settings.output_stride) ** 2, 1)

    def forward(self, pre: Tensor, post: Tensor, both_orders: bool) -> list[Tensor]:
        orders = [(pre, post), (post, pre)] if both_orders else [(pre, post)]
        symmetric = 0 if self.tdn is None else self.tdn(pre, post)
        merged = [F.relu(self.tsn(*order) + symmetric) for order in orders]  # Eq. 7
        return [self.classifier(self.fuse(x)) for x in merged]


class ChangeStar2(ChangeNetwork):
    """One class gives the binary form (a sigmoid for the object); more give a softmax.

    Training always computes both date orders, for the symmetry loss. With `both_orders` inference
    does too, so exchanging the dates cannot alter the change probability.
    """

    def __init__(self, settings: ChangeStar2Settings, bands: int, classes: int) -> None:
        super().__init__()
        backbone = build_backbone(settings.backbone, bands)
        self.multiple = backbone.strides[-1]
        self.class_count = classes
        self.both_orders = settings.both_orders
        self.align_corners = settings.extractor == "farseg"
        self.max_window = MAX_WINDOW if settings.extractor == "dinov2" else None
        self.output_stride = settings.output_stride
        self.extractor = _extractor(settings, backbone, bands)
        logits = classes * (4 // self.output_stride) ** 2
        self.classifier = nn.Conv2d(settings.width, logits, 3, padding=1)
        self.mixin = ChangeMixin2(settings)

    def forward(self, pre: Tensor, post: Tensor) -> Logits:
        features = self.extractor(torch.cat([pre, post]))
        orders = self.mixin(*dates(features), self.training or self.both_orders)
        if len(orders) == 2 and not self.training:  # enlarging is linear, so once is enough
            orders = [(orders[0] + orders[1]) / 2]
        change, *swapped = (self._full_size(x) for x in orders)
        classes = dates(self._full_size(self.classifier(features)))
        return Logits(change, swapped[0] if swapped else None, classes)

    def _full_size(self, logits: Tensor) -> Tensor:
        return full_size(logits, self.output_stride, self.align_corners)


def full_size(logits: Tensor, stride: int, align_corners: bool = False) -> Tensor:
    """At stride 2 a cell has a logit for each quarter, which can part neighbouring roofs."""
    return enlarge(F.pixel_shuffle(logits, 2) if stride == 2 else logits, stride, align_corners)


def _extractor(settings: ChangeStar2Settings, backbone: Backbone, bands: int) -> nn.Module:
    if settings.extractor == "farseg":
        return FarSeg(backbone, settings.farseg_width, settings.width)
    if settings.extractor == "dinov2":
        return TransformerPyramid(backbone, settings.width, bands)
    return Pyramid(backbone, settings.width)
