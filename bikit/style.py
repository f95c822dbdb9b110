"""One look for every figure, set on the figure itself and not on matplotlib's global state.

The colours are from Okabe and Ito's palette, which colour-blind readers can tell apart.
"""

from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:  # other modules annotate with these as style.Axes and style.Figure
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["ACCENT", "FIRM", "GREEN", "INK", "MUTED", "PURPLE", "WORKER", "figure"]

WORKER = "#0072B2"
FIRM = "#E69F00"
INK = "#222222"
ACCENT = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
MUTED = "#A6A6A6"

_SERIES = (INK, ACCENT, GREEN, PURPLE, MUTED)  # the colours of workers and firms are reserved


def figure(
    ncols: int = 1,
    nrows: int = 1,
    *,
    width: float | None = None,
    height: float = 3.6,
    **kwargs: Any,
) -> tuple["Figure", Any]:
    """A figure and its axes, like ``pyplot.subplots`` but without pyplot.

    The figure shows itself when it is the last line of a notebook cell.

    Parameters
    ----------
    ncols, nrows : int
        Panels across and down.
    width, height : float
        Size in inches.
    **kwargs
        Passed to ``Figure.subplots``, such as ``sharey=True``.
    """
    from bikit._base.figure import NotebookFigure

    size = (width or (7.0 if ncols == 1 else 9.0), height)
    made = NotebookFigure(figsize=size, dpi=100, layout="constrained")
    axes = made.subplots(nrows, ncols, **kwargs)
    for ax in made.axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(MUTED)
        ax.tick_params(color=MUTED, labelsize=9)
        for axis in (ax.xaxis, ax.yaxis):
            cast(Any, axis.get_major_locator()).set_params(nbins=6)
        ax.set_prop_cycle(color=_SERIES)
    return made, axes


def canvas(ax: "Axes | None", **size: Any) -> tuple["Figure", "Axes"]:
    """The caller's axes, or new ones."""
    return figure(**size) if ax is None else (cast("Figure", ax.figure), ax)


def literal(label: object) -> str:
    """A user's id or column name as text that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")
