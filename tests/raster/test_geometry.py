import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from rasterio.control import GroundControlPoint
from scipy import ndimage

import geochange
from geochange import InputError
from geochange._raster import geodesy
from geochange._raster.grid import Grid, compose
from tests import toys
from tests.scenes import (
    CRS,
    TRANSFORM,
    f1,
    north_up,
    pair,
    polygons,
    rasterised,
    read,
    warped,
    write,
    write_pair,
)

PRE, POST, TRUTH = pair()
SOUTH_UP = Affine(0.5, 0, 500_000, 0, 0.5, 5e6 - 48)


def detect(model, **options):
    return geochange.detect("pre.tif", "post.tif", model=model, overwrite=True, **options)


@pytest.mark.parametrize(
    ("post", "transform", "cut"),
    [
        (POST[:, :-1], TRANSFORM, np.s_[:-1, :]),
        (POST[:, 10:, 20:], north_up(x=500_010, y=5e6 - 5), np.s_[10:, 20:]),
        (np.pad(POST, ((0, 0), (7, 3), (5, 9))), north_up(x=5e5 - 2.5, y=5e6 + 3.5), np.s_[:, :]),
        (POST[:, ::-1], SOUTH_UP, np.s_[:, :]),
        (POST[:, :, ::-1], Affine(-0.5, 0, 500_060, 0, -0.5, 5e6), np.s_[:, :]),
        (POST.transpose(0, 2, 1), Affine(0, 0.5, 500_000, -0.5, 0, 5e6), np.s_[:, :]),
        (POST, north_up(0.5 + 1e-12, 5e5 + 1e-7), np.s_[:, :]),
    ],
    ids=["a row short", "smaller", "larger", "south-up", "mirrored", "transposed", "rounding"],
)
def test_post_on_the_same_pixels_is_read_exactly(toy, small_blocks, post, transform, cut):
    write("pre.tif", PRE), write("post.tif", post, transform)
    result = detect(toy, window=40)
    np.testing.assert_array_equal(read(result.probability), TRUTH[cut] * 71)
    with rasterio.open(result.change) as src:
        assert (src.transform.c, src.transform.f) == (
            5e5 + (cut[1].start or 0) / 2,
            5e6 - (cut[0].start or 0) / 2,
        )


@pytest.mark.parametrize(
    "how", ["half a pixel", "finer", "coarser", "EPSG:4326", "EPSG:3857", "EPSG:32632"]
)
def test_post_on_another_grid_is_warped_to_pre(toy, how):
    write("pre.tif", PRE)
    if how == "half a pixel":
        write(
            "post.tif",
            ndimage.shift(POST, (0, -0.5, -0.5), order=1, mode="nearest"),
            north_up(x=5e5 + 0.25, y=5e6 - 0.25),
        )
    else:
        crs, size = {"finer": (CRS, 0.1), "coarser": (CRS, 0.75)}.get(how, (how, None))
        warped(write("clean.tif", POST), "post.tif", crs, size)
    change = read(detect(toy, threshold=0.35).change)
    assert change.shape == TRUTH.shape
    assert f1(change, TRUTH) > 0.95 and (change == 255).mean() < 0.03


def test_no_row_or_column_is_lost_to_float_truncation(toy):
    size = 0.00013888888889
    write("pre.tif", PRE, north_up(size, -73.1, 41.7), "EPSG:4326")
    write(
        "post.tif",
        POST[:, 3:, 7:],
        north_up(1 / 7200, -73.1 + 7 / 7200, 41.7 - 3 / 7200),
        "EPSG:4326",
    )
    np.testing.assert_array_equal(read(detect(toy).probability), TRUTH[3:, 7:] * 71)


@pytest.mark.parametrize(
    "transform", [SOUTH_UP, compose(TRANSFORM, Affine.rotation(25))], ids=["south-up", "rotated"]
)
def test_results_keep_the_orientation_of_pre(toy, small_blocks, transform):
    write_pair(transform=transform)
    result = detect(toy, window=40)
    np.testing.assert_array_equal(read(result.change), TRUTH)
    np.testing.assert_array_equal(rasterised(polygons(result), TRUTH.shape, transform), TRUTH)


@pytest.mark.parametrize("other", ["a turn further", "utm"])
@pytest.mark.parametrize("swap", [False, True])
def test_a_scene_across_the_dateline(toy, other, swap):
    pre, post = (POST, PRE) if swap else (PRE, POST)
    degrees = north_up(5e-6, 179.9997, -17)
    paths = [
        write("a.tif", pre, degrees, "EPSG:4326"),
        write("b.tif", post, north_up(5e-6, -180.0003, -17), "EPSG:4326"),
    ]
    if other == "utm":
        paths[1] = warped(write("c.tif", post, degrees, "EPSG:4326"), "b.tif", "EPSG:32760")
    result = geochange.detect(*paths[:: -1 if swap else 1], model=toy, threshold=0.35)
    assert result.changed_area_m2 == pytest.approx(TRUTH.sum() * 0.5324 * 0.5533, rel=0.06)
    assert result.summary["valid_pixels"] == pytest.approx(TRUTH.size, rel=0.04)


