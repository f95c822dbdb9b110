import re
import shutil
import subprocess

import pytest
from course import LESSONS
from lecturer import HEADLINES, PICTURES, lecture
from playwright.sync_api import expect
from slides import FAULTS, SHOWS_ALL, slides

from bikit.classroom import refresh, write_slides


def visit(page, address):
    page.goto(address)
    page.locator("body[aria-busy=false]").wait_for(state="attached")


@pytest.fixture(scope="module")
def decks(scripts, tmp_path_factory):
    made = write_slides(tmp_path_factory.mktemp("decks"), offline=scripts, still=True)
    return {deck.stem: deck for deck in made}


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_every_slide_renders_and_fits(offline_page, decks, lesson):
    page, faults = offline_page, {}
    visit(page, decks[lesson.stem].as_uri())
    for number in range(1, len(slides(lesson)) + 1):
        assert page.evaluate("Reveal.getIndices().h") == number - 1
        faults[number] = page.locator("section.present .bikit-slide").evaluate(FAULTS)
        page.keyboard.press("Space")
    assert page.evaluate("Reveal.isLastSlide()")
    assert not {number: found for number, found in faults.items() if found}


@pytest.fixture(scope="module")
def own(scripts, tmp_path_factory):
    """The lecturer's own deck, moved away from the files that it was made of."""
    lessons = tmp_path_factory.mktemp("own")
    refresh(lecture(lessons))
    (deck,) = write_slides(tmp_path_factory.mktemp("own decks"), lessons=lessons, offline=scripts)
    shutil.rmtree(lessons)
    return deck.as_uri()


def go_to_the_sliders(page):
    page.keyboard.press("End")
    page.keyboard.press("ArrowLeft")
    return page.locator("section.present .bikit-sliders")


def test_her_own_pictures_and_tables_fit(offline_page, own):
    page = offline_page
    visit(page, own)
    slide = page.locator("section.present .bikit-slide")
    for title in HEADLINES:
        expect(slide).to_contain_text(title)
        assert slide.locator("img").count() == (title in [*PICTURES, "Sliders"])
        assert slide.evaluate(SHOWS_ALL), title
        page.keyboard.press("ArrowRight")
    assert "left out" not in page.content()


def test_a_clicker_turns_the_slide_after_a_slider_has_moved(offline_page, own):
    page = offline_page
    visit(page, own)
    figure = go_to_the_sliders(page)
    page.keyboard.press("Shift+ArrowRight")
    expect(figure.locator("output")).to_have_text("3")
    figure.locator("input").click(position={"x": 3, "y": 5})
    expect(figure.locator("output")).to_have_text("1")
    page.keyboard.press("ArrowRight")
    expect(page.locator("section.present")).to_contain_text("The end")
    expect(page.locator(".bikit-sliders output")).to_have_text("1")


def test_a_frame_that_is_missing_says_so(browser, own):
    page = browser.new_page()
    visit(page, own)
    figure = go_to_the_sliders(page)
    figure.evaluate("node => node.dataset.frames += '-lost'")
    page.keyboard.press("Shift+ArrowRight")
    expect(figure).to_have_attribute("data-state", re.compile("could not be loaded"))
    expect(figure.locator("img")).to_have_css("opacity", "0.2")


def test_the_speaker_reads_her_notes_and_moves_a_slider(offline_page, own):
    page = offline_page
    visit(page, own)
    with page.expect_popup() as opened:
        page.keyboard.press("s")
    speaker = opened.value
    notes = speaker.locator(".speaker-controls-notes")
    expect(notes).to_contain_text("the share is")
    expect(notes.locator("svg")).to_be_visible()
    expect(notes.locator("math")).to_be_hidden()

    figure = go_to_the_sliders(page)
    copy = speaker.frame_locator("#current-slide iframe").locator("section.present input")
    copy.click(position={"x": 3, "y": 5})
    expect(figure.locator("img")).to_have_attribute("src", re.compile(r"/0\.webp$"))


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="Poppler is not installed")
@pytest.mark.parametrize("query", ["", "?print-pdf"])
def test_printing_gives_a_page_a_slide(offline_page, own, query, tmp_path):
    visit(offline_page, own + query)
    offline_page.pdf(path=tmp_path / "handout.pdf", prefer_css_page_size=True)

    def read(*command):
        return subprocess.check_output(command, cwd=tmp_path, encoding="utf-8")

    pages = read("pdftotext", "handout.pdf", "-").split("\f")[:-1]
    assert [text.split("\n")[0] for text in pages] == HEADLINES
    assert "1029" in pages[HEADLINES.index("Long table")]
    listed = read("pdfimages", "-list", "handout.pdf").splitlines()[2:]
    pictured = {HEADLINES[int(line.split()[0]) - 1] for line in listed}
    assert pictured == {"Pasted", "Linked", "JPEG figure", "Sliders"}  # an SVG is drawn as lines
