"""The lessons and the manual as one static site, built by Sphinx from the saved outputs."""

import shutil
import subprocess
import sys
from html import escape
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

from bikit._base import extras, shipping
from bikit.classroom import _frames, _slides, _web
from bikit.classroom._course import binder_link, example_files, notebooks
from bikit.classroom._notebooks import opened, serialised
from bikit.classroom._site import Site
from bikit.errors import BikitError

_SETTINGS: dict[str, Any] = {
    "project": "bikit",
    "extensions": ["myst_nb", "sphinx.ext.githubpages"],
    "nb_execution_mode": "off",
    "myst_enable_extensions": ["dollarmath", "amsmath"],
    "myst_dmath_double_inline": True,
    "myst_heading_anchors": 3,
    "suppress_warnings": ["myst.header"],  # a slide's headline may come before any section
    "html_theme": "sphinx_book_theme",
    "html_title": "bikit",
    "html_theme_options": {
        "use_download_button": False,
        "navbar_persistent": [],
        "footer_content_items": [],
    },
    "html_context": {"default_mode": "light"},  # the figures are white
    "html_copy_source": False,
    "html_show_search_summary": False,  # a browser will not fetch them from disk
    "html_static_path": ["_static"],
    "html_css_files": ["frames.css", "book.css"],
    "html_js_files": ["frames.js"],
}
# The manual's pages in reading order. Any other page follows them.
_MANUAL = "teaching notation files panels networks tukey akm differencing assortative transport"
_PICTURES = (".png", ".jpg", ".jpeg", ".gif", ".svg")


def write_book(
    folder: str | PathLike,
    *,
    lessons: str | PathLike | None = None,
    repo: str | None = None,
    ref: str = "HEAD",
    offline: str | PathLike | None = None,
    still: bool = False,
    overwrite: bool = False,
) -> Path:
    """Build the lessons, their decks and the manual into a static site, and return its first page.

    Parameters
    ----------
    folder : path
    repo, ref : str, optional
        The address of your public copy of the repository, and a branch, tag or commit of it.
        Each lesson then has a Binder link.
    lessons, offline, still, overwrite
        As in `write_slides`.
    """
    for module in ("myst_nb", "sphinx_book_theme", "nbconvert"):
        extras.require(module, "teaching")
    sources, site = notebooks(lessons), Site(folder, overwrite)
    links, libraries = _web.libraries(offline)
    binder = {s: repo and binder_link(repo, ref, f"lessons/{s.name}") for s in sources}
    site.require_ours(["index.html", *site.written])  # before minutes of work

    frames = {} if still else _frames.draw(sources, site)
    pages = {source.name: _page(source, frames, binder[source]) for source in sources}
    mathjax = f"../{links['mathjax']}" if libraries else links["mathjax"]  # seen from _static
    with TemporaryDirectory() as scratch:
        _lay_out(Path(scratch, "source"), pages, sources[0].parent, mathjax)
        contents = _build(Path(scratch))
    for source in sources:
        contents[f"{source.stem}.html"] = _slides.deck(source, links, frames)
        contents[f"notebooks/{source.name}"] = source.read_bytes()
    contents |= {f"notebooks/{name}": content for name, content in example_files().items()}
    site.write(contents | libraries | frames, owns=("",))
    return site.folder / "index.html"


def _page(source: Path, frames: dict[str, bytes], binder: str | None) -> bytes:
    """A lesson with its sliders, and with links under its title."""
    notebook, v4 = opened(source), extras.require("nbformat.v4", "teaching")
    for k, html in _frames.figures(notebook, source.stem, frames, root="../").items():
        notebook.cells[k].outputs[-1].data = {"text/html": html}
    links = [f'<a download href="../notebooks/{quote(source.name)}">Download the notebook</a>']
    for name in example_files():
        if any(name in cell.source for cell in notebook.cells):
            links.append(f'<a download href="../notebooks/{name}">Download {name}</a>')
    links.append(f'<a href="../{quote(source.stem)}.html">Slides</a>')
    if binder:
        links.append(f'<a href="{escape(binder)}">Run it on Binder</a>')
    cells = notebook.cells
    if not (cells and cells[0].cell_type == "markdown" and cells[0].source.startswith("# ")):
        cells.insert(0, v4.new_markdown_cell(f"# {source.stem}"))
    title, _, rest = cells[0].source.partition("\n")
    cells[0].source = f'{title}\n\n<p class="bikit-links">{" ".join(links)}</p>\n\n{rest}'
    return serialised(notebook)


def _lay_out(tree: Path, pages: dict[str, bytes], lessons: Path, mathjax: str) -> None:
    """Sphinx's sources, arranged as the repository is, so that the links between them hold."""
    root = shipping.folder("docs").parent
    shutil.copytree(root / "docs", tree / "docs")
    for name in ("lessons", "data", "_static"):
        (tree / name).mkdir()
    for name in ("LICENSE", "data/README.md"):
        shutil.copy(root / name, tree / name)
    for name in ("frames.css", "book.css", "frames.js"):
        shutil.copy(_web.FOLDER / name, tree / "_static")
    for file in lessons.iterdir():
        if file.suffix.lower() in _PICTURES:
            shutil.copy(file, tree / "lessons")
    for name, page in pages.items():
        (tree / "lessons" / name).write_bytes(page)

    parts = {
        "Lessons": ["lessons/*"],
        "Manual": [*(f"docs/{name}" for name in _MANUAL.split()), "docs/*", "data/README"],
        "Reference": ["docs/reference/README", "docs/reference/*"],
    }
    index = (root / "README.md").read_text(encoding="utf-8")
    for caption, entries in parts.items():
        lines = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *entries, "```"]
        index += "\n" + "\n".join(lines) + "\n"
    (tree / "index.md").write_text(index, encoding="utf-8")
    settings = _SETTINGS | {"mathjax_path": mathjax}
    (tree / "conf.py").write_text("".join(f"{k} = {v!r}\n" for k, v in settings.items()))


def _build(scratch: Path) -> dict[str, bytes]:
    """Run Sphinx, pass on its warnings, and return the files that it made."""
    command = [sys.executable, "-m", "sphinx", "--quiet", "-d", "doctrees", "source", "html"]
    done = subprocess.run(command, cwd=scratch, capture_output=True, text=True, errors="replace")
    said = done.stderr.replace(str(scratch.resolve() / "source"), ".")
    if done.returncode:
        raise BikitError(f"Sphinx could not build the book, and nothing was written.\n{said}")
    print(said, end="", file=sys.stderr)
    made = (file for file in (scratch / "html").rglob("*") if file.is_file())
    return {file.relative_to(scratch / "html").as_posix(): file.read_bytes() for file in made}
