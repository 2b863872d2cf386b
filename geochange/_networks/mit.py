"""MiT-B1, the Mix Transformer of SegFormer. Feature maps are N x H x W x C inside a stage."""

from torch import Tensor, nn
from torch.nn import functional as F

from geochange._networks.base import Backbone

_HEAD_WIDTH = 64
_REDUCTIONS = (8, 4, 2, 1)
_BLOCKS = 2


def _convolve(layer: nn.Module, x: Tensor) -> Tensor:
    y: Tensor = layer(x.permute(0, 3, 1, 2))
    return y.permute(0, 2, 3, 1)


class Attention(nn.Module):
    """Every pixel attends to a map that is `reduction` times coarser."""

    def __init__(self, width: int, reduction: int) -> None:
        super().__init__()
        self.heads = width // _HEAD_WIDTH
        self.query = nn.Linear(width, width)
        self.key_value = nn.Linear(width, 2 * width)
        self.project = nn.Linear(width, width)
        self.reduce = nn.Conv2d(width, width, reduction, reduction) if reduction > 1 else None
        self.norm = nn.LayerNorm(width) if reduction > 1 else nn.Identity()

    def forward(self, x: Tensor) -> Tensor:
        coarse = x if self.reduce is None else self.norm(_convolve(self.reduce, x))
        query, key, value = (
            y.reshape(x.shape[0], -1, self.heads, _HEAD_WIDTH).transpose(1, 2)
            for y in (self.query(x), *self.key_value(coarse).chunk(2, -1))
        )
        attended = F.scaled_dot_product_attention(query, key, value).transpose(1, 2)
        y: Tensor = self.project(attended.reshape(x.shape))
        return y


class Block(nn.Module):
    """Attention, then a feed-forward part with a depthwise convolution; both pre-norm."""

    def __init__(self, width: int, reduction: int) -> None:
        super().__init__()
        inner = 4 * width
        self.norm1 = nn.LayerNorm(width, eps=1e-6)
        self.attention = Attention(width, reduction)
        self.norm2 = nn.LayerNorm(width, eps=1e-6)
        self.expand = nn.Linear(width, inner)
        self.depthwise = nn.Conv2d(inner, inner, 3, padding=1, groups=inner)
        self.project = nn.Linear(inner, width)

    def forward(self, x: Tensor) -> Tensor:
        x = x + self.attention(self.norm1(x))
        y: Tensor = x + self.project(F.gelu(_convolve(self.depthwise, self.expand(self.norm2(x)))))
        return y


class Stage(nn.Module):
    """An overlapping patch embedding, the blocks, and a closing norm."""

    def __init__(self, inputs: int, width: int, stride: int, reduction: int) -> None:
        super().__init__()
        self.embed = nn.Conv2d(inputs, width, 2 * stride - 1, stride, stride - 1)
        self.embed_norm = nn.LayerNorm(width)
        self.blocks = nn.Sequential(*(Block(width, reduction) for _ in range(_BLOCKS)))
        self.norm = nn.LayerNorm(width, eps=1e-6)

    def forward(self, x: Tensor) -> Tensor:
        y: Tensor = self.norm(self.blocks(self.embed_norm(self.embed(x).permute(0, 2, 3, 1))))
        return y.permute(0, 3, 1, 2)


class MixTransformer(Backbone):
    """Features at strides 4, 8, 16 and 32."""

    channels = (64, 128, 320, 512)
    strides = (4, 8, 16, 32)

    def __init__(self, bands: int) -> None:
        super().__init__()
        inputs = (bands, *self.channels[:-1])
        self.stages = nn.ModuleList(map(Stage, inputs, self.channels, (4, 2, 2, 2), _REDUCTIONS))

    def forward(self, image: Tensor) -> list[Tensor]:
        features = [image]
        for stage in self.stages:
            features.append(stage(features[-1]))
        return features[1:]
