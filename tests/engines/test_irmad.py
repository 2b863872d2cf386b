import numpy as np
import pytest

import geochange
from geochange import InputError
from tests.scenes import f1, north_up, pair, read, write

TRUTH = pair(150, 150)[2]
COARSE = north_up(30)


def scene(bands=6, truth=TRUTH):
    """The later date mixes the bands anew and has noise, besides the real change."""
    rng = np.random.default_rng(1)
    pre = rng.normal(1000, 200, (bands, *truth.shape))
    ground = pre + truth * rng.normal(600, 50, (bands, 1, 1))
    mixing = 0.8 * np.eye(bands) + rng.normal(0, 0.05, (bands, bands))
    post = np.tensordot(mixing, ground, 1) + 300 + rng.normal(0, 15, pre.shape)
    return pre.astype("int16"), post.astype("int16")


def detect(pre, post, transform=COARSE, **options):
    return geochange.detect(
        write("pre.tif", pre, transform), write("post.tif", post, transform), **options
    )


@pytest.mark.parametrize("bands", [1, 3, 6, 24])
def test_change_is_found_through_another_radiometry(bands):
    result = detect(*scene(bands))
    assert f1(read(result.change), TRUTH) > 0.98
    assert result.summary["model"]["name"] == result.summary["engine"] == "irmad"
    assert "irmad, because at 30 m" in result.summary["assumptions"][0]


def test_noise_alone_is_no_change():
    assert detect(*scene(truth=TRUTH & False)).summary["changed_pixels"] < 5


@pytest.mark.parametrize(
    "values",
    [scene()[0], np.zeros((3, 9, 9), "uint8"), np.full((1, 1, 1), 0.5, "float32")],
    ids=["imagery", "black", "one pixel"],
)
def test_identical_dates_are_no_change(values):
    assert not read(detect(values, values).probability).any()


def test_constant_and_repeated_bands_do_no_harm():
    pre, post = (np.vstack([x, x[:1] * 0 + 7, x[:1]]) for x in scene())
    assert f1(read(detect(pre, post).change), TRUTH) > 0.98


def test_change_on_a_flat_background_is_found():
    flat = np.full((3, *TRUTH.shape), 100, "uint8")
    np.testing.assert_array_equal(read(detect(flat, flat + TRUTH * np.uint8(80)).change), TRUTH)


def test_auto_takes_irmad_for_fine_imagery_without_visible_bands():
    result = detect(*scene(2), north_up(0.5))
    assert "no red, green and blue" in result.summary["assumptions"][0]


def test_a_building_model_on_coarse_imagery_gets_a_warning():
    result = detect(*(x[:, :32, :32] for x in scene(3)), model="changestar2-buildings")
    assert "--model irmad" in result.warnings[0]


def test_an_engine_choice_that_irmad_cannot_meet_is_an_error():
    with pytest.raises(InputError, match="--device cuda"):
        detect(*scene(), device="cuda")


@pytest.mark.parametrize("rows", [1, 15, 60], ids=["a small cloud", "a tenth", "a wide flood"])
def test_something_extreme_is_found_and_hides_no_lesser_change(rows):
    pre, post = scene()
    extreme = np.indices(TRUTH.shape)[0] // rows == 1
    post[:, extreme] = np.random.default_rng(2).normal(
        20 if rows > 15 else 20_000, 3, extreme.sum()
    )
    change = read(detect(pre, post).change)
    assert change[extreme].mean() > 0.99 and f1(change[~extreme], TRUTH[~extreme]) > 0.98


def test_towers_do_not_hide_houses_in_a_surface_model():
    rows, cols = np.indices(TRUTH.shape)
    pre, post = 200 + rows / 30 + np.random.default_rng(0).normal(0, 0.1, (2, *TRUTH.shape))
    post += TRUTH * np.where(cols < 75, 2.5, 60)
    assert f1(read(detect(pre, post, north_up(1)).change), TRUTH) > 0.99


@pytest.mark.parametrize("labels", [("VV", "VH"), (None, None)])
def test_radar_in_linear_power_is_converted(labels):
    rng = np.random.default_rng(0)
    ground = rng.normal(-12, 4, (2, *TRUTH.shape))
    paths = [
        write(
            name,
            (10 ** (decibels / 10) * rng.gamma(20, 0.05, ground.shape)).astype("float32"),
            COARSE,
            descriptions=labels,
        )
        for name, decibels in (("a.tif", ground), ("b.tif", ground - 10 * TRUTH))
    ]
    result = geochange.detect(*paths)
    assert f1(read(result.change), TRUTH) > 0.97
    assert sum("decibels" in text for text in result.summary["assumptions"]) == 2
