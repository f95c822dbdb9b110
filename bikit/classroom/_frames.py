"""Sliders that need no kernel: a picture for each setting, drawn in advance.

Each lesson runs in a kernel of its own, with `save` called after every slider figure. The
figure's folder then holds one lossless WebP file a setting, named by the sliders' positions, and
``sliders.json`` with their labels and values.
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from html import escape
from io import BytesIO
from itertools import product
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any
from urllib.parse import quote

from bikit._base import extras, progress
from bikit.classroom._lessons import Lesson
from bikit.classroom._notebooks import execute, has_sliders, opened
from bikit.classroom._site import Site
from bikit.errors import BikitError

CAP = 100  # frames a figure, unless the sliders' ends and defaults alone make more
_MOST_KERNELS = 4  # each may take 450 MB
_SAVE = """from bikit.classroom import _frames
_frames.save(get_ipython().last_execution_result.result, {folder!r})"""


def thinned(sizes: list[int], starts: list[int], cap: int = CAP) -> list[list[int]]:
    """The positions to keep on each slider.

    The longest slider loses the position whose neighbours are closest, until the grid fits.
    """
    kept = [list(range(size)) for size in sizes]
    while prod(map(len, kept)) > cap:
        spare = [
            (-len(positions), positions[k + 1] - positions[k - 1], -slider, k)
            for slider, positions in enumerate(kept)
            for k in range(1, len(positions) - 1)
            if positions[k] != starts[slider]
        ]
        if not spare:
            break
        *_, last_first, k = min(spare)
        del kept[-last_first][k]
    return kept


def save(explorer: Any, folder: str) -> None:
    """Draw a figure's frames. This runs in the lesson's kernel."""
    from PIL import Image

    widgets = list(explorer.sliders.values())
    kept = thinned([len(w.options) for w in widgets], [w.index for w in widgets])
    options = [[w.options[k] for k in ks] for w, ks in zip(widgets, kept, strict=True)]
    Path(folder).mkdir(parents=True)
    for positions in product(*(range(len(ks)) for ks in kept)):
        values = [own[k][1] for own, k in zip(options, positions, strict=True)]
        picture = Image.open(BytesIO(explorer.picture(*values))).convert("RGB")
        name = "-".join(map(str, positions))
        picture.save(Path(folder, f"{name}.webp"), lossless=True, method=1, quality=20)
    sliders = [
        {"label": w.description, "values": [text for text, _ in own], "start": ks.index(w.index)}
        for w, own, ks in zip(widgets, options, kept, strict=True)
    ]
    Path(folder, "sliders.json").write_text(json.dumps(sliders), encoding="utf-8")


def folders(lesson: Lesson) -> dict[int, str]:
    """The folder of each slider figure, by cell.

    Its name is a checksum of the code and saved pictures up to that cell, so frames are drawn
    again when those change, and not when only the prose does.
    """
    names = {}
    checksum = sha256()
    for k, cell in enumerate(lesson.notebook.cells):
        if cell.cell_type == "code":
            checksum.update(cell.source.encode())
        if has_sliders(cell):
            checksum.update(cell.outputs[-1].data["image/png"].encode())
            names[k] = f"frames/{lesson.source.stem}/{checksum.hexdigest()[:10]}"
    return names


def _draw(lesson: Lesson, bar: Any, stop: Event) -> dict[str, bytes]:
    """Run a lesson as far as its last slider figure."""
    new_cell = extras.require("nbformat.v4", "lessons").new_code_cell
    source = lesson.source
    notebook = opened(source)
    targets = folders(lesson)

    def advance(cell: Any, **_: Any) -> None:
        if stop.is_set():
            raise InterruptedError
        if "frames" in cell.metadata:
            bar.update()

    with TemporaryDirectory() as scratch:
        del notebook.cells[max(targets) + 1 :]
        for k in reversed(targets):
            call = _SAVE.format(folder=str(Path(scratch, targets[k])))
            notebook.cells.insert(k + 1, new_cell(call, metadata={"frames": True}))
        try:
            execute(notebook, source, on_cell_executed=advance)
        except BikitError as error:
            reason = str(error).strip().splitlines()[-1]
            bar.write(f"{source.name} failed, so it has still pictures. {reason}", file=sys.stderr)
        done = [described.parent for described in Path(scratch).rglob("sliders.json")]
        made = (file for folder in done for file in folder.iterdir())
        return {file.relative_to(scratch).as_posix(): file.read_bytes() for file in made}


def _earlier(site: Site, targets: list[str]) -> dict[str, bytes] | None:
    """These figures' frames, if an earlier build left them whole."""
    names = {name for name in site.written if name.rpartition("/")[0] in targets}
    names |= {f"{target}/sliders.json" for target in targets}
    whole = {name: content for name in names if (content := site.untouched(name))}
    return whole if len(whole) == len(names) else None


def draw(lessons: list[Lesson], site: Site) -> dict[str, bytes]:
    """The frames of all these lessons, by their names in the site."""
    from joblib import cpu_count

    frames = {}
    wanted = []
    for lesson in sorted(lessons, key=lambda lesson: -len(folders(lesson))):  # the longest first
        if (earlier := _earlier(site, list(folders(lesson).values()))) is None:
            wanted.append(lesson)
        else:
            frames.update(earlier)
    pool = ThreadPoolExecutor(min(cpu_count(), _MOST_KERNELS))
    stop = Event()
    with progress.bar(sum(len(folders(lesson)) for lesson in wanted), "figure") as bar:
        try:
            for drawn in pool.map(lambda lesson: _draw(lesson, bar, stop), wanted):
                frames.update(drawn)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    return frames


def figures(lesson: Lesson, frames: dict[str, bytes], root: str = "") -> dict[int, str]:
    """The HTML of each slider figure that has frames, by cell. `root` leads to the site's top."""
    return {
        k: _html(json.loads(frames[f"{folder}/sliders.json"]), root + quote(folder))
        for k, folder in folders(lesson).items()
        if f"{folder}/sliders.json" in frames
    }


def _html(sliders: list[dict[str, Any]], folder: str) -> str:
    controls = []
    for slider in sliders:
        values, start = slider["values"], slider["start"]
        controls.append(
            f"<label><span>{escape(slider['label'])}</span>"
            f'<input type="range" max="{len(values) - 1}" value="{start}" autocomplete="off" '
            f'data-values="{escape(json.dumps(values))}">'
            f"<output>{escape(values[start])}</output></label>"
        )
    first = "-".join(str(slider["start"]) for slider in sliders)
    return (
        f'<div class="bikit-sliders mathjax_ignore" data-frames="{folder}">{"".join(controls)}'
        f'<img alt="Figure that follows the sliders" src="{folder}/{first}.webp"></div>'
    )
