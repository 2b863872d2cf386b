import json
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import geochange
from geochange import InputError
from geochange._engines.onnx_engine import OnnxEngine
from tests import toys
from tests.scenes import (
    cut_into_sheets,
    f1,
    north_up,
    pair,
    polygons,
    rasterised,
    read,
    visible_files,
    warped,
    write,
)

PRE, POST, TRUTH = pair(120, 120)


def survey(size=60, post_size=None, overlap=0):
    cut_into_sheets("2019", PRE, size, 2019, overlap)
    cut_into_sheets("2023", POST, post_size or size, 2023, overlap)


def batch(model, **options):
    return geochange.batch(
        "2019", "2023", model=model, **{"window": 48, "threshold": 0.35} | options
    )


def stamps():
    return {
        p.parent.name: p.stat().st_mtime_ns for p in Path("changes/sheets").glob("*/change.tif")
    }


@pytest.mark.parametrize(
    ("post_size", "overlap"), [(30, 0), (50, 0), (30, 7)], ids=["same cut", "re-cut", "overlapping"]
)
def test_sixteen_sheets_equal_the_uncut_scene(blurry_toy, post_size, overlap):
    survey(30, post_size, overlap)
    whole = geochange.detect(
        write("a.tif", PRE),
        write("b.tif", POST),
        "whole",
        model=blurry_toy,
        window=48,
        threshold=0.35,
    )
    result = batch(blurry_toy)
    assert visible_files("changes") == [
        "change.vrt",
        "changes.gpkg",
        "report.html",
        "sheets",
        "summary.json",
    ]
    assert len(stamps()) == 16 and not result.failed
    np.testing.assert_array_equal(read("changes/change.vrt"), read(whole.change))
    np.testing.assert_array_equal(
        read("changes/sheets/dop_1_2_2019/probability.tif")[:30, :30],
        read(whole.probability)[30:60, 60:90],
    )
    frame = polygons(result)
    np.testing.assert_array_equal(rasterised(frame, TRUTH.shape), read(whole.change))
    assert len(frame) == whole.polygon_count
    assert result.changed_area_m2 == pytest.approx(whole.changed_area_m2)
    if not overlap:
        inside = frame.representative_point()
        assert list(frame.sheet) == [
            f"dop_{int(5e6 - p.y - 1e-6) // 15}_{int(p.x - 5e5 - 1e-6) // 15}_2019" for p in inside
        ]


def test_a_window_that_sheets_share_is_predicted_once(blurry_toy, monkeypatch):
    predict, windows = OnnxEngine.predict, []

    def counted(self, pre, post):
        windows.extend(pre)
        return predict(self, pre, post)

    monkeypatch.setattr(OnnxEngine, "predict", counted)
    geochange.detect(
        write("a.tif", PRE), write("b.tif", POST), "whole", model=blurry_toy, window=48
    )
    whole = len(windows)
    survey(30)
    batch(blurry_toy)
    assert len(windows) == 2 * whole


def test_the_default_model_is_seamless_too(suburb):
    for folder, path in (("2019", suburb.pre), ("2023", suburb.post)):
        cut_into_sheets(folder, read(path, None), 128, folder)
    whole, result = (
        geochange.detect(suburb.pre, suburb.post, "whole"),
        geochange.batch("2019", "2023"),
    )
    np.testing.assert_array_equal(read("changes/change.vrt"), read(whole.change))
    assert result.summary["polygons_by_type"] == whole.summary["polygons_by_type"]


@pytest.mark.parametrize("model", ["toy", "irmad"])
def test_radiometry_is_shared_by_all_sheets(toy, model):
    model = toy if model == "toy" else model
    gain = np.where(np.indices(TRUTH.shape)[1] < 60, 3, 12).astype("uint16")
    cut_into_sheets("2019", PRE * gain, 60, 2019), cut_into_sheets("2023", POST * gain, 60, 2023)
    whole = geochange.detect(
        write("a.tif", PRE * gain),
        write("b.tif", POST * gain),
        "whole",
        model=model,
        threshold=0.35,
    )
    batch(model)
    assert whole.polygon_count
    np.testing.assert_array_equal(read("changes/change.vrt"), read(whole.change))


def test_sheets_in_two_crss_merge_without_counting_twice(toy):
    for folder, values in (("2019", PRE), ("2023", POST)):
        (
            write(f"{folder}/a.tif", values[:, :40]),
            write(f"{folder}/b.tif", values[:, 40:80], north_up(y=5e6 - 20)),
        )
        warped(
            write("south.tif", values[:, 60:], north_up(y=5e6 - 30)),
            f"{folder}/c.tif",
            "EPSG:32632",
        )
    result = batch(toy)
    frame = polygons(result)
    covered = rasterised(frame, TRUTH.shape)
    assert frame.crs.to_epsg() == 32633 and covered.max() == 1 and f1(covered, TRUTH) > 0.95
    assert (frame.area_m2 > 2).sum() == (np.bincount(ndimage.label(TRUTH)[0].ravel())[1:] > 8).sum()
    assert any("several CRSs" in text for text in result.warnings)
    assert Path("changes/change-2.vrt").exists()


def test_semantic_classes_reach_the_merged_layer():
    for folder, classes in (("2019", TRUTH * 0), ("2023", TRUTH * 2)):
        cut_into_sheets(
            folder, np.eye(3, dtype="uint8")[classes].transpose(2, 0, 1) * 255, 60, folder
        )
    result = batch(toys.difference_model("m.onnx", classes=["grass", "water", "building"]))
    frame = polygons(result)
    assert set(zip(frame.from_class, frame.to_class, frame.change_type, strict=True)) == {
        ("grass", "building", "appeared")
    }
    assert result.summary["from_to"][0]["pixels"] == TRUTH.sum()


