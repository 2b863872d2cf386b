"""SCDNet (Peng et al., "SCDNET: A novel convolutional network for semantic change detection in
high resolution optical remote sensing imagery").
"""

from collections import OrderedDict
from typing import Self

import torch
from pydantic import Field, PositiveInt, model_validator
from torch import Tensor, nn
from torch.nn import functional as F

from geochange._networks.backbones import ConvolutionalBackboneName, build_backbone
from geochange._networks.base import ChangeNetwork, Logits
from geochange._networks.layers import ConvNorm, dates
from geochange._schema import Strict

_DROP_SIZE = 7


class SCDNetSettings(Strict):
    """The defaults give the paper's network. `decoder_widths` runs from coarse to fine."""

    backbone: ConvolutionalBackboneName = "resnet34"
    decoder_widths: tuple[PositiveInt, ...] = (256, 128, 64, 64)
    head_width: PositiveInt = 32
    deep_supervision: bool = True
    drop_rate: float = Field(default=0.1, ge=0, lt=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = 3 if self.backbone == "efficientnet-lite0" else 4
        if len(self.decoder_widths) != needed:
            raise ValueError(f"decoder_widths needs {needed} values with {self.backbone}")
        return self


class DropBlock(nn.Module):
    """In training, zeroes about `rate` of the pixels in 7 x 7 squares."""

    def __init__(self) -> None:
        super().__init__()
        self.rate = 0.0

    def forward(self, x: Tensor) -> Tensor:
        if not self.training or not self.rate:
            return x
        centres = torch.rand_like(x[:, :1]) < self.rate / _DROP_SIZE**2
        kept = 1 - F.max_pool2d(centres.to(x.dtype), _DROP_SIZE, 1, _DROP_SIZE // 2)
        return x * (kept / kept.mean().clamp(min=1e-3))


class AtrousUnit(nn.Module):
    """The multi-scale atrous convolution unit: its input plus three chained dilated layers."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            ConvNorm(width, width, dilation=d, bias=True) for d in (1, 2, 4)
        )

    def forward(self, x: Tensor) -> Tensor:
        total = x
        for layer in self.layers:
            x = layer(x)
            total = total + x
        return total


class DecoderBlock(nn.Module):
    """Doubles the size of `x` and fuses it with two skips, which the attention unit gates."""

    def __init__(self, inputs: int, skip: int, width: int) -> None:
        super().__init__()
        self.up = nn.ConvTranspose2d(inputs, width, 4, 2, 1)
        self.attention = nn.Conv2d(inputs, skip, 1, bias=False)
        fused = width + 2 * skip
        self.body = nn.Sequential(
            ConvNorm(fused, width, bias=True), ConvNorm(width, width, bias=True)
        )
        self.shortcut = ConvNorm(fused, width, bias=True, activation=None)

    def forward(self, x: Tensor, difference: Tensor, own: Tensor) -> Tensor:
        # The attention layer is linear, so it can take the sum of the two poolings at once.
        pooled = x.mean((2, 3), keepdim=True) + x.amax((2, 3), keepdim=True)
        gate = torch.sigmoid(self.attention(pooled))
        fused = torch.cat([self.up(x), gate * difference, gate * own], 1)
        y: Tensor = self.body(fused) + self.shortcut(fused)
        return y


def _head(entry: nn.Module, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        OrderedDict(
            entry=entry,
            relu1=nn.ReLU(),
            conv=nn.Conv2d(width, width, 3, padding=1),
            relu2=nn.ReLU(),
            drop=DropBlock(),
            classifier=nn.Conv2d(width, outputs, 3, padding=1),
        )
    )


class SCDNet(ChangeNetwork):
    """A Siamese UNet. Each date's logits have "unchanged" first, then the K classes.

    Each of `Logits.auxiliary` holds both dates, stacked along the batch axis, at its own stride.
    """

    def __init__(self, settings: SCDNetSettings, bands: int, classes: int) -> None:
        super().__init__()
        self.backbone = build_backbone(settings.backbone, bands)
        self.multiple = self.backbone.strides[-1]
        self.class_count = classes
        self.drop_rate = settings.drop_rate
        deepest, *skips = reversed(self.backbone.channels)
        widths, head = settings.decoder_widths, settings.head_width
        self.atrous = AtrousUnit(deepest)
        self.decoder = nn.ModuleList(map(DecoderBlock, (deepest, *widths), skips, widths))
        self.head = _head(nn.ConvTranspose2d(widths[-1], head, 4, 2, 1), head, classes + 1)
        self.side_heads = nn.ModuleList(
            _head(nn.Conv2d(width, head, 3, padding=1), head, classes + 1)
            for width in (widths[:-1] if settings.deep_supervision else ())
        )

    def set_progress(self, fraction: float) -> None:
        for module in self.modules():
            if isinstance(module, DropBlock):
                module.rate = self.drop_rate * fraction

    def forward(self, pre: Tensor, post: Tensor) -> Logits:
        *skips, deepest = self.backbone(torch.cat([pre, post]))
        x = _difference(self.atrous(deepest))
        levels = []
        for block, skip in zip(self.decoder, reversed(skips), strict=True):
            x = block(x, _difference(skip), skip)
            levels.append(x)
        side_heads = self.side_heads if self.training else nn.ModuleList()
        sides = tuple(head(level) for head, level in zip(side_heads, levels, strict=False))
        before, after = dates(self.head(x))
        return Logits(None, classes=(before, after), auxiliary=sides)

    def probabilities(self, pre: Tensor, post: Tensor) -> tuple[Tensor, ...]:
        """Change is the dates' mean belief in any class but "unchanged"."""
        logits = self.forward(pre, post).classes
        assert logits is not None
        before, after = (x.softmax(1)[:, :1] for x in logits)
        return (1 - (before + after) / 2, *(x[:, 1:].softmax(1) for x in logits))


def _difference(stacked: Tensor) -> Tensor:
    """The absolute difference between the dates, once for each of them."""
    before, after = dates(stacked)
    difference = (before - after).abs()
    return torch.cat([difference, difference])
