"""The lessons and the manual as one static site, built by Sphinx from the saved outputs."""

import json
import re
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
from bikit.classroom._exercises import answer_key
from bikit.classroom._lessons import Lesson, prepared
from bikit.classroom._notebooks import serialised
from bikit.classroom._site import Site
from bikit.errors import BikitError

_SETTINGS: dict[str, Any] = {
    "project": "bikit",
    "extensions": ["myst_nb", "sphinx.ext.githubpages"],
    "nb_execution_mode": "off",
    "nb_render_markdown_format": "myst",  # an output may hold mathematics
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
    "html_static_path": ["_static"],
    "html_css_files": ["frames.css", "book.css"],
    "html_js_files": ["frames.js", "book.js"],
}
_SOLUTION_END = re.compile(r'(?m)^check\("(.+?)".*\n```')
_STATIC = ("frames.css", "book.css", "frames.js", "book.js", "searchtools.js")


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
    site = Site(folder, overwrite)
    links, contents = _web.libraries(offline)
    course = [prepared(source) for source in notebooks(lessons)]
    binder = [repo and binder_link(repo, ref, f"lessons/{one.source.name}") for one in course]
    site.require_ours(["index.html", *site.written])  # before minutes of work

    frames = {} if still else _frames.draw(course, site)
    pages: dict[str, bytes] = {}
    for lesson, link in zip(course, binder, strict=True):
        source = lesson.source
        contents[f"{source.stem}.html"] = _slides.deck(lesson, links, frames)
        contents[f"notebooks/{source.name}"] = source.read_bytes()
        contents |= lesson.pictures
        pages |= lesson.pictures | {f"lessons/{source.name}": _page(lesson, frames, link)}
    contents |= {f"notebooks/{name}": content for name, content in example_files().items()}
    mathjax = f"../{links['mathjax']}" if offline else links["mathjax"]  # seen from _static
    with TemporaryDirectory() as scratch:
        _lay_out(Path(scratch, "source"), pages, mathjax)
        contents |= _build(Path(scratch))
    contents["searchindex.js"] = _search_index(contents)
    site.write(contents | frames, owns=("",))
    return site.folder / "index.html"


def _page(lesson: Lesson, frames: dict[str, bytes], binder: str | None) -> bytes:
    """A lesson for a reader with no kernel: with frames, answers, and links under its title."""
    source = lesson.source
    cells = lesson.notebook.cells
    for k, html in _frames.figures(lesson, frames, root="../").items():
        cells[k].outputs[-1].data = {"text/html": html}
    key = answer_key()
    for cell in cells:
        if cell.cell_type == "markdown":
            cell.source = _SOLUTION_END.sub(lambda end: _with_answer(end, key), cell.source)
            cell.source = re.sub(r"pictures/[^/\s]+/[0-9a-f]{10}\b", r"../\g<0>", cell.source)
        elif "Not attempted" in str(cell.get("outputs")):
            blank = cell.source.startswith("check(")  # or else the outline of a function
            cell.metadata["tags"] = ["remove-cell" if blank else "remove-output"]

    links = [f'<a download href="../notebooks/{quote(source.name)}">Download the notebook</a>']
    for name in example_files():
        if any(name in cell.source for cell in cells):
            links.append(f'<a download href="../notebooks/{name}">Download {name}</a>')
    links.append(f'<a href="../{quote(source.stem)}.html">Slides</a>')
    if binder:
        links.append(f'<a href="{escape(binder)}">Run it on Binder</a>')
    if not (cells and cells[0].cell_type == "markdown" and cells[0].source.startswith("# ")):
        v4 = extras.require("nbformat.v4", "teaching")
        cells.insert(0, v4.new_markdown_cell(f"# {source.stem}"))
    title, _, rest = cells[0].source.partition("\n")
    cells[0].source = f'{title}\n\n<p class="bikit-links">{" ".join(links)}</p>\n\n{rest}'
    return serialised(lesson.notebook)


def _with_answer(end: re.Match, key: dict[str, Any]) -> str:
    """The end of a solution's code, and then the value that it gives. A function has none."""
    entry = key.get(end[1], {})
    if "answer" not in entry or "key=" in end[0]:
        return end[0]
    answer = re.sub(r"[][']", "", str(entry["answer"]))
    return f"{end[0]}\n\n**Answer: {answer}.** {entry.get('remark', '')}\n"


def _lay_out(tree: Path, pages: dict[str, bytes], mathjax: str) -> None:
    """Sphinx's sources, arranged as the repository is, so that the links between them hold."""
    root = shipping.folder("docs").parent
    shutil.copytree(root / "docs", tree / "docs")
    sources = {
        name: (root / name).read_bytes() for name in ("README.md", "LICENSE", "data/README.md")
    }
    sources |= {f"_static/{name}": _web.text(name).encode() for name in _STATIC}
    lessons = [name.removesuffix(".ipynb") for name in pages if name.startswith("lessons/")]
    sources["index.md"] = _home(sources["README.md"].decode(), lessons).encode()
    settings = _SETTINGS | {"mathjax_path": mathjax}
    sources["conf.py"] = "".join(f"{k} = {v!r}\n" for k, v in settings.items()).encode()
    for name, content in (sources | pages).items():
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_bytes(content)


def _home(readme: str, lessons: list[str]) -> str:
    """The first page. Its contents follow the README: lessons by paper, and the manual in order."""
    papers = re.findall(r"(?m)^\| ([^|]*?\(\d{4}\))(.*)", readme)
    parts: dict[str, list[str]] = {}
    for name in lessons:
        other = "Start here" if name.startswith("lessons/00") else "More lessons"
        paper = next((paper for paper, row in papers if f"({name}.ipynb" in row), other)
        parts.setdefault(paper, []).append(name)
    linked = re.findall(r"\((docs/[\w-]+)\.md", readme.rpartition("## Manual")[2])
    every = sorted(f"docs/{page.stem}" for page in shipping.folder("docs").glob("*.md"))
    parts["Manual"] = ["Installing bikit <README>", *dict.fromkeys(linked + every), "data/README"]
    parts["Reference"] = ["docs/reference/README", "docs/reference/*"]
    lines = [_web.text("home.md")]
    for caption, entries in parts.items():
        lines += ["```{toctree}", ":glob:", ":maxdepth: 1", f":caption: {caption}", *entries, "```"]
    return "\n".join(lines)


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


def _search_index(contents: dict[str, bytes]) -> bytes:
    """The text of every section, for ``searchtools.js``.

    Sphinx's own index holds single words, and gives no excerpts in a book that is read from disk.
    """
    soup = extras.require("bs4", "teaching").BeautifulSoup
    pages = {}
    for name in sorted(contents):
        if re.fullmatch(r"(lessons|docs|data)/.*\.html|README.html", name):
            article = contents[name].decode().partition("<article")[2]
            sections = soup(article, "html.parser")("section")
            innermost_first = [_indexed(section.extract()) for section in reversed(sections)]
            pages[name] = innermost_first[::-1]
    return f"search({json.dumps(pages)});".encode()


def _indexed(section: Any) -> dict[str, str]:
    """A section's text by kind. What is left, once these are taken out, is its prose."""
    kinds = {
        "links": ".headerlink, .bikit-links",
        "heading": "h1, h2, h3, h4",
        "code": ".highlight, .text_html",
    }
    entry = {"id": section["id"], "defined": " | ".join(bold.text for bold in section("strong"))}
    for kind, selector in kinds.items():
        entry[kind] = " ".join(part.extract().text for part in section.select(selector))
    return entry | {"prose": section.text}
