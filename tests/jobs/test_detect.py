import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image
from rio_cogeo.cogeo import cog_validate
from scipy import ndimage

import geochange
from geochange import InputError
from tests import toys
from tests.scenes import (
    TRANSFORM,
    north_up,
    pair,
    polygons,
    rasterised,
    read,
    visible_files,
    write,
    write_pair,
)

OUTPUTS = [
    "change.tif",
    "change.tif.aux.xml",
    "changes.gpkg",
    "preview.png",
    "probability.tif",
    "report.html",
    "summary.json",
]


def test_every_output_is_written_on_the_grid_of_pre(toy, cli):
    truth = write_pair(1100, 700)
    status, out, err = cli("detect", "pre.tif", "post.tif", "--model", toy, "--json")
    result = geochange.DetectResult(Path("changes"), json.loads(out))
    assert (status, err) == (0, "")
    assert sorted(os.listdir("changes")) == OUTPUTS
    assert result.summary == json.loads(Path("changes/summary.json").read_text())
    for path in (result.change, result.probability):
        assert cog_validate(path, strict=True, quiet=True)[0]
        with rasterio.open(path) as src:
            assert (src.transform, src.crs.to_epsg(), src.nodata) == (TRANSFORM, 32633, 255)
            np.testing.assert_array_equal(src.read(1, out_shape=(550, 350)), src.read(1)[::2, ::2])
    with rasterio.open(result.change) as src:
        assert src.colormap(1)[0] != src.colormap(1)[1]
    np.testing.assert_array_equal(read(result.change), truth)
    np.testing.assert_array_equal(read(result.probability), truth * 71)
    frame = polygons(result)
    np.testing.assert_array_equal(rasterised(frame, truth.shape), truth)
    assert len(frame) == result.polygon_count == ndimage.label(truth)[1]
    assert set(frame.change_type) == {"changed"}
    assert frame.confidence.to_numpy() == pytest.approx(0.71)
    assert result.changed_area_m2 == pytest.approx(truth.sum() / 4, rel=1e-3)
    assert result.summary["model"]["sha256"] == hashlib.sha256(toy.read_bytes()).hexdigest()
    assert [result.summary[key] for key in ("format", "engine", "precision")] == [1, "onnx", "fp32"]
    assert (np.asarray(Image.open(result.preview))[60:] == (255, 221, 0)).all(2).any()


@pytest.mark.parametrize("shape", [(1, 1), (56, 67), (201, 200), (3, 700)])
def test_every_pixel_is_predicted_in_its_own_place(toy, shape, small_blocks):
    truth = write_pair(*shape)
    result = geochange.detect("pre.tif", "post.tif", model=toy, window=100)
    np.testing.assert_array_equal(read(result.change), truth)


def test_the_levir_protocol_sets_window_stride_and_blend(toy):
    write_pair()
    used = geochange.detect("pre.tif", "post.tif", model=toy, protocol="levir").summary["settings"]
    assert (used["window"], used["stride"], used["blend"]) == (256, 64, "mean")


def test_each_window_is_predicted_once_whatever_the_blocks(blurry_toy, small_blocks, monkeypatch):
    from geochange._engines.onnx_engine import OnnxEngine

    write_pair(200, 200)
    counts, predict = [], OnnxEngine.predict
    monkeypatch.setattr(
        OnnxEngine, "predict", lambda e, a, b: counts.append(len(a)) or predict(e, a, b)
    )
    geochange.detect("pre.tif", "post.tif", model=blurry_toy, window=50, stride=30)
    assert sum(counts) == 36


def test_a_graph_of_fixed_batch_and_size_runs():
    truth = write_pair(70, 150)
    model = toys.difference_model("fixed.onnx", shape=(4, 3, 80, 80))
    np.testing.assert_array_equal(
        read(geochange.detect("pre.tif", "post.tif", model=model).change), truth
    )
    with pytest.raises(InputError, match="only 80 x 80"):
        geochange.detect("pre.tif", "post.tif", "other", model=model, window=128)


