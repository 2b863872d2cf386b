"""Satellite products made by code, laid out and named as their providers do."""

import json
import shutil
from pathlib import Path

import numpy as np
from scipy import ndimage

from tests.scenes import north_up, write

SIDE = 120
BANDS = ("blue", "green", "red", "nir", "swir16", "swir22")
TRUTH, CLOUD = np.zeros((2, SIDE, SIDE), bool)
TRUTH[20:40, 60:100] = CLOUD[70:100, 10:50] = True


def reflectance(later):
    """By band. Pixels come in squares of four, so that a coarser band loses nothing."""
    ground = np.random.default_rng(0).uniform(0.05, 0.3, (6, SIDE // 2, SIDE // 2))
    ground += np.random.default_rng(1 + later).normal(0, 0.002, ground.shape)
    values = ground.repeat(2, 1).repeat(2, 2)
    return dict(
        zip(BANDS, np.where(CLOUD & later, 0.8, values + 0.1 * (TRUTH & later)), strict=True)
    )


def band_file(path, values, metres, coarser=1, dtype="uint16", **options):
    values = np.round(values[..., ::coarser, ::coarser]).astype(dtype)
    return write(path, values, north_up(metres * coarser), **options)


def scl(later):
    return np.where(CLOUD & later, 9, 4)


def safe(folder, later):
    """The later one has the offset of baseline 04.00."""
    root = Path(folder, f"S2A_MSIL2A_2021_N0{5 if later else 3}00_R089_T33TWM_2021.SAFE")
    images, bands = root / "GRANULE/L2A_T33TWM/IMG_DATA", reflectance(later)
    for name, number in zip(BANDS, ("B02", "B03", "B04", "B08", "B11", "B12"), strict=True):
        for coarser in (2,) if "swir" in name else (1, 2):
            path = images / f"R{coarser}0m/T33TWM_2021_{number}_{coarser}0m.tif"
            band_file(path, bands[name] * 1e4 + 1000 * later, 10, coarser)
    band_file(images / "R20m/T33TWM_2021_SCL_20m.tif", scl(later), 10, 2, "uint8")
    for extra in (
        "R10m/T33TWM_2021_AOT_10m",
        "R10m/T33TWM_2021_TCI_10m",
        "../QI_DATA/MSK_CLDPRB_20m",
    ):
        band_file(images / f"{extra}.tif", scl(later) * 0 + 99 * later, 10)
    offsets = "".join(f'<BOA_ADD_OFFSET band_id="{n}">-1000</BOA_ADD_OFFSET>' for n in range(13))
    full = '<BOA_QUANTIFICATION_VALUE unit="none">10000</BOA_QUANTIFICATION_VALUE>'
    (root / "MTD_MSIL2A.xml").write_text(f"<P>{full}{offsets * later}</P>")
    return root


def landsat(folder, later):
    """Landsat 5, then 8, whose numbers mean other bands."""
    stem, numbers = (
        (f"{folder}/LC08_L2SP_1_02_T1", "234567")
        if later
        else (f"{folder}/LT05_L2SP_1_02_T1", "123457")
    )
    for number, values in zip(numbers, reflectance(later).values(), strict=True):
        band_file(f"{stem}_SR_B{number}.TIF", (values + 0.2) / 2.75e-5, 30)
    band_file(f"{stem}_QA_PIXEL.TIF", np.where(CLOUD & later, 8, 64), 30)
    for extra in ("SR_B1", "ST_B10", "QA_RADSAT") if later else ("ST_B6", "SR_CLOUD_QA"):
        band_file(f"{stem}_{extra}.TIF", np.random.default_rng(5).uniform(1, 9e3, CLOUD.shape), 30)
    keys = "GROUP = {}\nREFLECTANCE_MULT_BAND_2 = {}\nREFLECTANCE_ADD_BAND_2 = {}\n"
    Path(f"{stem}_MTL.txt").write_text(
        keys.format("LEVEL1_RADIOMETRIC_RESCALING", 2e-5, -0.1)
        + keys.format("LEVEL2_SURFACE_REFLECTANCE_PARAMETERS", 2.75e-5, -0.2)
    )
    return Path(folder)


def planet(folder, later):
    mask = np.zeros((8, SIDE, SIDE))
    mask[5] = CLOUD & later
    band_file(f"{folder}/2021_0f1a_3B_udm2_clip.tif", mask, 3, dtype="uint8")
    values = np.stack(list(reflectance(later).values())[:4]) * 1e4
    return band_file(f"{folder}/2021_0f1a_3B_AnalyticMS_SR_clip.tif", values, 3)


def item(folder, later, version="1.0.0", href="{}", **properties):
    """Its files' names say nothing, and it states an offset that the later date alone has."""
    assets = {"SCL": {"href": href.format("q.tif")}}
    band_file(f"{folder}/q.tif", scl(later), 10, 2, "uint8")
    for number, (name, values) in enumerate(reversed(reflectance(later).items())):
        band_file(f"{folder}/{number}.tif", values * 1e4 + 1000 * later, 10)
        described = {
            "eo:bands": [{"common_name": name}],
            "raster:bands": [{"scale": 1e-4, "offset": -0.1}],
        }
        if version == "1.1.0":
            described = {
                "bands": [{"eo:common_name": name}],
                "raster:scale": 1e-4,
                "raster:offset": -0.1,
            }
        assets[f"asset{number}"] = {"href": href.format(f"{number}.tif")} | described
    properties |= {"datetime": "2021-05-13T00:00:00Z", "earthsearch:boa_offset_applied": not later}
    content = {
        "type": "Feature",
        "stac_version": version,
        "id": "scene",
        "geometry": None,
        "links": [],
    }
    Path(folder, "item.json").write_text(
        json.dumps(content | {"properties": properties, "assets": assets})
    )
    return Path(folder, "item.json")


def packed(folder, kind):
    archive = shutil.make_archive(folder, kind, folder)
    shutil.rmtree(folder)
    return Path(archive)


def assert_right(change):
    """The true change and no other, and nodata on the cloud and a margin around it."""
    assert (change[ndimage.maximum_filter(CLOUD, 3)] == 255).all()
    clear = ~ndimage.maximum_filter(CLOUD, 23)
    assert (change[clear] != TRUTH[clear]).sum() <= 8
