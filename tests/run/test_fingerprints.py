"""Finished work is used again only for the very same imagery."""

import os
import shutil
from pathlib import Path

import pytest
import rasterio

import geochange
from geochange import InputError
from tests.scenes import manifest, pair, virtual, write, zipped

PRE, POST, _ = pair()


def batch(model, post, **options):
    return geochange.batch(manifest=manifest(("pre.tif", post, "a")), model=model, **options)


def ortho(values, name="ortho.tif"):
    return write(name, values)


def in_zip(name):
    return lambda values: f"/vsizip/{zipped(name, ortho(values)).absolute()}/ortho.tif"


def behind_two_vrts(values):
    ortho(values)
    if not Path("outer.vrt").exists():
        inner = virtual("inner.vrt", "ortho.tif").read_text()
        Path("outer.vrt").write_text(inner.replace(">ortho.tif<", ">inner.vrt<"))
    return "outer.vrt"


def vrt_of_zip(values):
    member = in_zip("a.zip")(values)
    return "a.vrt" if Path("a.vrt").exists() else virtual("a.vrt", member)


def assert_noticed(toy, first, second):
    write("pre.tif", PRE)
    assert batch(toy, post := first(PRE)).polygon_count == 0
    assert batch(toy, post, overwrite=True).summary["computed_sheets"] == 0
    with pytest.raises(InputError, match="input files have changed"):
        batch(toy, post := second(POST))
    assert batch(toy, post, overwrite=True).polygon_count > 0


@pytest.mark.parametrize(
    ("first", "second"),
    [(in_zip("2023.zip"), in_zip("2024.zip")), (behind_two_vrts,) * 2, (vrt_of_zip,) * 2],
    ids=["another archive", "a nested source", "an archive behind a vrt"],
)
def test_other_pixels_behind_the_same_name_are_noticed(toy, first, second):
    assert_noticed(toy, first, second)


@pytest.mark.parametrize("case", ["another path", "another version", "unversioned"])
def test_other_remote_pixels_are_noticed(toy, web, case):
    Path(case).touch()
    later = "2024" if case == "another path" else "2023"
    first, second = (
        lambda values, year=year: f"{web}/{ortho(values, f'{year}/ortho.tif')}"
        for year in ("2023", later)
    )
    assert_noticed(toy, first, second)


def test_an_address_that_is_signed_anew_is_the_same_file_but_another_id_is_not(toy, web):
    write("pre.tif", PRE), ortho(POST)
    batch(toy, f"{web}/ortho.tif?id=1&se=2026&sig=one")
    assert batch(toy, f"{web}/ortho.tif?id=1&se=2027&sig=two").summary["computed_sheets"] == 0
    with pytest.raises(InputError, match="input files have changed"):
        batch(toy, f"{web}/ortho.tif?id=2&se=2027&sig=two")


@pytest.mark.parametrize(
    "override",
    [
        '<PAMRasterBand band="1"><NoDataValue>7</NoDataValue></PAMRasterBand>',
        "<SRS>EPSG:25833</SRS>",
    ],
)
def test_a_sidecar_counts_unless_it_only_holds_statistics(toy, override):
    write("pre.tif", PRE), batch(toy, ortho(POST))
    with rasterio.open("ortho.tif") as src:
        src.stats()
    assert Path("ortho.tif.aux.xml").exists()
    assert batch(toy, "ortho.tif").summary["computed_sheets"] == 0
    Path("ortho.tif.aux.xml").write_text(f"<PAMDataset>{override}</PAMDataset>")
    with pytest.raises(InputError, match="input files have changed"):
        batch(toy, "ortho.tif")


def test_a_folder_may_move(toy):
    write("pre.tif", PRE), batch(toy, in_zip("a.zip")(POST))
    os.mkdir("moved"), shutil.move("a.zip", "moved")
    assert batch(toy, f"/vsizip/{Path.cwd()}/moved/a.zip/ortho.tif").summary["computed_sheets"] == 0
