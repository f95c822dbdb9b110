"""A lecture given from JupyterLab, by the steps of docs/teaching.md."""

import re
from io import BytesIO
from itertools import cycle

import pytest
from course import FOLDER
from lecturer import HEADLINES, PICTURES, lecture
from PIL import Image
from playwright.sync_api import expect
from slides import FAULTS, SHOWS_ALL, headline, slides
from visitor import ALL_RUN, KERNEL, choose, run_all

LESSON = "05-firm-effects-and-edge-effects.ipynb"
DECK = slides(FOLDER / LESSON)
READY = """() => document.querySelector('.bikit-screen[aria-busy=false]')
    && [...document.querySelectorAll('.bikit-slide img')].every(picture => picture.naturalWidth)
    && ![...document.querySelectorAll('.bikit-slide .bikit-part')].some(part =>
        part.querySelector('mjx-container') === null && /\\$.+\\$/.test(part.innerText))"""
MODEL = "jupyterapp.shell.currentWidget.content.model.sharedModel"
WAIT = "import os, time\nwhile not os.path.exists('go'): time.sleep(0.1)"
SOURCES = """() => [...jupyterapp.shell.currentWidget.content.model.cells]
    .map(cell => cell.sharedModel.getSource())"""


@pytest.fixture(scope="module")
def page(lab):
    page = lab(LESSON)
    run_all(page)
    return page


def move_a_slider(page):
    picture = page.locator(".bikit-slide img.widget-image")
    expect(picture).to_be_in_viewport(ratio=0.99)
    pictures = [picture.get_attribute("src")]
    handle = page.locator(".bikit-slide .noUi-handle").first
    expect(handle).to_have_css("background-color", "rgb(0, 114, 178)")
    leftmost = float(handle.get_attribute("aria-valuenow")) == 0
    page.keyboard.press("Shift+ArrowRight" if leftmost else "Shift+ArrowLeft")
    expect(picture).not_to_have_attribute("src", pictures[-1])
    pictures.append(picture.get_attribute("src"))
    track = page.locator(".bikit-slide .noUi-base").first.bounding_box()
    at_the_end = handle.get_attribute("aria-valuenow") == handle.get_attribute("aria-valuemax")
    page.mouse.click(track["x"] + (2 if at_the_end else track["width"] - 2), track["y"] + 2)
    expect(picture).not_to_have_attribute("src", pictures[-1])


@pytest.mark.parametrize(("width", "height"), [(1280, 720), (1920, 1080)])
def test_a_whole_deck_by_the_keyboard(page, width, height):
    page.set_viewport_size({"width": width, "height": height})
    sources, counter = page.evaluate(SOURCES), page.locator(".bikit-screen nav span")
    page.get_by_role("button", name="Present").click()
    faults, keys = {}, cycle(["Space", "ArrowDown", "PageDown", "ArrowRight"])
    for number, slide in enumerate(DECK, 1):
        expect(counter).to_have_text(f"{number} / {len(DECK)}")
        sliders = any("explore(" in cell.source for cell in slide)
        if sliders:
            move_a_slider(page)
        page.wait_for_function(READY)
        expect(page.locator(".bikit-slide")).to_contain_text(headline(slide).split("$")[0])
        faults[number] = page.locator(".bikit-slide").evaluate(FAULTS)
        page.keyboard.press("ArrowRight" if sliders else next(keys))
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


@pytest.fixture(scope="module")
def own(lab):
    """The lecturer's own lesson, which she presents before its cells have run."""
    path = lecture(lab.folder)
    page = lab(path.name)
    page.evaluate(f"void {KERNEL}.requestExecute({{code: {WAIT!r}}})")
    choose(page, "Run", "Run All Cells")
    page.get_by_role("button", name="Present").click()
    go_to(page, "SVG figure")
    expect(page.locator(".bikit-slide")).to_have_text(re.compile("Running…$"))
    (lab.folder / "go").touch()
    expect(page.locator(".bikit-slide img")).to_be_visible()
    page.wait_for_function(ALL_RUN)
    page.keyboard.press("Escape")
    return page


def go_to(page, title):
    page.keyboard.press("Home")
    for _ in range(HEADLINES.index(title)):
        page.keyboard.press("PageDown")
    expect(page.locator(".bikit-slide")).to_contain_text(title)


@pytest.fixture
def presenting(own):
    own.get_by_role("button", name="Present").click()
    own.keyboard.press("Home")
    yield own
    own.keyboard.press("Escape")


def test_her_own_pictures_and_tables_fit(presenting):
    page = presenting
    slide = page.locator(".bikit-slide")
    for title in HEADLINES:
        expect(slide).to_contain_text(title)
        expect(slide).not_to_contain_text("left out")
        expect(slide.locator("img")).to_have_count(int(title in [*PICTURES, "Sliders"]))
        page.wait_for_function(READY)
        page.wait_for_function(SHOWS_ALL, arg=slide.element_handle())
        page.keyboard.press("ArrowRight")


def test_the_notes_follow_in_a_window_of_their_own(presenting):
    page = presenting
    with page.expect_popup() as opened:
        page.keyboard.press("s")
    speaker = opened.value
    expect(speaker.locator("body")).to_contain_text("the share is")
    expect(speaker.locator("mjx-math")).to_be_visible()
    expect(speaker.locator("mjx-assistive-mml")).to_have_css("clip", "rect(1px, 1px, 1px, 1px)")
    speaker.wait_for_function("[...document.fonts].some(font => font.status === 'loaded')")
    expect(page.get_by_text("the share is").last).to_be_hidden()
    speaker.keyboard.press("PageDown")
    expect(page.locator(".bikit-slide")).to_contain_text("Pasted")
    expect(speaker.locator("body")).to_contain_text("Next: Linked")


def test_the_screen_goes_blank_fills_and_is_left(presenting):
    page = presenting
    for key, colour in [("b", 0), (".", 255)]:
        page.keyboard.press(key)
        assert Image.open(BytesIO(page.screenshot())).convert("L").getpixel((5, 5)) == colour
    page.keyboard.press("f")
    page.wait_for_function("document.fullscreenElement")
    page.get_by_role("button", name="Leave the slides").click()
    page.wait_for_function("!document.fullscreenElement")


def test_a_lecture_resumes_at_its_slide_after_another_is_added(presenting):
    page = presenting
    go_to(page, "Long table")
    page.keyboard.press("Escape")
    new = {"cell_type": "markdown", "metadata": {"slideshow": {"slide_type": "slide"}}}
    page.evaluate(f"new_ => void {MODEL}.insertCell(3, new_)", new)
    page.get_by_role("button", name="Present").click()
    expect(page.locator(".bikit-slide")).to_contain_text("Long table")
    expect(page.locator(".bikit-screen nav span")).to_have_text(f"8 / {len(HEADLINES) + 1}")
    page.evaluate(f"{MODEL}.deleteCell(3)")


def test_a_link_to_another_lesson_is_seen_to_open(presenting):
    page = presenting
    page.locator(".bikit-slide").get_by_role("link", name="the tour").click()
    expect(page.locator(".bikit-screen")).to_have_count(0)
    expect(page.get_by_role("heading", name="A ten-minute tour")).to_be_visible()
    page.get_by_role("tab", name="my-lecture").click()
