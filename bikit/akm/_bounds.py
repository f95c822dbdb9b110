"""Components on the whole connected set, where some noise is unknown (Kline 2024, 4.2.2)."""

import numpy as np
import pandas as pd

from bikit._base import Names, listed
from bikit._linear import Regression, complete
from bikit.akm import _components, _noise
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


def bounds(panel: Panel, controls: Names = ()) -> Bounds:
    """Bound and impute the components on the largest connected set.

    A match on no cycle has no residual. Its noise lies between zero and the square of the wage
    change across it, which gives the bounds. "Connected at random" gives such matches the average
    noise of the other movers' matches, and the stayer imputation gives that to stayers too.

    A mover's wage change is noisy at both ends. The upper bound divides it between the two matches
    as if all their rows were equally noisy; the bounds on ``var_firm`` do not depend on this.
    A worker with one row is bounded by the squared distance from the mean outcome.

    Raises
    ------
    NotIdentifiedError
        If the network has no cycle of movers.
    """
    controls = listed(controls)
    connected = complete(matches_of(panel), controls).largest_connected()
    pruned = connected.leave_out_connected()
    wide, narrow = _rows_of(connected, controls), _rows_of(pruned, controls)
    table = pd.DataFrame(
        [
            (np.min(values), np.max(values), np.nan if "at random" in key[1] else narrow[key][0])
            for key, values in wide.items()
        ],
        pd.MultiIndex.from_tuples(wide, names=["quantity", "estimator"]),
        ["low", "high", "leave_out_set"],
    )
    return Bounds(_table=table, diagnostics=connected.facts, notes=connected.notes)


def _rows_of(sample: Matches, controls: list) -> dict[tuple[str, str], list[float]]:
    model = Regression(sample, controls)
    twoway, weight, moves = model.twoway, model.twoway.weight, _noise.of_movers(model)
    on_cycle, repeated = ~model.graph.is_bridge(), ~moves & (sample.match_rows > 1)
    unknown, leverage = ~on_cycle & ~repeated, _noise.Leverage(twoway.leverage)
    of_movers, of_stayers = np.zeros((2, sample.graph.n_matches))
    of_movers[on_cycle] = _noise.by_match(model, leverage, on_cycle)
    of_stayers[repeated] = _noise.of_stayers(model, repeated)
    average = weight * np.mean(of_movers[on_cycle] / weight[on_cycle])

    def bias(omega: np.ndarray) -> np.ndarray:  # linear in ω, so the parts can be added up
        if not omega.any():
            return np.zeros(3)
        return twoway.bias(weight, omega, twoway.laplacian.sandwich(omega))

    plug_in = twoway.moments(weight, model.effects)
    partly, most = plug_in - bias(of_movers), bias(unknown * _most_noise(model))
    typical = bias(unknown * average)
    measured, imputed = partly - bias(of_stayers), partly - bias(repeated * average)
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
    return rows


def _most_noise(model: Regression) -> np.ndarray:
    """ω if a match's gap from the worker's other matches were all noise."""
    worker, weight = model.graph.worker, model.twoway.weight
    degree = model.graph.worker_degree[worker]
    rest = np.where(degree > 1, np.bincount(worker, weight)[worker] - weight, 1.0)
    elsewhere = (np.bincount(worker, weight * model.means)[worker] - weight * model.means) / rest
    gap = model.means - np.where(degree > 1, elsewhere, model.level)
    return (weight * gap) ** 2 * np.where(degree == 2, rest / (rest + weight), 1.0)
