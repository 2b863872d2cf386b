"""The backbones, by the names that recipes and cards use."""

from typing import Literal

from geochange._networks.base import Backbone
from geochange._networks.efficientnet import EfficientNetLite0
from geochange._networks.mit import MixTransformer
from geochange._networks.resnet import ResNet

ConvolutionalBackboneName = Literal["efficientnet-lite0", "resnet18", "resnet34", "resnet50"]
BackboneName = Literal[ConvolutionalBackboneName, "mit-b1"]


def build_backbone(name: BackboneName, bands: int) -> Backbone:
    """A backbone with random weights, for images of `bands` channels."""
    if name == "efficientnet-lite0":
        return EfficientNetLite0(bands)
    if name == "mit-b1":
        return MixTransformer(bands)
    return ResNet(bands, int(name.removeprefix("resnet")))
