"""What a slide must be, in the notebook and on the screen."""

import re

import nbformat

# Given a .bikit-slide, what is wrong with it as it is shown.
FAULTS = """slide => {
    const faults = [], box = slide.getBoundingClientRect(), scale = box.width / slide.offsetWidth;
    if (slide.scrollHeight > slide.clientHeight + 1) faults.push(`${slide.scrollHeight} high`);
    if (slide.scrollWidth > slide.clientWidth + 1) faults.push(`${slide.scrollWidth} wide`);
    if (slide.style.getPropertyValue("--zoom")) faults.push("shrunk to fit");
    if (box.left < -1 || box.top < -1 || box.right > innerWidth + 1 || box.bottom > innerHeight + 1)
        faults.push("off the screen");
    if (!slide.querySelector("h1, h2, h3")?.innerText.trim()) faults.push("no headline");
    if (slide.querySelector("[data-mjx-error], mjx-merror")) faults.push("a formula fails");
    for (const formula of slide.querySelectorAll("mjx-container > :is(svg, mjx-math)"))
        if (formula.getBoundingClientRect().right > box.right - 20) faults.push("a wide formula");
    for (const picture of slide.querySelectorAll("img"))
        if (!picture.naturalWidth || picture.offsetHeight < 300) faults.push("a small picture");
    const texts = document.createTreeWalker(slide, NodeFilter.SHOW_TEXT);
    while (texts.nextNode()) {
        const parent = texts.currentNode.parentElement, text = texts.currentNode.data.trim();
        if (!text || parent.closest("mjx-container, style") || !parent.checkVisibility()) continue;
        const size = parseFloat(getComputedStyle(parent).fontSize) * scale * 1920 / innerWidth;
        if (size < 24) faults.push(`${size} px at 1920: ${text}`);
        if (!parent.closest("pre, code, .output") && /\\\\[a-z]{3}|\\$.*\\$/.test(text))
            faults.push(`raw TeX: ${text}`);
    }
    return faults;
}"""

# Whether every picture of a .bikit-slide has come, and lies within it, as every row and word does.
SHOWS_ALL = """slide => {
    const box = slide.getBoundingClientRect();
    const parts = [...slide.querySelectorAll("img, tr, p")];
    return box.bottom <= innerHeight + 1 && parts.every(part => {
        const own = part.getBoundingClientRect();
        return part.naturalWidth !== 0 && own.height > (part.src ? 200 : 5)
            && own.bottom <= box.bottom && own.right <= box.right;
    });
}"""


def slides(path):
    """The cells that each slide shows."""
    deck = []
    skipped = None
    for cell in nbformat.read(path, 4).cells:
        kind = cell.metadata["slideshow"]["slide_type"]
        if kind == "slide":
            deck.append([cell])
            skipped = None
        elif kind == "skip" and cell.cell_type == "markdown" and cell.source.startswith("#"):
            skipped = cell.source
        elif kind not in ("skip", "notes"):
            assert not skipped, f"{cell.source!r} is skipped along with {skipped!r}"
            deck[-1].append(cell)
    return deck


def headline(slide):
    return slide[0].source.partition("\n")[0].lstrip("# ")


def breaches(path):
    """Where a lesson departs from the way that a deck is written."""
    deck, found = slides(path), []
    headlines = [headline(slide) for slide in deck]
    if not (10 if path.name.startswith("00") else 15) <= len(deck) <= 25:
        found.append(f"{len(deck)} slides")
    if len(set(headlines)) < len(deck):
        found.append("a headline repeats")
    if not any(line.startswith("Predict") for line in headlines):
        found.append("no slide asks for a prediction")
    for number, slide in enumerate(deck, 1):
        text = "\n".join(c.source for c in slide if c.cell_type == "markdown").partition("\n")[2]
        prose = re.sub(r"(?s)```.*?```|\$\$.*?\$\$|\$.*?\$|\]\(.*?\)", "", text)
        words = len(re.findall(r"\S*[^\W\d]\S*", prose))
        shows = any(cell.cell_type == "code" for cell in slide)
        shows = shows or re.search(r"(?m)\$\$|^(```|[|>-]|\d\. )", text)
        if slide[0].cell_type != "markdown" or not slide[0].source.startswith("#"):
            found.append(f"slide {number} has no headline")
        if words > 50:
            found.append(f"slide {number} has {words} words")
        if not shows and number > 1 and not headlines[number - 1].startswith("Predict"):
            found.append(f"slide {number} is a bare paragraph")
    return found
