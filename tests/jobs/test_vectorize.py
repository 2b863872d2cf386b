import json
import math
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
from affine import Affine
from rasterio.features import rasterize
from scipy import ndimage

import geochange
from geochange import InputError
from tests.scenes import CRS, north_up, pair, polygons, rasterised, visible_files, write

MASK = pair(700, 600)[2]


@pytest.mark.parametrize(
    "values",
    [
        MASK.astype("uint8"),
        MASK * np.uint8(255),
        np.where(MASK, 0.9, 0.2).astype("float32"),
        np.where(MASK, 90, 20).astype("uint8"),
    ],
    ids=["0-1", "0-255", "float", "percent"],
)
def test_polygons_rasterise_back_to_the_mask(values):
    frame = polygons(geochange.vectorize(write("mask.tif", values), "out.gpkg"))
    assert len(frame) == ndimage.label(MASK)[1]
    np.testing.assert_array_equal(rasterised(frame, MASK.shape), MASK)
    assert frame.confidence.to_numpy() == pytest.approx(1 if values.min() == 0 else 0.9)


@pytest.mark.parametrize(
    ("crs", "transform", "area"),
    [
        ("EPSG:32633", north_up(1), 100 / 0.9996**2),
        ("EPSG:3857", north_up(2, 0, 8_399_738), 100.33),  # 60 degrees north
        ("EPSG:2227", north_up(1 / 0.3048006, 6_561_666, 2_000_000), 100),
        ("EPSG:4326", north_up(1e-5, 10, 60), 100 * 0.558 * 1.11412),
        ("EPSG:4326", north_up(1e-5, 179.99995, 0), 100 * 1.11319 * 1.10574),
        ("EPSG:32660", north_up(1, 833_973.5, 100), 100 / 1.00098**2),  # across the dateline
        ("EPSG:32633", Affine(0.6, 0.8, 500_000, 0.8, -0.6, 5e6), 100 / 0.9996**2),
        ('LOCAL_CS["site",UNIT["foot",0.3048]]', north_up(1, 0, 0), 100 * 0.3048**2),
    ],
    ids=[
        "utm",
        "mercator",
        "feet",
        "degrees",
        "degrees-dateline",
        "utm-dateline",
        "rotated",
        "local",
    ],
)
def test_areas_are_true_square_metres(crs, transform, area):
    result = geochange.vectorize(
        write("mask.tif", np.ones((10, 10), "uint8"), transform, crs), "out.gpkg"
    )
    assert polygons(result).area_m2.item() == pytest.approx(area, rel=3e-4)
    assert result.changed_area_m2 == pytest.approx(area, rel=3e-4)


def test_small_polygons_go_and_outlines_are_simplified():
    mask = np.hypot(*(np.indices((100, 100)) - 50)) < 30
    mask[2:4, 2:4] = True
    path = write("mask.tif", mask.astype("uint8"))
    (disc,) = polygons(geochange.vectorize(path, "out.gpkg", min_area=2, simplify=0.6)).geometry
    assert len(disc.exterior.coords) < 40
    assert disc.area == pytest.approx(math.pi * 15**2, rel=0.05)


def test_an_empty_mask_gives_an_empty_layer_with_its_fields():
    frame = polygons(geochange.vectorize(write("mask.tif", np.zeros((9, 9), "uint8")), "out.gpkg"))
    assert frame.empty and frame.crs.to_epsg() == 32633
    assert list(frame.columns) == ["area_m2", "confidence", "change_type", "geometry"]


@pytest.mark.parametrize("suffix", [".geojson", ".fgb", ".parquet"])
def test_other_formats_hold_the_same_polygons(suffix):
    geochange.vectorize(write("mask.tif", MASK.astype("uint8")), f"out{suffix}")
    frame = (geopandas.read_parquet if suffix == ".parquet" else geopandas.read_file)(
        f"out{suffix}"
    )
    assert frame.crs.to_epsg() == (4326 if suffix == ".geojson" else 32633)
    np.testing.assert_array_equal(rasterised(frame.to_crs(32633), MASK.shape), MASK)
    assert sorted(p.name for p in Path().iterdir()) == ["mask.tif", f"out{suffix}"]
    if suffix == ".geojson":
        assert "crs" not in json.loads(Path("out.geojson").read_text())


def test_without_a_crs_no_square_metres_are_invented():
    path = write("mask.tif", np.ones((4, 5), "uint8"), None, None)
    result = geochange.vectorize(path, "out.gpkg")
    assert result.changed_area_m2 is None and polygons(result).area_m2.isna().all()
    assert geochange.vectorize(path, "sized.gpkg", gsd=2).changed_area_m2 == 80
    with pytest.raises(InputError, match="--gsd"):
        geochange.vectorize(path, "other.gpkg", min_area=5)


def test_a_photo_an_unknown_format_and_an_existing_file_are_refused():
    photo, mask = write("photo.tif", pair()[1]), write("mask.tif", MASK.astype("uint8"))
    with pytest.raises(InputError, match="no mask"):
        geochange.vectorize(photo, "out.gpkg")
    with pytest.raises(InputError, match=r"\.fgb"):
        geochange.vectorize(mask, "out.dxf")
    Path("kept.gpkg").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        geochange.vectorize(mask, "kept.gpkg")
    assert visible_files(".") == ["kept.gpkg", "mask.tif", "photo.tif"]
    assert Path("kept.gpkg").read_text() == "mine"


@pytest.mark.parametrize(
    ("transform", "crs"), [(north_up(), CRS), (Affine(1e-5, 0, 15, 0, -5e-6, 60), "EPSG:4326")]
)
def test_regularize_gives_a_turned_house_right_angles_on_the_ground(transform, crs):
    house = shapely.affinity.rotate(shapely.box(20, 20, 70, 50) - shapely.box(50, 35, 80, 60), 25)
    mask = rasterize([house, shapely.box(90, 90, 91, 91), shapely.box(0, 80, 30, 100)], (100, 100))
    raster = write("mask.tif", mask.astype("uint8"), transform, crs)
    plain, squared = (
        polygons(geochange.vectorize(raster, f"{on}.gpkg", regularize=on)) for on in (False, True)
    )
    assert len(squared) == 3 and squared.is_valid.all()
    np.testing.assert_allclose(squared.area_m2, plain.area_m2, rtol=0.05)
    assert squared.within(shapely.box(*plain.total_bounds).buffer(transform.a)).all()
    outline = squared.to_crs(CRS).geometry[squared.area_m2.idxmax()]
    sides = np.diff(shapely.get_coordinates(outline) @ [1, 1j])
    np.testing.assert_allclose(np.abs(np.angle(sides / np.roll(sides, 1), deg=True)), 90, atol=0.5)
    assert len(sides) <= 10 and np.abs(sides).min() >= 1  # no slight steps in the walls
