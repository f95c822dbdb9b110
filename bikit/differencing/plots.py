"""Figures for functional differencing."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from bikit import style

__all__: list[str] = []

_MOST_LINES = 12


def draw_restrictions(
    observations: Sequence[tuple[Hashable, ...]], workers: frozenset[Hashable], formulas: list[str]
) -> "style.Figure":
    figure, (left, right) = style.figure(2, height=3.4, width_ratios=[2, 3])
    agents: list[Any] = list(dict.fromkeys(agent for row in observations for agent in row))
    angles = np.pi * (0.75 - 2 * np.arange(len(agents)) / len(agents))
    place = dict(zip(agents, np.exp(1j * angles), strict=True))  # on a circle
    if workers:  # in two rows
        for height in (1, -1):
            side = [agent for agent in agents if (agent in workers) == (height == 1)]
            place |= {a: (2 * k + 1) / len(side) - 1 + height * 1j for k, a in enumerate(side)}

    repeats = Counter(map(frozenset, observations))
    drawn = Counter[frozenset]()
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for number, row in enumerate(observations, 1):
        key = frozenset(row)
        points = np.array([place[agent] for agent in row])
        knot = 0.76 * points[0] + 0.24 * points[1] if len(row) == 2 else points.mean()
        along = points[0] - points[-1] or 1j
        knot += 0.5j * along / abs(along) * (drawn[key] - (repeats[key] - 1) / 2)
        knot -= 0.7j * (len(key) == 1)
        drawn[key] += 1
        for point in points:
            left.plot([knot.real, point.real], [knot.imag, point.imag], color=style.MUTED, zorder=0)
        left.text(knot.real, knot.imag, f"$y_{{{number}}}$", ha="center", va="center", bbox=box)
    for agent, point in place.items():
        is_firm = bool(workers) and agent not in workers
        colour, marker = (style.FIRM, "s") if is_firm else (style.WORKER, "o")
        left.plot(point.real, point.imag, marker, color=colour, markersize=20)
        name = style.literal(agent[1] if workers else agent)
        left.text(
            point.real, point.imag, name, ha="center", va="center", color="k" if is_firm else "w"
        )
    left.margins(0.2)
    left.set_title("Each line is an outcome")

    lines = [f"${line}$" for formula in formulas for line in _two_by_two(formula)]
    lines = lines[:_MOST_LINES] + ["and more"] * (len(lines) > _MOST_LINES)
    right.text(
        0,
        0.5,
        "\n".join(lines) or "No two outcomes with the same\ntotals differ in their covariates.",
        va="center",
        fontsize=11 if len(lines) < 5 else 9,
    )
    right.set_title(f"Restrictions on θ: {len(formulas) or 'none'}", loc="left")
    for ax in (left, right):
        ax.set_axis_off()
    return figure


def _two_by_two(formula: str) -> list[str]:
    """An equation in lines of two terms. Each line but the first starts with its plus sign."""
    terms = re.split(r" (?=\+ \\phi)", formula)
    return [" ".join(terms[k : k + 2]) for k in range(0, len(terms), 2)]
