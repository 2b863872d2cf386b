"""A narrow feature pyramid: the dense feature extractor of the light models."""

from torch import Tensor, nn

from geochange._networks.base import Backbone
from geochange._networks.layers import ConvNorm, enlarge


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
        features = self.backbone(image)[self.first :]
        x: Tensor = self.laterals[-1](features[-1])
        for level in reversed(range(len(self.smooth))):
            x = self.smooth[level](self.laterals[level](features[level]) + enlarge(x, 2))
        return x
