"""Static reveal.js decks, from the lessons' slide metadata and saved outputs."""

import re
from html import escape
from os import PathLike
from pathlib import Path
from string import Template
from typing import Any

from bikit._base import extras, files
from bikit.classroom._course import notebooks
from bikit.classroom._notebooks import opened
from bikit.errors import DataError

_VERSIONS = {"reveal.js": "5.1.0", "mathjax": "3.2.2"}
_ASSETS = {
    "style": ("reveal.js", "dist/reveal.css"),
    "reveal": ("reveal.js", "dist/reveal.js"),
    "notes": ("reveal.js", "plugin/notes/notes.js"),
    "mathjax": ("mathjax", "es5/tex-svg-full.js"),  # one file, which needs no fonts
}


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


def _cell(cell: Any) -> str:
    """Code that has an output is left to the notebook, unless the cell is tagged show-code."""
    if cell.cell_type == "markdown":
        return _markdown(cell.source)
    outputs = "".join(map(_output, cell.get("outputs", [])))
    if outputs and "show-code" not in cell.metadata.get("tags", []):
        return outputs
    return f'<pre class="code">{escape(cell.source)}</pre>{outputs}'


def _sections(notebook: Any) -> str:
    """Subslides follow in one line, and repeat their section's heading."""
    slides: list[tuple[list[str], list[str]]] = []
    heading = ""
    for cell in notebook.cells:
        kind = cell.metadata.get("slideshow", {}).get("slide_type", "")
        if kind == "skip":
            continue
        if kind in ("slide", "subslide") or not slides:
            slides.append(([heading] if kind == "subslide" else [], []))
        html = _cell(cell)
        if found := re.match(r"<h2.*?>(.*?)</h2>", html):
            heading = f"<h2>{found[1]}</h2>"
        slides[-1][kind == "notes"].append(
            f'<div class="fragment">{html}</div>' if kind == "fragment" else html
        )
    return "\n".join(
        f'<section>{"".join(shown)}<aside class="notes">{"".join(notes)}</aside></section>'
        for shown, notes in slides
    )


def _local_assets(node_modules: Path) -> dict[str, bytes]:
    names = [f"{package}/{file}" for package, file in _ASSETS.values()]
    names += [f"{package}/LICENSE" for package in _VERSIONS]
    if absent := [name for name in names if not (node_modules / name).is_file()]:
        wanted = " ".join(f"{package}@{version}" for package, version in _VERSIONS.items())
        raise DataError(
            f"{node_modules} has no {absent[0]}. Run `npm install {wanted}`, and name the folder "
            "node_modules that it makes."
        )
    return {f"assets/{name}": (node_modules / name).read_bytes() for name in names}


def write_slides(
    folder: str | PathLike,
    *,
    lessons: str | PathLike | None = None,
    offline: str | PathLike | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write a reveal.js deck for each lesson, with still pictures in place of sliders.

    Parameters
    ----------
    folder : path
    lessons : path, optional
        A folder with your own copy of the notebooks.
    offline : path, optional
        A ``node_modules`` folder with reveal.js 5.1.0 and mathjax 3.2.2. They are copied beside
        the decks, which then need no network.
    overwrite : bool
        Without it, nothing is written if some file exists with other content.
    """
    if not (sources := notebooks(None if lessons is None else Path(lessons).expanduser())):
        raise DataError(f"There is no notebook in {lessons}.")
    contents = {} if offline is None else _local_assets(Path(offline).expanduser())
    links = {
        key: f"assets/{package}/{file}"
        if contents
        else f"https://cdn.jsdelivr.net/npm/{package}@{_VERSIONS[package]}/{file}"
        for key, (package, file) in _ASSETS.items()
    }
    page = Template((Path(__file__).parent / "web" / "deck.html").read_text(encoding="utf-8"))
    for source in sources:
        deck = page.substitute(links, title=escape(source.stem), sections=_sections(opened(source)))
        contents[f"{source.stem}.html"] = deck.encode()
    paths = {Path(folder, name).expanduser(): content for name, content in contents.items()}
    new = {
        p: content for p, content in paths.items() if not p.is_file() or p.read_bytes() != content
    }
    for path in filter(Path.exists, new):
        files.require_free(path, overwrite)
    for path, content in new.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        files.write(path, content, overwrite)
    return [path for path in paths if path.suffix == ".html"]
