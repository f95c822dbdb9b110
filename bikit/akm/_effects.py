"""A table of effects, with their errors, shrunk together."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import checks, distinct, is_constant, mean_by, pair_keys, seeds
from bikit._leave_out import Cells, Corrected, Exact, Noise, Sketch, effect_variances, is_exact
from bikit._linear import Dummies, Regression
from bikit.akm import plots
from bikit.akm._groups import Groups
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Graph, Matches
from bikit.results import Result
from bikit.tables import resolve

_MAX_CELLS = 400_000_000  # groups × matches
_DRAWS = 100


class Effects(Result):
    """The answer of `Decomposition.effects`. ``effects["shrunk"]`` is a column of `tidy`."""

    _table: pd.DataFrame
    _title = "Effects, estimated and shrunk"

    def tidy(self) -> pd.DataFrame:
        """By id: ``rows``, ``estimate``, ``std_error``, ``shrunk``, ``posterior_sd`` and ``rank``.

        Rank 1 is the highest shrunk effect. With groups, ``group`` comes first.
        """
        return self._table.copy()

    def __getitem__(self, columns: Any) -> Any:
        return self.tidy()[columns]

    def plot(self, level: float = 0.95, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw the shrunk effects in order, with posterior intervals, beside the estimates."""
        return plots.draw_shrunk(self._table, level, ax)


def table_of(
    result: Corrected, side: str, within: Hashable | None, seed: int, notes: tuple[Any, ...]
) -> Effects:
    checks.choice("side", side, ["firm", "worker"])
    design, sample = result.design, result.design.sample
    if side == "worker" and not result.units.knows_levels:
        raise NotIdentifiedError(
            "A unit holds all of some worker's rows, so the noise in her effect is unknown. "
            "Decompose with leave_out='match'."
        )
    agent = getattr(sample.graph, side)
    nodes = _nodes(sample.graph, side)
    group, labels = _groups(sample, side, within)
    size = np.bincount(agent, sample.match_weights)

    estimate = design.effects[nodes] - mean_by(group, design.effects[nodes], size)
    trace = _trace(design.dummies, seed, result.trace)
    noise = Cells(result).robust_noise()
    variance = effect_variances(trace, design.controls, noise, nodes, size, group).clip(0)
    start = max(np.mean(estimate**2 - variance), np.mean(estimate**2) / 10)
    shrunk, posterior, prior = _shrunk(design, side, group, size, start, seed)

    columns = {
        "rows": np.bincount(agent, sample.match_rows).astype(int),
        "estimate": estimate,
        "std_error": variance**0.5,
        "shrunk": shrunk,
        "posterior_sd": posterior**0.5,
        "rank": pd.Series(-shrunk).groupby(group).rank(method="min").to_numpy(int),
    }
    table = pd.DataFrame(labels | columns, getattr(sample, f"{side}s"))
    facts = {
        "zero": f"the mean {side} effect over the rows" + " of each group" * bool(labels),
        "prior": f"normal, with a standard deviation of {prior**0.5:.4g}",
    }
    if isinstance(trace, Sketch):
        facts["errors"] = f"sketched with {_DRAWS} draws, each to about ±7%"
    of_components = "not_identified", "bottleneck", "beyond_the_outcome", "negative_variance"
    notes = tuple(note for note in notes if note.kind not in of_components)
    return Effects(_table=table, diagnostics=sample.facts | facts, notes=notes)


def _nodes(graph: Graph, side: str) -> np.ndarray:
    every = np.arange(graph.n_nodes)
    return every[graph.n_workers :] if side == "firm" else every[: graph.n_workers]


def _groups(
    sample: Matches, side: str, within: Hashable | None
) -> tuple[np.ndarray, dict[str, Any]]:
    """Each agent's code, and columns that name it. No group reaches across components."""
    graph = sample.graph
    group = graph.component[_nodes(graph, side)]
    labels: dict[str, Any] = {"component": group} if graph.n_components > 1 else {}
    if within is not None:
        column = resolve(sample.rows.names(), within, "group")
        groups = Groups.of(sample.opened([column]), column)
        cells = groups.weights.tocoo()
        agent = getattr(graph, side)[cells.row]
        if not (fixed := is_constant(agent, cells.col)).all():
            raise DataError(
                f"The column {within!r} varies within {checks.counted(int((~fixed).sum()), side)}, "
                f"but it must give each {side} one group. Use a fixed trait, or its first value."
            )
        code = np.empty(len(group), dtype=np.int64)
        code[agent] = cells.col
        labels = {"group": pd.Index(groups.names, tupleize_cols=False)[code]} | labels
        group = distinct(pair_keys(group, code, len(groups.names)))[1]
    if (group.max() + 1) * graph.n_matches > _MAX_CELLS:
        raise DataError(
            f"{group.max() + 1:,} groups × {graph.n_matches:,} matches are past the limit of "
            f"{_MAX_CELLS:,}. Merge some groups."
        )
    return group, labels


def _trace(dummies: Dummies, seed: int, at_hand: Exact | Sketch | None = None) -> Exact | Sketch:
    if isinstance(at_hand, Exact):
        return at_hand
    if at_hand is None and is_exact(dummies, "auto"):
        return Exact(dummies)
    return Sketch(dummies, None, _DRAWS, seeds.generator(seed, "effects"))


def _shrunk(
    design: Regression, side: str, group: np.ndarray, size: np.ndarray, prior: float, seed: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The effects' posterior means and variances, and the variance of their normal prior.

    Neighbours share their errors, so all are shrunk at once: (L + λI)ψ = Lψ̂, where λ is the noise
    over the prior's variance. That is least squares with one more worker in each group, who earns
    zero at each of its firms, with the weight λ. For workers, it is one more firm. The prior's
    variance is updated until it is about that of the maximum likelihood (MacKay 1992).
    """
    graph, every, n_groups = design.graph, np.arange(len(group)), group.max() + 1
    if side == "firm":
        more = graph.n_workers + group, every, graph.n_workers + n_groups, graph.n_firms
    else:
        more = every, graph.n_firms + group, graph.n_workers, graph.n_firms + n_groups
    wider = Graph(np.r_[graph.worker, more[0]], np.r_[graph.firm, more[1]], *more[2:])
    nodes, sigma2 = _nodes(wider, side), design.noise_of_matches
    outcomes = np.r_[design.means, np.zeros(len(group))]
    update = prior
    for _ in range(8):  # where the variance is near zero it keeps falling, which changes little
        prior = update
        pull = np.clip(sigma2 / max(prior, 1e-300) / size.mean(), 1e-9, 1e4) * size.mean()  # λ
        dummies = Dummies.two_way(wider, np.r_[design.dummies.weight, np.full(len(group), pull)])
        trace = _trace(dummies, seed)
        effects = dummies.fit(outcomes)[nodes]
        shrunk = effects - mean_by(group, effects, size)
        posterior = sigma2 * effect_variances(trace, None, Noise.unit(dummies), nodes, size, group)
        learnt = len(group) - n_groups - posterior.sum() / max(prior, 1e-300)
        update = np.sum((effects - mean_by(group, effects, 0 * size + 1)) ** 2) / max(learnt, 1)
        if abs(update - prior) <= 0.15 * prior:
            break
    return shrunk, posterior.clip(0), prior
