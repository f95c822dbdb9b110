"""Figures for firm wage effects."""

from typing import Any

import numpy as np
import pandas as pd

from bikit import style, tables
from bikit.errors import DataError
from bikit.results import critical_value

__all__ = ["components", "studies"]

_COLOURS = {"plug_in": style.MUTED, "homoskedastic": style.PURPLE, "leave_out": style.GREEN}
_TERMS = {
    "var_firm": "firms",
    "var_worker": "workers",
    "cov": "sorting (2 cov)",
    "var_noise": "noise",
}


def components(
    table: pd.DataFrame,
    truth: pd.Series | None = None,
    *,
    title: str = "Where the variance comes from",
    ax: "style.Axes | None" = None,
) -> "style.Figure":
    """Draw a bar for each column of a table of components, and a line at the truth."""
    figure, ax = style.canvas(ax)
    double, width = np.array([1, 1, 2, 1]), 0.8 / table.shape[1]
    for k, (name, column) in enumerate(table.loc[list(_TERMS)].items()):
        places = np.arange(4) - 0.4 + (k + 0.5) * width
        label = style.literal(name).replace("_", "-")
        ax.bar(places, double * column, 0.92 * width, color=_COLOURS.get(name), label=label)
    if truth is not None:
        ends = np.arange(4) - 0.45, np.arange(4) + 0.45
        ax.hlines(double * truth[list(_TERMS)], *ends, color=style.INK, label="truth")
    ax.axhline(0, color=style.MUTED, linewidth=1)
    ax.set_xticks(range(4), list(_TERMS.values()))
    ax.set(ylabel="contribution to the variance", title=title)
    ax.legend(frameon=False, fontsize=9)
    return figure


def studies(ax: "style.Axes | None" = None) -> "style.Figure":
    """Kline's Figure 3: bias-corrected standard deviations in the studies of his Table A.1."""
    figure, ax = style.canvas(ax, height=4.4)
    table = tables.published("kline_table_a1")
    for (country, rows), marker in zip(table.groupby("country"), "osD^v+*x", strict=True):
        ax.plot(rows["var_firm"] ** 0.5, rows["var_worker"] ** 0.5, marker, label=country)
    ax.axline((0, 0), slope=1, color=style.MUTED, linewidth=1, zorder=0)
    ax.set(
        xlabel="standard deviation of firm effects", ylabel="standard deviation of worker effects"
    )
    ax.set(xlim=(0.1, 0.75), ylim=(0.1, 0.75), title="Firms often matter nearly as much as workers")
    ax.legend(frameon=False, fontsize=9, loc="lower right")
    return figure


def draw_caterpillar(
    effects: pd.Series, errors: pd.Series, level: float, title: str, ax: "style.Axes | None"
) -> "style.Figure":
    figure, ax = style.canvas(ax)
    shown = _some_in_order(effects)
    values, margin = effects.iloc[shown], critical_value(level) * errors.iloc[shown]
    places = np.linspace(0, 100, len(shown))
    ax.vlines(places, values - margin, values + margin, color=style.MUTED, linewidth=1)
    ax.plot(places, values, "s", color=style.FIRM, markersize=5 if len(shown) <= 40 else 2)
    ax.set(ylabel=f"firm effect and {level:.0%} interval", title=title)
    ax.set_xlabel("percentile")
    if len(shown) <= 40:
        ax.set_xticks(places, [style.literal(name) for name in values.index], rotation=90)
        ax.set_xlabel(style.literal(effects.index.name))
    return figure


def draw_shrunk(table: pd.DataFrame, level: float, ax: "style.Axes | None") -> "style.Figure":
    title = "Shrunk effects in order, and the estimates behind them"
    figure = draw_caterpillar(table["shrunk"], table["posterior_sd"], level, title, ax)
    ax = figure.axes[0] if ax is None else ax
    shown = _some_in_order(table["shrunk"])
    places = np.linspace(0, 100, len(shown))
    ax.plot(places, table["estimate"].iloc[shown], ".", color=style.INK, ms=3, label="estimate")
    ax.set_ylabel(f"effect and {level:.0%} posterior interval")
    ax.legend(frameon=False, fontsize=9)
    return figure


