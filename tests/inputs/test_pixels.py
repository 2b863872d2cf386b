import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.enums import ColorInterp as C

import geochange
from geochange import InputError
from geochange._raster.colours import colour_named
from tests import toys
from tests.scenes import f1, north_up, pair, read, warped, write

PRE, POST, TRUTH = pair()
RGBA = [C.red, C.green, C.blue, C.alpha]
UNLABELLED = {"photometric": "minisblack"}


def detect(model, post="post.tif", **options):
    return geochange.detect("pre.tif", post, model=model, overwrite=True, **options)


def write_with_gap(name, values, gap, how):
    if how == "alpha":
        write(name, np.vstack([values * ~gap, [~gap * np.uint8(255)]]), colorinterp=RGBA)
    elif how in ("internal mask", "external mask"):
        write(name, values * ~gap)
        with (
            rasterio.Env(GDAL_TIFF_INTERNAL_MASK=how == "internal mask"),
            rasterio.open(name, "r+") as dst,
        ):
            dst.write_mask(~gap)
    else:
        dtype, fill, declared = how
        write(
            name,
            np.where(gap, fill, values.astype(dtype)).astype(dtype),
            nodata=fill if declared else None,
        )


@pytest.mark.parametrize(
    "how",
    [
        ("uint8", 0, True),
        ("uint8", 255, True),
        ("int16", -9999, True),
        ("uint16", 65535, True),
        ("float32", np.nan, True),
        ("float32", np.nan, False),
        ("float32", -3.4e38, True),
        ("float32", -3.4e38, False),
        ("uint8", 0, False),
        "alpha",
        "internal mask",
        "external mask",
    ],
    ids=str,
)
def test_different_collars_are_nodata_and_their_edges_no_change(blurry_toy, how):
    rows, cols = np.indices(TRUTH.shape)
    gaps = rows + cols < 50, cols > 100 - rows // 9
    for name, gap in zip(("pre.tif", "post.tif"), gaps, strict=True):
        write_with_gap(name, POST, gap, how)
    result = detect(blurry_toy, nodata=0 if how == ("uint8", 0, False) else None)
    for path in (result.change, result.probability):
        np.testing.assert_array_equal(read(path), (gaps[0] | gaps[1]) * 255)


def test_a_dark_pixel_with_one_band_at_nodata_stays_valid(toy):
    for name, values in (("pre.tif", PRE), ("post.tif", POST)):
        write(name, values * np.array([0, 1, 1], "uint8")[:, None, None], nodata=0)
    np.testing.assert_array_equal(read(detect(toy, threshold=0.3).change), TRUTH)


@pytest.mark.parametrize("size", [0.5, 0.25], ids=["aligned", "warped"])
def test_near_infrared_tagged_as_alpha_is_no_mask(toy, size):
    infrared = np.where(np.indices(TRUTH.shape)[1] < 80, 0, PRE[0] * 3).astype("uint8")
    values = np.vstack([POST, [infrared]]).repeat(int(0.5 / size), 1).repeat(int(0.5 / size), 2)
    write("pre.tif", PRE), write("post.tif", values, north_up(size), colorinterp=RGBA)
    result = detect(toy, threshold=0.35)
    np.testing.assert_array_equal(read(result.change), TRUTH)
    assert any("tagged as alpha" in text for text in result.summary["assumptions"])