@pytest.mark.parametrize(("factor", "overviews"), [(10, False), (10, True), (3, False)])
def test_fine_imagery_is_read_at_the_models_scale(small_blocks, monkeypatch, factor, overviews):
    from geochange._engines.onnx_engine import OnnxEngine

    pre, post, truth = (x.repeat(factor, -1).repeat(factor, -2) for x in pair(40, 48))
    pre[:, 50:53, 50:53] = post[:, 50:53, 50:53] = 0
    for name, values in (("pre.tif", pre), ("post.tif", post)):
        write(name, values, north_up(0.5 / factor), nodata=0)
        with rasterio.open(name, "r+") as dst:
            dst.build_overviews([2, 4, 8] if overviews else [], rasterio.enums.Resampling.average)
    seen, predict = [], OnnxEngine.predict
    monkeypatch.setattr(
        OnnxEngine, "predict", lambda e, a, b: seen.append(a.shape) or predict(e, a, b)
    )
    change = read(
        detect(toys.difference_model("m.onnx", gsd=0.5, multiple=1), threshold=0.35).change
    )
    assert seen == [(1, 3, 40, 48)]
    assert f1(change, truth) > 0.97
    np.testing.assert_array_equal(change == 255, pre[0] == 0)


@pytest.mark.parametrize(
    ("crs", "transform", "resampled"),
    [
        ("EPSG:3857", north_up(1, 0, 8_399_738), False),
        ("EPSG:2227", north_up(1.64, 6_561_666, 2_000_000), False),
        ("EPSG:4326", north_up(4.5e-6, 10, 0), False),
        ("EPSG:4326", north_up(4.5e-6, 10, 65), True),
        (CRS, north_up(1), True),
    ],
)
def test_the_pixel_size_is_judged_in_true_metres(crs, transform, resampled):
    write_pair(transform=transform, crs=crs)
    result = detect(toys.difference_model("m.onnx", gsd=0.5), threshold=0.35)
    assert any("is read at" in text for text in result.summary["assumptions"]) == resampled
    assert f1(read(result.change), TRUTH) > 0.95


@pytest.mark.parametrize("transform", [None, TRANSFORM], ids=["plain picture", "world file"])
def test_without_a_crs_nothing_is_invented(toy, transform):
    write_pair(transform=transform, crs=None)
    result = detect(toy)
    np.testing.assert_array_equal(read(result.change), TRUTH)
    with rasterio.open(result.change) as src:
        assert src.crs is None and src.transform == (transform or Affine.identity())
    assert result.warnings and result.changed_area_m2 is None and polygons(result).crs is None
    sized = detect(toys.difference_model("m.onnx", gsd=0.5), gsd=1, threshold=0.35)
    assert sized.changed_area_m2 == pytest.approx(TRUTH.sum(), rel=0.02)


def test_plain_pictures_of_different_size_are_refused(toy):
    write("pre.tif", PRE, None, None), write("post.tif", POST[:, 1:], None, None)
    with pytest.raises(InputError, match="differ in size"):
        detect(toy)


def test_control_points_are_used_if_affine_and_refused_if_not(toy):
    def points(bend):
        corners = [(0, 0), (0, 120), (96, 0), (96, 120)]
        return [
            GroundControlPoint(r, c, 5e5 + c / 2 + bend * r * c, 5e6 - r / 2) for r, c in corners
        ], rasterio.CRS.from_string(CRS)

    write("pre.tif", PRE), write("post.tif", POST, None, None, gcps=points(0))
    np.testing.assert_array_equal(read(detect(toy).change), TRUTH)
    write("post.tif", POST, None, None, gcps=points(1e-3))
    with pytest.raises(InputError, match=r"GCPs.*gdalwarp"):
        detect(toy)


def test_an_area_of_interest_in_another_crs(toy, small_blocks):
    write_pair()
    triangle = shapely.Polygon([(500_010, 5e6 - 5), (500_050, 5e6 - 5), (500_010, 5e6 - 40.3)])
    area = geopandas.GeoDataFrame(geometry=[triangle], crs=CRS)
    area.to_crs(4326).to_file("aoi.gpkg")
    expected = np.where(rasterised(area, TRUTH.shape), TRUTH, 255)
    np.testing.assert_array_equal(read(detect(toy, aoi="aoi.gpkg").change), expected[10:81, 20:100])
    area.translate(1000).to_file("far.gpkg"), area.centroid.to_file("point.gpkg")
    for name, message in (
        ("far", "outside"),
        ("point", "points or lines"),
        ("none", "no such file"),
    ):
        with pytest.raises(InputError, match=message):
            detect(toy, aoi=f"{name}.gpkg")


def test_remote_rasters_are_read_over_http(toy, web):
    write_pair()
    result = geochange.detect(f"{web}/pre.tif", f"/vsicurl/{web}/post.tif", model=toy)
    np.testing.assert_array_equal(read(result.change), TRUTH)
    with pytest.raises(InputError, match=r"missing\.tif.*address"):
        geochange.detect(f"{web}/missing.tif", "post.tif", "other", model=toy)


def test_a_point_of_contact_has_a_place_in_another_crs():
    own = Grid(10, 10, north_up(), geodesy.to_wkt("EPSG:32633"))
    other = Grid(10, 10, north_up(), geodesy.to_wkt("EPSG:25833"))
    assert own.project(shapely.Point(10, 10), other).distance(shapely.Point(10, 10)) < 0.01
