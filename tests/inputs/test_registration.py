import numpy as np
import pytest
from scipy import ndimage

import geochange
from geochange._inputs.correlation import estimate_shift
from geochange._inputs.smoothing import Ties, smooth
from geochange._run.store import BlockStore
from tests.scenes import cut_into_sheets, north_up, read, warped, write

ROWS, COLS = np.indices((400, 400)) - 200.0
GROUND = ndimage.gaussian_filter(
    np.random.default_rng(0).normal(128, 220, (3, 400, 400)), (0, 1.5, 1.5)
)
ERRORS = {
    "affine": (COLS * 0.03 + 6, -ROWS * 0.03 + 5),
    "field": (4 * np.cos(COLS / 90) + 6, 4 * np.sin(ROWS / 90) - 5),
}


def detect(model, **options):
    return geochange.detect("pre.tif", "post.tif", model=model, overwrite=True, **options)


def displaced(down=0, across=0):
    places = ROWS + 200 + down, COLS + 200 + across
    bands = [ndimage.map_coordinates(band, places, mode="mirror") for band in GROUND]
    return np.clip(bands, 0, 255).astype("uint8")


@pytest.mark.parametrize("shift", [(8, -3), (-2.3, 0.6), (0, 0), (40.5, 25.25)])
def test_a_shift_is_measured_to_a_fraction_of_a_pixel(suburb, shift):
    moved = ndimage.shift(read(suburb.post, None).astype(float), (0, *shift[::-1]), order=3)
    window = np.s_[:, 128:384, 128:384]
    found = estimate_shift(
        [(read(suburb.pre, None)[window], moved[window], np.ones((256, 256), bool))]
    )
    assert found == pytest.approx(shift, abs=0.2)


def test_unrelated_or_flat_imagery_gives_no_shift():
    first, second = np.random.default_rng(0).random((2, 3, 128, 128))
    valid = np.ones((128, 128), bool)
    assert estimate_shift([(first, second, valid)]) is None
    assert estimate_shift([(first * 0, second, valid)]) is None


def test_a_shift_is_reported_and_align_removes_it(toy, suburb):
    image = read(suburb.pre, None)
    write("pre.tif", image), write("post.tif", np.roll(image, (-3, 8), (1, 2)))
    unaligned = detect(toy, threshold=0.1, align=False)
    assert "8.5 pixels" in unaligned.warnings[0] and "--align" in unaligned.warnings[0]
    assert unaligned.summary["shift"] == pytest.approx(
        {"columns": 8, "rows": -3, "metres": 4.27, "corrected": False}, abs=0.05
    )
    aligned = detect(toy, threshold=0.1, align=True)
    assert unaligned.polygon_count > 100 and aligned.polygon_count == 0 and not aligned.warnings
    assert aligned.summary["valid_pixels"] == 504 * 509


@pytest.mark.parametrize("kind", ERRORS)
def test_a_harmful_error_that_varies_is_corrected_unasked_and_true_change_stays(toy, kind):
    pre = displaced()
    pre[:, 300:330, 50:90] = 0
    write("pre.tif", pre), write("post.tif", displaced(*ERRORS[kind]))
    result = detect(toy, threshold=0.1)
    found, change = result.summary["registration"], read(result.change)
    assert (
        found["correction"] == kind and found["remaining_pixels"] < 0.3 < 7 < found["error_pixels"]
    )
    assert "--no-align" in result.warnings[0] and result.summary["shift"]["corrected"]
    assert (change[300:330, 50:90] == 1).mean() > 0.98
    assert (change == 1).sum() < 1200 + 0.003 * change.size and (change == 255).mean() < 0.06


def test_no_align_forbids_it_and_a_tolerable_error_only_gets_a_warning(toy, cli):
    write("pre.tif", displaced()), write("post.tif", displaced(*ERRORS["affine"]))
    _, out, err = cli("detect", "pre.tif", "post.tif", "--model", toy, "--no-align", "--json")
    assert '"correction": "none"' in out and "--align corrects it" in err
    write("post.tif", displaced(3, 0))
    result = detect(toy)
    assert not result.summary["shift"]["corrected"] and "3.0 pixels" in result.warnings[0]


def test_a_lone_shape_that_moved_is_change_and_no_misregistration(toy):
    pre, post = np.full((2, 3, 300, 300), 90, "uint8")
    pre[:, 100:150, 100:150] = post[:, 120:170, 130:180] = 250
    write("pre.tif", pre), write("post.tif", post)
    np.testing.assert_array_equal(read(detect(toy).change), pre[0] != post[0])


def test_registered_dates_are_left_as_they_are_even_with_align(toy):
    post = displaced()
    post[:, 100:160, 100:160] = 255
    write("pre.tif", displaced()), write("post.tif", post)
    plain = read(detect(toy, align=False).probability)
    np.testing.assert_array_equal(read(detect(toy, align=True).probability), plain)


def test_what_cannot_be_corrected_is_measured_and_gets_a_warning(toy):
    """Neighbouring squares lean opposite ways, like tall buildings."""
    lean = np.random.default_rng(1).integers(-7, 8, (2, 9, 9)).repeat(45, 1).repeat(45, 2)
    write("pre.tif", displaced()), write("post.tif", displaced(*lean[:, :400, :400] + 4))
    result = detect(toy, align=True)
    assert any("still differ" in text for text in result.warnings)


def test_the_field_holds_across_sheets_blocks_and_a_resumed_run(toy, small_blocks, monkeypatch):
    pre, post = displaced(), displaced(*ERRORS["affine"])
    write("pre.tif", pre), write("post.tif", post)
    whole = read(detect(toy, threshold=0.01, window=100).change)
    cut_into_sheets("2019", pre, 208, 2019), cut_into_sheets("2023", post, 150, 2023)
    options, save, saved = {"model": toy, "threshold": 0.01, "window": 100}, BlockStore.save, []

    def failing(store, box, block):
        saved.append(box)
        if len(saved) == 20:
            raise OSError(28, "No space left on device")
        save(store, box, block)

    monkeypatch.setattr(BlockStore, "save", failing)
    with pytest.raises(geochange.RunError):
        geochange.batch("2019", "2023", "sheets", **options)
    assert (
        geochange.batch("2019", "2023", "sheets", workers=2, **options).summary["computed_sheets"]
        == 3
    )
    assert 0 < (whole == 1).mean() < 0.2
    np.testing.assert_array_equal(read("sheets/change.vrt"), whole)


def test_post_in_another_crs_is_aligned_too():
    coarse = north_up(10)
    write("pre.tif", displaced(), coarse)
    warped(
        write("later.tif", displaced(COLS * 0.01, -ROWS * 0.01), coarse), "post.tif", "EPSG:32632"
    )
    found = detect("irmad").summary["registration"]
    assert found["correction"] != "none" and found["remaining_pixels"] < 0.25


@pytest.mark.parametrize(
    ("count", "kind"), [(1, "none"), (4, "shift"), (10, "affine"), (200, "field")]
)
def test_few_tie_points_get_a_simpler_fit_and_wrong_ones_are_outvoted(count, kind):
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 1000, (count, 2))
    true = 20 + points / 100 + np.sin(points[:, ::-1] / 120) * 3 * (count > 10)
    noisy = true + rng.normal(0, 0.1, true.shape)
    noisy[9::10] += 30
    found, offsets = smooth(Ties(points, noisy), 70, points)
    assert found == kind
    assert count < 10 or np.median(np.abs(offsets - true)) < 0.3
