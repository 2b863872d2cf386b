import numpy as np
import pytest
import torch

from geochange._networks.catalog import build_network
from geochange._networks.feaspect import ExtractionBox, FeaSpectSettings, SpectrumTransformation
from tests.zoo.reference import authors_tensors


def test_fc_siam_diff_matches_its_golden_output(shared):
    network = build_network("fc-siam-diff", {}, 3, 0).eval()
    ours = {}
    for name, value in zip(
        network.state_dict(), authors_tensors(shared, "fc_siam_diff").items(), strict=True
    ):
        transposed = value[0].endswith("d.weight") and value[1].ndim == 4
        ours[name] = value[1].transpose(0, 1).flip(2, 3) if transposed else value[1]
    network.load_state_dict(ours)
    golden = np.load(shared / "reference/fc_siam_diff.golden.npz")
    with torch.no_grad():
        logit = network(torch.from_numpy(golden["t1"]), torch.from_numpy(golden["t2"])).change
    np.testing.assert_allclose(logit, np.diff(golden["log_prob"], axis=1), rtol=0, atol=1e-4)
    assert sum(p.numel() for p in network.parameters()) == 1_350_146


@pytest.mark.parametrize("shape", [(32, 48), (64, 16)])
def test_the_transformation_keeps_phase_and_shares_amplitude_in_the_box_alone(shape):
    torch.manual_seed(0)
    features = torch.rand(2, 3, *shape) * torch.tensor([1.0, 3.0]).view(2, 1, 1, 1)
    with torch.no_grad():
        result = SpectrumTransformation(3, FeaSpectSettings(stride=0.2))(features)
    before, after = torch.fft.fft2(features), torch.fft.fft2(result)
    down, across = (torch.fft.fftfreq(size).abs() < 0.1 for size in shape)
    expected = torch.where(down[:, None] & across, before.abs().mean(0), before.abs())
    torch.testing.assert_close(after.abs(), expected, atol=5e-3, rtol=1e-4)
    assert (after / before).angle().abs().max() < 5e-3


def test_the_box_is_that_of_algorithm_1_less_what_the_attention_drops():
    box, positions = ExtractionBox(2, FeaSpectSettings(stride=0.11)), torch.arange(256)
    published = torch.clamp(torch.ceil(256 * 0.11 / 2 - (128 - positions).abs()), 0, 1)[96:161]
    with torch.no_grad():
        box.attention[1, 0, 0] = 0.4
        mask = box(*[torch.arange(-32, 33) / 256] * 2)
    assert torch.equal(mask[0], torch.outer(published, published))
    assert (mask[0] - mask[1]).nonzero().tolist() == [[32, 32]]


def test_strides_and_attention_get_gradients_in_the_first_two_layers_only():
    torch.manual_seed(0)
    network = build_network("feaspect", {"widths": [4, 4, 4, 4], "dropout": 0}, 3, 0)
    network(*torch.randn(2, 2, 3, 64, 64)).change.square().mean().backward()
    boxes = {n: m for n, m in network.named_modules() if isinstance(m, ExtractionBox)}
    assert list(boxes) == ["encoder.0.0.spectrum.box", "encoder.0.2.spectrum.box"]
    assert all(b.strides.grad.all() and b.attention.grad.any() for b in boxes.values())
