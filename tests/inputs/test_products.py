import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil

import geochange
from geochange import InputError
from geochange._inputs.image import open_image
from geochange._notes import Notes
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.reader import Source
from tests import products
from tests.products import (
    BANDS,
    CLOUD,
    TRUTH,
    assert_right,
    band_file,
    item,
    landsat,
    packed,
    planet,
    reflectance,
    safe,
)
from tests.scenes import contents, f1, manifest, north_up, read, write, zipped


def renamed(folder, later):
    """Only its mask's name tells that the two belong together."""
    path = planet(folder, later)
    labels = {"descriptions": BANDS[:4], "scales": [1e-4] * 4}
    band_file(path.with_name("2021_0f1a_3B.tif"), read(path, None), 3, **labels), path.unlink()
    return folder


DELIVERIES = {
    "safe": safe,
    "safe by its metadata": lambda folder, later: safe(folder, later) / "MTD_MSIL2A.xml",
    "safe in a zip": lambda folder, later: safe(folder, later) and packed(folder, "zip"),
    "safe in a zip in a zip": lambda folder, later: (
        safe(folder, later) and zipped(f"order-{folder}.zip", packed(folder, "zip").name)
    ),
    "landsat": landsat,
    "landsat in a tar": lambda folder, later: packed(str(landsat(folder, later)), "tar"),
    "landsat in a tar.gz": lambda folder, later: packed(str(landsat(folder, later)), "gztar"),
    "planet": planet,
    "planet's folder": lambda folder, later: planet(folder, later).parent,
    "planet, renamed": renamed,
    "stac 1.0": item,
    "stac 1.1": lambda folder, later: item(folder, later, "1.1.0"),
    "stac's folder": lambda folder, later: item(folder, later).parent,
}


def values_of(path):
    """By meaning, as they are compared."""
    image = open_image(path, Notes())
    with Readers() as readers:
        source = Source.of(image, tuple(number for number, _ in image.colours))
        values = Mosaic([source], image.grid, readers).read(image.grid.box).values
    return dict(zip(image.meanings, values, strict=False))


@pytest.mark.parametrize("kind", DELIVERIES)
def test_a_product_opens_as_downloaded_in_reflectance_and_without_its_clouds(kind):
    paths = [DELIVERIES[kind](folder, later) for folder, later in (("a", False), ("b", True))]
    before = contents()
    for later, path in enumerate(paths):
        found, wanted = values_of(path), reflectance(bool(later))
        assert list(found) == list(BANDS[: 4 if "planet" in kind else 6])
        for name, values in found.items():
            np.testing.assert_allclose(values, wanted[name], atol=1e-4)
    result = geochange.detect(*paths)
    assert_right(read(result.change))
    assert result.summary["unseen_pixels"] == {"cloud": (read(result.change) == 255).sum()}
    assert (
        "--keep-clouds" in result.warnings[0] and "could not be seen" in result.report.read_text()
    )
    assert contents().keys() - contents("changes").keys() == before.keys()


@pytest.mark.parametrize("kind", ["safe", "landsat in a tar", "planet", "stac 1.1"])
def test_batch_takes_a_product_for_one_sheet(kind):
    paths = [DELIVERIES[kind](f"{year}/scene", year == "2023") for year in ("2019", "2023")]
    for out, where in (
        ("found", {"pre": "2019", "post": "2023"}),
        ("listed", {"manifest": manifest(paths)}),
    ):
        result = geochange.batch(out=out, **where)
        assert [sheet["status"] for sheet in result.summary["sheets"]] == ["done"]
        assert_right(read(f"{out}/change.vrt"))
        assert result.summary["unseen_share"] > CLOUD.mean()


def test_a_changed_band_or_quality_file_makes_a_product_another():
    landsat("a", False), landsat("b", True), geochange.batch("a", "b")
    band_file("b/LC08_L2SP_1_02_T1_QA_PIXEL.TIF", CLOUD * 0 + 64, 30)
    with pytest.raises(InputError, match="input files have changed"):
        geochange.batch("a", "b")


def test_keep_clouds_ignores_the_quality_band():
    result = geochange.detect(landsat("a", False), landsat("b", True), keep_clouds=True)
    assert f1(read(result.change), TRUTH | CLOUD) > 0.99 and not result.summary["unseen_pixels"]


@pytest.mark.parametrize(
    "labels",
    [
        ("SR_B5", "SR_B4", "SR_B3", "SR_B2", "QA_PIXEL"),
        ("B8, central wavelength 842 nm", "B4, central wavelength 665 nm", "B3", "B2", "SCL"),
        ("NIR", "Red", "Green", "Blue", "SCL"),
    ],
)
def test_bands_match_by_meaning_between_a_stack_and_a_product(labels):
    bands = reflectance(True)
    quality = np.where(CLOUD, 8, 64) if "QA_PIXEL" in labels else products.scl(True)
    stack = np.stack([*(bands[name] * 1e4 for name in BANDS[3::-1]), quality])
    result = geochange.detect(
        landsat("a", False), band_file("b.tif", stack, 30, descriptions=labels)
    )
    inputs = result.summary["inputs"]
    assert (inputs["pre"]["bands"], inputs["post"]["bands"]) == ([1, 2, 4, 3], [4, 3, 1, 2])
    assert_right(read(result.change))


def test_a_building_model_takes_a_folder_of_colours(toy):
    for folder, grey in (("a", TRUTH * 0), ("b", TRUTH * 200)):
        for name in ("red", "green", "blue"):
            band_file(f"{folder}/ortho_{name}.tif", grey, 0.5, dtype="uint8")
    np.testing.assert_array_equal(read(geochange.detect("a", "b", model=toy).change), TRUTH)


