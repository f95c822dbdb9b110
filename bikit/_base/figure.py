"""A figure that displays in Jupyter without pyplot. Importing this loads matplotlib."""

import operator
from collections.abc import Hashable
from io import BytesIO

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


def png(figure: Figure, canvas: FigureCanvasAgg | None = None) -> bytes:
    """`savefig` would go through the drawing twice, which a slider cannot afford."""
    canvas, buffer = canvas or FigureCanvasAgg(), BytesIO()
    canvas.figure = figure
    figure.set_canvas(canvas)
    canvas.print_png(buffer, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def _frame(figure: Figure) -> Hashable:
    """What decides how much room the axes' titles and labels need."""
    texts = [(ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) for ax in figure.axes]
    lines = [len(text.splitlines()) for own in texts for text in own]
    return *figure.get_size_inches(), *(ax.axison for ax in figure.axes), *lines


def _tick_width(ax: Axes) -> float:
    """Of the widest label in view, in digits. A point takes half of one."""
    places, (low, high) = list(ax.yaxis.get_majorticklocs()), sorted(ax.get_ylim())
    ticks = zip(places, ax.yaxis.get_major_formatter().format_ticks(places), strict=True)
    shown = (text for place, text in ticks if low <= place <= high)
    return max((len(text) - text.count(".") / 2 for text in shown), default=0)


class Series:
    """Draws figures that are much alike. Laying one out takes longer than drawing it."""

    def __init__(self) -> None:
        self._layouts: dict[Hashable, list] = {}
        self._canvas = FigureCanvasAgg()  # which remembers the size of each text

    def png(self, figure: Figure) -> bytes:
        """The figure takes the first earlier layout that has room for its tick labels."""
        if figure.legends or figure.texts:
            return png(figure, self._canvas)
        layouts = self._layouts.setdefault(_frame(figure), [])
        needed = list(map(_tick_width, figure.axes))
        for room, positions in layouts:
            if all(map(operator.le, needed, room)):
                figure.set_layout_engine("none")
                for ax, position in zip(figure.axes, positions, strict=True):
                    ax.set_position(position)
                return png(figure, self._canvas)
        picture = png(figure, self._canvas)
        layouts.append((needed, [ax.get_position(original=True) for ax in figure.axes]))
        return picture


class NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        return png(self)

    def __repr__(self) -> str:
        return "<Figure>"
