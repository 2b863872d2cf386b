"""Training a model that grades damage."""

from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
import torch
from rasterio.windows import Window
from rasterio.windows import bounds as window_bounds

import geochange
from geochange import InputError
from geochange._networks.base import Logits
from geochange._raster.mosaic import Readers
from geochange._training.batch import Batch
from geochange._training.grades import GradeSampler
from geochange._training.labels import IGNORE
from geochange._training.losses import grade_loss
from geochange._training.recipe import Augmentation, Dataset, Loss, Mix, Phase
from geochange._training.tiles import TileSet
from geochange._zoo.card import Card
from tests.scenes import CRS, TRANSFORM, read, write
from tests.toys import CARD

GRADES = ["intact", "major", "destroyed"]
RECIPE = f"""
format = 1
name = "grader"
card = {{ classes = ["building"], grades = {GRADES} }}
network = {{ architecture = "changestar2", width = 8, head_width = 8, output_stride = 2 }}
optimiser = {{ learning_rate = 0.01, warmup = 2, average = 0.5 }}
augmentation = {{ colour = 0.1, shift = 1 }}
loss = {{ grade_weights = [1, 2, 1] }}
phases = [{{ steps = 100, crop = 32, batch = 4, mix = {{ graded = 1 }} }}]
validation = {{ path = "held-out", kind = "graded" }}
data = [{{ path = "tiles", kind = "graded" }}]
"""


def town(folder, seed=0):
    """Nine white roofs, which stay, turn red or vanish. Returns the label."""
    rng = np.random.default_rng(seed)
    ground, label = rng.integers(10, 70, (3, 96, 96), np.uint8), np.zeros((96, 96), np.uint8)
    for (row, col), grade in zip(np.ndindex(3, 3), rng.permutation(9) % 3 + 1, strict=True):
        label[32 * row + 8 :, 32 * col + 8 :][:16, :16] = grade
    post = np.where([np.isin(label, (1, 2)), label == 1, label == 1], 230, ground)
    for name, values in (("A", np.where(label, 230, ground)), ("B", post), ("label", label)):
        write(f"{folder}/{name}/{seed}.tif", values)
    return label


def tile_set(**keys):
    card = Card(**CARD | {"classes": ["building"], "grades": GRADES})
    return TileSet(Dataset(**{"path": "tiles", "kind": "graded"} | keys), Path(), card, Readers())


def drawn(tiles, **mix):
    sampler = GradeSampler([tiles], Augmentation(shift=0), len(GRADES))
    phase = Phase(steps=1, crop=32, mix=Mix(**mix))
    return [sampler.draw(np.random.default_rng(seed), phase) for seed in range(30)]


def test_a_model_learns_grades_and_gives_them_in_every_engine_and_in_int8():
    town("tiles"), town("tiles", 1)
    label, dates = town("held-out", 2), ("held-out/A/2.tif", "held-out/B/2.tif")
    Path("recipe.toml").write_text(RECIPE)
    assert geochange.train("recipe.toml", "model", device="cpu").scores["f1"] > 0.8
    assert geochange.show_model("model")["ordered"]
    small = geochange.export_model("model", "small.onnx", precision="int8", calibrate=dates)
    for n, (model, engine) in enumerate([("model", "onnx"), ("model", "torch"), (small, "onnx")]):
        geochange.detect(*dates, f"{n}", model=model, engine=engine, device="cpu")
        damage = read(f"{n}/damage.tif")
        np.testing.assert_array_equal(damage[16::32, 16::32], label[16::32, 16::32])
        assert np.mean(damage == label) > 0.9


def test_graded_pairs_keep_their_order_and_grades_reach_beyond_the_roofs():
    town("tiles")
    pairs = drawn(tile_set(), graded=1)
    pre, post, roofs, grades = (
        np.stack(arrays)
        for arrays in zip(
            *((p.pre.image, p.post.image, p.pre.classes == 1, p.change) for p in pairs), strict=True
        )
    )
    gone = roofs & (grades == 2)
    assert pre[gone].mean() > 200 and post[gone].mean() < 60
    assert set(grades[roofs]) == {0, 1, 2} and set(grades[~roofs]) == {0, 1, 2, IGNORE}


def test_in_plain_pairs_only_an_object_that_vanishes_is_destroyed():
    write("tiles/gone/0.tif", (town("tiles") == 3).astype(np.uint8))
    pairs = drawn(tile_set(kind="pairs", direction="removed", folders={"label": "gone"}), real=1)
    gone = [p.pre.image[(p.change == 2) & (p.pre.classes == 1)] for p in pairs]
    assert np.concatenate(gone).mean() > 200
    appeared = [p.change[p.post.classes == 1] for p in pairs]
    assert set(np.concatenate(appeared)) == {IGNORE}
    copies = drawn(tile_set(kind="masks", folders={"image": "A", "mask": "label"}), star=1)
    assert set(np.concatenate([p.change[p.pre.classes == 1] for p in copies])) == {0}


def test_without_a_map_of_objects_grades_count_only_on_the_networks_own():
    objects, grades = torch.tensor([[[[5.0, -5.0]]]]), torch.zeros(1, 3, 1, 2, requires_grad=True)
    unknown = torch.full((1, 1, 2), IGNORE, dtype=torch.uint8)
    batch = Batch(objects, objects, torch.zeros_like(unknown), (unknown, unknown))
    grade_loss(Logits(None, classes=(objects, objects), grades=grades), batch, Loss()).backward()
    assert grades.grad[0, 0, 0, 0] < 0 and not grades.grad[..., 1].any()


def test_polygons_give_grades_by_an_attribute():
    label = town("tiles")
    corners = [(32 * col + 8, 32 * row + 8) for row, col in np.ndindex(3, 3)]
    roofs = [shapely.box(*window_bounds(Window(x, y, 16, 16), TRANSFORM)) for x, y in corners]
    names = [GRADES[label[y, x] - 1] for x, y in corners]
    geopandas.GeoDataFrame({"state": names}, geometry=roofs, crs=CRS).to_file("tiles/survey.gpkg")
    files = {"pre": "A/0.tif", "post": "B/0.tif", "label": "survey.gpkg"}
    np.testing.assert_array_equal(tile_set(files=files, field="state")[0].label, label)
    with pytest.raises(InputError, match="key field"):
        tile_set(files=files)


def test_a_label_beyond_the_grades_is_refused_unless_it_is_unknown():
    label = town("tiles")
    write("tiles/label/0.tif", np.where(label == 1, 255, label))
    np.testing.assert_array_equal(tile_set()[0].label == IGNORE, label == 1)
    write("tiles/label/0.tif", np.where(label == 1, 5, label))
    with pytest.raises(InputError, match="the value 5, but grades are 1 to 3"):
        tile_set()
    np.testing.assert_array_equal(tile_set(ignore=[5])[0].label == IGNORE, label == 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (f", grades = {GRADES}", "", r"data\[0\]: .* needs card.grades"),
        ('classes = ["building"], ', "", "card.grades: needs card.classes"),
        ("graded", "stable", 'card.grades: needs data of kind "graded"'),
        ("[1, 2, 1]", "[1, 2]", "loss.grade_weights"),
        ("width = 8,", 'extractor = "farseg",', "card.grades: needs changestar2"),
    ],
)
def test_a_mistake_about_grades_is_named_by_its_key(old, new, message):
    Path("recipe.toml").write_text(RECIPE.replace(old, new, 1 if "width" in old else -1))
    with pytest.raises(InputError, match=message):
        geochange.train("recipe.toml", "model", device="cpu")
