import numpy as np
import pytest

import geochange
from tests.scenes import manifest, north_up, pair, polygons, rasterised, read, write

PRE, POST, TRUTH = pair(120, 120)


@pytest.mark.parametrize("left", [0, 70], ids=["one place", "partly one place"])
@pytest.mark.parametrize("model", ["toy", "irmad"])
def test_rows_with_other_dates_keep_their_own_polygons(toy, model, left):
    (
        write("2019.tif", PRE),
        write("2020.tif", PRE[..., : 120 - left // 2]),
        write("2021.tif", POST[..., left // 2 :], north_up(x=5e5 + left / 4)),
    )
    rows = manifest(("2019.tif", "2020.tif", "a"), ("2019.tif", "2021.tif", "b"))
    result = geochange.batch(manifest=rows, model=toy if model == "toy" else model)
    frame, own = polygons(result), np.s_[:, left // 2 :]
    assert set(frame.sheet) == {"b"} and any("different dates" in text for text in result.warnings)
    np.testing.assert_array_equal(rasterised(frame, TRUTH.shape)[own], TRUTH[own])
    np.testing.assert_array_equal(read("changes/change-2.vrt"), TRUTH[own])
    assert not read("changes/change.vrt").any()


def test_rows_that_overlap_at_the_same_dates_are_still_one_mosaic(toy):
    rows = [
        [
            write(f"{name}{left}.tif", values[..., left : left + 80], north_up(x=5e5 + left / 2))
            for name, values in (("a", PRE), ("b", POST))
        ]
        for left in (0, 40)
    ]
    result = geochange.batch(manifest=manifest(*rows), model=toy)
    assert not result.warnings
    np.testing.assert_array_equal(rasterised(polygons(result), TRUTH.shape), TRUTH)
