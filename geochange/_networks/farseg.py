"""FarSeg (Zheng et al. 2020): the dense feature extractor of the full-size ChangeStar models."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from geochange._networks.base import Backbone
from geochange._networks.layers import ConvNorm, enlarge


class SceneRelation(nn.Module):
    """Gates each pixel of a pyramid level by its agreement with the scene vector."""

    def __init__(self, scene_width: int, width: int) -> None:
        super().__init__()
        self.scene = nn.Sequential(
            nn.Conv2d(scene_width, width, 1), nn.ReLU(), nn.Conv2d(width, width, 1)
        )
        self.content = ConvNorm(width, width, 1, bias=True)
        self.reencode = ConvNorm(width, width, 1, bias=True)

    def forward(self, scene: Tensor, x: Tensor) -> Tensor:
        gate = torch.sigmoid((self.scene(scene) * self.content(x)).sum(1, keepdim=True))
        y: Tensor = gate * self.reencode(x)
        return y


class DecoderBranch(nn.Module):
    """Brings pyramid level `level` to stride 4, doubling its size after each layer."""

    def __init__(self, inputs: int, width: int, level: int) -> None:
        super().__init__()
        self.enlarges = level > 0
        self.layers = nn.ModuleList(
            ConvNorm(width if index else inputs, width) for index in range(max(level, 1))
        )

    def forward(self, x: Tensor) -> Tensor:
        for layer in self.layers:
            x = enlarge(layer(x), 2, align_corners=True) if self.enlarges else layer(x)
        return x


class FarSeg(nn.Module):
    """N x C x H x W to N x width x H/4 x W/4.

    Through the scene vector every pixel depends on the whole window.
    """

    def __init__(self, backbone: Backbone, pyramid_width: int, width: int) -> None:
        super().__init__()
        self.backbone = backbone
        self.first = backbone.strides.index(4)
        channels, inner = backbone.channels[self.first :], pyramid_width
        self.laterals = nn.ModuleList(nn.Conv2d(c, inner, 1, bias=False) for c in channels)
        self.smooth = nn.ModuleList(nn.Conv2d(inner, inner, 3, 1, 1, bias=False) for _ in channels)
        self.relations = nn.ModuleList(SceneRelation(channels[-1], inner) for _ in channels)
        self.branches = nn.ModuleList(DecoderBranch(inner, width, n) for n in range(len(channels)))

    def forward(self, image: Tensor) -> Tensor:
        features = self.backbone(image)[self.first :]
        scene = features[-1].mean((2, 3), keepdim=True)
        merged = None
        decoded = []
        for level in reversed(range(len(features))):
            lateral = self.laterals[level](features[level])
            merged = lateral if merged is None else lateral + F.interpolate(merged, scale_factor=2)
            related = self.relations[level](scene, self.smooth[level](merged))
            decoded.append(self.branches[level](related))
        y: Tensor = sum(decoded[1:], decoded[0]) / len(decoded)
        return y
