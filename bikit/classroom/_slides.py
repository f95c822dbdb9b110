"""Static reveal.js decks, from the lessons' slide metadata and saved outputs."""

import re
from html import escape
from os import PathLike
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import quote

from bikit._base import extras
from bikit.classroom import _frames, _web
from bikit.classroom._course import notebooks
from bikit.classroom._lessons import Lesson, prepared
from bikit.classroom._site import Site


def _output(output: Any) -> str:
    data = output.get("data", {})
    if "ename" in output:
        return f'<pre class="error">{escape(f"{output.ename}: {output.evalue}")}</pre>'
    for kind, content in data.items():
        if kind.startswith("image/"):
            encoded = f",{quote(content)}" if "svg" in kind else f";base64,{content.strip()}"
            return f'<img class="figure" alt="Figure" src="data:{kind}{encoded}">'
    if "text/html" in data:
        html = re.sub("(?s)<style.*?</style>", "", data["text/html"])
        return f'<div class="output mathjax_ignore">{html}</div>'
    if "text/latex" in data or "text/markdown" in data:
        return _markdown(data.get("text/markdown") or data["text/latex"])
    return f"<pre>{escape(output.get('text') or data.get('text/plain', ''))}</pre>"


def _markdown(source: str) -> str:
    markdown2html = extras.require("nbconvert.filters", "lessons").markdown2html
    source = source.replace("(attachment:", "(")  # one that is lost, which was reported
    html = re.sub(r'<a class="anchor-link".*?</a>', "", markdown2html(source))
    return re.sub(r'(href="[^":]*)\.ipynb', r"\1.html", html)


def _cell(cell: Any, sliders: str | None) -> str:
    """Code that has an output is left to the notebook, unless the cell is tagged show-code."""
    if cell.cell_type == "markdown":
        return _markdown(cell.source)
    outputs = [_output(output) for output in cell.get("outputs", [])]
    if sliders:
        outputs[-1] = sliders
    if not outputs or "show-code" in cell.metadata.get("tags", []):
        outputs.insert(0, f'<pre class="code">{escape(cell.source)}</pre>')
    return "".join(outputs)


def _sections(notebook: Any, sliders: dict[int, str]) -> str:
    """Subslides follow in one line, and repeat their section's heading.

    To skip a headline is to skip its slide. A slide is named after its first cell, so that its
    address holds when others are added.
    """
    slides: list[tuple[str, list[str], list[str]]] = []
    heading = ""
    skipping = False
    for k, cell in enumerate(notebook.cells):
        kind = cell.metadata.get("slideshow", {}).get("slide_type", "")
        starts = kind in ("slide", "subslide")
        headline = cell.cell_type == "markdown" and cell.source.startswith("#")
        skipping = (skipping and not starts) or (kind == "skip" and headline)
        if skipping or kind == "skip":
            continue
        html = _cell(cell, sliders.get(k))
        if own := re.match(r"<h[23].*?>(.*?)</h[23]>", html):
            heading = f"<h2>{own[1]}</h2>"
        elif kind == "subslide":
            html = heading + html
        if starts or not slides:
            slides.append((cell.get("id", k), [], []))
        _, shown, notes = slides[-1]
        place = notes if kind == "notes" else shown
        place.append(f'<div class="fragment">{html}</div>' if kind == "fragment" else html)
    return "\n".join(
        f'<section id="slide-{name}"><div class="bikit-slide">{"".join(shown)}</div>'
        f'<aside class="notes">{"".join(notes)}</aside></section>'
        for name, shown, notes in slides
    )


def deck(lesson: Lesson, links: dict[str, str], frames: dict[str, bytes]) -> bytes:
    """A lesson's deck, for the top of a site that holds its pictures and these frames."""
    page = Template(_web.text("deck.html")).substitute(
        links,
        title=escape(lesson.source.stem),
        css=_web.text("frames.css", "slide.css", "deck.css"),
        script=_web.text("frames.js", "slide.js", "deck.js"),
        sections=_sections(lesson.notebook, _frames.figures(lesson, frames)),
    )
    return page.encode()


def write_slides(
    folder: str | PathLike,
    *,
    lessons: str | PathLike | None = None,
    offline: str | PathLike | None = None,
    still: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write a reveal.js deck for each lesson, with sliders that need no kernel.

    A cell that cannot be shown, such as one that failed, is named before any lesson is run.

    Parameters
    ----------
    folder : path
    lessons : path, optional
        A folder with your own copy of the notebooks.
    offline : path, optional
        A ``node_modules`` folder with reveal.js 5.1.0 and mathjax 3.2.2. They are copied beside
        the decks, which then need no network.
    still : bool
        Show the saved pictures in place of sliders. Otherwise each lesson is run, to draw up to
        100 frames a figure, which takes some minutes the first time.
    overwrite : bool
        Without it, nothing is written if that would replace a file which bikit did not write,
        or which has been edited since.
    """
    site = Site(folder, overwrite)
    links, contents = _web.libraries(offline)
    decks = {f"{source.stem}.html": prepared(source) for source in notebooks(lessons)}
    site.require_ours(decks)
    frames = {} if still else _frames.draw(list(decks.values()), site)
    for name, lesson in decks.items():
        contents |= lesson.pictures | {name: deck(lesson, links, frames)}
    remade = ["pictures"] if still else ["pictures", "frames"]
    owns = tuple(f"{part}/{Path(name).stem}/" for part in remade for name in decks)
    site.write(contents | frames, owns)
    return [site.folder / name for name in decks]
