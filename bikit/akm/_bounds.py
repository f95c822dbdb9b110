"""Components on the whole connected set, where some noise is unknown (Kline 2024, 4.2.2)."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import Names, checks, listed
from bikit._leave_out import (
    Choices,
    Corrected,
    Form,
    Noise,
    as_noisy_as_movers,
    bias,
    correlation,
    estimate,
)
from bikit._linear import Regression
from bikit.akm import _checks, _components
from bikit.akm._sample import usable_rows
from bikit.panel import Matches, Panel, matches_of
from bikit.results import Result, printed

_ROWS = ["plug-in", "bias-corrected", "connected at random"]
_IMPUTED = ["stayer noise imputed", "at random, stayer noise imputed"]


class Bounds(Result):
    """The answer of `bounds`, laid out as Kline's Table 2."""

    _table: pd.DataFrame
    _title = "Variance components on the connected and leave-out sets"
    _max_rows = 30

    def tidy(self) -> pd.DataFrame:
        """Columns ``low`` and ``high`` for the connected set, and ``leave_out_set``.

        The two are equal where the row is a single number. Unlike the printed table, which follows
        the paper, this one holds variances, since an estimated variance may be negative.
        """
        return self._table.copy()

    def _shown(self) -> pd.DataFrame:
        def cell(quantity: str, row: str, *values: float) -> str:
            if np.isnan(values).all():
                return ""
            if quantity.startswith("var"):
                texts = [printed(v**0.5) if v >= 0 else f"√({printed(v)})" for v in values]
            else:
                counts = row in ("rows", "movers", "firms")
                texts = [f"{v:,.0f}" if counts else printed(v) for v in values]
            return texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]"

        rows = [
            (cell(*key, low, high), cell(*key, alone))
            for key, low, high, alone in self._table.itertuples()
        ]
        table = pd.DataFrame(rows, self._table.index, ["connected set", "leave-out set"])
        return table.rename({"var_firm": "sd of firms", "var_worker": "sd of workers"}, level=0)


def bounds(panel: Panel, controls: Names = (), *, sample: str = "pruned") -> Bounds:
    """Bound and impute the components on the largest connected set.

    A match on no cycle has no residual. Its noise lies between zero and the square of the wage
    change across it, which gives the bounds. "Connected at random" takes its rows to be as noisy as
    those of the other movers, and the stayer imputation is that of
    ``decompose(stayers="impute")``.

    A mover's wage change is noisy at both ends. The upper bound divides it between the two matches
    as if all their rows were equally noisy; the bounds on ``var_firm`` do not depend on this.
    A worker with one row is bounded by the squared distance from the mean outcome.

    ``controls`` and ``sample`` are as in `decompose`. The connected set is the component that holds
    the leave-out set.

    Raises
    ------
    NotIdentifiedError
        If the network has no cycle of movers.

    Notes
    -----
    Each row is θ̂ = φ̂'Qφ̂ - tr(QV̂), as in `decompose`. They differ in the Ω̂ of a match that cannot
    be left out: 0 for one bound, yy' for the other (Kline 2024, section 4.2.2).
    """
    controls = listed(controls)
    matches_of(panel).single("A bound")
    everything = usable_rows(panel, controls)
    checks.choice("sample", sample, ["pruned", "maximal"])
    pruned, component = everything.leave_out_connected(sample), everything.graph.component
    home = component[everything.workers.get_indexer(pruned.workers[:1])[0]]
    connected = everything.subset(
        component[everything.worker] == home, "outside the largest component"
    )
    outer, wide = _rows_of(connected, controls)
    inner, narrow = _rows_of(pruned, controls)
    table = pd.DataFrame(
        [
            (np.min(values), np.max(values), np.nan if "at random" in key[1] else narrow[key][0])
            for key, values in wide.items()
        ],
        pd.MultiIndex.from_tuples(wide, names=["quantity", "estimator"]),
        ["low", "high", "leave_out_set"],
    )
    stake = "{} is biased in the rows without an imputation"
    notes = dict.fromkeys(_checks.on_result(inner, Choices(), stake) + _checks.on_fit(outer.design))
    return Bounds(
        _table=table,
        diagnostics=outer.design.sample.facts,
        notes=(*notes, *_components.missing_correlations(table[["low", "high"]])),
    )


