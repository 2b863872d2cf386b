"""What an earlier release stored must keep working. Files in tests/stored are never regenerated."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import geochange
from geochange._run.store import BlockStore
from tests.scenes import contents, read

STORED = Path(__file__).parents[1] / "stored" / "1"
MODEL = STORED / "toy.onnx"
TRUTH = np.add(*np.indices((8, 2100))) % 700 < 90


def write_inputs():
    """Raw files with a fixed time, so that their fingerprints depend on no library."""
    for name, grey in (("pre", TRUTH * 0), ("post", TRUTH * 200)):
        Path(name).mkdir()
        path = Path(name, "a.bmp")
        path.write_bytes(b"P6 2100 8 255\n" + grey.astype("uint8").repeat(3).tobytes())
        os.utime(path, (1e9, 1e9))


def write_survey():
    """Three sheets of two blocks each, one below the other. The first has a sidecar."""
    for name, grey in (("pre", TRUTH * 0 + 90), ("post", TRUTH * 110 + 90)):
        Path(name).mkdir()
        for row, sheet in enumerate("abc"):
            Path(name, f"{sheet}.img").write_bytes(grey.astype("uint8").tobytes() * 3)
            Path(name, f"{sheet}.hdr").write_text(
                "ENVI\nsamples = 2100\nlines = 8\nbands = 3\ndata type = 1\ninterleave = bsq\n"
                f"map info = {{UTM, 1, 1, 500000, {5000000 - 4 * row}, "
                "0.5, 0.5, 33, North, WGS-84}\n"
            )
        for path in Path(name).iterdir():
            os.utime(path, (1e9, 1e9))
    Path("pre/a.img.aux.xml").write_text("<PAMDataset><SRS>EPSG:32633</SRS></PAMDataset>")


def test_a_half_finished_survey_resumes_without_redoing_a_sheet(monkeypatch):
    """It was killed between the two blocks of its last sheet."""
    write_survey()
    shutil.copytree(STORED / "survey", "changes")
    before = contents("changes/sheets")
    computed, save = [], BlockStore.save
    monkeypatch.setattr(
        BlockStore, "save", lambda s, box, block: computed.append(box) or save(s, box, block)
    )
    result = geochange.batch("pre", "post", device="cpu", precision="fp32")
    assert result.summary["computed_sheets"] == 1 and [box.left for box in computed] == [2048]
    assert before.items() < contents("changes/sheets").items()
    assert result.summary["model"]["name"] == "changestar2-buildings-v1"
    assert sum("a.img: an earlier release" in text for text in result.warnings) == 1
    assert read("changes/change.vrt").shape == (24, 2100)


def test_a_half_finished_detect_resumes(monkeypatch):
    write_inputs()
    shutil.copytree(STORED / "journal-1", "changes/.geochange/journal-1")
    computed, save = [], BlockStore.save
    monkeypatch.setattr(
        BlockStore, "save", lambda s, box, block: computed.append(box) or save(s, box, block)
    )
    result = geochange.detect("pre/a.bmp", "post/a.bmp", model=MODEL, device="cpu")
    assert [box.left for box in computed] == [2048]
    np.testing.assert_array_equal(read(result.probability), TRUTH * 78)


def test_a_finished_sheet_is_recognised():
    write_inputs()
    geochange.batch("pre", "post", model=MODEL, device="cpu")
    shutil.copy(STORED / "sheet.json", "changes/sheets/a/summary.json")
    for overwrite in (False, True):
        result = geochange.batch("pre", "post", model=MODEL, device="cpu", overwrite=overwrite)
        assert (result.summary["computed_sheets"], result.polygon_count) == (0, 4)


@pytest.mark.parametrize(
    ("folder", "name", "weights"),
    [
        ("shipped", "changestar2-buildings", "changestar2-buildings-v1"),
        ("shipped", "scdnet-buildings", "scdnet-buildings"),
        ("shipped", "p2v-general", "p2v-coarse"),
        ("shipped-later", "p2v-general", "p2v-base"),
    ],
)
def test_runs_of_shipped_models_go_on_with_the_weights_that_began_them(
    caplog, folder, name, weights
):
    write_inputs()
    options = {"model": name, "device": "cpu", "precision": "fp32", "gsd": 0.5}
    shutil.copytree(STORED / folder / "journal-1", "one/.geochange/journal-1")
    with caplog.at_level("INFO", "geochange"):
        result = geochange.detect("pre/a.bmp", "post/a.bmp", "one", **options)
    assert "Resuming: 1 of" in caplog.text and result.summary["model"]["name"] == weights

    assert geochange.batch("pre", "post", **options).summary["model"]["name"] == name
    Path("changes/report.html").unlink()
    shutil.copy(STORED / folder / f"{name}.sheet.json", "changes/sheets/a/summary.json")
    shutil.copy(STORED / folder / f"{name}.survey.json", "changes/summary.json")
    summary = geochange.batch("pre", "post", **options).summary
    assert (summary["computed_sheets"], summary["settings"]["min_area"]) == (0, 0)
    assert summary["model"]["name"] == weights


@pytest.mark.parametrize(
    ("folder", "name", "weights", "screen"),
    [
        ("shipped", "large", "large-v1", "buildings-v2"),
        ("shipped", "large-open", "large-open-v1", "open-v2"),
        ("shipped-later", "buildings", "buildings-v2", None),
        ("shipped-later", "open", "open-v2", None),
        ("shipped-later", "large", "large", "buildings-v2"),
        ("shipped-later", "large-open", "large-open", "open-v2"),
    ],
)
def test_runs_of_retrained_models_go_on_as_they_began(caplog, folder, name, weights, screen):
    name, weights, screen = (x and f"changestar2-{x}" for x in (name, weights, screen))
    write_inputs()
    shutil.copytree(STORED.parent / "2" / folder / "journal-1", "changes/.geochange/journal-1")
    options = {"model": name, "device": "cpu", "precision": "fp32", "gsd": 0.5}
    with caplog.at_level("INFO", "geochange"):
        result = geochange.detect("pre/a.bmp", "post/a.bmp", **options)
    assert "Resuming: 1 of" in caplog.text and result.summary["model"]["name"] == weights
    assert any(f"screened by {screen}" in text for text in result.warnings) == bool(screen)


def test_a_run_goes_on_with_the_screen_that_began_it(caplog, monkeypatch):
    write_inputs()
    options = {"model": "scdnet-buildings", "screen": True, "device": "cpu", "gsd": 0.5}
    save = BlockStore.save
    with monkeypatch.context() as earlier, pytest.raises(ZeroDivisionError):
        earlier.setattr("geochange._plan.screening.BUILDING_MODEL", "changestar2-buildings-v1")
        earlier.setattr(
            BlockStore, "save", lambda s, box, block: 1 / 0 if box.left else save(s, box, block)
        )
        geochange.detect("pre/a.bmp", "post/a.bmp", **options)
    with caplog.at_level("INFO", "geochange"):
        result = geochange.detect("pre/a.bmp", "post/a.bmp", **options)
    assert "Resuming: 1 of" in caplog.text
    assert any("screened by changestar2-buildings-v1" in text for text in result.warnings)


@pytest.mark.parametrize("version", ["1", "2"])
def test_a_half_finished_training_resumes_and_its_weights_load(caplog, version):
    write_inputs()
    shutil.copy(STORED.parent / version / "recipe.toml", ".")
    for date in ("pre", "post"):
        shutil.copytree(date, f"held-out/{date}")
    Path("model").mkdir()
    shutil.copy(STORED.parent / version / "checkpoint.safetensors", "model")
    with caplog.at_level("INFO", "geochange"):
        geochange.train("recipe.toml", "model", device="cpu")
    assert "Resuming at step 1 of 2" in caplog.text
    assert (
        geochange.detect("pre/a.bmp", "post/a.bmp", model="model", engine="torch").summary[
            "valid_pixels"
        ]
        == TRUTH.size
    )
