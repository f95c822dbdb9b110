"""A lecture given from JupyterLab, by the steps of docs/teaching.md."""

from itertools import cycle

import pytest
from course import FOLDER
from slides import FAULTS, headline, slides

LESSON = "05-firm-effects-and-edge-effects.ipynb"
DECK = slides(FOLDER / LESSON)
READY = """() => document.querySelector('.bikit-screen[aria-busy=false]')
    && [...document.querySelectorAll('.bikit-slide img')].every(picture => picture.naturalWidth)
    && ![...document.querySelectorAll('.bikit-slide .bikit-part')].some(part =>
        part.querySelector('mjx-container') === null && /\\$.+\\$/.test(part.innerText))"""
SOURCES = """() => [...jupyterapp.shell.currentWidget.content.model.cells]
    .map(cell => cell.sharedModel.getSource())"""
ALL_RUN = """() => [...jupyterapp.shell.currentWidget.content.model.cells]
    .every(cell => cell.type !== 'code' || cell.executionCount)"""


@pytest.fixture(scope="module")
def page(lab):
    page = lab(LESSON)
    page.get_by_role("menubar").get_by_text("Run", exact=True).click()
    page.get_by_text("Run All Cells", exact=True).click()
    page.get_by_text("| Busy").wait_for()
    page.wait_for_function(ALL_RUN)
    return page


def move_a_slider(page, expect):
    picture = page.locator(".bikit-slide img.widget-image")
    expect(picture).to_be_in_viewport(ratio=0.99)
    pictures = [picture.get_attribute("src")]
    page.keyboard.press("Tab")
    handle = page.locator(".bikit-slide .noUi-handle").first
    expect(handle).to_be_focused()
    leftmost = float(handle.get_attribute("aria-valuenow")) == 0
    page.keyboard.press("ArrowRight" if leftmost else "ArrowLeft")
    expect(picture).not_to_have_attribute("src", pictures[-1])
    pictures.append(picture.get_attribute("src"))
    track = page.locator(".bikit-slide .noUi-base").first.bounding_box()
    at_the_end = handle.get_attribute("aria-valuenow") == handle.get_attribute("aria-valuemax")
    page.mouse.click(track["x"] + (2 if at_the_end else track["width"] - 2), track["y"] + 2)
    expect(picture).not_to_have_attribute("src", pictures[-1])


@pytest.mark.parametrize(("width", "height"), [(1280, 720), (1920, 1080)])
def test_a_whole_deck_by_the_keyboard(page, width, height):
    from playwright.sync_api import expect

    expect.set_options(timeout=120_000)
    page.set_viewport_size({"width": width, "height": height})
    sources, counter = page.evaluate(SOURCES), page.locator(".bikit-screen nav span")
    page.get_by_role("button", name="Present").click()
    faults, keys = {}, cycle(["Space", "ArrowDown", "PageDown", "ArrowRight"])
    for number, slide in enumerate(DECK, 1):
        expect(counter).to_have_text(f"{number} / {len(DECK)}")
        sliders = any("explore(" in cell.source for cell in slide)
        if sliders:
            move_a_slider(page, expect)
        page.wait_for_function(READY)
        expect(page.locator(".bikit-slide")).to_contain_text(headline(slide).split("$")[0])
        faults[number] = page.locator(".bikit-slide").evaluate(FAULTS)
        page.keyboard.press("Space" if sliders else next(keys))
    assert not {number: found for number, found in faults.items() if found}

    for key, number in [("Space", len(DECK)), ("Shift+Space", len(DECK) - 1), ("Home", 1)]:
        page.keyboard.press(key)
        expect(counter).to_have_text(f"{number} / {len(DECK)}")
    page.keyboard.type("xdd")  # in the notebook these would delete cells
    page.keyboard.press("Escape")
    expect(page.locator(".bikit-screen")).to_have_count(0)
    assert page.evaluate(SOURCES) == sources


def test_nobody_is_asked_about_news(page):
    assert not page.get_by_text("official Jupyter news").count()
