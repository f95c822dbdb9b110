"""Figures for latent indices."""

import numpy as np
import pandas as pd

from bikit import style

__all__ = ["contours"]

_TITLES = {
    "sorting": "Sorting alone: a trough",
    "within": "Within firms: α only",
    "both": "Both: one minimum",
}


def contours(surfaces: pd.DataFrame, truth: tuple[float, float] | None = None) -> "style.Figure":
    """Draw the three panels of Figure 1 from the table that `objective` returns."""
    figure, axes = style.figure(3, height=3.3, sharey=True)
    levels = np.linspace(0, 1, 9) ** 2 * surfaces["both"].max()
    for ax, (name, title) in zip(axes, _TITLES.items(), strict=True):
        table = surfaces[name].unstack("alpha")
        shades = ax.contourf(table.columns, table.index, table, levels, cmap="Greys_r")
        if truth is not None:
            ax.plot(truth[0], truth[1], "*", color=style.ACCENT, markersize=12)
        ax.set(xlabel="α", title=title)
    axes[0].set_ylabel("β")
    figure.colorbar(shades, ax=axes, label="distance from the data", format="%.2f")
    return figure
