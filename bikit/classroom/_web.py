"""The scripts and styles that the decks and the book load: our own, reveal.js and MathJax."""

from os import PathLike
from pathlib import Path

from bikit.errors import DataError

FOLDER = Path(__file__).parent / "web"

_VERSIONS = {"reveal.js": "5.1.0", "mathjax": "3.2.2"}
_LIBRARIES = {
    "style": ("reveal.js", "dist/reveal.css"),
    "reveal": ("reveal.js", "dist/reveal.js"),
    "notes": ("reveal.js", "plugin/notes/notes.js"),
    "mathjax": ("mathjax", "es5/tex-svg-full.js"),  # one file, which needs no fonts
}


def text(*names: str) -> str:
    return "".join((FOLDER / name).read_text(encoding="utf-8") for name in names)


def libraries(offline: str | PathLike | None) -> tuple[dict[str, str], dict[str, bytes]]:
    """Where a page finds each library, and the files to put beside it if that is not a CDN."""
    if offline is None:
        return {
            key: f"https://cdn.jsdelivr.net/npm/{package}@{_VERSIONS[package]}/{file}"
            for key, (package, file) in _LIBRARIES.items()
        }, {}
    node_modules = Path(offline).expanduser()
    paths = {key: f"{package}/{file}" for key, (package, file) in _LIBRARIES.items()}
    names = [*paths.values(), *(f"{package}/LICENSE" for package in _VERSIONS)]
    if absent := [name for name in names if not (node_modules / name).is_file()]:
        wanted = " ".join(f"{package}@{version}" for package, version in _VERSIONS.items())
        raise DataError(
            f"{node_modules} has no {absent[0]}. Run `npm install {wanted}`, and name the folder "
            "node_modules that it makes."
        )
    links = {key: f"assets/{path}" for key, path in paths.items()}
    return links, {f"assets/{name}": (node_modules / name).read_bytes() for name in names}
