from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file

import geochange
from geochange import InputError
from geochange._networks.base import ChangeNetwork
from geochange._raster.mosaic import Readers
from geochange._training.recipe import Dataset
from geochange._training.state import TrainingState
from geochange._training.tiles import TileSet
from geochange._training.validation import Validation, validate
from geochange._zoo.card import Card
from geochange._zoo.find import find_model
from tests.scenes import f1, pair, read, write, write_pair
from tests.toys import CARD

RECIPE = """
format = 1
name = "tiny"
card = {{ classes = {classes} }}
network = {{ {network} }}
optimiser = {{ learning_rate = 0.01, warmup = 2, average = 0.5, checkpoint_every = {every} }}
augmentation = {{ colour = 0.2, object_paste = 0.3, real_self_contrast = 0.1, repaint = 0.1 }}
phases = [{{ steps = {steps}, crop = 32, batch = 4, mix = {{ real = 1, star = 1 }} }}]
validation = {{ path = "held-out", kind = "pairs" }}

[[data]]
path = "tiles"
kind = "pairs"
direction = "appeared"

[[data]]
path = "tiles"
kind = "masks"
folders = {{ image = "B", mask = "label" }}
"""
NETWORKS = {
    "changestar2": ('architecture = "changestar2", width = 8, head_width = 8', ["building"]),
    "p2v": (
        'architecture = "p2v", frames = 3, temporal_width = 2, '
        "spatial_widths = [8, 8, 8], decoder_widths = [8, 8, 8, 8]",
        [],
    ),
    "scdnet": (
        'architecture = "scdnet", backbone = "efficientnet-lite0", '
        "decoder_widths = [8, 8, 8], head_width = 8",
        ["ground", "building"],
    ),
    "feaspect": ('architecture = "feaspect", widths = [8, 8, 8, 8], dropout = 0', []),
}


def recipe(network="p2v", steps=4, every=2):
    for seed, folder in enumerate(["tiles", "tiles", "held-out"]):
        pre, post, truth = pair(64, 64, seed)
        for name, values in (("A", pre), ("B", post), ("label", truth * np.uint8(255))):
            write(f"{folder}/{name}/{seed}.tif", values)
    settings, classes = NETWORKS[network]
    Path("recipe.toml").write_text(
        RECIPE.format(network=settings, classes=classes, steps=steps, every=every)
    )
    return Path("recipe.toml")


@pytest.mark.parametrize("network", NETWORKS)
def test_each_architecture_learns_and_its_model_runs_in_detect(network):
    result = geochange.train(recipe(network, steps=90, every=90), "model", device="cpu")
    assert result.scores["f1"] > 0.7
    truth = write_pair()
    for pre, post, kind in (
        ("pre.tif", "post.tif", "appeared"),
        ("post.tif", "pre.tif", "removed"),
    ):
        found = geochange.detect(pre, post, kind, model=result.model)
        assert f1(read(found.change), truth) > 0.7
        counts = found.summary["polygons_by_type"]
        assert max(counts, key=counts.get) == (kind if NETWORKS[network][1] else "changed")


def test_the_best_checkpoint_is_kept_with_the_threshold_that_suits_it(monkeypatch):
    seen, scores = [], iter([0.3, 0.8, 0.5, 0.8, 0.9, 0.3, 0.8, 0.5, 0.5])

    def validate(network, sets, card, device):
        seen.append(network.classifier.weight.clone())
        return Validation({"f1": next(scores)}, 0.35)

    monkeypatch.setattr("geochange._training.loop.validate", validate)
    path = recipe(steps=3, every=1)
    assert geochange.train(path, "best", device="cpu").scores == {"f1": 0.9}
    text = path.read_text().replace("warmup", 'keep = "last", warmup')
    path.write_text(text.replace("classes = []", "threshold = 0.6"))
    geochange.train(path, "last", device="cpu")
    for name, step, threshold in (("best", 2, 0.35), ("last", 3, 0.6)):
        kept = load_file(f"{name}/model.safetensors")["classifier.weight"]
        assert [torch.equal(kept, w) for w in seen[:3]] == [n == step for n in (1, 2, 3)]
        assert geochange.show_model(name)["threshold"] == threshold
    assert Path("best/history.csv").read_text().count("\n") == 4
    assert Image.open("best/curve.png").width > 800


