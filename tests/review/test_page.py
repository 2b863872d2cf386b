"""The page, in a real browser."""

import io
import shutil
from pathlib import Path

import geopandas
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

import geochange
from tests.buildings import town
from tests.review.reviewing import POST, PRE, column, run, serving, table
from tests.scenes import cut_into_sheets
from tests.toys import building_model

HOSTILE = "<img src=x onerror=alert(1)>&'\"é"

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
    if path is None:
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Opens a tab. It must ask nothing of any other address, and raise no error or dialog."""
    context, events = browser.new_context(viewport={"width": 1366, "height": 680}), []

    def open_tab(server):
        page = context.new_page()
        page.on("request", lambda r: r.url.startswith(server.address) or events.append(r.url))
        for kind in ("pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.goto(server.address)
        return settled(page)

    yield open_tab
    context.close()
    assert events == []


def settled(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    page.wait_for_selector("#map[aria-busy=false]")
    return page


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def saved(page):
    expect(page.locator("#saved")).to_have_text("Saved")


def colours(page, *shares):
    """Along a line through the map, just above its middle."""
    shown = Image.open(
        io.BytesIO(settled(page).screenshot(clip=page.locator("#map").bounding_box()))
    )
    return [shown.getpixel((shown.width * x, shown.height * 0.47))[:3] for x in shares]


def test_a_review_by_the_keyboard(visit, toy):
    run(toy)
    dark, bright = (20,) * 3, (250,) * 3
    with serving() as server:
        page, other = visit(server), visit(server)
        page.bring_to_front()
        assert colours(page, 0.25, 0.75, 0.9) == [dark, bright, dark]
        press(page, "s")
        assert colours(page, 0.47, 0.53) == [dark, bright]
        press(page, "Space", "p")
        assert colours(page, 0.47)[0][2] < 150  # the later date, under a high probability
        press(page, "b", "t", "c")
        page.keyboard.type(HOSTILE)
        press(page, "Enter", "a", "r", "a", "u")
        expect(page.locator("#progress")).to_have_text("4 of 4 checked")
        expect(page.locator("#precision")).to_have_text("Precision so far 67% (21% to 94%)")
        press(page, "z", "z")
        expect(page.locator("#position")).to_have_text("3 of 4")
        saved(page)
        assert column() == ["accepted", "rejected", None, None]
        assert (column("review_type")[0], column("review_note")[0]) == ("appeared", HOSTILE)
        expect(other.locator("#progress")).to_have_text("2 of 4 checked")
        expect(other.get_by_role("option", name=HOSTILE)).to_be_visible()

        press(page, "d")
        for x, y in ((600, 50), (680, 50), (680, 90), (600, 90)):
            page.locator("#map").click(position={"x": x, "y": y})
        press(page, "Enter")
        expect(page.locator("#facts")).to_contain_text("drawn")
        assert table().area_m2.iloc[-1] == pytest.approx(80 * 40 / 64, 0.02)

        page.get_by_label("Filter by verdict").select_option("unchecked")
        expect(page.locator("#position")).to_have_text("1 of 2")
        page.get_by_role("button", name="Export").click()
        page.get_by_role("button", name="Write the file").click()
        with page.expect_download() as download:
            page.get_by_role("link", name="Download").click()
        download.value.save_as("copy.gpkg")
        assert geopandas.read_file("copy.gpkg", layer=0).review.tolist() == ["accepted", "drawn"]
        press(page, "Escape")
    page.get_by_role("button", name="Accept").click()
    expect(page.get_by_role("alert")).to_contain_text("Not saved")
    expect(page.locator("#position")).to_have_text("1 of 2")
    expect(page.locator("#facts")).to_contain_text("unchecked")


def test_a_survey_starts_with_its_sheets(visit, toy):
    cut_into_sheets("pre", PRE, 100, HOSTILE), cut_into_sheets("post", POST, 100, 2)
    Path("pre/broken.tif").write_text("<script>alert(1)</script>")
    geochange.batch("pre", "post", model=toy)
    with serving() as server:
        page = visit(server)
        sheets = page.locator(".sheet")
        expect(page.locator("#sheet-count")).to_contain_text("6 done, 1 failed")
        expect(sheets.first).to_contain_text("brokenfailed")
        expect(page.get_by_role("button", name="Accept")).to_be_disabled()
        sheets.filter(has_text=f"dop_0_1_{HOSTILE}").click()
        expect(page.locator("#facts")).to_contain_text(f"sheet dop_0_1_{HOSTILE}")
        expect(page.locator("#position")).to_have_text("1 of 1")
        press(page, "a", "m")
        saved(page)
        box = settled(page).locator("#map").bounding_box()
        step = 200 * 1.06 / box["height"]  # a change outside the queue, at column 215 and row 110
        page.mouse.click(
            box["x"] + box["width"] / 2 + 65 / step, box["y"] + box["height"] / 2 + 10 / step
        )
        expect(page.locator("#facts")).to_contain_text("confidence 0.78")
        geochange.batch("pre", "post", model=toy, overwrite=True)
        expect(page.locator("#hint")).to_contain_text("A new run")
        expect(page.locator("#progress")).to_have_text("1 of 4 checked")


def test_a_register_opens_on_the_buildings_that_changed(visit):
    town.write_dates()
    town.register().to_file("register.gpkg")
    model = building_model("model.onnx", False)
    result = geochange.detect("pre.tif", "post.tif", model=model, footprints="register.gpkg")
    with serving() as server:
        page = visit(server)
        press(page, "a")
        saved(page)
        expect(page.locator("#layer")).to_have_value("buildings")
    (row,) = town.buildings(result).dropna(subset="review").itertuples()
    assert row.review == "accepted" and row.status != "unchanged"
