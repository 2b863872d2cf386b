"""FeaSpect (Zang et al., "Feature Spectrum Learning for Remote Sensing Change Detection").

Only the paper's supplement was at hand. docs/methods.md lists what had to be chosen.
"""

import math

import torch
from pydantic import Field
from torch import Tensor, nn

from geochange._networks.fc_siam_diff import FCSiamDiff, FCSiamDiffSettings
from geochange._networks.layers import ConvNorm, dates

_PERIOD = 8  # pixels: shorter waves are never touched, so a box spans at most 1/4 of the spectrum
_CELLS = 256  # the attention has one value for each frequency of a tile of this size
_TINY = 1e-6  # an amplitude below this has no phase to keep

Complex = tuple[Tensor, Tensor]


class FeaSpectSettings(FCSiamDiffSettings):
    """`learn_strides` and `attention` switch between the supplement's four variants."""

    stride: float = Field(default=0.02, gt=0, le=2 / _PERIOD)
    learn_strides: bool = True
    attention: bool = True


class ExtractionBox(nn.Module):
    """For each channel, the frequencies that count as style: C x rows x columns of 0 and 1."""

    def __init__(self, channels: int, settings: FeaSpectSettings) -> None:
        super().__init__()
        strides = torch.full((2 * channels,), settings.stride)
        self.strides = nn.Parameter(strides, requires_grad=settings.learn_strides)
        side = _CELLS // _PERIOD + 1
        ones = torch.ones(channels, side, side)
        self.attention = nn.Parameter(ones, requires_grad=settings.attention)

    def forward(self, down: Tensor, across: Tensor) -> Tensor:
        """`down` and `across` are frequencies in cycles a pixel."""
        down, across = down.abs(), across.abs()
        # The floor keeps the mean, frequency 0, in the box.
        heights, widths = self.strides.clamp(_TINY, 2 / _PERIOD).view(2, -1, 1)
        box = _inside(down, heights)[:, :, None] * _inside(across, widths)[:, None]  # EB-LS
        rows, cols = ((x * _CELLS + 0.499).long() for x in (down, across))
        attention = self.attention.index_select(1, rows).index_select(2, cols)
        return box * _straight_through((attention > 0.5).float(), attention)  # EB-AA


def _inside(frequencies: Tensor, strides: Tensor) -> Tensor:
    """Algorithm 1: one where |H/2 - m| < H * S / 2."""
    margin = (strides / 2 - frequencies) * _CELLS
    return _straight_through((margin > 0).float(), torch.sigmoid(margin))


def _straight_through(value: Tensor, surrogate: Tensor) -> Tensor:
    """`value`, with the gradient of `surrogate`."""
    return value + (surrogate - surrogate.detach())


class SpectrumTransformation(nn.Module):
    """FST, on both dates' features stacked as 2N x C x H x W.

    Inside the box both take the mean of their amplitudes, and each keeps its phase. Only the low
    frequencies are computed, by matrix products, which ONNX Runtime runs at any size.
    """

    def __init__(self, channels: int, settings: FeaSpectSettings) -> None:
        super().__init__()
        self.box = ExtractionBox(channels, settings)

    def forward(self, features: Tensor) -> Tensor:
        with torch.autocast(features.device.type, enabled=False):
            x = features.float()
            height, width = x.shape[2:]
            reach = height // _PERIOD, width // _PERIOD
            down = torch.arange(-reach[0], reach[0] + 1, device=x.device).float() / height
            across = torch.arange(reach[1] + 1, device=x.device).float() / width
            rows, cols = _waves(down, height), _waves(across, width)
            halfway = x @ cols[0].T / width, x @ -cols[1].T / width
            real, imaginary = _product((rows[0] / height, -rows[1] / height), halfway)
            amplitude = (real * real + imaginary * imaginary + _TINY**2).sqrt()
            first, second = dates(amplitude)
            gain = torch.cat([second - first, first - second]) / (2 * amplitude)
            # A real image's negative column frequencies mirror the positive ones.
            gain = gain * (self.box(down, across) * (1 + (across > 0).float()))
            real, imaginary = _product((rows[0].T, rows[1].T), (real * gain, imaginary * gain))
            change = torch.cat([real, imaginary], 3) @ torch.cat([cols[0], -cols[1]])
        y: Tensor = features + change.to(features.dtype)
        return y


def _waves(frequencies: Tensor, size: int) -> Complex:
    """frequencies x size: the cosines and the sines."""
    positions = torch.arange(size, device=frequencies.device).float()
    angles = 2 * math.pi * frequencies[:, None] * positions
    return angles.cos(), angles.sin()


def _product(a: Complex, b: Complex) -> Complex:
    return a[0] @ b[0] - a[1] @ b[1], a[0] @ b[1] + a[1] @ b[0]


class FeaSpect(FCSiamDiff):
    """FC-Siam-diff with the transformation after each of its first two layers."""

    def __init__(self, settings: FeaSpectSettings, bands: int, classes: int) -> None:
        super().__init__(settings, bands, classes)
        for layer in [m for m in self.encoder[0].children() if isinstance(m, ConvNorm)]:
            layer.add_module("spectrum", SpectrumTransformation(settings.widths[0], settings))
