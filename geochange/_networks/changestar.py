"""ChangeStar 1x96, the detector of the Changen paper (Zheng et al. 2023), as its authors
released it: one date order and no semantic head.
"""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from geochange._networks.backbones import BackboneName, build_backbone
from geochange._networks.base import ChangeNetwork, Logits
from geochange._networks.farseg import FarSeg
from geochange._networks.layers import ConvNorm, dates, enlarge
from geochange._schema import Strict


class ChangeStarSettings(Strict):
    """The defaults give the paper's network; `width` is the 96 in its name."""

    backbone: BackboneName = "resnet18"
    width: PositiveInt = 96
    farseg_width: PositiveInt = 256


class ChangeStar(ChangeNetwork):
    """Siamese FarSeg, and one 3 x 3 layer on the concatenated features."""

    def __init__(self, settings: ChangeStarSettings, bands: int, classes: int) -> None:
        super().__init__()
        backbone = build_backbone(settings.backbone, bands)
        self.multiple = backbone.strides[-1]
        self.extractor = FarSeg(backbone, settings.farseg_width, settings.width)
        self.mixin = ConvNorm(2 * settings.width, settings.width)
        self.classifier = nn.Conv2d(settings.width, 1, 1)

    def forward(self, pre: Tensor, post: Tensor) -> Logits:
        features = dates(self.extractor(torch.cat([pre, post])))
        change = self.classifier(self.mixin(torch.cat(features, 1)))
        return Logits(enlarge(change, 4, align_corners=True))
