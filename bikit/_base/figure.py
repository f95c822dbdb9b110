"""A figure that displays in Jupyter without pyplot. Importing this loads matplotlib."""

from collections.abc import Hashable
from io import BytesIO

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


def png(figure: Figure) -> bytes:
    """`savefig` would go through the drawing twice, which a slider cannot afford."""
    buffer = BytesIO()
    FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})
    return buffer.getvalue()


def _margins(figure: Figure) -> Hashable:
    """What decides how much room the axes' labels need."""
    needs = []
    for ax in figure.axes:
        ticks = ax.yaxis.get_major_formatter().format_ticks(list(ax.yaxis.get_majorticklocs()))
        texts = ax.get_title(), ax.get_xlabel(), ax.get_ylabel()
        lines = (len(text.splitlines()) for text in texts)
        needs.append((ax.axison, max(map(len, ticks), default=0), *lines))
    return *figure.get_size_inches(), *needs


def reuse_layout(figure: Figure, known: dict[Hashable, list]) -> bytes:
    """`png` for one of a series. Laying a figure out takes longer than drawing it."""
    if figure.legends or figure.texts:
        return png(figure)
    if (key := _margins(figure)) in known:
        figure.set_layout_engine("none")
        for ax, position in zip(figure.axes, known[key], strict=True):
            ax.set_position(position)
    picture = png(figure)
    known[key] = [ax.get_position(original=True) for ax in figure.axes]
    return picture


class NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        return png(self)

    def __repr__(self) -> str:
        return "<Figure>"