def _rows_of(sample: Matches, controls: list) -> tuple[Corrected, dict[tuple[str, str], list]]:
    by_row, imputed = _both_ways(sample, controls)
    design, form = by_row.design, by_row.forms["whole"]
    sample, graph = design.sample, design.graph
    stays = (graph.worker_degree[graph.worker] == 1) & (sample.match_rows > 1)
    on_cycle = by_row.units.level < 0
    unknown = ~on_cycle & ~stays
    most = unknown * _most_noise(design)
    typical = as_noisy_as_movers(design, imputed.measured.sums, on_cycle, unknown).omega
    noises = [Noise(sparse.diags(omega, format="csr")) for omega in (most, typical)]
    of_most, of_typical = (one.effects for one in bias(design, by_row.trace, [form], noises)[0])

    plug_in, _, measured = by_row.moments["whole"]
    borrowed = imputed.moments["whole"].leave_out
    estimates = [
        [plug_in],
        [measured, measured - of_most],
        [measured - of_typical],
        [borrowed, borrowed - of_most],
        [borrowed - of_typical],
    ]
    outcome = sample.y
    sizes = {"rows": sample.n_obs, "movers": sample.n_movers, "firms": sample.n_firms}
    rows = {("sample", name): [float(value)] for name, value in sizes.items()}
    rows["sample", "mean outcome"] = [float(np.average(outcome, weights=sample.weights))]
    rows["sample", "sd of outcome"] = [_components.variance(outcome, sample.weights) ** 0.5]
    for k, quantity in enumerate(_components.ROWS[:4]):
        names = _ROWS + _IMPUTED if quantity == "var_worker" else _ROWS
        for name, ends in zip(names, estimates, strict=False):
            rows[quantity, name] = [[*m, correlation(*m)][k] for m in ends]
    return by_row, rows


def _both_ways(sample: Matches, controls: list) -> tuple[Corrected, Corrected]:
    """With the stayers' rows left out singly, and with their noise imputed, on the same rows."""
    advice = (
        "Take one region at a time with panel.subset, or use bk.akm.decompose, which sketches the "
        "leave-out set."
    )

    def corrected(sample: Matches, stayers: str, strict: bool) -> Corrected:
        choices = Choices(stayers=stayers, method="exact", strict=strict, advice=advice)
        return estimate(sample, controls, _forms, choices)

    imputed = corrected(sample, "impute", strict=True)
    by_row = corrected(imputed.design.sample, "rows", strict=False)
    while by_row.design.sample.n_obs < imputed.design.sample.n_obs:
        imputed = corrected(by_row.design.sample, "impute", strict=False)
        by_row = corrected(imputed.design.sample, "rows", strict=False)
    return by_row, imputed


def _forms(sample: Matches) -> dict[Hashable, Form]:
    return {"whole": _components.firms_and_workers(sample)}


def _most_noise(model: Regression) -> np.ndarray:
    """ω if a match's gap from the worker's other matches were all noise."""
    worker, weight = model.graph.worker, model.dummies.weight
    degree = model.graph.worker_degree[worker]
    rest = np.where(degree > 1, np.bincount(worker, weight)[worker] - weight, 1.0)
    elsewhere = (np.bincount(worker, weight * model.means)[worker] - weight * model.means) / rest
    gap = model.means - np.where(degree > 1, elsewhere, model.component_means(model.means))
    return (weight * gap) ** 2 * np.where(degree == 2, rest / (rest + weight), 1.0)