def _some_in_order(effects: pd.Series) -> np.ndarray:
    return np.argsort(effects.to_numpy())[:: -(-len(effects) // 300)]


def draw_binned_edges(edges: pd.DataFrame, bins: int, ax: "style.Axes | None") -> "style.Figure":
    figure, ax = style.canvas(ax)
    kinds = [(edges, "o", style.INK, "all edges")]
    if 0 < edges["bridge"].sum() < len(edges):
        kinds.append((edges[~edges["bridge"]], "x", style.ACCENT, "without bridges"))
    for part, marker, colour, label in kinds:
        groups = part.groupby(np.ceil(bins * part["predicted"].rank(pct=True)).to_numpy())
        x, quartiles = groups["predicted"].mean(), groups["effect"].quantile([0.25, 0.75]).unstack()
        ax.fill_between(x, quartiles[0.25], quartiles[0.75], color=colour, alpha=0.13, linewidth=0)
        ax.plot(x, groups["effect"].mean(), marker, color=colour, markersize=5, label=label)
    ax.axline((0, 0), slope=1, color=style.MUTED, linestyle="--", linewidth=1, zorder=0)
    ax.set(xlabel="change predicted by firm effects", ylabel="edge effect: mean and quartiles")
    ax.set_title("Edge effects against their predictions")
    ax.legend(frameon=False, fontsize=9)
    return figure


def draw_mobility(
    edges: pd.DataFrame, firms: pd.Index, title: str, ax: "style.Axes | None"
) -> "style.Figure":
    if len(firms) > 12:
        raise DataError(f"A drawing of {len(firms):,} firms would be unreadable; the limit is 12.")
    figure, ax = style.canvas(ax, height=3.4)
    turns = np.exp(1j * np.pi * (0.75 - 2 * np.arange(len(firms)) / len(firms)))
    place = dict(zip(firms, turns, strict=True))
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for (origin, destination), effect in edges["effect"].items():
        start, end = place[origin], place[destination]
        bend = 0.2 * ((destination, origin) in edges.index)
        arrow = {"arrowstyle": "-|>", "shrinkA": 14, "shrinkB": 14, "color": style.WORKER}
        arrow["connectionstyle"] = f"arc3,rad={bend}"
        ax.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=arrow)
        middle = (start + end) / 2 - 0.5j * bend * (end - start)
        ax.text(middle.real, middle.imag, f"{effect:+.3g}", ha="center", va="center", bbox=box)
    ax.scatter(turns.real, turns.imag, s=450, c=style.FIRM, marker="s")
    for name, point in place.items():
        ax.text(point.real, point.imag, style.literal(name), ha="center", va="center")
    ax.margins(0.15)
    ax.set(aspect="equal", title=title)
    ax.set_axis_off()
    return figure


def draw_event_study(table: pd.DataFrame, ax: "style.Axes | None") -> "style.Figure":
    figure, ax = style.canvas(ax, height=4.0)
    looks = {1: ("o-", style.INK), 4: ("s--", style.ACCENT)}
    paths = table["mean"].unstack("time")
    paths = paths[paths.index.isin(looks, level="origin")]
    gap, height = 0.04 * np.ptp(table["mean"]), -np.inf
    for (origin, destination), path in paths.sort_values(paths.columns[-1]).iterrows():
        look, colour = looks[origin]
        ax.plot(path, look, color=colour, markersize=4, linewidth=1.2)
        margin = critical_value(0.95) * table.loc[(origin, destination), "std_error"]
        ax.fill_between(path.index, path - margin, path + margin, color=colour, alpha=0.12, lw=0)
        height = max(path.iloc[-1], height + gap)  # keeps the labels apart
        label = f"{origin} to {destination}"
        ax.text(path.index[-1] + 0.08, height, label, color=colour, fontsize=8, va="center")
    ax.set_xticks(table.index.unique("time"))
    ax.margins(x=0.12)
    ax.set(xlabel="periods since the move", ylabel="mean outcome")
    ax.set_title("Movers from the lowest (1) and highest (4) quartile of firms")
    return figure


def draw_thinning(mean: pd.DataFrame, component: str, ax: "style.Axes | None") -> "style.Figure":
    figure, ax = style.canvas(ax)
    for (name, colour), look in zip(_COLOURS.items(), ("o-", "^--", "s-"), strict=True):
        ax.plot(100 * mean.index, mean[name], look, color=colour, label=name.replace("_", "-"))
        margin = 2 * mean.get(f"{name}_error", 0)
        band = 100 * mean.index, mean[name] - margin, mean[name] + margin
        ax.fill_between(*band, color=colour, alpha=0.15, linewidth=0)
    ax.invert_xaxis()
    ax.set(xlabel="movers kept (%)", ylabel=component, title="Estimates as movers are removed")
    ax.legend(frameon=False, fontsize=9)
    return figure


def draw_second_step(table: pd.DataFrame, level: float, ax: "style.Axes | None") -> "style.Figure":
    figure, ax = style.canvas(ax)
    z, places = critical_value(level), np.arange(len(table))
    ax.bar(places, table["estimate"], 0.7, color="#DDDDDD")
    naive = (
        table["estimate"] - z * table["naive_error"],
        table["estimate"] + z * table["naive_error"],
    )
    ax.vlines(
        places - 0.06, table["low"], table["high"], style.INK, lw=2, label=f"{level:.0%} leave-out"
    )
    ax.vlines(places + 0.06, *naive, color=style.ACCENT, lw=2, label=f"{level:.0%} naive")
    ax.axhline(0, color=style.MUTED, linewidth=1)
    slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if len(table) > 4 else {}
    ax.set_xticks(places, [style.literal(name) for name in table.index], **slant)
    ax.set(ylabel="coefficient", title="Second-step coefficients, with two kinds of interval")
    ax.legend(frameon=False, fontsize=9)
    return figure


def draw_groups(
    groups: pd.DataFrame, means: pd.DataFrame | None, shares: pd.DataFrame | None
) -> "style.Figure":
    from matplotlib import colormaps

    figure, (left, right) = style.figure(2)
    if means is None or shares is None:
        left.plot(groups["mean_outcome"], "o-")
        left.set_title("Mean outcome")
        spread = groups["dispersion"].clip(lower=0) ** 0.5 if "dispersion" in groups else None
        right.errorbar(groups.index, groups["effect"], spread, fmt="s", color=style.FIRM)
        title = "Group effect" + ("" if spread is None else ", ± the spread inside it")
        right.set(ylabel="effect", title=title)
    else:
        blues, below = colormaps["Blues"](np.linspace(0.3, 1, len(means))), shares.cumsum() - shares
        for name, colour in zip(means.index, blues, strict=True):
            left.plot(means.loc[name], "o-", color=colour, markersize=4, label=name)
            right.bar(shares.columns, shares.loc[name], bottom=below.loc[name], color=colour)
        left.set_title("What each type of worker earns")
        right.set(ylabel="share of rows", title="Where each type works")
        figure.legend(loc="outside right center", title="worker\ntype", frameon=False, reverse=True)
    left.set_ylabel("mean outcome")
    for ax in (left, right):
        ax.set_xlabel("firm group, by mean outcome")
        ax.locator_params(axis="x", integer=True)
    return figure


def draw_ladders(
    destination: pd.Series, origin: pd.Series, ax: "style.Axes | None"
) -> "style.Figure":
    figure, ax = style.canvas(ax)
    place = origin.index.get_indexer(destination.index)
    pairs = destination[place >= 0], origin.iloc[place[place >= 0]]
    ax.plot(*pairs, "s", color=style.FIRM, markersize=5 if len(place) < 100 else 2)
    ax.set(xlabel="destination effect ψ", ylabel="origin effect λ", title="Each firm's two effects")
    ax.set_aspect("equal", adjustable="datalim")
    return figure
