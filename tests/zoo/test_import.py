import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import save_file

import geochange
from geochange import InputError
from geochange._zoo.checkpoint import read_tensors
from geochange._zoo.importer import import_checkpoint
from tests.scenes import read, write_pair
from tests.zoo.reference import authors_tensors

FIVE = ["p2v", "scdnet", "changestar2_r18", "changestar_1x96_r18", "changestar_1x96_mitb1"]


def saved(content, name="model.pth"):
    torch.save(content, name)
    return Path(name)


@pytest.mark.parametrize("name", FIVE)
def test_paper_size_networks_match_their_golden_outputs_on_both_engines(shared, name):
    path = saved({"model": {f"module.{k}": v for k, v in authors_tensors(shared, name).items()}})
    network = import_checkpoint(path)[1]
    golden = np.load(shared / f"reference/{name}.golden.npz")
    t1, t2 = torch.from_numpy(golden["t1"]), torch.from_numpy(golden["t2"])
    with torch.inference_mode():
        logits = network(t1, t2)
        found = {"change_logit": logits.change, "change_logit_swapped": network(t2, t1).change}
    found |= dict(zip(["t1_logit", "t2_logit"], logits.classes or (), strict=False))
    found |= dict(zip(["aux_logit"], logits.auxiliary, strict=False))
    expected = [key for key in golden if "logit" in key and not key.startswith("tap")]
    assert len(expected) >= 2
    if name == "scdnet":  # it has no change logit
        assert found["change_logit"] is None
        expected = [key for key in expected if not key.startswith("change")]
    for key in expected:
        value = found[key]
        assert value is not None, key
        np.testing.assert_allclose(value, golden[key], rtol=0, atol=1e-4, err_msg=key)
    if name == "p2v":
        assert sum(p.numel() for p in network.parameters()) == 5_423_458

    write_pair(50, 70)
    results = [
        geochange.detect("pre.tif", "post.tif", engine, model=path, engine=engine)
        for engine in ("torch", "onnx")
    ]
    assert [result.summary["engine"] for result in results] == ["torch", "onnx"]
    first, second = (read(result.probability).astype(int) for result in results)
    assert np.ptp(first) > 0 and np.abs(first - second).max() <= 1


@pytest.mark.parametrize(
    ("name", "backbone", "classes"),
    [("changestar2_r50", "resnet50", 1), ("scdnet_ds", "resnet34", 6)],
)
def test_other_variants_are_recognised(shared, name, backbone, classes):
    card = import_checkpoint(saved(authors_tensors(shared, name)))[0]
    assert (card.settings["backbone"], len(card.classes)) == (backbone, classes)


def test_changestar2_settings_are_read_from_keys_and_shapes(shared):
    tensors = authors_tensors(shared, "changestar2_r18")
    tensors |= {
        "changemixin.classifier.0.weight": torch.zeros(7, 256, 3, 3),
        "changemixin.classifier.0.bias": torch.zeros(7),
    }
    one_block = {
        k.replace("ops.0.", "ops."): v
        for k, v in tensors.items()
        if ".ops." not in k or ".ops.0." in k
    }
    norm = "changemixin.change_detector.tdm.nproj.0.running_"
    save_file(
        one_block | {f"{norm}mean": torch.zeros(256), f"{norm}var": torch.ones(256)},
        "m.safetensors",
    )
    card = import_checkpoint(Path("m.safetensors"))[0]
    assert (len(card.classes), card.settings["difference"], card.settings["difference_blocks"]) == (
        7,
        "batch",
        1,
    )
    plain = saved({k: v for k, v in tensors.items() if ".tdm." not in k})
    assert import_checkpoint(plain)[0].settings["difference"] == "off"


def test_an_imported_model_lasts_under_its_name(shared, cli, monkeypatch, tmp_path):
    monkeypatch.setenv("GEOCHANGE_HOME", str(tmp_path / "home"))
    path = saved({"state_dict": authors_tensors(shared, "p2v"), "max_acc": (np.float64(0.9), 3)})
    assert (
        cli("models", "import", path, "--name", "mine", "--std", "0.2,0.3,0.4", "--frames", 4)[0]
        == 0
    )
    assert cli("models", "import", path, "--name", "mine")[0] == 2
    assert cli("models", "import", path, "--name", "../up")[0] == 2
    path.unlink()
    card = json.loads(cli("models", "show", "mine", "--json")[1])
    assert (card["mean"], card["std"], card["settings"]["frames"]) == (
        [0, 0, 0],
        [0.2, 0.3, 0.4],
        4,
    )
    assert {"mine", "changestar2-buildings", "irmad"} <= {
        c["name"] for c in json.loads(cli("models", "list", "--json")[1])
    }
    write_pair(16, 16)
    assert geochange.detect("pre.tif", "post.tif", model="mine").summary["model"]["name"] == "mine"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("decoder.blocks.1.conv_fuse.conv2.seq.1.weight", None),
        ("encoder_v.stem.0.weight", None),
        ("convs_video.1.seq.1.bias", torch.zeros(3)),
        ("my_own_layer.weight", torch.zeros(3)),
    ],
)
def test_a_mismatch_names_the_key_as_the_authors_spell_it(shared, key, value):
    tensors = {
        k: v for k, v in (authors_tensors(shared, "p2v") | {key: value}).items() if v is not None
    }
    with pytest.raises(InputError, match=key):
        import_checkpoint(saved(tensors))


@pytest.mark.parametrize("spelling", [b"numpy._core.multiarray", b"numpy.core.multiarray"])
def test_a_numpy_scalar_is_allowed_in_either_spelling(spelling):
    source = saved({"state_dict": {"_orig_mod.w": torch.ones(2)}, "max_acc": (np.float64(0.9), 3)})
    with zipfile.ZipFile(source) as old, zipfile.ZipFile("new.pth", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"numpy._core.multiarray", spelling))
    assert read_tensors(Path("new.pth"))["w"].tolist() == [1, 1]


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("was-executed",)


def test_a_checkpoint_that_would_run_code_is_refused():
    with pytest.raises(InputError, match=r"refused.*mkdir"):
        geochange.show_model(saved({"model": {"w": torch.ones(1)}, "extra": MakesAFolder()}))
    assert not Path("was-executed").exists()


def test_files_that_are_no_known_checkpoint_are_refused():
    for name in ("text.pth", "text.onnx", "text.safetensors"):
        Path(name).write_text("not a model")
        with pytest.raises(InputError, match=name):
            geochange.show_model(name)
    with pytest.raises(InputError, match="no state dict"):
        geochange.show_model(saved([1, 2]))
    with pytest.raises(InputError, match=r"fc\.weight"):
        geochange.show_model(saved({"fc.weight": torch.ones(1)}))
