"""The book, opened from disk with no network."""

import re
import shutil
from io import BytesIO
from urllib.parse import unquote, urldefrag, urlsplit
from urllib.request import url2pathname

import numpy as np
import pytest
from course import FOLDER, LESSONS, run_lesson
from PIL import Image

from bikit.classroom import write_book
from bikit.cli import main

TOUR = FOLDER / "00-tour.ipynb"
RAW_TEX = """() => {
    const article = document.querySelector("article").cloneNode(true);
    article.querySelectorAll("pre, code, .cell, mjx-container").forEach(node => node.remove());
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
    """A book of the tour alone, with its frames."""
    lessons, folder = tmp_path_factory.mktemp("lessons"), tmp_path_factory.mktemp("the book")
    shutil.copy(TOUR, lessons)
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
def test_a_lesson_has_its_mathematics_links_and_folded_solutions(offline_page, book, lesson):
    page = offline_page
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


def test_search_leads_to_the_lesson(offline_page, book):
    page = offline_page
    page.goto((book / "index.html").as_uri())
    page.get_by_role("button", name="Search").first.click()
    page.keyboard.type("limited mobility\n")
    page.locator("#search-results").get_by_role("link", name="6. Limited mobility").first.click()
    assert urldefrag(page.url).url.split("?")[0].endswith("06-limited-mobility-bias.html")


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
            figure.locator("input").first.press(key)
            widget.label = figure.locator("output").first.inner_text()
            shown = picture.evaluate("image => image.decode().then(() => image.currentSrc)")
            shown = pixels(url2pathname(urlsplit(shown).path))
            assert np.array_equal(shown, pixels(BytesIO(explorer.image.value)))
    assert len({request.url for request in fetched}) >= 2 * len(figures)
