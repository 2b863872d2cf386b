"""What training does against clouds, fields, merged neighbours and false alarms."""

from pathlib import Path

import numpy as np
import pytest
import torch

from geochange._raster.mosaic import Readers
from geochange._training import nuisances
from geochange._training.augment import grow
from geochange._training.batch import draw_pairs
from geochange._training.labels import IGNORE
from geochange._training.losses import binary_loss, gaps
from geochange._training.mining import FalseAlarms
from geochange._training.pairs import PairSampler
from geochange._training.recipe import Augmentation, Dataset, Mix, Phase
from geochange._training.tiles import TileSet
from geochange._zoo.card import Card
from tests.toys import CARD
from tests.training.test_train import recipe

PHASE = Phase(steps=1, crop=32, batch=4, mix=Mix(real=1))


def sampler(**settings):
    recipe()
    dataset = Dataset(path="tiles", kind="pairs", direction="appeared")
    return PairSampler(
        [TileSet(dataset, Path(), Card(**CARD), Readers())], Augmentation(**settings)
    )


def test_change_under_thick_cloud_is_none_and_under_thinner_cloud_unknown(monkeypatch):
    opacity = np.linspace(0, 1, 32, dtype=np.float32)[:, None].repeat(32, 1)
    monkeypatch.setattr(nuisances, "cloud", lambda rng, image: (image, opacity))
    clear, cloudy = (
        np.stack([s.draw(np.random.default_rng(n), PHASE).change for n in range(20)])
        for s in (sampler(), sampler(cloud=1))
    )
    np.testing.assert_array_equal(cloudy[:, :18], clear[:, :18])
    np.testing.assert_array_equal(cloudy[:, 20:26], IGNORE * clear[:, 20:26])
    assert clear[:, 28:].any() and not cloudy[:, 28:].any()


def test_a_new_object_has_open_ground_around_it_and_unknown_ground_beyond():
    pairs = sampler()
    for seed in range(10):
        pair = pairs.draw(np.random.default_rng(seed), PHASE)
        classes, new = np.maximum(pair.pre.classes, pair.post.classes), pair.change == 1
        np.testing.assert_array_equal(classes[grow(new, 3) > 0], new[grow(new, 3) > 0])
        assert (classes[grow(new, 9) == 0] == IGNORE).all()


def test_a_cloud_stays_white_whatever_the_colour_jitter(monkeypatch):
    cloud = np.full((32, 32, 3), 240, np.uint8), np.ones((32, 32), np.float32)
    monkeypatch.setattr(nuisances, "cloud", lambda rng, image: cloud)
    cloudy, rng = sampler(cloud=1), np.random.default_rng(0)
    for _ in range(50):
        assert max(image.mean() for image in cloudy.expose(rng, cloudy.draw(rng, PHASE))) > 0.8


@pytest.mark.parametrize("bands", [1, 3, 4])
def test_each_nuisance_alters_what_it_should(bands):
    rng = np.random.default_rng(0)
    image = rng.integers(0, 120, (64, 64, bands), np.uint8)
    roof = np.zeros((64, 64), bool)
    roof[24:36, 24:36] = True
    veiled, opacity = nuisances.cloud(rng, image)
    assert veiled.mean() > image.mean() and 0 <= opacity.min() < opacity.max() <= 1
    assert not np.ptp(nuisances.grey(rng, image), axis=2).any()
    sown = nuisances.field(rng, image, ~roof)
    assert np.array_equal(sown[roof], image[roof]) and (sown != image).mean() > 0.1
    leaning = nuisances.lean(rng, image, roof, 8)
    assert np.array_equal(leaning[:8], image[:8]) and (leaning != image)[roof].mean() > 0.5


@pytest.mark.parametrize("bands", [1, 3, 4])
def test_a_low_sun_casts_a_shadow_on_one_side_of_a_roof(bands):
    image, roof = np.full((96, 96, bands), 200, np.uint8), np.zeros((96, 96), bool)
    image[:24] = 0  # so that the tone curve keeps the greys apart
    roof[50:70, 38:58] = True
    beside = (grow(roof, 2) > 0) & ~roof
    for seed in range(10):
        lit = nuisances.sun(np.random.default_rng(seed), image, roof)
        assert (lit.shape, lit.dtype) == (image.shape, image.dtype)
        assert 0.15 < (lit[beside] < 0.9 * lit[-1, -1]).mean() < 0.85


@pytest.mark.parametrize("bands", [1, 3, 4])
@pytest.mark.parametrize("size", [16, 96])
def test_paving_spares_the_roofs_and_shade_does_not(bands, size):
    image, roof = np.full((size, size, bands), 250, np.uint8), np.zeros((size, size), bool)
    roof[: size // 3, : size // 3] = True
    rngs = [np.random.default_rng(seed) for seed in range(20)]
    paved = np.stack([nuisances.paving(rng, image, ~roof) for rng in rngs])
    shaded = np.stack([nuisances.shade(rng, image) for rng in rngs])
    assert (paved[:, roof] >= 249).all() and (paved < 200).mean() > 0.1
    assert 30 < shaded[:, roof].min() < 150 and shaded.max() == 250


@pytest.mark.parametrize("key", ["fields", "paving", "shade"])
def test_a_nuisance_alters_one_date_and_no_label(key):
    plain, disturbed = sampler(), sampler(**{key: 1})
    altered = []
    for seed in range(20):
        a, b = (s.draw(np.random.default_rng(seed), PHASE) for s in (plain, disturbed))
        np.testing.assert_array_equal(a.change, b.change)
        before, after = ({date.image.tobytes() for date in (p.pre, p.post)} for p in (a, b))
        altered.append(len(after - before))
    assert max(altered) == 1


def test_filling_the_gap_between_neighbours_costs_more_than_other_false_pixels():
    label = torch.zeros(1, 32, 48, dtype=torch.uint8)
    label[:, 8:24, 8:16] = label[:, 8:24, 18:26] = label[:, 8:24, 36:42] = 1
    assert gaps(label).sum() == 32 and gaps(label)[:, 8:24, 16:18].all()

    def loss(left, weight):
        logits = torch.where(label == 1, 9.0, -9.0)
        logits[:, 8:24, left : left + 2] = 9
        return binary_loss(logits[None], label, weight).item()

    assert loss(16, 1) == pytest.approx(loss(30, 1)) and loss(16, 4) > 2 * loss(30, 4)


def test_a_pair_with_a_false_alarm_comes_up_once_more():
    alarms, rng = FalseAlarms(1), np.random.default_rng(0)
    arguments = sampler(), rng, PHASE, Card(**CARD), torch.device("cpu"), alarms
    first = draw_pairs(*arguments)
    logits = torch.where(first.change == 1, 5.0, -5.0)[:, None]
    logits[2] = 5
    alarms.record(logits, first.change, first.seeds)
    assert list(alarms.seeds) == [first.seeds[2]]
    second = draw_pairs(*arguments)
    assert [seed is None for seed in second.seeds] == [True, False, False, False]
    views = [torch.rot90(x, n) for x in (first.change[2], first.change[2].T) for n in range(4)]
    assert any(second.change[0].equal(view) for view in views)
    alarms.record(torch.full_like(logits, 5), second.change, second.seeds)
    assert list(alarms.seeds) == list(second.seeds[1:])
