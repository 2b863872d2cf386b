"""EfficientNet-Lite0 up to stride 16: the light backbone.

It has no squeeze-and-excitation, so a pixel's features depend on its surroundings alone and not
on the whole window.
"""

from functools import partial

from torch import Tensor, nn

from geochange._networks.base import Backbone
from geochange._networks.layers import ConvNorm

_Unit = partial(ConvNorm, activation=nn.ReLU6, eps=1e-3)

# Expansion, kernel, stride, output width and number of blocks, for each stage.
_STAGES = (
    (1, 3, 1, 16, 1),
    (6, 3, 2, 24, 2),
    (6, 5, 2, 40, 2),
    (6, 3, 2, 80, 3),
    (6, 5, 1, 112, 3),
)
STAGE_STARTS = (0, 1, 3, 5, 8)  # the first block of each
_LAST_BLOCK_OF_EACH_STRIDE = (0, 2, 4, 10)


class InvertedResidual(nn.Module):
    """Expand, filter each channel, project; with a shortcut where the shape is kept."""

    def __init__(self, inputs: int, outputs: int, expansion: int, kernel: int, stride: int) -> None:
        super().__init__()
        inner = inputs * expansion
        self.expand = _Unit(inputs, inner, 1) if expansion > 1 else nn.Identity()
        self.depthwise = _Unit(inner, inner, kernel, stride=stride, groups=inner)
        self.project = _Unit(inner, outputs, 1, activation=None)
        self.has_shortcut = stride == 1 and inputs == outputs

    def forward(self, x: Tensor) -> Tensor:
        y: Tensor = self.project(self.depthwise(self.expand(x)))
        return x + y if self.has_shortcut else y


class EfficientNetLite0(Backbone):
    """Features at strides 2, 4, 8 and 16."""

    channels = (16, 24, 40, 112)
    strides = (2, 4, 8, 16)

    def __init__(self, bands: int) -> None:
        super().__init__()
        width = 32
        self.stem = _Unit(bands, width, 3, stride=2)
        self.blocks = nn.ModuleList()
        for expansion, kernel, stride, outputs, count in _STAGES:
            for step in [stride] + [1] * (count - 1):
                self.blocks.append(InvertedResidual(width, outputs, expansion, kernel, step))
                width = outputs

    def forward(self, image: Tensor) -> list[Tensor]:
        x = self.stem(image)
        features = []
        for index, block in enumerate(self.blocks):
            x = block(x)
            if index in _LAST_BLOCK_OF_EACH_STRIDE:
                features.append(x)
        return features
