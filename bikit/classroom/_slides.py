"""Static reveal.js decks, from the lessons' slide metadata and saved outputs."""

import re
from html import escape
from os import PathLike
from pathlib import Path
from string import Template
from typing import Any

from bikit._base import extras
from bikit.classroom import _frames, _web
from bikit.classroom._course import notebooks
from bikit.classroom._notebooks import opened
from bikit.classroom._site import Site


def _output(output: Any) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        return f'<img alt="Figure" src="data:image/png;base64,{data["image/png"].strip()}">'
    if "text/html" in data:
        html = re.sub("(?s)<style.*?</style>", "", data["text/html"])
        return f'<div class="output mathjax_ignore">{html}</div>'
    if "text/latex" in data or "text/markdown" in data:
        return _markdown(data.get("text/markdown") or data["text/latex"])
    return f"<pre>{escape(output.get('text') or data.get('text/plain', ''))}</pre>"


def _markdown(source: str) -> str:
    markdown2html = extras.require("nbconvert.filters", "lessons").markdown2html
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
    """Subslides follow in one line, and repeat their section's heading."""
    slides: list[tuple[list[str], list[str]]] = []
    heading = ""
    for k, cell in enumerate(notebook.cells):
        kind = cell.metadata.get("slideshow", {}).get("slide_type", "")
        if kind == "skip":
            continue
        html = _cell(cell, sliders.get(k))
        if found := re.match(r"<h[23].*?>(.*?)</h[23]>", html):
            heading = f"<h2>{found[1]}</h2>"
        if kind in ("slide", "subslide") or not slides:
            slides.append(([heading] if kind == "subslide" and not found else [], []))
        slides[-1][kind == "notes"].append(
            f'<div class="fragment">{html}</div>' if kind == "fragment" else html
        )
    return "\n".join(
        f'<section><div class="bikit-slide">{"".join(shown)}</div>'
        f'<aside class="notes">{"".join(notes)}</aside></section>'
        for shown, notes in slides
    )


def deck(source: Path, links: dict[str, str], frames: dict[str, bytes]) -> bytes:
    """A lesson's deck, for the top of a site that holds these frames."""
    notebook = opened(source)
    page = Template(_web.text("deck.html")).substitute(
        links,
        title=escape(source.stem),
        css=_web.text("frames.css", "slide.css"),
        script=_web.text("frames.js"),
        sections=_sections(notebook, _frames.figures(notebook, source.stem, frames)),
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
    sources, site = notebooks(lessons), Site(folder, overwrite)
    links, libraries = _web.libraries(offline)
    names = [f"{source.stem}.html" for source in sources]
    site.require_ours(names)
    frames = {} if still else _frames.draw(sources, site)
    decks = {name: deck(source, links, frames) for name, source in zip(names, sources, strict=True)}
    redrawn = () if still else tuple(f"frames/{source.stem}/" for source in sources)
    site.write(libraries | frames | decks, owns=redrawn)
    return [site.folder / name for name in names]