def test_validation_finds_the_threshold_between_the_classes():
    class Timid(ChangeNetwork):
        multiple = 1

        def probabilities(self, pre, post):
            return (torch.where((post - pre)[:, :1] > 0.5, 0.38, 0.33),)

    recipe()
    card = Card(**CARD)
    tiles = TileSet(Dataset(path="held-out", kind="pairs"), Path(), card, Readers())
    found = validate(Timid(), [tiles], card, torch.device("cpu"))
    assert (found.scores["f1"], found.threshold) == (0, 0.35)


def test_a_model_is_fine_tuned_to_more_bands_without_forgetting():
    geochange.train(recipe(steps=60, every=60), "parent", device="cpu")
    for path in Path().glob("*/[AB]/*.tif"):
        write(path, read(path, None)[[0, 1, 2, 0]].astype("uint16") * 257)
    Path("tune.toml").write_text("""
        format = 1
        name = "tuned"
        card = { bands = ["red", "green", "blue", "nir"] }
        optimiser = { start_from = "parent", learning_rate = 1e-5 }
        phases = [{ steps = 1, crop = 32, mix = { real = 1 } }]
        data = [{ path = "tiles", kind = "pairs", hold_out = 0.5, credit = "ours" }]
    """)
    assert geochange.train("tune.toml", "tuned", device="cpu").scores["f1"] > 0.7
    card, parent = geochange.show_model("tuned"), geochange.show_model("parent")
    assert card["settings"] == parent["settings"] and card["data"][1:] == parent["data"]
    result = geochange.detect("held-out/A/2.tif", "held-out/B/2.tif", model="tuned")
    assert f1(read(result.change), pair(64, 64, 2)[2]) > 0.7


def test_a_network_of_any_multiple_is_exported_and_other_weights_are_not_replaced():
    path = recipe(steps=1)
    path.write_text(path.read_text().replace("frames", "reduction = 3, frames").replace("32", "48"))
    model = geochange.train(path, "model", device="cpu").model
    assert geochange.show_model(model)["multiple"] == 24
    (model / "model.onnx").unlink()
    with pytest.raises(InputError, match=r"already holds results \(model\.safetensors"):
        geochange.train(path, "model")


def test_training_replaces_neither_its_starting_model_nor_the_users_files():
    path = recipe(steps=1)
    for name in ("recipe.toml", "history.csv", "curve.png"):
        (own := Path(f"with {name}", name)).parent.mkdir()
        own.write_text("mine")
        with pytest.raises(InputError, match=name):
            geochange.train(path, own.parent, device="cpu")
        assert own.read_text() == "mine"
    text = path.read_text()
    geochange.train(path, ".", device="cpu")
    assert path.read_text() == text and Path("model.onnx").exists()
    with pytest.raises(InputError, match="would replace this input"):
        geochange.train(with_settings(path, 'start_from = ".",'), ".", overwrite=True)


def with_settings(path, optimiser, phase=""):
    text = path.read_text().replace("warmup = 2,", f"warmup = 2, {optimiser}")
    path.write_text(text.replace("batch = 4,", f"batch = 4, {phase}"))
    return path


def test_muon_learns():
    path = with_settings(recipe(steps=90, every=90), 'method = "muon",')
    assert geochange.train(path, "model", device="cpu").scores["f1"] > 0.7


def test_fixed_norms_keep_their_statistics_while_the_weights_learn():
    geochange.train(recipe(), "first", device="cpu")
    path = with_settings(recipe(), 'start_from = "first",', "fixed_norms = true,")
    geochange.train(path, "second", device="cpu")
    first, second = (load_file(f"{name}/model.safetensors") for name in ("first", "second"))
    moved = {key.rpartition(".")[2] for key in first if not first[key].allclose(second[key])}
    assert moved == {"weight", "bias"}


