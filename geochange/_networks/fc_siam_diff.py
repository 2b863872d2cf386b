"""FC-Siam-diff (Daudt, Le Saux and Boulch, "Fully Convolutional Siamese Networks for Change
Detection"): the base network of FeaSpect.
"""

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from geochange._networks.base import ChangeNetwork, Logits
from geochange._networks.layers import ConvNorm, dates
from geochange._schema import Strict

_LAYERS = (2, 2, 3, 3)  # in each stage


class FCSiamDiffSettings(Strict):
    """The defaults give the paper's network."""

    widths: tuple[PositiveInt, PositiveInt, PositiveInt, PositiveInt] = (16, 32, 64, 128)
    dropout: float = Field(default=0.2, ge=0, lt=1)


class DecoderStage(nn.Module):
    """Doubles the size, and joins the absolute difference of the dates' skips."""

    def __init__(self, width: int, outputs: list[int], dropout: float) -> None:
        super().__init__()
        self.up = nn.ConvTranspose2d(width, width, 3, 2, padding=1, output_padding=1)
        self.body = nn.Sequential()
        for inputs, output in zip([2 * width, *outputs], outputs, strict=False):
            self.body.extend([ConvNorm(inputs, output, bias=True), nn.Dropout2d(dropout)])

    def forward(self, x: Tensor, skip: Tensor) -> Tensor:
        first, second = dates(skip)
        y: Tensor = self.body(torch.cat([self.up(x), (first - second).abs()], 1))
        return y


class FCSiamDiff(ChangeNetwork):
    """A U-Net whose encoder both dates share. Its decoder starts from the later date alone."""

    multiple = 16

    def __init__(self, settings: FCSiamDiffSettings, bands: int, classes: int) -> None:
        super().__init__()
        widths, dropout = settings.widths, settings.dropout
        self.encoder = nn.ModuleList()
        for inputs, width, layers in zip((bands, *widths), widths, _LAYERS, strict=False):
            stage = nn.Sequential()
            for size in [inputs] + [width] * (layers - 1):
                stage.extend([ConvNorm(size, width, bias=True), nn.Dropout2d(dropout)])
            self.encoder.append(stage)
        self.decoder = nn.ModuleList(
            DecoderStage(widths[n], [widths[n]] * (_LAYERS[n] - 1) + [*widths[:n][-1:]], dropout)
            for n in reversed(range(4))
        )
        self.classifier = nn.Conv2d(widths[0], 2, 3, padding=1)

    def forward(self, pre: Tensor, post: Tensor) -> Logits:
        x, skips = torch.cat([pre, post]), []
        for stage in self.encoder:
            skips.append(stage(x))
            x = F.max_pool2d(skips[-1], 2)
        x = dates(x)[1]
        for stage, skip in zip(self.decoder, reversed(skips), strict=True):
            x = stage(x, skip)
        scores = self.classifier(x)
        return Logits(scores[:, 1:] - scores[:, :1])  # a softmax over two classes
