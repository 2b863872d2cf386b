import math
from pathlib import Path

import numpy as np
import pytest
import torch

from geochange._networks.base import Logits
from geochange._networks.catalog import build_network
from geochange._networks.p2v import pair_to_video
from geochange._networks.scdnet import DropBlock
from geochange._raster.mosaic import Readers
from geochange._training.batch import Batch
from geochange._training.losses import binary_loss, changestar_loss, p2v_loss, scdnet_side_loss
from geochange._training.pairs import PairSampler, assign_change
from geochange._training.recipe import Augmentation, Dataset, Loss, Mix, Phase
from geochange._training.tiles import TileSet
from geochange._zoo.card import Card
from tests.scenes import pair, write
from tests.toys import CARD


def test_the_label_assigner_marks_different_classes_and_passes_on_unknown_ones():
    first, second = np.array([[0, 1, 1, 2, 255], [0, 1, 0, 3, 1]], np.uint8)
    assert assign_change(first, second).tolist() == [0, 0, 1, 1, 255]


@pytest.mark.parametrize("self_contrast", [0, 1])
def test_pseudo_pairs_are_labelled_by_what_they_show(self_contrast):
    for seed in range(3):
        _, image, mask = pair(64, 64, seed)
        write(f"image/{seed}.tif", image), write(f"mask/{seed}.tif", mask.astype("uint8"))
    tiles = TileSet(Dataset(path=".", kind="masks"), Path(), Card(**CARD), Readers())
    sampler = PairSampler([tiles], Augmentation(self_contrast=self_contrast, shift=0))
    rng, phase = np.random.default_rng(0), Phase(steps=1, crop=48, mix=Mix(star=1))
    pairs = [sampler.draw(rng, phase) for _ in range(30)]
    shown = np.array([(p.pre.image[..., 0] > 130) != (p.post.image[..., 0] > 130) for p in pairs])
    labels = np.array([p.change for p in pairs])
    assert (shown == labels).mean() > 0.985
    assert labels.mean() == 0 if self_contrast else labels.mean() > 0.05


def test_the_light_changestar2_is_symmetric_in_time():
    torch.manual_seed(0)
    network = build_network("changestar2", {}, 3, 1)
    pre, post = torch.randn(2, 2, 3, 32, 32)
    forward, backward = network.probabilities(pre, post), network.probabilities(post, pre)
    assert forward[0].std() > 0.01
    torch.testing.assert_close(forward[0], backward[0], atol=1e-4, rtol=0)
    torch.testing.assert_close(forward[1], backward[2], atol=1e-4, rtol=0)


def test_the_video_runs_evenly_from_one_date_to_the_other():
    video = pair_to_video(torch.full((1, 1, 1, 1), 2.0), torch.full((1, 1, 1, 1), 10.0), frames=5)
    assert video.flatten().tolist() == [2, 4, 6, 8, 10]


def test_dropblock_drops_squares_in_training_only():
    torch.manual_seed(0)
    layer, ones = DropBlock(), torch.ones(1, 2, 200, 200)
    layer.rate = 0.1
    dropped = layer(ones)
    assert 0.06 < (dropped == 0).float().mean() < 0.13 and dropped.mean() == pytest.approx(1)
    assert (torch.nn.functional.max_pool2d(dropped, 7, 1) == 0).any()
    assert torch.equal(layer.eval()(ones), ones)


LABEL = torch.tensor([[[1, 0, 0, 255]]], dtype=torch.uint8)
BATCH = Batch(None, None, LABEL, (LABEL, LABEL))
UNSURE = torch.tensor([[[[0.0, 0, 0, 9]]]])


def test_the_symmetry_loss_is_the_mean_over_both_orders():
    unsure = math.log(2) + 1 - (2 * 0.5 + 1) / (1.5 + 1 + 1)
    right = torch.tensor([[[[30.0, -30, -30, 0]]]])
    assert binary_loss(UNSURE, LABEL) == pytest.approx(unsure)
    assert changestar_loss(Logits(UNSURE, right), BATCH, Loss()) == pytest.approx(unsure / 2)


def test_the_p2v_loss_weighs_classes_and_the_side_output():
    loss = p2v_loss(Logits(UNSURE, auxiliary=(UNSURE,)), BATCH, Loss(change_weight=0.8))
    assert loss == pytest.approx(1.4 * math.log(2) * (0.8 + 0.2 + 0.2) / 3)


def test_the_scdnet_loss_adds_entropy_dice_and_focal_with_rare_classes_weighing_more():
    dice = (1 - 2 / 4.5) / 3 + (1 - 1 / 3.5) * 2 / 3
    expected = 4 * math.log(2) + 0.5 * dice + 2 * 0.25 * math.log(2)
    assert scdnet_side_loss(torch.zeros(1, 2, 1, 3), LABEL[..., :3]) == pytest.approx(expected)


@pytest.mark.parametrize(("favour_rich", "expected"), [(True, 0.91), (False, 0.5)])
def test_rich_tiles_are_drawn_more_often_unless_that_is_turned_off(favour_rich, expected):
    for value in (0, 1):
        write(f"image/{value}.tif", pair(32, 32)[0])
        write(f"mask/{value}.tif", np.full((32, 32), value, "uint8"))
    tiles = TileSet(Dataset(path=".", kind="masks"), Path(), Card(**CARD), Readers())
    sampler = PairSampler([tiles], Augmentation(favour_rich=favour_rich))
    rng = np.random.default_rng(0)
    drawn = [sampler.single_date(rng, 16).classes.any() for _ in range(300)]
    assert np.mean(drawn) == pytest.approx(expected, abs=0.07)
