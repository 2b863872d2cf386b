import os
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import geochange
from geochange import InputError, RunError
from geochange._run.run import open_run
from geochange._run.store import BlockStore
from tests.scenes import cut_into_sheets, pair, polygons, read, visible_files, write, write_pair

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits")

SAVE = "geochange._run.store.BlockStore.save"


def crash(signal, target, call, *arguments):
    command = [
        sys.executable,
        Path(__file__).with_name("crash.py"),
        signal,
        target,
        call,
        *arguments,
    ]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True)


def assert_same(first, second, raster):
    np.testing.assert_array_equal(read(first.out / raster), read(second.out / raster))
    assert polygons(first).equals(polygons(second))
    assert sorted(os.listdir(first.out)) == sorted(os.listdir(second.out))


@pytest.fixture
def saved_blocks(monkeypatch, small_blocks):
    boxes, save = [], BlockStore.save
    monkeypatch.setattr(
        BlockStore, "save", lambda store, box, block: boxes.append(box) or save(store, box, block)
    )
    return boxes


@pytest.mark.parametrize(
    ("signal", "target", "call", "left"),
    [
        ("SIGKILL", SAVE, 6, 4),
        ("SIGINT", SAVE, 3, 6),
        ("SIGKILL", "geochange._raster.cog.CogWriter.finish", 1, 0),
        ("SIGKILL", "pathlib.Path.replace", 13, 0),
    ],
    ids=["killed among blocks", "ctrl-c", "killed in the outputs", "killed while publishing"],
)
def test_detect_resumes_block_by_block(blurry_toy, saved_blocks, signal, target, call, left):
    write_pair(190, 190)
    stopped = crash(
        signal, target, call, "detect", "pre.tif", "post.tif", "--model", blurry_toy, "--window", 48
    )
    assert stopped.returncode in (-9, 130) and "Traceback" not in stopped.stderr
    assert len(visible_files("changes")) == (2 if "replace" in target else 0)
    resumed = geochange.detect("pre.tif", "post.tif", model=blurry_toy, window=48)
    assert len(saved_blocks) in ((left,) if signal == "SIGKILL" else (left - 1, left))
    assert_same(
        resumed,
        geochange.detect("pre.tif", "post.tif", "unbroken", model=blurry_toy, window=48),
        "probability.tif",
    )


@pytest.mark.parametrize(
    ("target", "call", "left"),
    [
        (SAVE, 7, 3),
        ("geochange._run.run.Run.replace", 3, 2),
        ("geochange._survey.merge.Merger._features", 1, 0),
    ],
    ids=["within a sheet", "before a sheet is published", "while merging"],
)
def test_batch_resumes_after_a_kill(blurry_toy, small_blocks, target, call, left):
    for year, values in zip(("2019", "2023"), pair(160, 160), strict=False):
        cut_into_sheets(year, values, 80, year)
    assert (
        crash(
            "SIGKILL", target, call, "batch", "2019", "2023", "--model", blurry_toy, "--window", 48
        ).returncode
        == -9
    )
    resumed = geochange.batch("2019", "2023", model=blurry_toy, window=48)
    assert resumed.summary["computed_sheets"] == left
    assert_same(
        resumed,
        geochange.batch("2019", "2023", "unbroken", model=blurry_toy, window=48),
        "change.vrt",
    )


@pytest.mark.parametrize("what", ["input", "threshold", "damaged block"])
def test_unfinished_work_is_used_only_if_it_is_still_right(toy, saved_blocks, monkeypatch, what):
    truth = write_pair(128, 128)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("geochange._outputs.scene.Outputs.finish", lambda *_: 1 / 0)
        geochange.detect("pre.tif", "post.tif", model=toy)
    if what == "input":
        write("post.tif", read("pre.tif", None))
    elif what == "damaged block":
        os.truncate(next(Path("changes").rglob("*.block")), 100)
    result = geochange.detect(
        "pre.tif", "post.tif", model=toy, threshold=0.9 if what == "threshold" else None
    )
    np.testing.assert_array_equal(read(result.change), truth & (what == "damaged block"))
    assert len(saved_blocks) == (5 if what == "damaged block" else 8)


@pytest.mark.parametrize("limit", [2_000, 130_000, 300_000])
def test_a_full_disk_is_one_error_and_the_same_command_resumes(toy, limit):
    import resource

    truth = write_pair(150, 150)
    command = [
        sys.executable,
        "-B",
        "-m",
        "geochange",
        "detect",
        "pre.tif",
        "post.tif",
        "--model",
        toy,
    ]
    full = subprocess.run(
        command, capture_output=True, text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )  # fmt: skip
    assert full.returncode == 1 and "free space" in full.stderr and "Traceback" not in full.stderr
    assert visible_files("changes") == []
    np.testing.assert_array_equal(
        read(geochange.detect("pre.tif", "post.tif", model=toy).change), truth
    )


def test_a_failure_to_write_stops_the_inference_and_keeps_its_blocks(
    toy, saved_blocks, monkeypatch
):
    truth = write_pair(512, 512)
    geochange.vectorize(write("truth.tif", truth.astype("uint8")), "warm.gpkg")  # loads libraries
    with monkeypatch.context() as patch, pytest.raises(RunError, match="free space"):
        patch.setattr("geochange._raster.levels.Level.write", mock.Mock(side_effect=OSError(28)))
        geochange.detect("pre.tif", "post.tif", model=toy, window=32)
    assert 0 < len(saved_blocks) < 64
    assert not any("Pool" in thread.name for thread in threading.enumerate())
    assert not list(Path("changes").rglob("*.scratch"))
    result = geochange.detect("pre.tif", "post.tif", model=toy, window=32)
    np.testing.assert_array_equal(read(result.change), truth)
    assert len(saved_blocks) == 64


def test_two_runs_cannot_share_a_folder(toy):
    write_pair()
    with open_run("changes", (), False), pytest.raises(InputError, match="another geochange run"):
        geochange.detect("pre.tif", "post.tif", model=toy)
    assert geochange.detect("pre.tif", "post.tif", model=toy).polygon_count


def test_a_read_only_folder_is_refused(toy, monkeypatch):
    write_pair()
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)  # root may write anywhere
    with pytest.raises(InputError, match="read-only"):
        geochange.detect("pre.tif", "post.tif", model=toy)
