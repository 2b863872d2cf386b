import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import torch
from hypothesis import given
from hypothesis import strategies as st

import geochange
from geochange import InputError
from geochange._networks.changen import Changen, ChangenSettings, MaskedTransition
from geochange._training.adversarial import adversarial_loss
from geochange._training.batch import Batch
from geochange._training.events import create_objects, remove_objects, stamps_of
from geochange._training.recipe import Loss
from tests.scenes import pair, read, write, write_pair
from tests.training.test_train import recipe

TINY = {
    "widths": [8, 8],
    "encoder_blocks": 1,
    "noise": 2,
    "condition_width": 8,
    "discriminator_widths": [8, 8],
}
RECIPE = """
format = 1
name = "tiny"
network = {{ architecture = "changen", {settings} }}
optimiser = {{ learning_rate = 0.004, warmup = 2, average = 0.8 }}
loss = {{ reconstruction = {reconstruction} }}
phases = [{{ steps = {steps}, crop = 32, batch = 4, mix = {{ star = 1 }} }}]
data = [{{ kind = "masks", files = {{ image = "ortho.tif", mask = "mask.tif" }} }}]
"""
_, IMAGE, MASK = pair(128, 128)


def write_inputs():
    return write("ortho.tif", IMAGE), write("mask.tif", MASK.astype("uint8"))


def test_the_masked_transition_cannot_leak_a_removed_object():
    torch.manual_seed(0)
    layer, foreground = MaskedTransition(4, 2, 4).eval(), torch.rand(1, 1, 8, 8) < 0.3
    pre, post = torch.randn(1, 4, 8, 8, requires_grad=True), torch.randn(1, 4, 8, 8)
    (layer(pre, post, foreground, torch.ones(1, 2, 8, 8)) * post).sum().backward()
    assert torch.equal(pre.grad.any(1, keepdim=True), ~foreground)


def test_nor_can_the_generator_as_a_whole():
    torch.manual_seed(0)
    generator = Changen(ChangenSettings(**TINY), 3, 2).generator.eval()
    image, before = torch.randn(1, 3, 32, 32), torch.zeros(1, 32, 32)
    before[:, 9:20, 5:14] = 1
    roof, ground = image + before, image + 1 - before
    made = [generator(x, before, before * 0, torch.ones(1, 2, 1, 1)) for x in (image, roof, ground)]
    assert torch.equal(made[0], made[1]) and not torch.allclose(made[0], made[2])


def test_the_generator_gets_no_gradient_from_the_discriminators_loss():
    torch.manual_seed(0)
    network = Changen(ChangenSettings(**TINY), 3, 2).eval()
    image, (before, after) = torch.randn(2, 3, 8, 8), (torch.rand(2, 2, 8, 8) < 0.3).byte()
    torch.manual_seed(1)
    adversarial_loss(network, Batch(image, image, before, (before, after)), Loss()).backward()
    torch.manual_seed(1)
    scores = network.discriminator(network.generator(image, before, after, torch.randn(2, 2, 1, 1)))
    each = [-scores.log_softmax(1)[:, n][after == n].mean() for n in (0, 1)]
    weight = network.generator.exit.weight
    torch.testing.assert_close(weight.grad, torch.autograd.grad(sum(each) / 2, weight)[0])
    assert network.discriminator.classifier.bias.grad.all()


@given(st.integers(0, 999))
def test_events_create_and_remove_whole_objects_only(seed):
    rng, (_, image, mask) = np.random.default_rng(seed), pair(64, 64, seed)
    mask, stamps = mask.astype("uint8"), stamps_of(image.transpose(1, 2, 0), mask.astype("uint8"))
    removed, (created, placed) = remove_objects(rng, mask), create_objects(rng, mask, stamps)
    assert (removed <= mask).all() and (created >= mask).all() and created.max() == 1
    assert created.sum() - mask.sum() == sum(stamp.classes.sum() for _, stamp in placed)
    for after in (removed, created):  # what changed touches no object that stayed
        changed, stayed = after != mask, (after & mask) > 0
        assert not (changed[1:] & stayed[:-1]).any() and not (changed[:, 1:] & stayed[:, :-1]).any()


def assert_images_show_their_masks(folder, least):
    paths = sorted(Path(folder, "label").iterdir())
    before, after, label = (
        np.array([read(Path(folder, name, path.name)) for path in paths])
        for name in ("A_mask", "B_mask", "label")
    )
    bright = np.array([read(Path(folder, "B", path.name), None).mean(0) > 130 for path in paths])
    np.testing.assert_array_equal(label, before != after)
    assert (bright == after)[label == 1].mean() > least and (bright == after).mean() > least
    return (after > before).any(), (after < before).any()


@pytest.mark.parametrize(("reconstruction", "steps"), [(0, 150), (10, 60)])
def test_changen_learns_to_draw_what_the_mask_says(reconstruction, steps):
    inputs, settings = write_inputs(), ", ".join(f"{k} = {v}" for k, v in TINY.items())
    text = RECIPE.format(settings=settings, steps=steps, reconstruction=reconstruction)
    Path("changen.toml").write_text(text)
    model = geochange.train("changen.toml", "generator", device="cpu").model
    assert (model / "samples.png").exists()
    geochange.synthesize(*inputs, "pairs", generator=model, count=8, size=75, device="cpu")
    assert assert_images_show_their_masks("pairs", 0.85) == (True, True)
    write_pair()
    with pytest.raises(InputError, match="not a detector"):
        geochange.detect("pre.tif", "post.tif", model=model)


@pytest.mark.parametrize(("method", "creates"), [("copy-paste", True), ("inpaint", False)])
def test_the_baselines_make_seeded_georeferenced_series(cli, method, creates):
    options = *write_inputs(), "--method", method, "--count", 4, "--steps", 2, "--size", 96
    assert cli("synthesize", *options, "-o", "pairs")[0] == 0
    assert assert_images_show_their_masks("pairs", 0.95) == (creates, not creates)
    assert json.loads(Path("pairs/summary.json").read_text())["pairs"] == 8
    first = read("pairs/B/00000_1.tif", None)
    np.testing.assert_array_equal(first, read("pairs/A/00000_2.tif", None))
    with rasterio.open("pairs/A/00001_1.tif") as part, rasterio.open("ortho.tif") as whole:
        np.testing.assert_array_equal(part.read(), whole.read(window=whole.window(*part.bounds)))
    status, _, error = cli("synthesize", *options, "-o", "pairs")
    assert status == 2 and "--overwrite" in error
    assert cli("synthesize", *options, "-o", "pairs", "--overwrite")[0] == 0
    np.testing.assert_array_equal(first, read("pairs/B/00000_1.tif", None))


def test_real_pairs_are_never_replaced():
    recipe()
    with pytest.raises(InputError, match="holds other data"):
        geochange.synthesize(*write_inputs(), "tiles", overwrite=True)
    assert len(list(Path("tiles/A").iterdir())) == 2


def test_a_detector_learns_from_synthetic_pairs_alone():
    geochange.synthesize(*write_inputs(), "pairs", method="copy-paste", count=8, size=64)
    path = recipe("p2v", steps=90, every=90)
    text = path.read_text().replace("real = 1, star = 1", "synthetic = 1").partition("[[data]]")[0]
    path.write_text(text + 'data = [{ path = "pairs", kind = "synthetic" }]')
    assert geochange.train(path, "model", device="cpu").scores["f1"] > 0.7
