import nbformat
import pytest

import bikit as bk
from bikit.classroom import Slider, explore, refresh


def line(slope):
    if slope == 0:
        raise bk.NotIdentifiedError("A flat line has no root.")
    figure, ax = bk.style.figure()
    ax.plot([0, 1], [0, 1 / (slope - 3)])
    return figure


def test_a_slider_redraws_and_leaves_a_still_picture():
    widget = explore(line, slope=Slider([0, 1, 2, 3], start=1))
    first = widget.image.value
    assert {"image/png", "text/plain"} < widget._repr_mimebundle_().keys()
    widget.sliders["slope"].value = 2
    assert widget.image.value != first
    widget.sliders["slope"].value = 1
    assert widget.image.value == first


def test_no_setting_leaves_a_stale_picture(monkeypatch):
    said, message = [], bk.classroom._sliders._message
    monkeypatch.setattr(bk.classroom._sliders, "_message", lambda t: said.append(t) or message(t))
    widget = explore(line, slope=[0, 1, 3])
    widget.sliders["slope"].value = 0
    with pytest.raises(ZeroDivisionError):
        widget.sliders["slope"].value = 3
    assert said == ["A flat line has no root.", "ZeroDivisionError: division by zero"]


def notebook(path, source):
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), path)
    return path


def test_refresh_keeps_the_picture_and_drops_the_widget(tmp_path):
    source = "import bikit as bk\nbk.classroom.explore(lambda x: bk.style.figure()[0], x=[1, 2])"
    refresh(path := notebook(tmp_path / "a.ipynb", source))
    saved = nbformat.read(path, 4)
    assert set(saved.cells[0].outputs[0].data) == {"image/png", "text/plain"}
    assert "widgets" not in saved.metadata


def test_a_failed_refresh_changes_nothing(tmp_path):
    before = (path := notebook(tmp_path / "a.ipynb", "1 / 0")).read_bytes()
    with pytest.raises(bk.BikitError, match="ZeroDivisionError"):
        refresh(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_reused_layout_leaves_the_label_in_the_picture():
    """The first figure has a long tick label, −0.05, that is out of view."""
    drawn = []

    def draw(limits):
        figure, ax = bk.style.figure()
        ax.set(ylim=limits, ylabel="variance")
        drawn.append(ax)
        return figure

    limits = (-0.01, 0.17), (0, 0.14)
    explore(draw, limits=Slider(limits, start=limits[0])).picture(limits[1])
    assert drawn[1].yaxis.label.get_window_extent().x0 >= 0
