"""P2V-CD (Lin, Yang and Zhang, "Transition Is a Process: Pair-to-Video Change Detection Networks
for Very High Resolution Remote Sensing Images").
"""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Self

import torch
from pydantic import Field, PositiveInt, model_validator
from torch import Tensor, nn
from torch.nn import functional as F

from geochange._networks.backbones import ConvolutionalBackboneName, build_backbone
from geochange._networks.base import Backbone, ChangeNetwork, Logits
from geochange._networks.layers import ConvNorm, dates, enlarge
from geochange._schema import Strict

_EXPANSION = 4  # a T-block's output is this much wider than its inside


class P2VSettings(Strict):
    """The defaults give the paper's network.

    Three settings go beyond the paper, for narrow networks and little data. With `reduction` the
    network works on images that many times smaller, and so sees further at less cost. With a
    `backbone`, which can be pretrained, its features of both dates join the spatial encoder's.
    With `backbone_detail` a second backbone does the same on images twice as large.
    """

    frames: int = Field(default=8, ge=2)
    reduction: PositiveInt = 1
    backbone: ConvolutionalBackboneName | None = None
    backbone_detail: bool = False
    temporal_width: PositiveInt = 64
    spatial_widths: tuple[PositiveInt, PositiveInt, PositiveInt] = (32, 64, 128)
    decoder_widths: tuple[PositiveInt, PositiveInt, PositiveInt, PositiveInt] = (256, 128, 64, 32)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.backbone_detail and (self.reduction % 2 or not self.backbone):
            raise ValueError("backbone_detail needs a backbone and an even reduction")
        return self


def pair_to_video(pre: Tensor, post: Tensor, frames: int) -> Tensor:
    """N x C x frames x H x W: an even transition from one date to the other (Eq. 2)."""
    times = torch.linspace(0, 1, frames, dtype=pre.dtype, device=pre.device)
    return pre[:, :, None] + (post - pre)[:, :, None] * times[:, None, None]


