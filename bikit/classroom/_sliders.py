"""A figure with sliders, which leaves a still picture for readers who do not run it."""

import base64
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from textwrap import fill
from typing import Any

import numpy as np

from bikit import style
from bikit.classroom._lasting import Lasting, ipywidgets
from bikit.classroom._notebooks import STILL_TEXT
from bikit.errors import BikitError, DataError


class Slider:
    """The values that one argument can take.

    Parameters
    ----------
    values : iterable
        Numbers or labels, from left to right. They need not be evenly spaced.
    start : optional
        The value of the still picture; by default the middle one.
    label : str, optional
        By default the argument's name.
    """

    def __init__(self, values: Iterable[Hashable], start: Any = None, label: str = "") -> None:
        plain = (v.item() if isinstance(v, np.generic) else v for v in values)
        self.values = tuple(float(f"{v:.12g}") if isinstance(v, float) else v for v in plain)
        if not self.values:
            raise DataError("A slider needs at least one value.")
        self.start = self.values[len(self.values) // 2] if start is None else start
        if self.start not in self.values:
            raise DataError(f"The slider starts at {start!r}, which is not among {self.values}.")
        self.label = label


def _message(text: str) -> "style.Figure":
    figure, ax = style.figure(height=3.0)
    ax.set_axis_off()
    ax.set_title("No result at this setting")
    ax.text(0.5, 0.5, fill(style.literal(text), 70), ha="center", va="center")
    return figure


class Explorer(Lasting):
    """The widget that `explore` returns.

    Attributes
    ----------
    sliders : dict
        The slider widgets, by argument.
    image : ipywidgets.Image
    """

    def __init__(self, draw: Callable[..., "style.Figure"], sliders: dict[str, Slider]) -> None:
        from bikit._base.figure import Series

        self._draw = draw
        self._series = Series()
        self._starts = {name: slider.start for name, slider in sliders.items()}
        self._picture = lru_cache(maxsize=128)(self._render)
        self.sliders = {
            name: ipywidgets.SelectionSlider(
                options=[(str(value), value) for value in slider.values],
                value=slider.start,
                description=slider.label or name.replace("_", " "),
                continuous_update=False,
                style={"description_width": "11em"},
                layout={"width": "36em", "max_width": "95%"},
            )
            for name, slider in sliders.items()
        }
        self.image = ipywidgets.Image(format="png", layout={"max_width": "100%"})
        super().__init__([*self.sliders.values(), self.image])
        self.add_class("bikit-sliders")
        self._redraw()
        for widget in self.sliders.values():
            widget.observe(self._redraw, "value")

    def picture(self, *values: Any) -> bytes:
        """The PNG for these values of the sliders, in their order. The sliders do not move."""
        return self._picture(values)[0]

    def _render(self, values: tuple[Any, ...]) -> "tuple[bytes, float]":
        try:
            figure = self._draw(**dict(zip(self.sliders, values, strict=True)))
        except BikitError as error:
            figure = _message(str(error))
        return self._encode(figure)

    def _encode(self, figure: "style.Figure") -> tuple[bytes, float]:
        if not hasattr(figure, "savefig"):
            raise TypeError(f"The drawing function returned {figure!r}. Return the figure.")
        return self._series.png(figure), figure.get_figwidth() * figure.dpi

    def _redraw(self, change: Any = None) -> None:
        try:
            self._show(*self._picture(tuple(widget.value for widget in self.sliders.values())))
        except Exception as error:  # Jupyter hides errors in callbacks: leave no stale picture
            self._show(*self._encode(_message(f"{type(error).__name__}: {error}")))
            raise

    def _show(self, picture: bytes, width: float) -> None:
        self.image.value = picture
        self.image.layout.width = f"{width:.0f}px"
        self._send_still()

    def _still(self) -> dict[str, str]:
        """The picture, and a line for each slider that has been moved."""
        moved = [
            f"{slider.description}: {slider.value}"
            for name, slider in self.sliders.items()
            if slider.value != self._starts[name]
        ]
        return {
            "image/png": base64.b64encode(self.image.value).decode(),
            "text/plain": "\n".join([STILL_TEXT, *moved]),
        }


def explore(
    draw: Callable[..., "style.Figure"], /, **sliders: Slider | Iterable[Hashable]
) -> Explorer:
    """Put sliders above a figure. Make it the last line of a cell.

    Parameters
    ----------
    draw : callable
        Takes the sliders' values by name and returns a figure, best one of `bikit.style.figure`.
        Pictures are remembered, so equal arguments must give an equal figure. If it raises a
        `BikitError`, the message is drawn in the figure's place.
    **sliders : Slider, or the values for one
    """
    made = {name: s if isinstance(s, Slider) else Slider(s) for name, s in sliders.items()}
    return Explorer(draw, made)
