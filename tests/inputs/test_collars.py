import numpy as np
import pytest
from scipy import ndimage

import geochange
from tests.scenes import cut_into_sheets, north_up, read, write

RNG = np.random.default_rng(0)
GROUND = ndimage.gaussian_filter(RNG.normal(120, 110, (3, 240, 240)), (0, 1.5, 1.5)).astype("uint8")
ROWS, COLS = np.indices((240, 240))
SHAPES = {
    "corner": ROWS + COLS < 150,
    "small wedge": ROWS + COLS > 430,
    "thin strip": COLS >= 238,
    "frame": np.abs(ROWS - 120) + np.abs(COLS - 120) > 110,
}


def detect(model, pre, post, keep_collars=False, **options):
    paths = write("pre.tif", pre, **options), write("post.tif", post, **options)
    return geochange.detect(
        *paths, model=model, threshold=0.15, keep_collars=keep_collars, overwrite=True
    )


def assert_left_out(change, collar, margin=4):
    assert (change[collar] == 255).all() and not (change == 1).any()
    assert not change[~ndimage.maximum_filter(collar, 2 * margin + 1)].any()


@pytest.mark.parametrize("fill", [0, 255, 253])
@pytest.mark.parametrize("shape", SHAPES)
def test_an_undeclared_collar_is_nodata_and_the_run_says_so(toy, shape, fill):
    result = detect(toy, GROUND, np.where(SHAPES[shape], np.uint8(fill), GROUND))
    assert_left_out(read(result.change), SHAPES[shape], margin=0)
    assert "--keep-collars" in result.warnings[0] and "collar" in result.report.read_text()
    assert result.summary["unseen_pixels"] == {"collar": (read(result.change) == 255).sum()}


def test_an_edge_that_was_resampled_gets_a_margin(toy):
    opacity = ndimage.uniform_filter(SHAPES["corner"].astype(float), 3)
    result = detect(toy, GROUND, np.round(GROUND * (1 - opacity)).astype("uint8"))
    assert_left_out(read(result.change), SHAPES["corner"])


@pytest.mark.parametrize("nodata", [None, 0])
def test_jpeg_collars_of_each_date_are_found(toy, nodata):
    black, white = SHAPES["corner"], SHAPES["corner"][::-1, ::-1]
    creation = {"compress": "jpeg", "photometric": "ycbcr", "tiled": True}
    result = detect(
        toy,
        GROUND * ~black,
        np.where(white, np.uint8(255), GROUND),
        creation=creation,
        nodata=nodata,
    )
    assert_left_out(read(result.change), black | white, 6)


@pytest.mark.parametrize(("dtype", "fill"), [("uint16", 0), ("float32", -9999)])
def test_collars_of_other_types_stay_out_of_the_fit(dtype, fill):
    pre = GROUND.astype(dtype) * 20
    post = np.where(SHAPES["corner"], fill, pre + RNG.integers(0, 9, pre.shape)).astype(dtype)
    paths = write("a.tif", pre, north_up(10)), write("b.tif", post, north_up(10))
    assert_left_out(read(geochange.detect(*paths).change), SHAPES["corner"])


def painted(where, colour):
    return np.where(where, np.clip(colour, 0, 255), GROUND).astype("uint8")


@pytest.mark.parametrize(
    "post",
    [
        painted((abs(ROWS - 100) < 40) & (abs(COLS - 100) < 50), 255),
        painted((ROWS < 50) & (abs(COLS - 120) < 45), 255),
        painted((ROWS < 50) & (COLS < 70), 255),
        painted(ROWS < 100, RNG.normal(248, 4, GROUND.shape)),
        painted(ROWS < 140, 400 - 2 * ROWS),
        painted(COLS < 100, RNG.normal(6, 2, GROUND.shape)),
    ],
    ids=["roof", "roof on the edge", "roof in a corner", "snow", "glare", "dark water"],
)
def test_white_roofs_snow_and_dark_water_stay_valid(toy, post):
    result = detect(toy, GROUND, post)
    assert result.polygon_count and result.summary["valid_pixels"] == 240**2


def test_a_large_jpeg_2000_file_is_probed_in_its_overviews(toy):
    pre, collar = np.tile(GROUND, (1, 5, 5)), np.add(*np.indices((1200, 1200))) < 500
    creation = {"quality": 100, "reversible": True, "blockxsize": 1024, "blockysize": 1024}
    post = write("b.jp2", pre * ~collar, driver="JP2OpenJPEG", creation=creation)
    assert_left_out(read(geochange.detect(write("a.tif", pre), post, model=toy).change), collar)


def test_keep_collars_turns_it_off(toy):
    result = detect(toy, GROUND, GROUND * ~SHAPES["corner"], keep_collars=True)
    np.testing.assert_array_equal(read(result.change), SHAPES["corner"])


def test_a_collar_is_found_in_each_sheet_also_in_one_that_is_all_collar(toy):
    collar = ROWS + COLS < 200
    (
        cut_into_sheets("2019", GROUND, 80, 2019),
        cut_into_sheets("2023", painted(collar, 255), 80, 2023),
    )
    result = geochange.batch("2019", "2023", model=toy, threshold=0.15)
    assert_left_out(read("changes/change.vrt"), collar)
    assert "--keep-collars" in result.warnings[0]


def test_a_collar_is_found_at_another_scale_and_in_another_grid(toy):
    post = painted(SHAPES["corner"], 255).repeat(4, 1).repeat(4, 2)
    result = geochange.detect(
        write("a.tif", GROUND), write("b.tif", post, north_up(0.125)), model=toy, threshold=0.15
    )
    assert_left_out(read(result.change), SHAPES["corner"])


def test_a_date_without_any_imagery_gets_a_warning(toy):
    assert "POST is flat" in detect(toy, GROUND, GROUND * 0).warnings[0]
