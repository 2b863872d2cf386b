"""A narrow feature pyramid: the dense feature extractor of the light models."""

import torch
from torch import Tensor, nn

from geochange._networks.base import Backbone
from geochange._networks.dinov2 import DinoV2
from geochange._networks.layers import ConvNorm, enlarge

_TOKEN_WIDTH = 128


class Pyramid(nn.Module):
    """Merges a backbone's features from coarse to fine: N x C x H x W to N x width x H/4 x W/4."""

    def __init__(self, backbone: Backbone, width: int) -> None:
        super().__init__()
        self.backbone = backbone
        self.first = backbone.strides.index(4)
        channels = backbone.channels[self.first :]
        self.laterals = nn.ModuleList(ConvNorm(c, width, 1, activation=None) for c in channels)
        self.smooth = nn.ModuleList(ConvNorm(width, width) for _ in channels[:-1])

    def forward(self, image: Tensor) -> Tensor:
        return self.merge(self.backbone(image), image)

    def merge(self, levels: list[Tensor], image: Tensor) -> Tensor:
        """Of the backbone's features of `image`."""
        features = levels[self.first :]
        x: Tensor = self.laterals[-1](features[-1])
        for level in reversed(range(len(self.smooth))):
            lateral = self.laterals[level](features[level])
            x = self.smooth[level](lateral + self._coarser(x, level, image))
        return x

    def _coarser(self, x: Tensor, level: int, image: Tensor) -> Tensor:
        """What is added to the backbone's features at stride 4 x 2 ** level."""
        return enlarge(x, 2)


class TransformerPyramid(Pyramid):
    """The pyramid with DINOv2's tokens added at stride 8. It takes two dates, stacked along N.

    Half of the training pairs lose the backbone's coarser features, which fit the training ground
    sooner than the tokens do and hold less well elsewhere.
    """

    def __init__(self, backbone: Backbone, width: int, bands: int) -> None:
        super().__init__(backbone, width)
        self.transformer = DinoV2(bands)
        self.adapter = nn.Sequential(
            ConvNorm(DinoV2.channels, _TOKEN_WIDTH, 1),
            ConvNorm(_TOKEN_WIDTH, _TOKEN_WIDTH),
            ConvNorm(_TOKEN_WIDTH, width, 1, activation=None),
        )

    def _coarser(self, x: Tensor, level: int, image: Tensor) -> Tensor:
        if level != 1:
            return super()._coarser(x, level, image)
        if self.training:
            x = x * (torch.rand(len(x) // 2, 1, 1, 1, device=x.device) < 0.5).repeat(2, 1, 1, 1)
        tokens: Tensor = self.adapter(self.transformer(image))
        return enlarge(x, 2) + tokens