def test_a_share_of_the_starting_weights_is_retained():
    geochange.train(recipe(), "first", device="cpu")
    for name, more in (("free", ""), ("held", "retain = 0.25,")):
        geochange.train(
            with_settings(recipe(), f'start_from = "first", {more}'), name, device="cpu"
        )
    first, free, held = (load_file(f"{n}/model.safetensors") for n in ("first", "free", "held"))
    assert not free["classifier.weight"].allclose(first["classifier.weight"])
    for key in [key for key in first if first[key].is_floating_point()]:
        torch.testing.assert_close(held[key], 0.25 * first[key] + 0.75 * free[key])


@pytest.mark.parametrize("optimiser", ["", 'method = "muon",', 'precision = "bf16",'])
def test_an_interrupted_run_resumes_to_the_same_weights(monkeypatch, optimiser):
    path = with_settings(recipe(), optimiser)
    if "muon" in optimiser:
        path.write_text(path.read_text().replace("colour", "mining = 0.5, cloud = 0.3, colour"))
    geochange.train(path, "unbroken", device="cpu")
    steps, learn = [], TrainingState.learn

    def interrupted_once(state, batch):
        steps.append(state.step)
        if steps == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        return learn(state, batch)

    monkeypatch.setattr(TrainingState, "learn", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        geochange.train(path, "resumed", device="cpu")
    Path("other.toml").write_text(path.read_text().replace("0.01", "0.02"))
    with pytest.raises(InputError, match="different recipe"):
        geochange.train("other.toml", "resumed")
    geochange.train(path, "resumed", device="cpu")
    assert steps == [0, 1, 2, 3, 2, 3]
    first, second = (load_file(f"{name}/model.safetensors") for name in ("unbroken", "resumed"))
    assert all(torch.equal(first[key], second[key]) for key in first)
    with pytest.raises(InputError, match="--overwrite"):
        geochange.train(path, "resumed")


def test_a_run_that_began_from_a_model_since_retrained_goes_on_with_its_network(monkeypatch):
    recipe()
    text = """
        format = 1
        name = "tuned"
        optimiser = { start_from = "changestar2-open", checkpoint_every = 1 }
        phases = [{ steps = 1, crop = 32, mix = { real = 1 } }]
        data = [{ path = "tiles", kind = "pairs" }]
    """
    Path("tune.toml").write_text(text)
    with monkeypatch.context() as earlier, pytest.raises(ZeroDivisionError):
        earlier.setattr(
            "geochange._training.recipe_file.find_model", lambda name: find_model(f"{name}-v1")
        )
        earlier.setattr("geochange._jobs.train._write_model", lambda *_: 1 / 0)
        geochange.train("tune.toml", "tuned", device="cpu")
    geochange.train("tune.toml", "tuned", device="cpu")
    assert geochange.show_model("tuned")["settings"]["output_stride"] == 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("warmup", "warm_up", r"optimiser\.warm_up: unknown key"),
        ("frames = 3", "frames = 1", r"network\.frames"),
        ('"p2v"', '"unet"', r"network\.architecture"),
        ("crop = 32", "crop = 30", r"phases\[0\]\.crop"),
        ("star = 1", "stable = 1", r"phases\[0\]\.mix\.stable"),
        ('kind = "masks"', 'kind = "mask"', r"data\[1\]\.kind"),
        ("classes = []", "gds = 1", r"card\.gds"),
        ("classes = []", 'classes = ["a"]', r"card\.classes"),
        ('"held-out"', '"tiles"', "training data too"),
        ('"held-out"', '"nowhere"', "no such folder"),
        ('kind = "masks"', 'kind = "masks"\nbands = [1]', r"data\[1\]\.bands"),
        ('folders = { image = "B",', "files = {", r"data\[1\]: .* image, mask"),
        ("warmup = 2", 'start_from = "nothing"', r"optimiser\.start_from"),
        ("format = 1", "format = = 1", "line 2"),
    ],
)
def test_a_mistake_in_a_recipe_names_its_key(old, new, message):
    path = recipe()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        geochange.train(path, "model")
    assert not Path("model").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_may_be_saved_by_windows(encoding):
    from geochange._training.recipe_file import read_recipe

    Path("windows.toml").write_text(recipe().read_text(), encoding, newline="\r\n")
    assert read_recipe(Path("windows.toml")) == read_recipe(Path("recipe.toml"))
