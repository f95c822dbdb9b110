import pytest
from course import LESSONS
from slides import FAULTS, slides

from bikit.classroom import write_slides


@pytest.fixture(scope="module")
def decks(scripts, tmp_path_factory):
    made = write_slides(tmp_path_factory.mktemp("decks"), offline=scripts, still=True)
    return {deck.stem: deck for deck in made}


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_every_slide_renders_and_fits(offline_page, decks, lesson):
    page, faults = offline_page, {}
    page.goto(decks[lesson.stem].as_uri())
    page.wait_for_function("Reveal.isReady()")
    page.evaluate("MathJax.startup.promise")
    for number in range(1, len(slides(lesson)) + 1):
        assert page.evaluate("Reveal.getIndices().h") == number - 1
        faults[number] = page.locator("section.present .bikit-slide").evaluate(FAULTS)
        page.keyboard.press("Space")
    assert page.evaluate("Reveal.isLastSlide()")
    assert not {number: found for number, found in faults.items() if found}
