"""The book, opened from disk with no network."""

import re
import shutil
from io import BytesIO
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import numpy as np
import pytest
from course import FOLDER, LESSONS, run_lesson
from lecturer import lecture
from PIL import Image
from playwright.sync_api import expect

from bikit.classroom import refresh, write_book
from bikit.cli import main

TOUR = FOLDER / "00-tour.ipynb"
PHONE = {"width": 390, "height": 800}
RAW_TEX = """() => {
    const article = document.querySelector("article").cloneNode(true);
    article.querySelectorAll("pre, code, .text_html, mjx-container").forEach(node => node.remove());
    return article.textContent.match(/.{0,40}(\\\\[a-z]{3}|\\$.*\\$|```|\\*\\*|\\|--).{0,40}/g);
}"""


@pytest.fixture(scope="module")
def book(scripts, tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    options = ["--still", "--offline", scripts, "--repo", "https://github.com/OWNER/REPO"]
    assert main(["book", str(folder), *options]) == 0
    return folder


@pytest.fixture(scope="module")
def moving(scripts, tmp_path_factory):
    """A book of the tour and the lecturer's own lesson, with their frames."""
    lessons, folder = tmp_path_factory.mktemp("lessons"), tmp_path_factory.mktemp("the book")
    shutil.copy(TOUR, lessons)
    refresh(lecture(lessons))
    write_book(folder, lessons=lessons, offline=scripts)
    return folder


def test_every_link_and_picture_is_there(book):
    pages = [book / "index.html", *book.glob("lessons/*.html"), *book.glob("docs/**/*.html")]
    assert len(pages) > len(LESSONS) + 20
    for page in pages:
        html = page.read_text(encoding="utf-8")
        assert "xref myst" not in html, f"{page.name} has a link that Sphinx could not follow"
        for link in set(re.findall(r'(?:href|src)="([^"#][^"]*)"', html)):
            if not urlsplit(link).scheme:
                assert (page.parent / unquote(urlsplit(link).path)).exists(), (page.name, link)


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_fits_a_phone_with_its_mathematics_links_and_solutions(offline_page, book, lesson):
    page = offline_page
    page.set_viewport_size(PHONE)
    page.goto((book / "lessons" / f"{lesson.stem}.html").as_uri())
    if "$" in page.locator("article").inner_text() or page.locator("article .math").count():
        page.evaluate("MathJax.startup.promise")
    assert not page.evaluate(RAW_TEX) and not page.locator("[data-mjx-error]").count()
    assert (book / "notebooks" / lesson.name).read_bytes() == lesson.read_bytes()
    binder = page.get_by_role("link", name="Run it on Binder").get_attribute("href")
    assert binder.endswith(f"gh/OWNER/REPO/HEAD?labpath=lessons%2F{lesson.name}")
    folds = page.locator("article details")
    assert folds.count() == lesson.read_text(encoding="utf-8").count("<details>")
    solution = folds.filter(has=page.locator("pre")).last
    assert not solution.locator("pre").first.is_visible()
    solution.locator("summary").click()
    assert solution.locator("pre").first.is_visible()
    folds.evaluate_all("all => all.forEach(fold => fold.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


@pytest.mark.parametrize(
    ("query", "lesson", "marked"),
    [
        ("leave-out", "06-limited", "leave.out"),
        ("limited mobility", "06-limited", "limited mobility"),
        ("sieves", "15", "sieve"),
    ],
)
def test_search_leads_to_the_lesson(offline_page, book, query, lesson, marked):
    page = offline_page
    page.goto((book / "index.html").as_uri())
    page.get_by_role("button", name="Search").first.click()
    page.keyboard.type(f"{query}\n")
    first = page.locator("#search-results li").first
    expect(first.locator("mark")).to_have_text(re.compile(marked, re.IGNORECASE))
    assert len(first.locator("p").inner_text()) > 60
    first.get_by_role("link").click()
    expect(page).to_have_url(re.compile(f"/lessons/{lesson}"))
    expect(page.locator("section:target")).to_be_in_viewport()


def test_a_reader_with_no_kernel_sees_answers_and_no_blank_exercise(offline_page, book):
    page = offline_page
    page.goto((book / "lessons" / "00-tour.html").as_uri())
    page.locator("article summary").click()
    expect(page.get_by_text("Answer: 1128")).to_be_visible()
    number = page.locator(".cell_output td").first
    expect(number).to_have_css("text-align", "right")
    assert number.evaluate("node => parseFloat(getComputedStyle(node).paddingLeft)") > 5
    for file in [book / "index.html", *book.glob("lessons/*.html")]:
        assert not re.search("Not attempted|pip install", file.read_text(encoding="utf-8")), file


def test_the_side_bar_has_the_lessons_by_paper(offline_page, book):
    offline_page.goto((book / "index.html").as_uri())
    bar = offline_page.locator(".bd-docs-nav")
    captions = bar.locator(".caption").all_inner_texts()
    assert captions[:3] == ["Start here", "Crippa (2025)", "Kline (2024)"]
    assert bar.locator("a[href^='lessons/']").count() == len(LESSONS)
    pages = [link.get_attribute("href") for link in bar.locator("a[href^='docs/']").all()]
    manual = (FOLDER.parent / "README.md").read_text(encoding="utf-8").rpartition("## Manual")[2]
    places = [manual.find(f"({page.replace('.html', '.md')}") for page in pages[:10]]
    assert places == sorted(places) and places[0] > 0


def test_the_manual_fits_a_phone(offline_page, book):
    offline_page.set_viewport_size(PHONE)
    for file in [book / "index.html", *book.glob("docs/*.html"), book / "docs/reference/akm.html"]:
        offline_page.goto(file.as_uri())
        offline_page.evaluate("window.MathJax?.startup?.promise")
        assert offline_page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], file


def test_a_phone_has_room_for_a_slider_and_closes_the_drawer(offline_page, moving):
    page = offline_page
    page.set_viewport_size(PHONE)
    page.goto((moving / "lessons" / "00-tour.html").as_uri())
    assert page.locator(".bikit-sliders input").first.bounding_box()["width"] > 300
    for toggle, link in [(".secondary-toggle", "Recap"), (".primary-toggle", "A ten-minute tour")]:
        page.locator(f"{toggle}:visible").click()
        page.locator("dialog[open]").get_by_role("link", name=link).click()
        expect(page.locator("dialog[open]")).to_have_count(0)


def test_the_lecturers_pictures_are_on_her_page(offline_page, moving):
    offline_page.goto((moving / "lessons" / "my-lecture.html").as_uri())
    widths = offline_page.locator("article img").evaluate_all("all => all.map(i => i.naturalWidth)")
    assert widths == [2400, 900, 600, 600, 800, 700]


def pixels(source):
    return np.asarray(Image.open(source).convert("RGB"))


@pytest.mark.parametrize("name", ["lessons/00-tour.html", "00-tour.html"], ids=["page", "deck"])
def test_a_slider_shows_what_the_notebook_draws(offline_page, moving, name):
    page, fetched = offline_page, []
    page.on("request", lambda request: request.url.endswith(".webp") and fetched.append(request))
    page.goto((moving / name).as_uri())
    explorers, figures = run_lesson(TOUR, quick=False)[1], page.locator(".bikit-sliders").all()
    assert len(fetched) == len(figures) == len(explorers), "the other frames wait for a slider"
    for figure, explorer in zip(figures, explorers, strict=True):
        for _ in range(25):  # in the deck, Space must go on working after a slider has moved
            if figure.evaluate("node => !node.closest('section.future')"):
                break
            page.keyboard.press("Space")
        picture, widget = figure.locator("img"), next(iter(explorer.sliders.values()))
        for key in ("ArrowRight", "ArrowLeft", "ArrowLeft"):
            figure.locator("input").first.press(f"Shift+{key}")
            expect(figure).not_to_have_attribute("data-state", "Loading…")
            widget.label = figure.locator("output").first.inner_text()
            shown = picture.evaluate("image => image.decode().then(() => image.currentSrc)")
            shown = pixels(url2pathname(urlsplit(shown).path))
            assert np.array_equal(shown, pixels(BytesIO(explorer.image.value)))
    assert len({request.url for request in fetched}) >= 2 * len(figures)