def test_the_cards_mean_and_std_are_applied():
    truth = write_pair()
    model = toys.difference_model("half.onnx", mean=[0.3] * 3, std=[2] * 3, threshold=0.3)
    result = geochange.detect("pre.tif", "post.tif", model=model)
    np.testing.assert_array_equal(read(result.probability), truth * 35)
    np.testing.assert_array_equal(read(result.change), truth)


def test_semantic_results_agree_and_polygons_split_by_transition(small_blocks):
    before, after = np.zeros((2, 100, 100), int)
    after[10:30, 50:80], after[30:40, 50:80], before[60:70, 10:20] = 1, 2, 1
    for name, classes in (("pre.tif", before), ("post.tif", after)):
        write(name, np.eye(3, dtype="uint8")[classes].transpose(2, 0, 1) * 255)
    model = toys.difference_model(
        "m.onnx",
        classes=["grass", "building", "<water>"],
        colours=["#00ff00", "#ff0000", "#0000ff"],
    )
    result = geochange.detect("pre.tif", "post.tif", model=model, window=32, tta=True)
    changed = before != after
    np.testing.assert_array_equal(read(result.change), changed)
    np.testing.assert_array_equal(read("changes/from.tif"), (before + 1) * changed)
    np.testing.assert_array_equal(read("changes/to.tif"), (after + 1) * changed)
    with rasterio.open("changes/to.tif") as src:
        assert src.colormap(1)[3][:3] == (0, 0, 255) and src.tags(1)["CLASS_3"] == "<water>"
    found = {
        (r.from_class, r.to_class, r.change_type, round(r.area_m2))
        for r in polygons(result).itertuples()
    }
    assert found == {
        ("grass", "building", "appeared", 150),
        ("grass", "<water>", "changed", 75),
        ("building", "grass", "removed", 25),
    }
    assert [(r["from"], r["to"], r["pixels"]) for r in result.summary["from_to"]] == [
        ("grass", "building", 600),
        ("grass", "<water>", 300),
        ("building", "grass", 100),
    ]


