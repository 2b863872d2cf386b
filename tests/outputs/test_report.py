"""report.html, in a real browser."""

import base64
import io
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from affine import Affine
from PIL import Image
from playwright.sync_api import sync_playwright

import geochange
from tests.scenes import TRANSFORM, cut_into_sheets, polygons, write
from tests.toys import difference_model

HOSTILE = "<img src=x onerror=alert(1)>&'\"é"
PRE = np.full((3, 200, 300), 20, "uint8")
POST = PRE.copy()
POST[:, 20:60, 130:170], POST[:, 150:160, 30:50] = 250, 165


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
    if path is None:
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Opens a report. It must load nothing else, and raise no error or dialog."""
    page, events = browser.new_page(), []
    page.on("request", lambda r: r.url.startswith("data:") or events.append(Path(r.url).name))
    for kind in ("pageerror", "dialog", "console"):
        page.on(kind, lambda event: events.append(event))

    def open_report(result):
        page.goto(result.report.absolute().as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        return page

    yield open_report
    page.close()
    assert events == ["report.html"]


def picture(locator):
    data = base64.b64decode(locator.get_attribute("src").partition(",")[2])
    return np.asarray(Image.open(io.BytesIO(data)).convert("RGBA"))


def assert_outlines_the_bright_part(layers):
    bright = picture(layers.locator(".after").first)[..., 0] > 200
    drawn = picture(layers.locator(".outlines").first)[..., 3] > 0
    drawn[len(drawn) * 7 // 10 :] &= len(drawn) == 200  # the swipe also shows the faint change
    for axis in (0, 1):
        ends = [np.flatnonzero(mask.any(axis))[[0, -1]] for mask in (bright, drawn)]
        assert np.abs(ends[0] - ends[1]).max() <= 4
    assert picture(layers.locator(".before").first)[..., 0].max() < 40


@pytest.mark.parametrize("south_up", [False, True])
def test_the_page_shows_each_change_in_its_place(visit, toy, south_up):
    transform = Affine(0.5, 0, 500_000, 0, 0.5, 4_999_900) if south_up else TRANSFORM
    for name, values in (("pre.tif", PRE), ("post.tif", POST)):
        write(name, values[:, ::-1] if south_up else values, transform)
    result = geochange.detect("pre.tif", "post.tif", model=toy)
    page = visit(result)
    assert re.match(r"2\s+polygons\s+450 m²", page.inner_text("#totals"))
    largest, doubtful = (
        page.locator(f"#{n} figure").first for n in ("largest-changes", "least-certain")
    )
    assert "400 m² · confidence 0.90" in largest.inner_text()
    assert "x 500075.0, y 4999980.0\n45.153297°N 15.000954°E" in largest.inner_text()
    fid = int(re.search(r"fid (\d+)", doubtful.inner_text())[1])
    assert polygons(result).confidence[fid - 1] == pytest.approx(0.57)
    assert_outlines_the_bright_part(largest)
    assert_outlines_the_bright_part(page.locator("#swipe"))


def test_the_swipe_follows_the_pointer_and_outlines_can_be_hidden(visit, toy):
    page = visit(geochange.detect(write("pre.tif", PRE), write("post.tif", POST), model=toy))
    swipe = page.locator("#swipe")
    for share, shows_change in ((0.1, True), (0.9, False)):
        swipe.click(position={"x": share * swipe.bounding_box()["width"], "y": 5})
        shown = Image.open(io.BytesIO(swipe.screenshot())).convert("L").resize((300, 200))
        assert (shown.getpixel((150, 40)) > 200) == shows_change
    page.uncheck("#show")
    assert page.locator(".outlines:visible").count() == 0


def test_names_stay_text_and_a_batch_lists_its_sheets(visit):
    post = PRE.copy()
    pre = post.copy()
    pre[0], post[0] = 255, 255
    post[:, 20:60, 80:120] = np.array([0, 255, 200])[:, None, None]
    model = difference_model(
        Path("m.onnx"), classes=[HOSTILE, "b", "c"], name=HOSTILE, terms=f"</td>{HOSTILE}"
    )
    cut_into_sheets("pre", pre, 100, HOSTILE), cut_into_sheets("post", post, 100, 2023)
    Path("pre/broken.tif").write_text("<script>alert(1)</script>")
    page = visit(geochange.batch("pre", "post", model=model))
    assert f"</td>{HOSTILE}" in page.inner_text("#model")
    assert f"{HOSTILE}\tb\t400 m²\t1,600" in page.inner_text("#from-to")
    rows = page.locator("#sheets tr").all_inner_texts()
    assert rows[1].startswith("broken\tfailed") and rows[2].startswith(f"dop_0_0_{HOSTILE}\tdone")
    assert "6 of 7" in page.inner_text("#totals") and "6 of 6" in page.inner_text("#overview")
    chip = picture(page.locator("figure .after").first)
    assert (chip[100, 50:150, 1] > 200).all() and (chip[100, :30, 0] > 200).all()  # both sheets


def test_a_scene_without_change_or_georeferencing_has_a_page_with_its_warning(visit, toy):
    path = write("plain.png", PRE, None, None, "PNG")
    page = visit(geochange.detect(path, path, model=toy))
    assert "not georeferenced" in page.inner_text("#warnings")
    assert "0 pixels" in page.inner_text("#totals") and page.locator("figure").count() == 0


def test_the_size_is_bounded_for_noise_full_of_changes(toy):
    rng = np.random.default_rng(0)
    post = rng.integers(0, 2, (1, 130, 130), "uint8").repeat(8, 1).repeat(8, 2) * np.uint8(155)
    post = post + rng.integers(0, 100, (3, 1040, 1040), "uint8")
    result = geochange.detect(write("pre.tif", post * 0), write("post.tif", post), model=toy)
    assert result.polygon_count > 1000 and result.report.read_text().count("<figure>") == 24
    assert result.report.stat().st_size < 3 * 2**20
