from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil

import geochange
from geochange import InputError
from geochange._box import Box
from geochange._raster.reader import Reader
from geochange._raster.strip import DeflatedStrip, is_deflated_strip
from tests.scenes import CRS, TRANSFORM, pair, read, write


@pytest.mark.parametrize("nodata", [0, None])
def test_the_empty_parts_of_a_sparse_scene_are_not_read(toy, monkeypatch, nodata):
    pre, post, truth = pair()
    window = ((4300, 4396), (200, 320))
    for name, values in (("pre.tif", pre), ("post.tif", post)):
        with rasterio.open(
            name,
            "w",
            "GTiff",
            6000,
            6000,
            3,
            CRS,
            TRANSFORM,
            "uint8",
            nodata,
            tiled=True,
            sparse_ok=True,
        ) as dst:
            dst.write(values, window=window)
    pixels, decode = [], Reader._decode
    monkeypatch.setattr(
        Reader,
        "_decode",
        lambda r, box, shape=None: pixels.append(box.area) or decode(r, box, shape),
    )
    change = read(geochange.detect("pre.tif", "post.tif", model=toy).change)
    expected = np.full((6000, 6000), 0 if nodata is None else 255, "uint8")
    expected[slice(*window[0]), slice(*window[1])] = truth
    assert np.array_equal(change, expected)
    assert sum(pixels) < 2 * 6000**2 / 3


@pytest.mark.parametrize(
    ("driver", "creation"),
    [
        ("GTiff", {"compress": "deflate"}),
        ("GTiff", {"compress": "deflate", "blockysize": 2100}),
        ("PNG", {}),
    ],
    ids=["strips", "one strip", "png"],
)
def test_files_of_whole_rows_are_decoded_once(toy, monkeypatch, driver, creation):
    monkeypatch.setattr("geochange._raster.reader._FITS_IN_CACHE", 0)
    monkeypatch.setattr("geochange._raster.rows._CHUNK_BYTES", 50_000)
    monkeypatch.setattr("geochange._plan.plan.BLOCK", 128)
    pre, post, truth = pair(2100, 200)
    paths = [
        write(name, values, driver=driver, creation=creation)
        for name, values in (("a", pre), ("b", post))
    ]
    pixels, decode, inflate = [], Reader._decode, DeflatedStrip._next_rows
    monkeypatch.setattr(
        Reader,
        "_decode",
        lambda r, box, shape=None: pixels.append(box.area) or decode(r, box, shape),
    )
    monkeypatch.setattr(
        DeflatedStrip, "_next_rows", lambda s, rows: pixels.append(200 * rows) or inflate(s, rows)
    )
    np.testing.assert_array_equal(
        read(geochange.detect(*paths, model=toy, window=128).probability), truth * 71
    )
    # Each date once for the result, and at most once for the statistics.
    assert 2 * truth.size <= sum(pixels) <= 4 * truth.size


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@pytest.mark.parametrize("predictor", [1, 2])
def test_one_deflated_strip_is_streamed_to_the_values_that_gdal_reads(dtype, predictor):
    values = np.random.default_rng(0).integers(0, 256, (3, 2100, 40)).astype(dtype)
    creation = {"compress": "deflate", "blockysize": 2100, "predictor": predictor}
    with rasterio.open(write("a.tif", values, creation=creation)) as src:
        assert is_deflated_strip(src)
        strip = DeflatedStrip(src, [3, 1])
    for top, bottom in ((0, 7), (7, 300), (2000, 2100), (50, 60)):
        np.testing.assert_array_equal(
            strip.read(Box(top, 0, bottom, 40)), values[[2, 0], top:bottom]
        )
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:50_000])
    with pytest.raises(InputError, match="truncated"):
        strip.read(Box(0, 0, 2100, 40))


@pytest.mark.parametrize(("side", "bands"), [(2_000_000_000, 1), (900_000, 1), (10, 1025)])
def test_an_absurd_header_is_refused_against_the_limit(side, bands):
    band = '<VRTRasterBand dataType="Byte"/>'
    Path("huge.vrt").write_text(
        f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}">{band * bands}</VRTDataset>'
    )
    with pytest.raises(InputError, match="the limit is"):
        geochange.detect("huge.vrt", "huge.vrt")


def test_a_result_that_could_pass_4_gib_is_a_bigtiff():
    from geochange._raster.cog import CogWriter, Legend
    from geochange._raster.grid import Grid

    with CogWriter(
        Path("big.tif"), Grid(50_000, 50_000, TRANSFORM, None), Legend("test"), 2048
    ) as writer:
        writer.write(Box(0, 0, 2, 2), np.ones((2, 2), "uint8"))
        writer.finish()
    assert Path("big.tif").read_bytes()[:4] == b"II+\0"
