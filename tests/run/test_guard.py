"""No verb loses an input, a user's own file, or results that it cannot replace whole."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import geochange
from geochange import InputError
from tests import toys
from tests.scenes import (
    contents,
    cut_into_sheets,
    manifest,
    pair,
    read,
    virtual,
    visible_files,
    write,
    write_pair,
)

PRE, POST, TRUTH = pair(120, 120)


def survey():
    cut_into_sheets("2019", PRE, 60, 2019), cut_into_sheets("2023", POST, 60, 2023)


def nested_vrt(source):
    inner = virtual("inner.vrt", source).read_text()
    Path("outer.vrt").write_text(inner.replace(">out/probability.tif<", ">inner.vrt<"))
    assert "inner.vrt" in Path("outer.vrt").read_text()
    return "outer.vrt"


def linked(make):
    return lambda source: make(os.path.abspath(source), "link.tif") or "link.tif"


WAYS = {
    "plain": lambda source: f"out/../{source}",
    "symbolic link": linked(os.symlink),
    "hard link": linked(os.link),
    "vrt": lambda source: virtual("a.vrt", source),
    "vrt of a vrt": nested_vrt,
    "vrt address": lambda source: f"vrt://{source}?bands=1",
    "subdataset": lambda source: f"GTIFF_DIR:1:{source}",
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("verb", ["detect", "batch", "evaluate"])
def test_an_input_is_safe_however_it_is_reached(toy, verb, way):
    write_pair()
    geochange.detect("pre.tif", "post.tif", "out", model=toy)
    path = WAYS[way]("out/probability.tif")
    rows, before = manifest((path, "post.tif", "a")), contents()
    with pytest.raises(InputError, match="would replace this input"):
        if verb == "detect":
            geochange.detect(path, "post.tif", "out", model=toy, overwrite=True)
        elif verb == "batch":
            geochange.batch(manifest=rows, out="out", model=toy, overwrite=True)
        else:
            geochange.evaluate(path, "out/change.tif", errors="out/probability.tif", overwrite=True)
    assert contents() == before


@pytest.mark.parametrize("aoi", ["out/changes.gpkg", "GPKG:out/changes.gpkg", "aoi.vrt"])
def test_an_area_of_interest_is_an_input_too(toy, aoi):
    survey()
    geochange.batch("2019", "2023", "out", model=toy)
    Path("aoi.vrt").write_text(
        '<OGRVRTDataSource><OGRVRTLayer name="changes"><SrcDataSource relativeToVRT="1">'
        "out/changes.gpkg</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    )
    before = contents()
    with pytest.raises(InputError, match="would replace this input"):
        geochange.batch("2019", "2023", "out", model=toy, aoi=aoi, overwrite=True)
    assert contents() == before


def test_vectorize_keeps_a_raster_that_is_a_geopackage():
    write("a.gpkg", TRUTH.astype("uint8"), driver="GPKG")
    with pytest.raises(InputError, match="would replace this input"):
        geochange.vectorize("a.gpkg", "a.gpkg", overwrite=True)
    assert read("a.gpkg").sum() == TRUTH.sum()


def test_inputs_named_like_results_stay_in_the_folder_of_a_batch(toy):
    write("from.tif", PRE), write("to.tif", POST), write("truth.tif", TRUTH.astype("uint8"))
    rows, before = manifest(("from.tif", "to.tif", "a")), contents()
    for _ in range(2):
        geochange.batch(manifest=rows, out=".", model=toy, overwrite=True)
        assert before.items() < contents().items()
    assert geochange.evaluate(".", "truth.tif").f1 == 1


@pytest.mark.parametrize("verb", ["detect", "batch"])
def test_only_our_own_files_are_deleted(toy, verb):
    survey(), write_pair()
    geochange.batch("2019", "2023", model=toys.difference_model("m.onnx", classes=True))
    write("changes/from.tif", PRE), write("changes/sheets/mine/change.tif", PRE)
    Path("changes/sheets/dop_0_0_2019/notes.txt").write_text("mine")
    shutil.copy("changes/change.vrt", "changes/change-2020.vrt")
    if verb == "detect":
        geochange.detect("pre.tif", "post.tif", model=toy, overwrite=True)
        assert visible_files("changes/sheets") == ["dop_0_0_2019", "mine"]
        assert not Path("changes/change.vrt").exists()
    else:
        Path("changes/preview.png").write_text("mine")
        geochange.batch("2019", "2023", model=toy, overwrite=True)
        assert Path("changes/preview.png").read_text() == "mine"
    for name in (
        "from.tif",
        "change-2020.vrt",
        "sheets/mine/change.tif",
        "sheets/dop_0_0_2019/notes.txt",
    ):
        assert Path("changes", name).exists()
    assert not Path("changes/sheets/dop_0_0_2019/from.tif").exists()


def test_a_users_file_in_a_sheets_folder_is_not_replaced_unasked(toy):
    survey(), write("changes/sheets/dop_1_1_2019/change.tif", PRE)
    with pytest.raises(InputError, match=r"dop_1_1_2019.*--overwrite"):
        geochange.batch("2019", "2023", model=toy)


def test_a_sheet_that_is_taken_out_leaves_no_result(toy):
    survey(), write("truth.tif", TRUTH.astype("uint8"))
    for folder, values in (("2019", PRE), ("2023", POST)):
        write(f"{folder}/far.tif", values, crs="EPSG:32634")
    geochange.batch("2019", "2023", model=toy)
    for name in ("2019/far.tif", "2019/dop_1_1_2019.tif"):
        os.remove(name)
    os.remove("changes/summary.json")  # as after a kill
    with pytest.raises(InputError, match="dop_1_1_2019, which is now missing"):
        geochange.batch("2019", "2023", model=toy)
    assert (
        geochange.batch("2019", "2023", model=toy, overwrite=True).summary["computed_sheets"] <= 3
    )
    assert (
        len(visible_files("changes/sheets"))
        == geochange.evaluate("changes", "truth.tif").files
        == 3
    )
    assert not Path("changes/change-2.vrt").exists()
    np.testing.assert_array_equal(read("changes/change.vrt")[60:, 60:], 255)


@pytest.mark.parametrize(
    "calls", [("rename", "replace", "unlink"), ("replace",)], ids=["all along", "late"]
)
@pytest.mark.parametrize(
    ("verb", "held"),
    [("detect", "changes.gpkg"), ("batch", "changes.gpkg"), ("batch", "dop_1_1_2019/change.tif")],
)
def test_results_that_a_gis_holds_open_stay_whole(toy, monkeypatch, verb, held, calls):
    """Windows refuses to move or delete an open file."""
    survey(), write_pair()
    dates = ("pre.tif", "post.tif") if verb == "detect" else ("2019", "2023")
    getattr(geochange, verb)(*dates, model=toy)
    kept = Path("changes/sheets/dop_1_1_2019" if "/" in held and len(calls) == 1 else "changes")
    before = contents(kept)

    def refusing(call):
        def attempt(path, *more, **options):
            if str(path).endswith(held) and ".geochange" not in str(path):
                raise PermissionError(13, "in use by another process", str(path))
            return call(path, *more, **options)

        return attempt

    with monkeypatch.context() as patch, pytest.raises(InputError, match="has it open"):
        for name in calls:
            patch.setattr(os, name, refusing(getattr(os, name)))
        getattr(geochange, verb)(*dates, model=toy, threshold=0.9, overwrite=True)
    assert {p: b for p, b in contents(kept).items() if ".geochange" not in p.parts} == before
    assert not getattr(geochange, verb)(
        *dates, model=toy, threshold=0.9, overwrite=True
    ).polygon_count


def test_synthesize_keeps_its_inputs_and_a_users_files():
    mask = np.zeros((64, 64), "uint8")
    mask[10:30, 10:30] = 1
    write("image/a.tif", PRE[:, :64, :64]), write("mask/a.tif", mask)
    options = {"method": "copy-paste", "size": 64, "overwrite": True}
    geochange.synthesize("image", "mask", "pairs", count=3, **options)
    write("pairs/A/real.tif", PRE)
    geochange.synthesize("image", "mask", "pairs", count=1, **options)
    assert visible_files("pairs/A") == ["00000_1.tif", "real.tif"]
    with pytest.raises(InputError, match="would replace this input"):
        geochange.synthesize(
            virtual("a.vrt", "pairs/A/00000_1.tif"), "mask/a.tif", "pairs", **options
        )
