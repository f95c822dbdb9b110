"""Frames, and building into a folder more than once."""

import json
import os
import re
import subprocess
import sys
import tarfile
from io import BytesIO
from math import prod
from urllib.parse import unquote

import nbformat
import pytest
from course import FOLDER
from hypothesis import given
from hypothesis import strategies as st
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

import bikit as bk
from bikit.classroom import refresh, write_book, write_slides
from bikit.classroom._frames import CAP, thinned

CODE = """import bikit as bk
from bikit.classroom import explore
_ = open("runs", "a").write("x")  # IPython then stops keeping the last result in _
def line(slope, name):
    figure, ax = bk.style.figure(width=2, height=1)
    ax.plot([0, 1], [0, slope])
    return figure
explore(line, slope=[1, 2], name=['<a "b">'])"""


@given(st.lists(st.tuples(st.integers(1, 30), st.integers(0, 29)), min_size=1, max_size=4))
def test_thinning_keeps_the_ends_and_the_default(sliders):
    sizes, starts = [size for size, _ in sliders], [start % size for size, start in sliders]
    kept = thinned(sizes, starts)
    needed = [{0, start, size - 1} for size, start in zip(sizes, starts, strict=True)]
    assert all(need <= set(own) for need, own in zip(needed, kept, strict=True))
    count = prod(map(len, kept))
    assert min(prod(sizes), CAP * 2 // 3) <= count <= max(CAP, prod(map(len, needed)))


def test_thinning_is_even():
    assert thinned([9], [4], cap=5) == [[0, 2, 4, 6, 8]]


def edit(path, cell, old, new):
    notebook = nbformat.read(path, 4)
    notebook.cells[cell].source = notebook.cells[cell].source.replace(old, new)
    nbformat.write(notebook, path)


def test_building_again(tmp_path, capsys):
    (own := tmp_path / "own").mkdir()
    lesson, decks, runs = own / "my lesson.ipynb", tmp_path / "decks", own / "runs"
    nbformat.write(new_notebook(cells=[new_markdown_cell("# Old"), new_code_cell(CODE)]), lesson)
    refresh(lesson)
    (deck,) = write_slides(decks, lessons=own)
    first = set(decks.rglob("*.webp"))
    assert len(first) == 2 and "&lt;a &quot;b&quot;&gt;" in deck.read_text(encoding="utf-8")

    edit(lesson, 0, "Old", "New")  # prose: the deck is replaced, and no frame is drawn
    write_slides(decks, lessons=own)
    assert ">New</h1>" in deck.read_text(encoding="utf-8") and runs.read_text() == "xx"

    edit(lesson, 1, "[1, 2]", "[1, 2, 3]")  # code: new frames take the place of the old
    write_slides(decks, lessons=own)
    assert len(second := set(decks.rglob("*.webp"))) == 3 and not first & second

    edit(lesson, 1, "import bikit as bk", "1 / 0")
    write_slides(decks, lessons=own)
    assert "still pictures. ZeroDivisionError" in capsys.readouterr().err
    assert "data:image/png" in deck.read_text(encoding="utf-8")

    deck.write_text("mine")
    for build in (write_slides, write_book):
        with pytest.raises(bk.DataError, match="already exists"):
            build(decks, lessons=own)
    assert deck.read_text() == "mine" and not (decks / "index.html").exists()
    write_slides(decks, lessons=own, still=True, overwrite=True)
    assert deck.read_text(encoding="utf-8") != "mine"


@pytest.mark.parametrize("text", ["", "[]", '{"cells": ['])
def test_a_file_that_is_no_notebook_is_named(tmp_path, text):
    good = nbformat.writes(new_notebook(cells=[new_markdown_cell("# Saved by Notepad")]))
    (tmp_path / "a.ipynb").write_text(good, encoding="utf-8-sig")
    (tmp_path / "b.ipynb").write_text(text)
    with pytest.raises(bk.DataError, match=r"b\.ipynb as a notebook"):
        write_slides(tmp_path / "decks", lessons=tmp_path)
    assert not (tmp_path / "decks").exists()


@pytest.mark.long
def test_a_site_of_release_204d26f_is_built_again_safely(tmp_path):
    archive = subprocess.run(
        ["git", "archive", "204d26f", "bikit"], cwd=FOLDER.parent, capture_output=True
    )
    if archive.returncode:
        pytest.skip("this checkout lacks the release's history")
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as release:
        release.extractall(tmp_path, filter="data")
    (own := tmp_path / "own").mkdir()
    for name, cell in [("a", new_code_cell(CODE)), ("b", new_markdown_cell("# B"))]:
        nbformat.write(new_notebook(cells=[cell]), own / f"{name}.ipynb")
    refresh(own / "a.ipynb")
    command = [sys.executable, "-m", "bikit", "slides", "site", "--lessons", "own"]
    subprocess.check_call(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    site = tmp_path / "site"
    assert "bikitSlide" not in (site / "a.html").read_text(encoding="utf-8")

    (site / "b.html").write_text("edited")
    (site / "mine.txt").write_text("mine")
    before = {file: file.read_bytes() for file in site.rglob("*.*")}
    with pytest.raises(bk.DataError, match=r"b\.html already exists"):
        write_slides(site, lessons=own)
    assert before == {file: file.read_bytes() for file in site.rglob("*.*")}

    (own / "b.ipynb").unlink()
    write_slides(site, lessons=own)
    changed = {file.name for file, content in before.items() if file.read_bytes() != content}
    assert changed == {"a.html", ".bikit-files.json"}
    assert (own / "runs").read_text() == "xx", "the release's frames are used again"
    assert "mine.txt" not in json.loads((site / ".bikit-files.json").read_bytes())


def test_what_cannot_be_shown_is_named_before_any_lesson_runs(tmp_path, capsys, monkeypatch):
    failure = new_output("error", ename="KeyError", evalue="'wage'", traceback=[])
    view = {"application/vnd.jupyter.widget-view+json": {"model_id": "0"}, "text/plain": "VBox()"}
    cells = [
        new_markdown_cell("# Fine\n\n`![code](no.png)` and ![far](https://example.org/a.png)"),
        new_markdown_cell("![lost](attachment:image.png) <img src='attachment:b.png'>"),
        new_markdown_cell("![moved](figures/plot.png)"),
        new_code_cell("frame['wage']", outputs=[failure]),
        new_code_cell("on_purpose()", outputs=[failure], metadata={"tags": ["raises-exception"]}),
        new_code_cell("interact(f)", outputs=[new_output("display_data", view)]),
    ]
    nbformat.write(new_notebook(cells=cells), tmp_path / "mine.ipynb")
    said = []
    draw = "bikit.classroom._frames.draw"
    monkeypatch.setattr(draw, lambda *_: said.extend(capsys.readouterr().err.splitlines()) or {})
    (deck,) = write_slides(tmp_path / "decks", lessons=tmp_path)
    faults = [
        (2, "image.png"),
        (2, "b.png"),
        (3, "figures/plot.png"),
        (4, "KeyError"),
        (6, "kernel"),
    ]
    for line, (number, word) in zip(said, faults, strict=True):
        assert line.startswith(f"mine.ipynb, cell {number} ") and word in line.rpartition("): ")[2]
    html = deck.read_text(encoding="utf-8")
    assert html.count("KeyError: &#x27;wage&#x27;") == 2 and "VBox" not in html


def test_a_changed_picture_takes_the_place_of_the_old(tmp_path):
    text = "![a](a.png) ![data](<data a.png>) a.png ![again][a]\n\n[a]: a.png"
    nbformat.write(new_notebook(cells=[new_markdown_cell(text)]), tmp_path / "my own.ipynb")
    (tmp_path / "data a.png").write_bytes(b"other")
    for content in (b"old", b"new"):
        (tmp_path / "a.png").write_bytes(content)
        (deck,) = write_slides(tmp_path / "decks", lessons=tmp_path)
    html = deck.read_text(encoding="utf-8")
    shown = [
        (deck.parent / unquote(link)).read_bytes() for link in re.findall('<img src="(.*?)"', html)
    ]
    assert shown == [b"new", b"other", b"new"] and " a.png " in html
    assert len([*deck.parent.rglob("*.png")]) == 2