def test_a_files_own_scale_is_not_applied_on_top_of_the_providers():
    landsat("a", False)
    red = reflectance(False)["red"]
    band_file("a/LT05_L2SP_1_02_T1_SR_B3.TIF", red * 1e4, 30, scales=[1e-4])
    write("a/LT05_L2SP_1_02_T1_SR_B1.TIF", red.astype("float32"), north_up(30))
    for name in ("red", "blue"):
        np.testing.assert_allclose(values_of("a")[name], red, atol=1e-4)


def test_an_offset_that_the_pixels_have_lost_is_not_applied(caplog):
    path = item("a", True)
    band_file("a/5.tif", TRUTH * 0 + 400, 10)
    assert values_of(path)["blue"].max() == pytest.approx(0.04) and "lost the offset" in caplog.text


def test_a_band_that_ends_before_the_others_leaves_nodata():
    root = safe("b", True)
    swir = next(root.rglob("*B11*"))
    write(swir, read(swir) * (np.arange(60) < 55).astype("uint16"), north_up(20))
    change = read(geochange.detect(safe("a", False), root).change)
    assert (change[:, 110:] == 255).all() and not change[:60, 100:110].any()


@pytest.mark.parametrize("where", ["assets", "item"])
def test_a_named_item_may_be_remote(web, where):
    href = f"{web}/b/{{}}?sig=SECRET" if where == "assets" else "{}"
    post = item("b", True, href=href)
    post = post.rename("post.json") if where == "assets" else f"{web}/{post}?sig=SECRET"
    result = geochange.detect(item("a", False), post)
    assert_right(read(result.change))
    assert not any(b"SECRET" in content for content in contents("changes").values())


def test_an_item_that_only_lies_in_a_folder_leads_to_no_request(web):
    item("a", False), Path("b").mkdir()
    item("served", True, href=f"{web}/served/{{}}").rename("b/item.json")
    with pytest.raises(InputError, match="without imagery"):
        geochange.detect("a", "b")
    with pytest.raises(InputError, match="holds no rasters"):
        geochange.batch("a", "b")


def test_netcdf_with_a_variable_a_band():
    for name, later in (("a", False), ("b", True)):
        values = np.stack(list(reflectance(later).values())).astype("float32")
        rasterio.shutil.copy(write("t.tif", values, north_up(30)), f"{name}.nc", driver="netCDF")
    assert f1(read(geochange.detect("a.nc", "b.nc").change), TRUTH | CLOUD) > 0.99


def damaged_zip():
    Path("a.zip").write_bytes(packed(str(landsat("a", False)), "zip").read_bytes()[:5000])
    return "a.zip"


def deep_zip():
    return zipped("3.zip", zipped("2.zip", packed(str(landsat("a", False)), "zip").name))


def crowded_zip():
    with zipfile.ZipFile("a.zip", "w") as archive:
        for number in range(101):
            archive.writestr(f"{number}.tif", "")
    return "a.zip"


def bands_apart():
    write(
        landsat("a", False) / "LT05_L2SP_1_02_T1_SR_B4.TIF",
        CLOUD.astype("uint16"),
        north_up(30, x=6e5),
    )
    return "a"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (damaged_zip, "download it again"),
        (deep_zip, "only 2 deep"),
        (crowded_zip, "the limit of 100"),
        (bands_apart, "not bands of one image"),
        (lambda: landsat("a", False) and landsat("a", True), "2 separate images"),
        (lambda: planet("a", False).unlink() or "a", "only quality bands"),
        (
            lambda: Path("a.json").write_text('{"type": "FeatureCollection"}') and "a.json",
            "no STAC item",
        ),
        (lambda: Path("a.json").write_text('{"assets": 3}') and "a.json", "no valid STAC item"),
        (lambda: item("a", False).rename("a.json"), "none of this item's rasters"),
    ],
)
def test_a_faulty_delivery_gets_its_cause(monkeypatch, make, message):
    monkeypatch.setattr("geochange._raster.archives.MAX_ENTRIES", 100)
    with pytest.raises(InputError, match=message):
        geochange.detect(make(), landsat("later", True))


def test_real_dates_five_days_apart_are_not_change(shared):
    folder = shared / "data/satellite/s2_l2a_dates"
    result = geochange.detect(*(next(folder.glob(f"*202308{day}*")) for day in (13, 18)))
    assert (read(result.change) == 1).mean() < 0.03 and 0.6 < result.summary["unseen_share"] < 0.9
    assert result.summary["inputs"]["pre"]["offsets"] == [0] * 4


def test_real_catalogues_are_understood(shared):
    """Only their text is read: their assets are remote."""
    from geochange._inputs.products.stac import _assets, _parse
    from geochange._inputs.quality import scheme_of

    offsets = {
        "cdse": -0.1,
        "S2A_12RWT": 0,
        "T60CWS": -0.1,
        "T47XML": -0.1,
        "T06VVN": None,
        "LC09": -0.2,
    }
    for path in (shared / "data/satellite/stac_items").glob("*/*.json"):
        assets = _assets(_parse(path.read_bytes(), str(path)))
        for key in (key for key in offsets if key in str(path)):
            assert (
                next(a for a in assets if a.bands[0].meaning == "red").bands[0].offset
                == offsets[key]
            )
        if path.parent.name != "maxar" and not path.name.startswith("pr_m"):
            assert any(scheme_of(asset.label) for asset in assets), path