def test_pictures_pair_by_name_and_names_stay_text(toy):
    names = ["=1+1", "a <b> & 'c'", "Höhe"]
    for name in names:
        (
            write(f"2019/{name}.png", PRE, None, None, "PNG"),
            write(f"2023/{name}.tif", POST, None, None),
        )
    result = batch(toy)
    assert polygons(result).sheet.value_counts().to_dict() == dict.fromkeys(
        names, ndimage.label(TRUTH)[1]
    )


def test_a_dry_run_lists_pairs_and_unpaired_sheets_and_ignores_sidecars(toy, cli):
    survey()
    os.remove("2023/dop_1_1_2023.tif")
    write("2023/far.tif", POST, north_up(x=510_000))
    for sidecar in (
        "dop_0_0_2019.tfw",
        "index.shp",
        "dop_0_0_2019.xml",
        "._dop_0_0_2019.tif",
        "dop_0_0_2019.jpg",
    ):
        Path("2019", sidecar).touch()
    status, out, _ = cli("batch", "2019", "2023", "--dry-run", "--model", toy, "--json")
    plan = json.loads(out)
    assert status == 0 and not Path("changes").exists()
    assert [(s["name"], [Path(p).stem for p in s["post"]]) for s in plan["sheets"]] == [
        (f"dop_{cell}_2019", [f"dop_{cell}_2023"]) for cell in ("0_0", "0_1", "1_0")
    ]
    assert {date: [Path(p).stem for p in paths] for date, paths in plan["unpaired"].items()} == {
        "pre": ["dop_1_1_2019"],
        "post": ["far"],
    }


@pytest.mark.parametrize("path", ["2019/dop_0_1_2019.tif", "2023/dop_0_1_2023.tif"])
@pytest.mark.parametrize("kept_bytes", [10, 4000], ids=["header", "pixels"])
@pytest.mark.parametrize("overlap", [0, 5])
def test_a_bad_sheet_fails_alone_and_only_it_is_retried(toy, cli, path, kept_bytes, overlap):
    survey(overlap=overlap)
    content = Path(path).read_bytes()
    Path(path).write_bytes(content[:kept_bytes])
    command = "batch", "2019", "2023", "--model", toy, "--window", 48, "--json"
    status, out, err = cli(*command)
    failed = [sheet for sheet in json.loads(out)["sheets"] if sheet["status"] == "failed"]
    assert status == 1 and len(failed) == 1 and path in failed[0]["error"] and path in err
    before = stamps()
    before.pop("dop_0_1_2019", None)  # the neighbours' margins may have covered some of it
    assert len(before) == 3
    Path(path).write_bytes(content)
    status, out, _ = cli(*command)
    assert (status, json.loads(out)["computed_sheets"]) == (0, 1)
    assert before.items() < stamps().items()
    np.testing.assert_array_equal(read("changes/change.vrt"), TRUTH)


def test_changed_inputs_settings_and_models_are_never_mixed_with_old_results(toy, blurry_toy):
    survey(30)
    first = batch(toy, window=30, stride=30)
    written = first.polygons.stat().st_mtime_ns
    assert batch(toy, window=30, stride=30).summary["computed_sheets"] == 0
    for model, options in ((blurry_toy, {}), (toy, {"threshold": 0.9}), (toy, {"min_area": 5})):
        with pytest.raises(InputError, match="--overwrite"):
            batch(model, window=30, stride=30, **options)
    write("2023/dop_0_0_2023.tif", PRE[:, :30, :30])
    with pytest.raises(InputError, match="dop_0_0_2019, but its input files have changed"):
        batch(toy, window=30, stride=30)
    assert first.polygons.stat().st_mtime_ns == written
    assert batch(toy, window=30, stride=30, overwrite=True).summary["computed_sheets"] == 4
    assert not read("changes/change.vrt")[:30, :30].any()


def test_several_workers_give_the_same_result(blurry_toy):
    survey()
    batch(blurry_toy, out="one"), batch(blurry_toy, out="two", workers=2)
    np.testing.assert_array_equal(read("one/change.vrt"), read("two/change.vrt"))


def test_a_manifest_names_its_sheets_and_a_missing_file_fails_its_row(toy):
    survey()
    Path("lists").mkdir()
    Path("lists/sheets.csv").write_text(
        "pre,post,name\n../2019/dop_0_0_2019.tif,../2023/dop_0_0_2023.tif,north\n../2019/none.tif,../2023/dop_0_1_2023.tif,\n"
    )
    result = geochange.batch(manifest="lists/sheets.csv", model=toy)
    assert list(result.failed) == ["none"] and "no such file" in result.failed["none"]
    np.testing.assert_array_equal(read("changes/sheets/north/change.tif"), TRUTH[:60, :60])


def test_a_survey_without_data_gets_the_warning_and_a_dry_run_has_no_polygons(toy):
    for year in ("2019", "2023"):
        cut_into_sheets(year, PRE * 0, 60, year, nodata=0)
    assert any("all is nodata" in text for text in batch(toy).warnings)
    planned = batch(toy, dry_run=True)
    assert (planned.polygon_count, planned.changed_area_m2) == (0, None)
