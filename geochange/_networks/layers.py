"""Small building blocks that several networks share."""

from collections import OrderedDict

from torch import Tensor, nn
from torch.nn import functional as F


class ConvNorm(nn.Sequential):
    """A size-preserving convolution, batch normalisation, and an activation unless it is None."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        kernel: int = 3,
        *,
        stride: int = 1,
        dilation: int = 1,
        groups: int = 1,
        bias: bool = False,
        activation: type[nn.Module] | None = nn.ReLU,
        eps: float = 1e-5,
    ) -> None:
        padding = dilation * (kernel // 2)
        parts: OrderedDict[str, nn.Module] = OrderedDict(
            conv=nn.Conv2d(inputs, outputs, kernel, stride, padding, dilation, groups, bias),
            norm=nn.BatchNorm2d(outputs, eps),
        )
        if activation is not None:
            parts["activation"] = activation(inplace=True)
        super().__init__(parts)


def enlarge(x: Tensor, factor: int, align_corners: bool = False) -> Tensor:
    """Bilinear upsampling by a whole factor."""
    return F.interpolate(x, scale_factor=factor, mode="bilinear", align_corners=align_corners)


def dates(x: Tensor) -> tuple[Tensor, Tensor]:
    """Undo the stacking of two dates along the batch axis."""
    half = x.shape[0] // 2
    return x[:half], x[half:]
