"""Frames, and building into a folder more than once."""

from math import prod

import nbformat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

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
