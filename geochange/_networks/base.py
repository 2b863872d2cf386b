"""What every change network takes and returns."""

from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Tensor, nn

M = TypeVar("M", bound=nn.Module)


@dataclass(frozen=True)
class Logits:
    """A network's outputs before activation, each at the size of the input.

    Attributes:
        change: N x 1 x H x W; None where the class or grade logits express change.
        swapped: the same for the reverse date order, where the network computes it.
        classes: N x K x H x W for each date, where the network has a semantic head.
        auxiliary: side outputs for deep supervision.
        grades: N x G x H x W, where the network grades the earlier date's objects.
    """

    change: Tensor | None
    swapped: Tensor | None = None
    classes: tuple[Tensor, Tensor] | None = None
    auxiliary: tuple[Tensor, ...] = ()
    grades: Tensor | None = None

    def float(self) -> "Logits":
        """In full precision, which the losses need."""
        change, swapped, grades = (
            None if x is None else x.float() for x in (self.change, self.swapped, self.grades)
        )
        classes = (self.classes[0].float(), self.classes[1].float()) if self.classes else None
        return Logits(change, swapped, classes, tuple(x.float() for x in self.auxiliary), grades)


class ChangeNetwork(nn.Module):
    """Maps two normalised N x C x H x W images to `Logits`.

    Attributes:
        multiple: H and W must be multiples of this.
        class_count: K of `probabilities`; 0 without a semantic head.
        grade_count: G of `probabilities`; 0 if it does not grade.
        max_window: the longest side of a window, if memory grows faster than its area.
    """

    multiple: int
    class_count: int = 0
    grade_count: int = 0
    max_window: int | None = None

    def forward(self, pre: Tensor, post: Tensor) -> Logits:
        raise NotImplementedError

    def set_progress(self, fraction: float) -> None:
        """Tell scheduled regularisers how far training has come."""

    def probabilities(self, pre: Tensor, post: Tensor) -> tuple[Tensor, ...]:
        """The outputs of the model format, in the order of `Card.outputs`."""
        logits = self.forward(pre, post)
        change = logits.change
        assert change is not None
        if logits.swapped is not None:
            change = (change + logits.swapped) / 2
        classes = [
            torch.sigmoid(x) if self.class_count == 1 else x.softmax(1)
            for x in logits.classes or ()
        ]
        return (torch.sigmoid(change), *classes)


class Backbone(nn.Module):
    """Maps an image to features at strides 2, 4, 8 and so on, or from 4 if it has no stem.

    Attributes:
        channels: the width of each feature map.
        strides: the stride of each feature map.
    """

    channels: tuple[int, ...]
    strides: tuple[int, ...]

    def forward(self, image: Tensor) -> list[Tensor]:
        raise NotImplementedError


def channels_last(network: M) -> M:
    """Lay out 2-D and 3-D kernels as the fast convolution routines want them."""
    formats = {4: torch.channels_last, 5: torch.channels_last_3d}
    for parameter in network.parameters():
        if parameter.ndim in formats:
            parameter.data = parameter.data.to(memory_format=formats[parameter.ndim])
    return network
