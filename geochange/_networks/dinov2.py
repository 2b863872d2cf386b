"""The first blocks of DINOv2-S (Oquab et al. 2023), with one token for every 8 x 8 pixels.

The published network takes patches of 14 pixels, which are too coarse for houses. Enlarging the
image and embedding its patches are both linear, so here they are one convolution.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

WIDTH = 384
PATCH = 8
MARGIN = 2  # the pixels around a patch that its bicubic enlargement reaches
MAX_WINDOW = 384  # its attention takes 0.5 GB, and that of 1024 would take 26
POSITIONS = 24  # tokens along the side of the stored position embedding

_HEADS = 6
_FIXED_BLOCKS = 6
_TAPS = (4, 6, 9)  # the blocks whose tokens are used, counted from 1


class Block(nn.Module):
    """Attention, then a perceptron, on N x T x D tokens."""

    def __init__(self) -> None:
        super().__init__()
        self.attention_norm = nn.LayerNorm(WIDTH, eps=1e-6)
        self.qkv = nn.Linear(WIDTH, 3 * WIDTH)
        self.merge = nn.Linear(WIDTH, WIDTH)
        self.attention_scale = nn.Parameter(torch.ones(WIDTH))
        self.perceptron_norm = nn.LayerNorm(WIDTH, eps=1e-6)
        self.expand = nn.Linear(WIDTH, 4 * WIDTH)
        self.project = nn.Linear(4 * WIDTH, WIDTH)
        self.perceptron_scale = nn.Parameter(torch.ones(WIDTH))

    def forward(self, x: Tensor) -> Tensor:
        qkv = self.qkv(self.attention_norm(x))
        query, key, value = (
            part.reshape(x.shape[0], -1, _HEADS, WIDTH // _HEADS).transpose(1, 2)
            for part in qkv.split(WIDTH, -1)
        )
        # On a CPU in bfloat16, torch's fused attention takes twice as long as this.
        shares = ((query * (WIDTH // _HEADS) ** -0.5) @ key.transpose(2, 3)).softmax(-1)
        attended = (shares @ value).transpose(1, 2).flatten(2)
        x = x + self.attention_scale * self.merge(attended)
        hidden = F.gelu(self.expand(self.perceptron_norm(x)))
        y: Tensor = x + self.perceptron_scale * self.project(hidden)
        return y


class DinoV2(nn.Module):
    """N x C x H x W to N x `channels` x H/8 x W/8: the normalised tokens of three depths, joined.

    Every token attends to the whole window, so the cost grows with the square of its area.
    Only the last three blocks learn: that halves a training step, and lets models share the rest.
    """

    channels = WIDTH * len(_TAPS)

    def __init__(self, bands: int) -> None:
        super().__init__()
        self.embedding = nn.Conv2d(
            bands, WIDTH, PATCH + 2 * MARGIN, PATCH, MARGIN, padding_mode="replicate"
        )
        self.positions = nn.Parameter(torch.zeros(1, WIDTH, POSITIONS, POSITIONS))
        self.class_token = nn.Parameter(torch.zeros(1, 1, WIDTH))
        self.blocks = nn.ModuleList(Block() for _ in range(_TAPS[-1]))
        self.norm = nn.LayerNorm(WIDTH, eps=1e-6)
        self.requires_grad_(False)
        self.blocks[_FIXED_BLOCKS:].requires_grad_(True)

    def forward(self, image: Tensor) -> Tensor:
        patches = self.embedding(image)
        count, _, rows, cols = patches.shape
        patches = patches + F.interpolate(self.positions, (rows, cols), mode="bilinear")
        x = torch.cat(
            [self.class_token.expand(count, -1, -1), patches.flatten(2).transpose(1, 2)], 1
        )
        taps = []
        for depth, block in enumerate(self.blocks, 1):
            x = block(x)
            if depth in _TAPS:
                taps.append(self.norm(x[:, 1:]))
        return torch.cat(taps, 2).reshape(count, rows, cols, self.channels).permute(0, 3, 1, 2)
