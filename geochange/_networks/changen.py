"""Changen (Zheng et al., "Scalable Multi-Temporal Remote Sensing Change Data Generation via
Simulating Stochastic Change Process"): the generator of post-event images, and its discriminator.

Images are N x C x H x W in -1..1. Masks are N x H x W class numbers, with 0 for background.
"""

import math
from itertools import pairwise

import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F
from torch.nn.utils.parametrizations import spectral_norm

from geochange._schema import Strict

_SLOPE = 0.2
_GROUPS = 32


class ChangenSettings(Strict):
    """Widths run from full size to the coarsest scale; the defaults are the paper's.

    `margin` widens the masked objects by that many pixels, since outlines are seldom exact.
    """

    widths: tuple[PositiveInt, ...] = Field(default=(16, 32, 64, 128, 256, 512), min_length=2)
    encoder_blocks: PositiveInt = 2
    noise: PositiveInt = 64
    condition_width: PositiveInt = 128
    discriminator_widths: tuple[PositiveInt, ...] = Field(
        default=(64, 128, 128, 256, 256, 512), min_length=2
    )
    margin: NonNegativeInt = 2


def _conv(inputs: int, outputs: int, kernel: int = 3, stride: int = 1) -> nn.Module:
    return spectral_norm(nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2))


def _doubled(x: Tensor) -> Tensor:
    return F.interpolate(x, scale_factor=2)


class ResidualBlock(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int = 1) -> None:
        super().__init__()
        self.first, self.second = _conv(inputs, outputs, 3, stride), _conv(outputs, outputs)
        same = inputs == outputs and stride == 1
        self.shortcut = nn.Identity() if same else _conv(inputs, outputs, 1, stride)

    def forward(self, x: Tensor) -> Tensor:
        y = self.second(F.leaky_relu(self.first(x), _SLOPE))
        return F.leaky_relu(y + self.shortcut(x), _SLOPE)


class UNet(nn.Module):
    """A residual U-Net: an image to one feature map for each width, coarsest first."""

    def __init__(self, bands: int, widths: tuple[int, ...], blocks: int) -> None:
        super().__init__()
        self.stem = _conv(bands, widths[0])
        self.down = nn.ModuleList(
            nn.Sequential(
                ResidualBlock(fine, coarse, 2),
                *(ResidualBlock(coarse, coarse) for _ in range(blocks - 1)),
            )
            for fine, coarse in pairwise(widths)
        )
        self.narrow = nn.ModuleList(_conv(c, f, 1) for c, f in pairwise(widths[::-1]))
        self.up = nn.ModuleList(_conv(width, width) for width in widths[-2::-1])

    def forward(self, image: Tensor) -> list[Tensor]:
        skips = [F.leaky_relu(self.stem(image), _SLOPE)]
        for stage in self.down:
            skips.append(stage(skips[-1]))
        maps = [skips.pop()]
        for narrow, conv in zip(self.narrow, self.up, strict=True):
            maps.append(F.leaky_relu(conv(_doubled(narrow(maps[-1])) + skips.pop()), _SLOPE))
        return maps