def test_finished_results_are_replaced_only_when_asked(toy):
    write_pair()
    semantic = toys.difference_model("m.onnx", classes=True)
    first = geochange.detect("pre.tif", "post.tif", model=semantic)
    Path("changes/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        geochange.detect("pre.tif", "pre.tif", model=toy)
    assert len(polygons(first)) == first.polygon_count > 0
    second = geochange.detect("pre.tif", "pre.tif", model=toy, overwrite=True)
    assert polygons(second).empty
    assert visible_files("changes") == sorted([*OUTPUTS, "notes.txt"])


def test_an_input_is_never_replaced_by_a_result(toy):
    pre, post, _ = pair()
    with pytest.raises(InputError, match="would replace this input"):
        geochange.detect(
            write("from.tif", pre), write("to.tif", post), ".", model=toy, overwrite=True
        )
    np.testing.assert_array_equal(read("to.tif", None), post)


def _truncate(path):
    Path(path).write_bytes(Path(path).read_bytes()[: os.path.getsize(path) * 2 // 3])


FAULTS = {
    "missing": (lambda: None, "bad.tif", "no such file"),
    "empty": (lambda: Path("bad.tif").touch(), "bad.tif", "cannot be read"),
    "text": (lambda: Path("bad.tif").write_text("hello"), "bad.tif", "cannot be read"),
    "folder": (lambda: os.mkdir("bad"), "bad", "geochange batch"),
    "truncated tiff": (lambda: _truncate(write("bad.tif", pair()[1])), "bad.tif", "truncated"),
    "truncated png": (
        lambda: _truncate(write("bad.png", pair()[1], driver="PNG")),
        "bad.png",
        "truncated",
    ),
    "truncated jpeg": (
        lambda: _truncate(write("bad.jpg", pair()[1], driver="JPEG")),
        "bad.jpg",
        "truncated",
    ),
    "truncated envi": (
        lambda: _truncate(write("bad.img", pair()[1], driver="ENVI")),
        "bad.img",
        "truncated",
    ),
    "elsewhere": (
        lambda: write("bad.tif", pair()[1], north_up(x=600_000)),
        "bad.tif",
        "do not overlap",
    ),
    "only touching": (
        lambda: write("bad.tif", pair()[1], north_up(x=500_060)),
        "bad.tif",
        "do not overlap",
    ),
    "no georeferencing": (
        lambda: write("bad.tif", pair()[1], None, None),
        "bad.tif",
        "no georeferencing",
    ),
    "no crs": (lambda: write("bad.tif", pair()[1], crs=None), "bad.tif", "no CRS"),
    "complex": (lambda: write("bad.tif", pair()[1].astype("complex64")), "bad.tif", "complex"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_file_gets_one_message_and_leaves_nothing(toy, cli, fault):
    make, name, cause = FAULTS[fault]
    write_pair()
    make()
    status, out, err = cli("detect", "pre.tif", name, "--model", toy, "--quiet")
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert name in err and cause in err
    assert not Path("changes").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--window 0", "--window"),
        ("--window 64 --stride 65", "gaps"),
        ("--threshold 50", "--threshold"),
        ("--threshold nan", "--threshold"),
        ("--blend max", "cosine"),
        ("--protocol levir --window 512", "--protocol"),
        ("--bands 1,2", "takes 3"),
        ("--bands 1,2,9", "no band 9"),
        ("--bands r,g,b", "--bands"),
        ("--device gpu", "--device"),
        ("--precision int8", "--calibrate"),
        ("--precision fp16 --device cpu", "GPU"),
        ("--engine torch", "--engine onnx"),
        ("--model nothing", "changestar2-buildings"),
        ("-o pre.tif", "output path"),
    ],
)
def test_a_bad_option_is_named(toy, cli, options, message):
    write_pair()
    status, _, err = cli("detect", "pre.tif", "post.tif", "--model", toy, *options.split())
    assert status == 2 and message in err
    assert not Path("changes").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"card": False}, "no model card"),
        ({"format": 2}, "upgrade"),
        ({"std": [1, 0, 1]}, r"std\[1\]"),
        ({"mean": [0]}, "one value for each"),
        ({"shape": ("n", 4, "h", "w")}, "takes 4 bands"),
        ({"gain": 9}, "not probabilities"),
    ],
)
def test_a_model_that_breaks_the_format_is_refused(options, message):
    write_pair()
    with pytest.raises(InputError, match=message):
        geochange.detect("pre.tif", "post.tif", model=toys.difference_model("bad.onnx", **options))
    assert not Path("changes/change.tif").exists()


def test_awkward_paths_work(toy):
    pre, post, truth = pair()
    folder = Path("Höhe 測量 <a> 'b' & c")
    result = geochange.detect(
        write(folder / "é 1.tif", pre), write(folder / "=2.tif", post), folder / "ü", model=toy
    )
    np.testing.assert_array_equal(read(result.change), truth)


def test_the_default_model_finds_the_samples_changes_without_torch(suburb):
    script = (
        "import os, sys, geochange; geochange.detect(*sys.argv[1:]);"
        "assert 'torch' not in sys.modules; assert os.environ['ORT_DISABLE_TELEMETRY'] == '1'"
    )
    environment = {k: v for k, v in os.environ.items() if k != "ORT_DISABLE_TELEMETRY"}
    subprocess.run(
        [sys.executable, "-c", script, suburb.pre, suburb.post], check=True, env=environment
    )
    assert set(np.unique(read(suburb.truth))) == {0, 1}
    assert geochange.evaluate("changes", suburb.truth).f1 >= 0.7
    assert json.loads(Path("changes/summary.json").read_text())["polygons_by_type"] == {
        "appeared": 18,
        "removed": 2,
    }


def test_help_imports_nothing_heavy():
    script = "import sys, geochange._cli.main; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "rasterio", "onnxruntime", "pydantic", "torch"} & set(loaded)


def test_a_better_model_is_named_in_the_report_and_on_the_terminal_only_unasked(toy, cli):
    write_pair()
    for model, is_printed in (("auto", True), ("changestar2-buildings", False)):
        err = cli("detect", "pre.tif", "post.tif", "--model", model, "--overwrite")[2]
        assert ("--model changestar2-large " in err) == is_printed
        assert "--model changestar2-large " in Path("changes/report.html").read_text()
    assert geochange.detect("pre.tif", "post.tif", "own", model=toy).summary["advice"] is None
