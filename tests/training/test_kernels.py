import copy

import pytest
import torch
from torch import nn

from geochange._networks.layers import ConvNorm
from geochange._training.cpu_kernels import avoid_poor_kernels
from geochange._training.muon import orthogonalise, take_muon_steps


@pytest.mark.parametrize("size", [(12, 12), (11, 14)])
@pytest.mark.parametrize("stride", [1, 2])
@pytest.mark.parametrize("kernel", [3, 5, 7])
def test_depthwise_layers_have_torchs_own_gradients(kernel, stride, size):
    torch.manual_seed(0)
    native = nn.Conv2d(6, 6, kernel, stride, kernel // 2, groups=6, bias=False)
    ours, image = copy.deepcopy(native), torch.randn(3, 6, *size)
    avoid_poor_kernels(ours)
    found = []
    for layer in (native, ours):
        x = image.clone().requires_grad_()
        y = layer(x)
        y.square().sum().backward()
        found.append((y, x.grad, layer.weight.grad))
    assert type(found[0][0].grad_fn) is not type(found[1][0].grad_fn)
    torch.testing.assert_close(*found, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("settings", [{}, {"groups": 6, "stride": 2}, {"activation": None}])
def test_a_fixed_normalisation_is_folded_without_altering_values_or_gradients(settings):
    torch.manual_seed(0)
    native, image = ConvNorm(6, 6, 5, **settings), torch.randn(3, 6, 12, 12)
    native(3 * image + 1), nn.init.normal_(native.norm.weight), nn.init.normal_(native.norm.bias)
    ours = copy.deepcopy(native.eval())
    avoid_poor_kernels(ours)
    ours.norm.forward = None
    found = []
    for unit in (native, ours):
        x = image.clone().requires_grad_()
        y = unit(x)
        y.square().sum().backward()
        found.append((y, x.grad, *(parameter.grad for parameter in unit.parameters())))
    torch.testing.assert_close(*found, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("inputs", [3, 8, 12, 16])
def test_narrow_strided_shortcuts_get_the_right_gradient(inputs):
    torch.manual_seed(0)
    layer = nn.Conv2d(inputs, 16, 1, 2).to(memory_format=torch.channels_last)
    avoid_poor_kernels(layer)
    x = torch.randn(16, inputs, 63, 64).contiguous(memory_format=torch.channels_last)
    y = layer(x)
    y.backward(gradient := torch.randn_like(y))
    torch.testing.assert_close(y, nn.Conv2d.forward(layer, x), rtol=1e-4, atol=1e-4)
    expected = torch.einsum("nihw,nohw->oi", x[..., ::2, ::2], gradient)
    torch.testing.assert_close(layer.weight.grad[..., 0, 0], expected, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("shape", [(8, 20), (20, 8)])
def test_orthogonalising_keeps_the_directions_and_levels_their_sizes(shape):
    torch.manual_seed(0)
    left, _, right = torch.linalg.svd(torch.randn(shape), full_matrices=False)
    levelled = left.T @ orthogonalise(left * torch.logspace(0, 1.5, 8) @ right) @ right.T
    assert ((levelled.diag() > 0.6) & (levelled.diag() < 1.25)).all()
    assert (levelled - levelled.diag().diag()).abs().max() < 1e-3


def test_muon_moves_dense_layers_and_leaves_the_rest_to_adamw():
    torch.manual_seed(0)
    layer = nn.Conv2d(8, 16, 3)
    weight, bias = (parameter.detach().clone() for parameter in layer.parameters())
    optimiser = torch.optim.AdamW(layer.parameters(), lr=0.01, weight_decay=0)
    optimiser.register_step_pre_hook(take_muon_steps)
    layer(torch.randn(4, 8, 9, 9)).square().mean().backward()
    optimiser.step()
    assert 0.0012 < (layer.weight - weight).square().mean().sqrt() < 0.0025
    torch.testing.assert_close((layer.bias - bias).abs(), torch.full((16,), 0.01))
