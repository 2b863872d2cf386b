"""Muon (Jordan et al. 2024), with steps as large as AdamW's (Liu et al. 2025)."""

import math
from collections.abc import Container

import torch
from torch import Tensor

_MOMENTUM = 0.95
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_ITERATIONS = 5
_ADAMW_STEP = 0.2  # the root mean square of a typical AdamW update, in learning rates


def mixes_channels(parameter: Tensor) -> bool:
    """True of dense layers' weights, and not of biases, norms, depthwise or one-logit layers."""
    return parameter.ndim > 1 and min(parameter.shape[:2]) > 1


def orthogonalise(matrix: Tensor) -> Tensor:
    """The matrix with the same singular vectors, and singular values near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    a, b, c = _NEWTON_SCHULZ
    x: Tensor = matrix / (matrix.square().sum().sqrt() + 1e-12)
    for _ in range(_ITERATIONS):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x


@torch.no_grad()
def take_muon_steps(
    optimiser: torch.optim.Optimizer, *_: object, spared: Container[Tensor] = ()
) -> None:
    """A hook to run before AdamW's step: it moves the dense layers, and AdamW then skips them.

    torch's own Muon takes no convolutions, and insists on bfloat16, which many CPUs only emulate.
    """
    for group in optimiser.param_groups:
        for parameter in group["params"]:
            gradient = parameter.grad
            if gradient is None or parameter in spared or not mixes_channels(parameter):
                continue
            state = optimiser.state[parameter]
            if not state:
                state["momentum"] = torch.zeros_like(parameter)
            momentum = state["momentum"].lerp_(gradient, 1 - _MOMENTUM)
            update = orthogonalise(gradient.lerp(momentum, _MOMENTUM).flatten(1))
            size = group["lr"] * _ADAMW_STEP * math.sqrt(max(update.shape))
            parameter.mul_(1 - group["lr"] * group["weight_decay"])
            parameter.sub_(update.reshape(parameter.shape), alpha=size)
            parameter.grad = None
