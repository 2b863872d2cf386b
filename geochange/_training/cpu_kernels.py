"""Ways around the convolution gradients that oneDNN, on a CPU, computes slowly or wrongly.

Depthwise: it has no fast kernel for the weights' gradient beyond 3 x 3, nor for the input's
gradient with a stride in bfloat16. Those two would take half of a light backbone's step.
3-D: in bfloat16, the weights' gradient on a short video is now and then NaN.
1 x 1 with a stride: with fewer inputs than a vector register holds, it writes beyond its memory.
Also, a normalisation with fixed statistics is folded into the convolution before it.
"""

from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from geochange._networks.layers import ConvNorm


def avoid_poor_kernels(network: nn.Module) -> None:
    """Changes how the layers compute, and not what."""
    if next(network.parameters()).device.type != "cpu":
        return
    for layer in network.modules():
        if isinstance(layer, ConvNorm):
            layer.forward = partial(_folded, layer)  # type: ignore[method-assign]
        elif isinstance(layer, nn.Conv3d):
            layer.forward = partial(_in_full_precision, layer)  # type: ignore[method-assign]
        elif isinstance(layer, nn.Conv2d) and _is_plain_depthwise(layer):
            layer.forward = partial(_depthwise, layer)  # type: ignore[method-assign]
        elif isinstance(layer, nn.Conv2d) and _skips_pixels(layer):
            layer.forward = partial(_thinned_first, layer)  # type: ignore[method-assign]


def _is_plain_depthwise(layer: nn.Conv2d) -> bool:
    is_plain = layer.dilation == (1, 1) and layer.padding_mode == "zeros" and layer.bias is None
    return is_plain and 1 < layer.groups == layer.in_channels == layer.out_channels


def _skips_pixels(layer: nn.Conv2d) -> bool:
    return layer.kernel_size == (1, 1) and layer.padding == (0, 0) and layer.stride != (1, 1)


def _folded(unit: ConvNorm, x: Tensor) -> Tensor:
    layer, norm, *activations = unit
    assert isinstance(layer, nn.Conv2d) and isinstance(norm, nn.BatchNorm2d)
    if norm.training or layer.bias is not None or _skips_pixels(layer):
        y: Tensor = nn.Sequential.forward(unit, x)  # type: ignore[no-untyped-call]
        return y
    assert norm.running_mean is not None and norm.running_var is not None
    scale = norm.weight * torch.rsqrt(norm.running_var + norm.eps)
    weight, bias = layer.weight * scale[:, None, None, None], norm.bias - norm.running_mean * scale
    if _is_plain_depthwise(layer):
        y = _depthwise(layer, x, weight, bias)
    else:
        y = F.conv2d(x, weight, bias, layer.stride, layer.padding, layer.dilation, layer.groups)
    for activation in activations:
        y = activation(y)
    return y


def _thinned_first(layer: nn.Conv2d, x: Tensor) -> Tensor:
    rows, cols = layer.stride
    return F.conv2d(x[..., ::rows, ::cols], layer.weight, layer.bias, groups=layer.groups)


def _in_full_precision(layer: nn.Conv3d, x: Tensor) -> Tensor:
    with torch.autocast("cpu", enabled=False):
        return nn.Conv3d.forward(layer, x.float())


def _depthwise(
    layer: nn.Conv2d, x: Tensor, weight: Tensor | None = None, bias: Tensor | None = None
) -> Tensor:
    apply: Any = _Depthwise.apply
    weight = layer.weight if weight is None else weight
    y: Tensor = apply(x, weight.to(x.dtype), bias, layer.stride, layer.padding)
    return y


class _Depthwise(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, x: Tensor, weight: Tensor, bias: Tensor | None, stride: Any, padding: Any
    ) -> Tensor:
        context.save_for_backward(x, weight)
        context.geometry = stride, padding, 1, len(weight)
        return F.conv2d(x, weight, None if bias is None else bias.to(x.dtype), *context.geometry)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (x, weight), (stride, padding, _, channels) = context.saved_tensors, context.geometry
        gradient = gradients[0].contiguous(memory_format=torch.channels_last)

        def native(which: int, kind: torch.dtype) -> Tensor:
            tensors = (tensor.to(kind) for tensor in (gradient, x, weight))
            geometry = stride, padding, (1, 1), False, (0, 0), channels
            wanted = [index == which for index in range(3)]
            found: list[Tensor] = torch.ops.aten.convolution_backward(
                *tensors, None, *geometry, wanted
            )
            return found[which]

        of_input = native(0, x.dtype if stride == (1, 1) else torch.float32)
        rows, cols = weight.shape[2:]
        if max(rows, cols) <= 3:
            of_weight = native(1, x.dtype)
        else:  # each channel of each image, filtered with its own gradient
            planes = x.permute(2, 3, 0, 1).flatten(2)[None].permute(0, 3, 1, 2)
            kernels = gradient.flatten(0, 1)[:, None]
            sums = F.conv2d(planes, kernels, None, 1, padding, stride, len(kernels))
            of_weight = sums[0, :, :rows, :cols].reshape(-1, channels, 1, rows, cols).sum(0)
        of_bias = gradient.sum((0, 2, 3)) if context.needs_input_grad[2] else None
        return of_input, of_weight, of_bias, None, None
