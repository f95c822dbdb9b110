"""Figures for multidimensional matching."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bikit import style
from bikit.errors import DataError

__all__ = ["arrows", "surfaces"]

_PANELS = {
    "predicted": "All changes",
    "task_biased": "New complementarities A",
    "skill_biased": "New returns to skill b",
    "distributional": "New skills and jobs only",
}


def arrows(
    skills: Any, demands: Any, *, title: str = "", ax: "style.Axes | None" = None
) -> "style.Figure":
    """Join each worker's two skills to the two demands of the job in the same row."""
    from matplotlib.collections import LineCollection

    x = np.asarray(skills, dtype=float)
    y = np.asarray(demands, dtype=float)
    if x.shape != y.shape or x.shape[1:] != (2,):
        raise DataError(
            f"Give two tables with the same rows and two columns, not {x.shape} and {y.shape}."
        )
    figure, ax = style.canvas(ax, width=5.0, height=4.2)
    size = 80 if len(x) < 10 else 14
    ax.add_collection(
        LineCollection(list(np.stack([x, y], axis=1)), colors=style.MUTED, linewidths=0.9)
    )
    ax.scatter(x[:, 0], x[:, 1], size, style.WORKER, marker="o", zorder=3, label="workers' skills")
    ax.scatter(y[:, 0], y[:, 1], size, style.FIRM, marker="s", zorder=3, label="jobs' demands")
    ax.set(xlabel="cognitive", ylabel="manual", title=title)
    ax.legend(frameon=False, fontsize=9)
    return figure


def surfaces(designs: Mapping[str, pd.DataFrame]) -> "style.Figure":
    """Appendix D's figure: a column for each table from `simulate.wage_moments`, by its title."""
    figure, axes = style.figure(
        len(designs), 2, height=5.0, squeeze=False, sharex=True, sharey=True
    )
    for column, (title, table) in zip(axes.T, designs.items(), strict=True):
        for ax, moment in zip(column, ("skewness", "variance"), strict=True):
            grid = table[moment].unstack("cognitive")
            shades = ax.pcolormesh(grid.columns, grid.index, grid, cmap="viridis")
            figure.colorbar(shades, ax=ax)
            ax.set_title(f"{title}: {moment}", fontsize=10)
    figure.supxlabel("cognitive complementarity", size=10)
    figure.supylabel("manual complementarity", size=10)
    return figure


def draw_wage_change(table: pd.DataFrame) -> "style.Figure":
    figure, axes = style.figure(2, 2, height=5.0, sharex=True, sharey=True)
    for ax, (name, title) in zip(axes.flat, _PANELS.items(), strict=True):
        ax.axhline(0, color=style.MUTED, linewidth=1)
        ax.plot(table["actual"], color=style.ACCENT, label="actual")
        ax.plot(table[name], "--", color=style.INK, label="model")
        ax.set_title(title)
    axes[0, 0].legend(frameon=False)
    figure.supxlabel("wage percentile", size=10)
    figure.supylabel("change relative to the median", size=10)
    return figure
