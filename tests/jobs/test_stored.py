"""What an earlier release stored must keep working. Files in tests/stored are never regenerated."""

import os
import shutil
from pathlib import Path

import numpy as np

import geochange
from geochange._jobs.store import BlockStore
from tests.scenes import read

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


def test_a_half_finished_training_resumes_and_its_weights_load(caplog):
    write_inputs()
    shutil.copy(STORED / "recipe.toml", ".")
    Path("model").mkdir()
    shutil.copy(STORED / "checkpoint.safetensors", "model")
    with caplog.at_level("INFO", "geochange"):
        geochange.train("recipe.toml", "model", device="cpu")
    assert "Resuming at step 1 of 2" in caplog.text
    assert (
        geochange.detect("pre/a.bmp", "post/a.bmp", model="model", engine="torch").summary[
            "valid_pixels"
        ]
        == TRUTH.size
    )
