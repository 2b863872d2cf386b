import numpy as np
import pytest

import geochange
from geochange import InputError
from tests import toys
from tests.scenes import cut_into_sheets, f1, north_up, read, write


@pytest.fixture
def scene(suburb):
    """The sample's later date, but for one corner of the earlier one."""
    post = read(suburb.post, None)
    pre = post.copy()
    pre[:, 384:, 256:384] = read(suburb.pre, None)[:, 384:, 256:384]
    return write("pre.tif", pre), write("post.tif", post)


def test_quiet_windows_are_skipped_and_the_result_stays(scene):
    options = {"model": "scdnet-buildings", "window": 128, "stride": 128}
    whole, screened = (geochange.detect(*scene, f"{s}", screen=s, **options) for s in (None, True))
    assert f1(read(screened.change), read(whole.change)) > 0.98
    assert (whole.summary["examined_share"], screened.summary["examined_share"]) == (1, 1 / 16)
    assert screened.summary["screen"]["name"] == "changestar2-buildings"
    assert "6.2% of the imagery" in screened.report.read_text()


def test_a_card_turns_it_on_and_the_result_does_not_depend_on_blocks_or_sheets(scene, request):
    model = toys.difference_model(
        "m.onnx", gain=0.5, screen="changestar2-open", window=96, threshold=0.05
    )
    whole = geochange.detect(*scene, "whole", model=model)
    assert 0 < whole.summary["examined_share"] < 0.3 and whole.polygon_count
    assert geochange.detect(*scene, "all", model=model, screen=False).summary["screen"] is None
    request.getfixturevalue("small_blocks")
    for year, path in zip(("2019", "2023"), scene, strict=True):
        cut_into_sheets(year, read(path, None), 300, year)
    result = geochange.batch("2019", "2023", model=model)
    np.testing.assert_array_equal(read("changes/change.vrt"), read(whole.change))
    assert result.summary["examined_share"] == pytest.approx(
        whole.summary["examined_share"], abs=1e-3
    )
    with pytest.raises(InputError, match="settings differ"):
        geochange.batch("2019", "2023", model=model, screen=False)


def test_the_screen_sees_the_ground_at_its_own_scale_and_in_its_own_band_order(scene):
    model = toys.difference_model(
        "m.onnx", bands=["blue", "green", "red"], threshold=0.1, terms="MIT"
    )
    paths = [
        write(p, read(p, None)[:, 384:, 128:384].repeat(3, 1).repeat(3, 2), north_up(0.5 / 3))
        for p in scene
    ]
    result = geochange.detect(*paths, model=model, window=384, stride=384, screen=True)
    assert result.summary["examined_share"] == 0.5 and result.polygon_count
    assert result.summary["screen"]["name"] == "changestar2-open"


@pytest.mark.parametrize("model", ["irmad", "p2v-general", "land cover"])
def test_it_is_refused_for_a_model_that_looks_for_something_else(scene, model):
    if model == "land cover":
        model = toys.difference_model("m.onnx", classes=["grass", "building", "water"])
    with pytest.raises(InputError, match="looks for buildings"):
        geochange.detect(*scene, model=model, screen=True)
