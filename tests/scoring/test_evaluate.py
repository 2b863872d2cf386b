import json
import math

import geopandas
import numpy as np
import pytest
import shapely

import geochange
from geochange import InputError
from tests.scenes import CRS, north_up, read, write

TRUTH, FOUND = np.zeros((2, 48, 600), "uint8")
TRUTH[8:16, 8:16] = TRUTH[24:40, 504:520] = TRUTH[8:16, 96:104] = 1  # 384 pixels
FOUND[8:16, 8:14] = FOUND[24:40, 514:530] = FOUND[30:32, 200:202] = FOUND[1, 1] = 1  # 309 pixels


def as_polygons(path):
    boxes = [(8, 8, 16, 16), (504, 24, 520, 40), (96, 8, 104, 16)]
    shapes = [
        shapely.box(5e5 + a / 2, 5e6 - b / 2, 5e5 + c / 2, 5e6 - d / 2) for a, b, c, d in boxes
    ]
    geopandas.GeoSeries(shapes, crs=CRS).to_crs(4326).to_file(path)
    return path


ENCODINGS = {
    "0/1": lambda: write("t.tif", TRUTH),
    "0/255": lambda: write("t.tif", TRUTH * 255),
    "nodata 0": lambda: write("t.tif", TRUTH * 255, nodata=0),
    "float": lambda: write("t.tif", TRUTH.astype("float32"), nodata=-9999),
    "plain png": lambda: write("t.png", np.stack([TRUTH * 255] * 3), None, None, "PNG"),
    "grey edges": lambda: write(
        "t.tif", np.where(TRUTH, 230, np.roll(TRUTH, 1, 0) * 40).astype("uint8")
    ),
    "jpeg": lambda: write("t.jpg", TRUTH * 255, None, None, "JPEG"),
    "finer": lambda: write("t.tif", TRUTH.repeat(2, 0).repeat(2, 1), north_up(0.25)),
    "polygons": lambda: as_polygons("t.gpkg"),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_score_does_not_depend_on_how_the_truth_is_stored(encoding):
    scores = geochange.evaluate(write("found.tif", FOUND), ENCODINGS[encoding]())
    assert (scores.tp, scores.fp, scores.fn, scores.tn) == (144, 165, 240, 28_251)
    assert (scores.precision, scores.recall) == (144 / 309, 144 / 384)
    assert (scores.f1, scores.iou) == (288 / 693, 144 / 549)
    assert (scores.objects.precision, scores.objects.recall) == (1 / 4, 1 / 3)


@pytest.mark.parametrize("nodata", [255, None])
def test_unlabelled_pixels_are_left_out(nodata):
    truth = TRUTH.copy()
    truth[:, 150:] = 255
    scores = geochange.evaluate(write("found.tif", FOUND), write("t.tif", truth, nodata=nodata))
    assert (scores.tp, scores.fp, scores.fn, scores.objects.predicted) == (48, 1, 80, 2)


def test_a_probability_raster_without_change_is_not_taken_for_a_mask(toy):
    dark = np.zeros((3, *TRUTH.shape), "uint8")
    result = geochange.detect(write("a.tif", dark), write("b.tif", dark + 3), model=toy)
    assert geochange.evaluate(result.probability, write("t.tif", TRUTH)).fp == 0


def test_folders_are_pooled_by_name(cli):
    write("found/a.tif", FOUND), write("found/b/change.tif", TRUTH)
    write("truth/a.png", TRUTH, None, None, "PNG"), write("truth/b.tif", TRUTH)
    scores = json.loads(cli("evaluate", "found", "truth", "--json")[1])
    assert (scores["tp"], scores["fp"], scores["files"]) == (144 + 384, 165, 2)
    write("truth/c.tif", TRUTH)
    with pytest.raises(InputError, match="no prediction for 1 of the 3"):
        geochange.evaluate("found", "truth")


def test_truth_of_another_size_or_place_is_refused():
    found = write("found.tif", FOUND)
    with pytest.raises(InputError, match="differ in size"):
        geochange.evaluate(found, write("t.tif", TRUTH[1:], None, None))
    with pytest.raises(InputError, match="no known pixel in common"):
        geochange.evaluate(found, write("t.tif", TRUTH, north_up(x=400_000)))


def test_semantic_scores_of_a_case_worked_out_by_hand():
    maps = {
        "truth/from": [0, 0, 0, 0, 1, 1, 1, 2],
        "truth/to": [0, 0, 0, 0, 2, 2, 2, 1],
        "found/from": [0, 0, 0, 1, 1, 1, 0, 1],
        "found/to": [0, 0, 0, 2, 2, 2, 0, 2],
    }
    for name, values in maps.items():
        write(f"{name}.tif", np.array([values], "uint8"))
    # TN 3, FP 1, FN 1, TP 3. Both dates' confusion, truth by row and without the unchanged hits:
    #   0 1 1 / 1 2 1 / 1 1 2, so p0 = 4/10 and pe = (2*2 + 4*4 + 4*4)/100.
    sek = (0.4 - 0.36) / (1 - 0.36) * math.exp(0.6 - 1)
    # On the four truly changed pixels, class 1 has IoU 0/1 and class 2 has 2/4.
    expected = {
        "miou": 0.6,
        "sek": sek,
        "score": 0.18 + 0.7 * sek,
        "bc": 0.6,
        "sc": 0.25,
        "scs": 0.425,
    }
    assert vars(geochange.evaluate("found", "truth").semantic) == pytest.approx(expected)
    assert vars(geochange.evaluate("truth", "truth").semantic) == pytest.approx(
        dict.fromkeys(expected, 1)
    )


@pytest.mark.parametrize("name", ["errors.tif", "errors.png"])
def test_the_error_map_marks_hits_false_alarms_and_misses(cli, name):
    truth = TRUTH.copy()
    truth[-3:] = 255
    arguments = "evaluate", write("p.tif", FOUND), write("t.tif", truth, nodata=255), "--errors"
    assert cli(*arguments, name)[0] == 0
    expected = np.select([truth == 255, FOUND & TRUTH > 0, FOUND > 0, TRUTH > 0], [255, 1, 2, 3])
    np.testing.assert_array_equal(read(name), expected)
    assert "--overwrite" in cli(*arguments, name)[2]
    assert "one of the inputs" in cli(*arguments, "t.tif", "--overwrite")[2]


def test_several_predictions_get_an_error_map_each():
    for name in "ab":
        write(f"p/{name}.tif", FOUND), write(f"t/{name}.tif", TRUTH)
    with pytest.raises(InputError, match="Name a folder"):
        geochange.evaluate("p", "t", errors="errors.tif")
    scores = geochange.evaluate("p", "t", errors="errors")
    assert sum((read(f"errors/{name}.tif") == 2).sum() for name in "ab") == scores.fp > 0


def test_each_row_of_a_sweep_is_the_score_at_that_threshold():
    noise = np.random.default_rng(0).random(TRUTH.shape, "float32")
    paths = write("p.tif", 0.7 * noise + 0.3 * TRUTH), write("t.tif", TRUTH)
    sweep = geochange.evaluate(*paths, sweep=True).sweep
    assert [row.threshold for row in sweep] == [n / 20 for n in range(1, 20)]
    for row in sweep[11:15]:
        single = geochange.evaluate(*paths, threshold=row.threshold)
        assert (row.precision, row.recall) == (single.precision, single.recall)


def test_a_threshold_and_a_sweep_use_the_probability_of_results(cli):
    write("out/change.tif", TRUTH), write("t.tif", TRUTH)
    write("out/probability.tif", TRUTH * np.uint8(70), units=("%",))
    assert [geochange.evaluate("out", "t.tif", threshold=p).f1 for p in (None, 0.6, 0.8)] == [
        1,
        1,
        0,
    ]
    lines = cli("evaluate", "out", "t.tif", "--sweep")[1].splitlines()
    assert "F1 1.0000" in lines[14] and lines[15].startswith("> 0.70   precision 0.0000")
    assert "every threshold scores alike" in cli("evaluate", "t.tif", "t.tif", "--sweep")[2]
