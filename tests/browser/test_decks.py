import os

import pytest

from bikit.classroom import write_slides

PROBLEMS = """() => Reveal.getSlides().flatMap((slide, k) => {
    Reveal.slide(k);
    const bad = slide.scrollHeight > 725 || slide.scrollWidth > 1285
        || slide.querySelector('[data-mjx-error]') || /\\\\[a-z]{3}|\\$/.test(
            [...slide.querySelectorAll(':scope > p')].map(p => p.innerText).join());
    return bad ? [`${k + 1}: ${slide.scrollHeight} high, ${slide.innerText.slice(0, 90)}`] : [];
})"""


def test_offline_decks_render_their_mathematics_and_fit(browser, tmp_path):
    if not (scripts := os.environ.get("BIKIT_NODE_MODULES")):
        pytest.skip("BIKIT_NODE_MODULES does not name a folder with reveal.js and mathjax")
    page, requests = browser.new_context(offline=True).new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    problems, formulas = {}, 0
    for deck in write_slides(tmp_path, offline=scripts):
        page.goto(deck.as_uri())
        page.wait_for_function("Reveal.isReady()")
        page.evaluate("MathJax.startup.promise")
        formulas += page.locator("mjx-container svg").count()
        problems[deck.stem] = page.evaluate(PROBLEMS)
    assert formulas > 500 and all(url.startswith(("file:", "data:")) for url in requests)
    assert not {name: found for name, found in problems.items() if found}
