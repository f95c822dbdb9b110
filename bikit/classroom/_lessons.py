"""A lesson as the decks and the book show it, with a report of what they cannot show."""

import re
import sys
from base64 import b64decode
from dataclasses import dataclass, field
from hashlib import sha256
from html import unescape
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from bikit._base import extras
from bikit.classroom._notebooks import WIDGET_VIEW, clean, opened


@dataclass
class Lesson:
    """A notebook without widgets, whose pictures are files named from the top of a site."""

    source: Path
    notebook: Any
    pictures: dict[str, bytes] = field(default_factory=dict)


def prepared(source: Path) -> Lesson:
    """Read a lesson, and say on stderr which of its cells will not look right."""
    lesson = Lesson(source, opened(source))
    for number, cell in enumerate(lesson.notebook.cells, 1):
        for fault in [*_collect_pictures(cell, lesson), *_faulty_outputs(cell)]:
            start = cell.source.strip().partition("\n")[0][:40]
            print(f"{source.name}, cell {number} ({start}): {fault}", file=sys.stderr)
    clean(lesson.notebook)
    return lesson


def _faulty_outputs(cell: Any) -> list[str]:
    faults = []
    for output in cell.get("outputs", []):
        data = output.get("data", {})
        if "ename" in output and "raises-exception" not in cell.metadata.get("tags", []):
            faults.append(f"it failed with {output.ename}. Mend it, run the lesson and save it.")
        if WIDGET_VIEW in data and "run this cell" not in data.get("text/plain", ""):
            faults.append("its widget needs a kernel, and is left out. For sliders, use explore.")
            data.clear()
    return faults


def _collect_pictures(cell: Any, lesson: Lesson) -> list[str]:
    """Give the lesson a cell's pasted and linked pictures, and point the cell at them."""
    if cell.cell_type != "markdown":
        return []
    faults = []
    mistune = extras.require("mistune", "lessons")
    as_written = mistune.HTMLRenderer(escape=False, allow_harmful_protocols=True)
    html = mistune.Markdown(as_written)(cell.source)  # only to find the pictures
    for link in dict.fromkeys(re.findall(r"""<img[^>]*?\ssrc=["']?([^"'>]+)""", html)):
        if re.match("https?:|data:|//", link):
            continue
        name = unquote(unescape(link))
        try:
            content = _picture(name, cell, lesson.source.parent)
        except (OSError, KeyError):
            faults.append(f"there is no picture {name}. Paste it again, or mend its path.")
            continue
        copy = (
            f"pictures/{lesson.source.stem}/{sha256(content).hexdigest()[:10]}{Path(name).suffix}"
        )
        lesson.pictures[copy] = content
        as_target = rf"""([(<"']|\]: )(?:{re.escape(link)}|{re.escape(name)})(?![^\s)>"'])"""
        cell.source = re.sub(as_target, rf"\g<1>{quote(copy)}", cell.source)
    return faults


def _picture(name: str, cell: Any, folder: Path) -> bytes:
    if not name.startswith("attachment:"):
        return (folder / name).read_bytes()
    pasted = {unquote(key): bundle for key, bundle in cell.get("attachments", {}).items()}
    content = next(iter(pasted[name.removeprefix("attachment:")].values()))
    return content.encode() if "<" in content else b64decode(content)  # SVG may be kept as text
