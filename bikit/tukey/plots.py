"""Figures for the cycle estimator."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bikit import style
from bikit._base import seeds

__all__ = ["intervals", "random_labels"]

Fit = Any  # a TukeyFit, whose module imports this one


def intervals(
    fits: Mapping[str, Fit],
    level: float = 0.95,
    *,
    truth: float | None = None,
    limits: tuple[float, float] | None = None,
    title: str = "",
    ax: "style.Axes | None" = None,
) -> "style.Figure":
    """Draw each fit's Wald interval above its robust set, as in the paper's Figure 6.

    Parameters
    ----------
    fits : mapping
        The fits, by the name to show.
    level : float
    truth : float, optional
        Marked with a dashed line.
    limits : (low, high), optional
        The range of β to show. An arrow marks a set that goes on past it.
    title : str
    ax : matplotlib Axes, optional
    """
    figure, ax = style.canvas(ax, height=1.7 + 0.55 * len(fits))
    sets = [
        ([tuple(fit.conf_int(level).loc["beta"])], fit.robust_set(level)) for fit in fits.values()
    ]
    if limits is None:
        ends = np.array([0.0, truth or 0.0, *(x for two in sets for s in two for x in np.ravel(s))])
        ends = ends[np.isfinite(ends)]
        margin = 0.1 * (np.ptp(ends) or 1.0)
        limits = ends.min() - margin, ends.max() + margin
    kinds = ("Wald interval", style.INK, -0.13), ("robust set", style.GREEN, 0.13)
    for (name, colour, shift), of_kind in zip(kinds, zip(*sets, strict=True), strict=True):
        pieces = [(row + shift, *ends) for row, own in enumerate(of_kind) for ends in own]
        place, low, high = np.reshape(pieces, (-1, 3)).T
        shown = np.clip([low, high], *limits)
        ax.hlines(place, *shown, color=colour, lw=2.5, label=f"{level:.0%} {name}")
        beyond = low < limits[0], high > limits[1]
        for edge, arrow, past in zip(limits, "<>", beyond, strict=True):
            if past.any():
                at = np.full(past.sum(), edge), place[past]
                ax.plot(*at, arrow, color=colour, clip_on=False, zorder=3)
    estimates = [fit.params["beta"] for fit in fits.values()]
    ax.plot(estimates, np.arange(len(fits)) - 0.13, "o", color=style.INK)
    ax.axvline(0, color=style.MUTED, linewidth=1, zorder=0)
    if truth is not None:
        ax.axvline(truth, color=style.ACCENT, linestyle="--", linewidth=1.2, label="true β")
    ax.set_yticks(range(len(fits)), [style.literal(name) for name in fits])
    ax.set(xlim=limits, ylim=(1.06 * len(fits), -0.5), xlabel="interaction β", title=title)
    ax.legend(
        loc="lower center", ncols=3, fontsize=8, columnspacing=1, edgecolor="none", framealpha=1
    )
    return figure


def random_labels(fit: Fit, draws: int = 5000, seed: seeds.Seed = 0) -> "style.Figure":
    """Set a fit against random labellings of its cycles, as in the paper's Figure 7.

    Use it with ``cycles="disjoint"``; see `TukeyFit.relabel`.
    """
    random = fit.relabel(draws, seed)
    beta = fit.params["beta"]
    mu = -fit.cycle_statistics()["delta_2"].mean()
    figure, (left, right) = style.figure(2)
    low, high = random["beta"].quantile([0.05, 0.95])
    margin = 0.2 * (high - low)
    span = min(low, beta) - margin, max(high, beta) + margin
    left.hist(random["beta"].dropna(), 50, range=span, color=style.MUTED, label="random labels")
    left.axvline(beta, color=style.ACCENT, label="our labels")
    outside = 1 - random["beta"].between(*span).mean()
    left.set(xlabel=f"estimate of β ({outside:.0%} lie outside this range)", ylabel="labellings")
    left.set_title("Random labels scatter the estimate")
    left.legend(frameon=False, fontsize=9)
    right.hist(random["mu"], 50, color=style.MUTED)
    right.axvline(mu, color=style.ACCENT)
    right.set(xlabel="denominator: mean of −Δ₂", ylabel="labellings")
    right.set_title(f"Our denominator beats {(abs(random['mu']) < abs(mu)).mean():.1%} of them")
    return figure
