"""Figures for identification results."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bikit import style
from bikit.identification._polynomial import cycle_polynomial, cycle_roots

__all__ = ["polynomials"]

_NAMES = {"twfe": "TWFE", "tukey": "Tukey", "blm": "BLM", "seriation": "seriation"}


def polynomials(
    cycles: Mapping[str, Sequence[float]], *, title: str = "", ax: "style.Axes | None" = None
) -> "style.Figure":
    """Draw each cycle's polynomial in β, with its roots.

    Parameters
    ----------
    cycles : mapping
        For each name, the outcomes in order around that cycle.
    """
    figure, ax = style.canvas(ax)
    roots = {name: cycle_roots(outcomes) for name, outcomes in cycles.items()}
    every = np.concatenate([[0.0], *roots.values()])
    margin = 0.2 * (np.ptp(every) or 1.0)
    grid = np.linspace(every.min() - margin, every.max() + margin, 300)
    for name, outcomes in cycles.items():
        (line,) = ax.plot(grid, cycle_polynomial(outcomes)(grid), label=name)
        ax.plot(roots[name], 0 * roots[name], "o", color=line.get_color())
    ax.axhline(0, color=style.MUTED, linewidth=1, zorder=0)
    ax.set(xlabel="candidate β", ylabel="value of the cycle's polynomial", title=title)
    ax.legend(frameon=False)
    return figure


def draw_shares(table: pd.DataFrame, ax: "style.Axes | None") -> "style.Figure":
    figure, ax = style.canvas(ax, height=3.0)
    place = np.arange(len(table))
    ax.barh(place - 0.18, 100 * table["worker_share"], 0.34, color=style.WORKER, label="workers")
    ax.barh(place + 0.18, 100 * table["firm_share"], 0.34, color=style.FIRM, label="firms")
    answers = table["identified"].map({True: "yes", False: "no"})
    ax.set_yticks(place, [f"{_NAMES[model]}: {answer}" for model, answer in answers.items()])
    ax.set(xlim=(0, 100), ylim=(len(table) + 0.1, -0.5), xlabel="agents identified (%)")
    ax.set_title(f"The network identifies {table['identified'].sum()} of the 4 models")
    ax.legend(frameon=False, ncols=2, loc="lower right", fontsize=9)
    return figure


def draw_rank_ranges(workers: pd.DataFrame, firms: pd.DataFrame) -> "style.Figure":
    figure, axes = style.figure(2)
    sides = zip(axes, (workers, firms), ("worker", "firm"), (style.WORKER, style.FIRM), strict=True)
    for ax, bounds, side, colour in sides:
        bounds = bounds.iloc[np.argsort(bounds.sum(axis=1).to_numpy(), kind="stable")]
        span = bounds["highest"] - bounds["lowest"] + 1
        ax.bar(np.arange(1, len(bounds) + 1), span, bottom=bounds["lowest"] - 0.5, color=colour)
        ax.set(xlabel=f"{side}s, ordered by the middle of their range", ylabel="possible ranks")
        ax.set_title(f"{(span == 1).sum()} of {len(bounds)} {side}s have an exact rank")
        ax.locator_params(integer=True)
    return figure
