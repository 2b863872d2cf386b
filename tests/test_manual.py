"""The manual's commands run as they are printed, on small inputs and with two steps of training."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import torch

import geochange
from tests.scenes import cut_into_sheets, read, write
from tests.zoo.reference import authors_tensors

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("models/*/*.md"))]


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [text for name, text in found if name == language]


def commands(page):
    """Those for a cluster name other machines, and `review` waits; each has tests of its own."""
    lines = "".join(blocks(page, "") + blocks(page, "sh")).replace(" && ", "\n").splitlines()
    lines = [
        line.removeprefix(".venv/bin/")
        for line in lines
        if not re.search("--scheduler| review ", line)
    ]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("geochange ")]


def write_recipe(name, text):
    text = re.sub(r"steps = \d+", "steps = 2", text).replace(
        "../../shared/data/buildings/roboflow", "footprints"
    )
    Path(name).write_text(text)


@pytest.fixture
def inputs(suburb):
    pre, post, truth = (read(path, None)[:, 352:480, 320:448] for path in vars(suburb).values())
    for values, names in (
        (pre, "pre.tif tiles/A/a.tif train/A/a.tif val/A/a.tif 2019/dop_3_4.tif"),
        (post, "post.tif tiles/B/a.tif train/B/a.tif val/B/a.tif footprints/image/a.tif"),
        (truth, "truth.tif train/label/a.tif val/label/a.tif footprints/mask/a.tif"),
    ):
        for name in names.split():
            write(name, values)
    for name, values in (("A", post), ("B", pre), ("label", (truth > 0).astype("uint8") * 4)):
        write(f"graded/{name}/a.tif", values)
    cut_into_sheets("2023", post, 64, 2023), shutil.copy("post.tif", "2023/dop_3_4.tif")
    write("ortho.tif", post.take(range(1536), 2, mode="wrap"))
    geochange.vectorize(
        write("mask.tif", truth.take(range(1536), 2, mode="wrap")), "buildings.gpkg"
    )
    for recipe in ROOT.glob("examples/*.toml"):
        write_recipe(recipe.name, recipe.read_text())


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda page: page.stem)
def test_the_commands_of_a_page_run(page, inputs, cli, request, monkeypatch):
    monkeypatch.setenv("GEOCHANGE_HOME", str(Path("home").absolute()))
    for text in blocks(page, "csv"):
        Path("sheets.csv").write_text(text)
    for text in blocks(page, "toml"):
        write_recipe("recipe.toml", text)
    for command in commands(page):
        for name in (word for word in command if word.endswith(".pth")):
            torch.save(
                authors_tensors(request.getfixturevalue("shared"), "changestar_1x96_r18"), name
            )
        status, _, error = cli(*command)
        assert status == 0, (command, error)


def test_the_python_example_runs(inputs, capsys):
    (code,) = blocks(ROOT / "docs/python.md", "python")
    exec(code, {})
    assert float(capsys.readouterr().out.split()[-1]) > 0.8


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.stem}")
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        titles = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
