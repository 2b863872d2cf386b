"""ResNet-18, -34 and -50 without the classifier."""

from torch import Tensor, nn
from torch.nn import functional as F

from geochange._networks.base import Backbone
from geochange._networks.layers import ConvNorm

_BLOCKS = {18: (2, 2, 2, 2), 34: (3, 4, 6, 3), 50: (3, 4, 6, 3)}


class ResidualBlock(nn.Module):
    """Two 3 x 3 layers, or a bottleneck whose 3 x 3 layer carries the stride."""

    def __init__(self, inputs: int, width: int, outputs: int, stride: int) -> None:
        super().__init__()
        if width == outputs:
            layers = [
                ConvNorm(inputs, width, stride=stride),
                ConvNorm(width, outputs, activation=None),
            ]
        else:
            layers = [
                ConvNorm(inputs, width, 1),
                ConvNorm(width, width, stride=stride),
                ConvNorm(width, outputs, 1, activation=None),
            ]
        self.body = nn.Sequential(*layers)
        self.shortcut = (
            nn.Identity()
            if stride == 1 and inputs == outputs
            else ConvNorm(inputs, outputs, 1, stride=stride, activation=None)
        )

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(self.body(x) + self.shortcut(x))


class ResNet(Backbone):
    """The stem before pooling, and the four stages."""

    strides = (2, 4, 8, 16, 32)

    def __init__(self, bands: int, depth: int) -> None:
        super().__init__()
        self.depth = depth
        expansion = 4 if depth == 50 else 1
        channels = [64]
        self.stem = ConvNorm(bands, 64, 7, stride=2)
        self.stages = nn.ModuleList()
        for level, count in enumerate(_BLOCKS[depth]):
            width = 64 * 2**level
            outputs = width * expansion
            first = ResidualBlock(channels[-1], width, outputs, 2 if level else 1)
            rest = [ResidualBlock(outputs, width, outputs, 1) for _ in range(count - 1)]
            self.stages.append(nn.Sequential(first, *rest))
            channels.append(outputs)
        self.channels = tuple(channels)

    def forward(self, image: Tensor) -> list[Tensor]:
        features = [self.stem(image)]
        x = F.max_pool2d(features[0], 3, 2, 1)
        for stage in self.stages:
            x = stage(x)
            features.append(x)
        return features