LAYOUTS = {
    "rgba": (np.vstack([POST, POST[:1] * 0 + 255]), {"colorinterp": RGBA}, {}),
    "bgr tagged": (
        POST[::-1],
        {"colorinterp": [C.blue, C.green, C.red], "creation": UNLABELLED},
        {},
    ),
    "bgr described": (POST[::-1], {"descriptions": ["Blue", "Green", "Red"]}, {}),
    "multispectral": (
        POST[[0, 2, 1, 0, 1, 2]],
        {
            "descriptions": [
                "coastal blue",
                "B2 blue",
                "green",
                "red (665 nm)",
                "red_edge",
                "near infrared",
            ]
        },
        {},
    ),
    "named": (POST[[1, 2, 1, 0, 0]], {}, {"post_bands": "4,3,2"}),
    "planar": (POST, {"creation": {"interleave": "band", "compress": "lzw"}}, {}),
    "8 bits in uint16": (POST.astype("uint16"), {}, {}),
    "11 bits": ((POST * (2047 / 255)).round().astype("uint16"), {}, {}),
    "16 bits": (POST.astype("uint16") * 257, {}, {}),
    "0 to 10000": ((POST * (10000 / 255)).round().astype("int16"), {}, {}),
    "reflectance": ((POST / 255).astype("float32"), {}, {}),
    "scale and offset": (
        (POST / 255 / 2e-5 + 10000).round().astype("uint16"),
        {"scales": [2e-5] * 3, "offsets": [-0.2] * 3},
        {},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_another_layout_or_bit_depth_gives_the_result_of_clean_rgb(toy, layout):
    values, properties, options = LAYOUTS[layout]
    write("pre.tif", PRE), write("post.tif", values, **properties)
    np.testing.assert_array_equal(read(detect(toy, **options).probability), TRUTH * 71)


@pytest.mark.parametrize(
    ("description", "colour"),
    [
        ("Red", "red"),
        ("B04", "red"),
        ("NIR", "nir"),
        ("Near-Infrared", "nir"),
        ("Red Edge", "other"),
        ("Band 1", None),
        ("B4", None),
        ("covered", None),
    ],
)
def test_band_descriptions(description, colour):
    assert colour_named(description) == colour


def test_unlabelled_bands_get_a_warning_or_an_error_that_names_the_option(toy):
    write("pre.tif", PRE), write("post.tif", POST[[0, 1, 2, 0]].astype("uint16"))
    assert "--bands 3,2,1" in detect(toy).warnings[0]
    write("post.tif", POST[[0, 1, 2, 0, 1, 2]])
    with pytest.raises(InputError, match="--bands"):
        detect(toy)


def test_scaling_does_not_cancel_a_change_of_most_of_the_scene(toy):
    flooded = np.indices(TRUTH.shape)[1] > 10
    pre = PRE.astype("uint16") * 4 + 2600
    write("pre.tif", pre), write("post.tif", np.where(flooded, pre // 8, pre))
    result = detect(toy)
    np.testing.assert_array_equal(read(result.change), flooded)
    assert sum("as white" in text for text in result.summary["assumptions"]) == 2


def test_matching_radiometry_removes_a_haze_and_keeps_the_change(toy):
    write("pre.tif", PRE), write("post.tif", (POST * 0.55 + 110).astype("uint8"))
    assert read(detect(toy, threshold=0.2).change).all()
    matched = detect(toy, threshold=0.2, match_radiometry=True)
    np.testing.assert_array_equal(read(matched.change), TRUTH)


def test_palette_and_grey_are_read_as_a_gis_shows_them(toy):
    index = TRUTH.astype("uint8")
    index[50:, 60:] = 2
    write("pre.tif", np.full((1, *TRUTH.shape), 10, "uint8"))
    with rasterio.open(write("post.tif", index, nodata=2), "r+") as dst:
        dst.write_colormap(1, {0: (10, 10, 10), 1: (255, 200, 145), 2: (0, 0, 0)})
    np.testing.assert_array_equal(read(detect(toy).probability), np.array([0, 75, 255])[index])


@pytest.mark.parametrize(
    ("driver", "suffix"),
    [("JPEG", "jpg"), ("WEBP", "webp"), ("JP2OpenJPEG", "jp2"), ("VRT", "vrt"), ("PNG", "png")],
)
def test_other_file_formats(toy, driver, suffix):
    write("pre.tif", PRE)
    rasterio.shutil.copy(write("clean.tif", POST).absolute(), f"post.{suffix}", driver=driver)
    assert f1(read(detect(toy, f"post.{suffix}", threshold=0.35).change), TRUTH) > 0.99


def test_a_model_gets_the_bands_that_its_card_names():
    model = toys.difference_model(
        "m.onnx", shape=("n", 1, "h", "w"), bands=["nir"], mean=[0], std=[1]
    )
    write("pre.tif", np.vstack([PRE, PRE[:1]]), colorinterp=[*RGBA[:3], C.undefined])
    write("post.tif", np.vstack([POST[:1], PRE]), descriptions=["NIR", "R", "G", "B"])
    np.testing.assert_array_equal(read(detect(model).change), TRUTH)


def test_the_default_model_sees_the_same_scene_however_it_is_stored(suburb):
    pre, post = (read(path, None)[:, 256:, 128:384] for path in (suburb.pre, suburb.post))
    write("pre.tif", pre), write("post.tif", post)
    clean = read(detect("auto").change)
    for crs in ("EPSG:4326", "+proj=utm +zone=33 +datum=WGS84 +units=us-ft"):
        assert f1(read(detect("auto", warped("post.tif", "warped.tif", crs)).change), clean) >= 0.9
    shifted = write("shifted.tif", post, north_up(x=500_004))
    assert f1(read(detect("auto", shifted, align=True).change), clean[:, 8:]) >= 0.9
    (
        write("pre.tif", pre.astype("uint16") * 11 + 90),
        write("post.tif", post.astype("uint16") * 11 + 90),
    )
    assert f1(read(detect("auto").change), clean) >= 0.9
    (
        write("pre.tif", pre[:, ::-1], rasterio.Affine(0.5, 0, 5e5, 0, 0.5, 5e6 - 128)),
        write("post.tif", post),
    )
    np.testing.assert_array_equal(read(detect("auto").change)[::-1], clean)
