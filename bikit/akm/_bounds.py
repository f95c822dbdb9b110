"""Components on the whole connected set, where some noise is unknown (Kline 2024, 4.2.2)."""

import numpy as np
import pandas as pd

from bikit._base import Names, listed
from bikit._linear import Regression, complete
from bikit.akm import _bias, _components, _notes, _sample, _units
from bikit.akm._leverage import Leverage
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
    those of the other movers, and the stayer imputation takes stayers' rows to be so too, by the
    rule of ``decompose(stayers="impute")``.

    A mover's wage change is noisy at both ends. The upper bound divides it between the two matches
    as if all their rows were equally noisy; the bounds on ``var_firm`` do not depend on this.
    A worker with one row is bounded by the squared distance from the mean outcome.

    ``controls`` and ``sample`` are as in `decompose`. The connected set is the component that holds
    the leave-out set.

    Raises
    ------
    NotIdentifiedError
        If the network has no cycle of movers.
    """
    controls = listed(controls)
    everything = complete(matches_of(panel), controls)
    everything.require_rows("A bound")
    pruned, component = everything.leave_out_connected(sample), everything.graph.component
    home = component[everything.workers.get_indexer(pruned.workers[:1])[0]]
    connected = everything.subset(
        component[everything.worker] == home, "outside the largest component"
    )
    (model, wide), (inner, narrow) = _rows_of(connected, controls), _rows_of(pruned, controls)
    table = pd.DataFrame(
        [
            (np.min(values), np.max(values), np.nan if "at random" in key[1] else narrow[key][0])
            for key, values in wide.items()
        ],
        pd.MultiIndex.from_tuples(wide, names=["quantity", "estimator"]),
        ["low", "high", "leave_out_set"],
    )
    notes = dict.fromkeys(_notes.on_fit(model, controls) + inner.notes)
    return Bounds(
        _table=table,
        diagnostics=model.sample.facts,
        notes=(*notes, *_components.missing_correlations(table[["low", "high"]])),
    )


def _rows_of(
    sample: Matches, controls: list
) -> tuple[Regression, dict[tuple[str, str], list[float]]]:
    model, (by_match, by_row) = _sample.fit_both_ways(sample, controls)
    sample, twoway, weight = model.sample, model.twoway, model.twoway.weight
    leverage, matches = Leverage(twoway.leverage), by_match[0]  # there, each match is one unit
    stays = ~matches.moves & (sample.match_rows > 1)
    unknown = ~matches.known & ~stays

    def bias(omega: np.ndarray) -> np.ndarray:  # linear in ω, so the parts can be added up
        return (
            twoway.bias(weight, omega, twoway.laplacian.sandwich(omega))
            if omega.any()
            else np.zeros(3)
        )

    def of_controls(units: _units.Units, rows: _units.Rows) -> np.ndarray:
        return _bias.through_controls(model, units, rows, leverage, [weight]).leave_out[0, :3]

    plug_in, of_movers = twoway.moments(weight, model.effects), matches.noise(leverage)
    partly, borrowed = plug_in - bias(of_movers), matches.imputed(leverage)
    of_stayers = stays * np.bincount(by_row[0].match, by_row[0].noise(leverage))
    measured = partly - bias(of_stayers) - of_controls(*by_row)
    imputed = partly - bias(stays * borrowed) - of_controls(*by_match)
    most, typical = bias(unknown * _most_noise(model)), bias(unknown * borrowed)
    estimates = [
        [plug_in],
        [measured, measured - most],
        [measured - typical],
        [imputed, imputed - most],
        [imputed - typical],
    ]
    outcome = sample.y
    sizes = {"rows": sample.n_obs, "movers": sample.n_movers, "firms": sample.n_firms}
    rows = {("sample", name): [float(value)] for name, value in sizes.items()}
    rows["sample", "mean outcome"] = [float(np.average(outcome, weights=sample.weights))]
    rows["sample", "sd of outcome"] = [_components.variance(outcome, sample.weights) ** 0.5]
    for k, quantity in enumerate(_components.ROWS[:4]):
        names = _ROWS + _IMPUTED if quantity == "var_worker" else _ROWS
        for name, ends in zip(names, estimates, strict=False):
            rows[quantity, name] = [[*m, _components.correlation(*m)][k] for m in ends]
    return model, rows


def _most_noise(model: Regression) -> np.ndarray:
    """ω if a match's gap from the worker's other matches were all noise."""
    worker, weight = model.graph.worker, model.twoway.weight
    degree = model.graph.worker_degree[worker]
    rest = np.where(degree > 1, np.bincount(worker, weight)[worker] - weight, 1.0)
    elsewhere = (np.bincount(worker, weight * model.means)[worker] - weight * model.means) / rest
    gap = model.means - np.where(degree > 1, elsewhere, model.level)
    return (weight * gap) ** 2 * np.where(degree == 2, rest / (rest + weight), 1.0)