def _conv3d(
    inputs: int, outputs: int, kernel: tuple[int, int, int], stride: tuple[int, int, int]
) -> nn.Sequential:
    padding = (kernel[0] // 2, kernel[1] // 2, kernel[2] // 2)
    conv = nn.Conv3d(inputs, outputs, kernel, stride, padding, bias=False)
    return nn.Sequential(OrderedDict(conv=conv, norm=nn.BatchNorm3d(outputs)))


def _resized(x: Tensor, like: Tensor) -> Tensor:
    return F.interpolate(x, size=like.shape[2:], mode="nearest")


def _reduced(x: Tensor, factor: int) -> Tensor:
    return x if factor == 1 else F.avg_pool2d(x, factor)


class TBlock(nn.Module):
    """A 3-D bottleneck; its stride applies to time as well as space."""

    def __init__(self, inputs: int, width: int, stride: int = 1) -> None:
        super().__init__()
        outputs, point, step = width * _EXPANSION, (1, 1, 1), (stride, stride, stride)
        self.reduce = _conv3d(inputs, width, point, step)
        self.mix = _conv3d(width, width, (3, 3, 3), point)
        self.expand = _conv3d(width, outputs, point, point)
        self.shortcut = (
            nn.Identity() if inputs == outputs else _conv3d(inputs, outputs, point, step)
        )

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(self.expand(F.relu(self.mix(F.relu(self.reduce(x))))) + self.shortcut(x))


class TemporalEncoder(nn.Module):
    """The video to two 2-D maps, at strides 4 and 8, for the lateral connections."""

    def __init__(self, bands: int, width: int) -> None:
        super().__init__()
        first, second = self.channels = (width * _EXPANSION, 2 * width * _EXPANSION)
        self.stem = _conv3d(bands, width, (3, 9, 9), (1, 4, 4))
        self.stages = nn.ModuleList(
            [
                nn.Sequential(TBlock(width, width), TBlock(first, width)),
                nn.Sequential(TBlock(first, 2 * width, stride=2), TBlock(second, 2 * width)),
            ]
        )
        self.aggregations = nn.ModuleList(ConvNorm(2 * c, c, 1) for c in self.channels)

    def forward(self, video: Tensor) -> list[Tensor]:
        x = F.relu(self.stem(video))
        laterals = []
        for stage, aggregation in zip(self.stages, self.aggregations, strict=True):
            x = stage(x)
            laterals.append(aggregation(torch.cat([x.mean(2), x.amax(2)], 1)))  # the TAM
        return laterals


class SBlock(nn.Module):
    """A residual block of two layers (type I) or three (type II)."""

    def __init__(self, inputs: int, width: int, layers: int = 2) -> None:
        super().__init__()
        self.entry = ConvNorm(inputs, width)
        inner = [ConvNorm(width, width) for _ in range(layers - 2)]
        self.body = nn.Sequential(*inner, ConvNorm(width, width, activation=None))

    def forward(self, x: Tensor) -> Tensor:
        x = self.entry(x)
        return F.relu(x + self.body(x))


class SiameseBranch(nn.Module):
    """A backbone's view of the pair, as maps to add to the spatial encoder's at strides 2, 4, 8."""

    def __init__(self, backbone: Backbone, widths: tuple[int, int, int], first: int) -> None:
        super().__init__()
        self.backbone = backbone
        self.first = first
        self.fuse = nn.ModuleList(
            ConvNorm(2 * channels, widths[min(level, 2)], 1)
            for level, channels in enumerate(backbone.channels[self.first :])
        )

    def forward(self, pre: Tensor, post: Tensor) -> list[Tensor]:
        maps = []
        levels = self.backbone(torch.cat([pre, post]))[self.first :]
        for fuse, features in zip(self.fuse, levels, strict=True):
            first, second = dates(features)
            maps.append(fuse(torch.cat([first + second, (first - second).abs()], 1)))
        while len(maps) > 3:
            maps[-2:] = [maps[-2] + enlarge(maps[-1], 2)]
        return maps


class P2V(ChangeNetwork):
    """A temporal encoder on the video feeds a spatial encoder on the pair, then a decoder."""

    def __init__(self, settings: P2VSettings, bands: int, classes: int) -> None:
        super().__init__()
        self.frames, self.reduction = settings.frames, settings.reduction
        self.siamese = self.detail = None
        self.multiple = 8 * settings.reduction
        if name := settings.backbone:
            self.siamese = SiameseBranch(build_backbone(name, bands), settings.spatial_widths, 0)
            self.multiple = self.siamese.backbone.strides[-1] * settings.reduction
            if settings.backbone_detail:
                self.detail = SiameseBranch(build_backbone(name, bands), settings.spatial_widths, 1)
        self.temporal = TemporalEncoder(bands, settings.temporal_width)
        first, second, third = settings.spatial_widths
        self.spatial = nn.ModuleList(
            [
                SBlock(2 * bands, first),
                SBlock(first + self.temporal.channels[0], second),
                SBlock(second + self.temporal.channels[1], third, layers=3),
            ]
        )
        self.bottom = ConvNorm(third, third)
        skips, widths = (third, second, first, 2 * bands), settings.decoder_widths
        self.decoder = nn.ModuleList(
            SBlock(skip + below, width)
            for skip, below, width in zip(skips, (third, *widths), widths, strict=False)
        )
        self.classifier = nn.Conv2d(widths[-1], 1, 1)
        self.side_classifier = nn.Conv2d(self.temporal.channels[1], 1, 1)

    def forward(self, pre: Tensor, post: Tensor) -> Logits:
        factor = self.reduction
        small = _reduced(pre, factor), _reduced(post, factor)
        extras = self.siamese(*small) if self.siamese else [None] * 3
        if self.detail:
            fine = self.detail(_reduced(pre, factor // 2), _reduced(post, factor // 2))
            extras = [a + b for a, b in zip(extras, fine, strict=True)]
        change, side = self._logits(*small, extras)
        if factor > 1:
            change, side = enlarge(change, factor), enlarge(side, factor)
        return Logits(change, auxiliary=(side,))

    def _logits(
        self, pre: Tensor, post: Tensor, extras: Sequence[Tensor | None]
    ) -> tuple[Tensor, Tensor]:
        laterals = self.temporal(pair_to_video(pre, post, self.frames))
        skips = [torch.cat([pre, post], 1)]
        for block, lateral, extra in zip(self.spatial, [None, *laterals], extras, strict=True):
            x = skips[-1]
            if lateral is not None:
                x = torch.cat([x, _resized(lateral, x)], 1)
            x = F.max_pool2d(block(x), 2)
            skips.append(x if extra is None else x + extra)
        x = self.bottom(skips[-1])
        for block, skip in zip(self.decoder, reversed(skips), strict=True):
            x = block(torch.cat([skip, _resized(x, skip)], 1))
        return self.classifier(x), _resized(self.side_classifier(laterals[-1]), pre)