class AdaptiveGroupNorm(nn.Module):
    """Group normalisation whose scale and shift at each pixel come from the condition."""

    def __init__(self, width: int, conditions: int, hidden: int) -> None:
        super().__init__()
        self.norm = nn.GroupNorm(math.gcd(max(width // 4, 1), _GROUPS, width), width, affine=False)
        self.modulation = nn.Sequential(
            nn.Conv2d(conditions, hidden, 3, padding=1), nn.ReLU(), nn.Conv2d(hidden, 2 * width, 1)
        )

    def forward(self, x: Tensor, condition: Tensor) -> Tensor:
        scale, shift = self.modulation(condition).chunk(2, 1)
        y: Tensor = self.norm(x) * (1 + scale) + shift
        return y


class MaskedTransition(nn.Module):
    """M of Eq. 4: the change field, which takes nothing from where objects stood before."""

    def __init__(self, width: int, classes: int, hidden: int) -> None:
        super().__init__()
        self.destyle = nn.Sequential(
            _conv(width, width, 1), nn.GroupNorm(width, width, affine=False), nn.LeakyReLU(_SLOPE)
        )
        self.inject = AdaptiveGroupNorm(width, classes, hidden)

    def forward(self, pre: Tensor, post: Tensor, foreground: Tensor, semantics: Tensor) -> Tensor:
        field: Tensor = self.inject(self.destyle(torch.where(foreground, post, pre)), semantics)
        return field


class DecoderBlock(nn.Module):
    """G_i of Eq. 5: a residual block conditioned on the post-event mask and the noise."""

    def __init__(self, inputs: int, outputs: int, conditions: int, hidden: int) -> None:
        super().__init__()
        self.norms = nn.ModuleList(
            AdaptiveGroupNorm(width, conditions, hidden) for width in (inputs, outputs)
        )
        self.convs = nn.ModuleList([_conv(inputs, outputs), _conv(outputs, outputs)])
        self.shortcut = nn.Identity() if inputs == outputs else _conv(inputs, outputs, 1)

    def forward(self, x: Tensor, condition: Tensor) -> Tensor:
        y = x
        for norm, conv in zip(self.norms, self.convs, strict=True):
            y = conv(F.leaky_relu(norm(y, condition), _SLOPE))
        out: Tensor = y + self.shortcut(x)
        return out


class Generator(nn.Module):
    """G of Eq. 3.

    Attributes:
        multiple: H and W must be multiples of this, and at least twice it.
    """

    def __init__(self, settings: ChangenSettings, bands: int, classes: int) -> None:
        super().__init__()
        self.classes, self.noise, self.margin = classes, settings.noise, settings.margin
        self.multiple = 2 ** (len(settings.widths) - 1)
        widths, hidden = settings.widths[::-1], settings.condition_width
        conditions = classes + settings.noise
        self.encoder = UNet(bands, settings.widths, settings.encoder_blocks)
        self.entry = _conv(conditions, widths[0])
        self.transitions = nn.ModuleList(MaskedTransition(w, classes, hidden) for w in widths)
        self.blocks = nn.ModuleList(
            DecoderBlock(inputs, outputs, conditions, hidden)
            for inputs, outputs in pairwise([*widths, widths[-1]])
        )
        self.exit = nn.Conv2d(widths[-1], bands, 3, padding=1)

    def forward(self, image: Tensor, before: Tensor, after: Tensor, noise: Tensor) -> Tensor:
        """The image that `after` describes. `noise` is N x `self.noise` x 1 x 1, or a full map."""
        objects = (before > 0).float()[:, None]
        objects = F.max_pool2d(objects, 2 * self.margin + 1, 1, self.margin)
        semantics = F.one_hot(after.long(), self.classes).permute(0, 3, 1, 2).float()
        full = torch.cat([semantics, noise.expand(-1, -1, *after.shape[1:])], 1)
        full = full.contiguous(memory_format=torch.channels_last)
        # The encoder would spread an object into the features around it, beyond the reach of the
        # masked transitions, so it is not shown the objects either.
        features = self.encoder(image * (1 - objects))
        x = self.entry(F.avg_pool2d(full, self.multiple))
        for level, pre in enumerate(features):
            stride = self.multiple >> level
            x = _doubled(x) if level else x
            condition = F.avg_pool2d(full, stride)
            foreground = F.avg_pool2d(objects, stride) > 0.5
            field = self.transitions[level](pre, x, foreground, condition[:, : self.classes])
            x = self.blocks[level](x + field, condition)
        return torch.tanh(self.exit(F.leaky_relu(x, _SLOPE)))


class Discriminator(nn.Module):
    """Segments an image into the real classes and one more, "fake": N x (K + 1) x H x W."""

    def __init__(self, widths: tuple[int, ...], bands: int, classes: int) -> None:
        super().__init__()
        self.body = UNet(bands, widths, blocks=1)
        self.classifier = nn.Conv2d(widths[0], classes + 1, 1)

    def forward(self, image: Tensor) -> Tensor:
        logits: Tensor = self.classifier(self.body(image)[-1])
        return logits


class Changen(nn.Module):
    """Both players, as they are trained together. `classes` counts the background too."""

    def __init__(self, settings: ChangenSettings, bands: int, classes: int) -> None:
        super().__init__()
        self.generator = Generator(settings, bands, classes)
        self.discriminator = Discriminator(settings.discriminator_widths, bands, classes)
        self.multiple = max(self.generator.multiple, 2 ** (len(settings.discriminator_widths) - 1))
