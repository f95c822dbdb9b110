"""The result of the variance decomposition."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import checks
from bikit.akm import _robust, plots
from bikit.errors import DataError
from bikit.panel import Panel
from bikit.results import Result, wald


class Decomposition(Result):
    """Variance components, weighted by rows.

    Attributes
    ----------
    components : DataFrame
        Rows ``var_firm``, ``var_worker``, ``cov``, ``corr`` and ``var_noise``; columns
        ``plug_in``, ``homoskedastic`` and ``leave_out``. In each column, var_firm + var_worker +
        2 cov + var_noise estimates the variance of the outcome net of controls.
    std_errors : Series or None
        Of the ``leave_out`` column, if they were asked for.
    eigenvalue_shares : Series or None
        With standard errors: the largest squared eigenvalue's share in each quadratic form.
        Above 0.1, the normal approximation is in doubt: see `robust_intervals`.
    simulation_errors : Series
        The standard error that random draws add to the ``leave_out`` column; zero if exact.
    subgroups : DataFrame or None
        The components within each group of ``by``, with a ``std_error`` column if there are any.
        They are printed and exported below those of the whole sample.
    worker_effects, firm_effects, coefficients : Series
        The least-squares fit on this sample, with a mean firm effect of zero.
    method : str
        "exact" or "sketch".
    panel : Panel
        The leave-out sample that was used.
    """

    components: pd.DataFrame
    std_errors: pd.Series | None
    eigenvalue_shares: pd.Series | None
    simulation_errors: pd.Series
    subgroups: pd.DataFrame | None
    worker_effects: pd.Series
    firm_effects: pd.Series
    coefficients: pd.Series
    method: str
    panel: Panel
    _controls: dict[str, np.ndarray]
    _splits: dict[str, _robust.Split]
    _with_errors: Callable[[], "Decomposition"]

    _title = "Variance decomposition"
    _max_rows = 2_010  # every group is shown

    @property
    def params(self) -> pd.Series:
        """The ``leave_out`` column."""
        return self.components["leave_out"]

    def tidy(self) -> pd.DataFrame:
        """The components, and a column ``std_error`` if there are any."""
        if self.std_errors is None:
            return self.components
        return self.components.assign(std_error=self.std_errors)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals for the ``leave_out`` column."""
        if self.std_errors is None:
            raise DataError("There are no standard errors. Decompose with standard_errors=True.")
        return wald(self.params, self.std_errors, level)

    def robust_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for the ``leave_out`` column that stay valid at a bottleneck.

        They are those of Kline, Saggio and Sølvsten (2020), with each eigenvalue whose share is
        above 0.1 treated apart. Where there is none they are the Wald intervals. That of ``corr``
        joins the three others by Bonferroni's bound, and is conservative. If the decomposition was
        made without standard errors, it is run again with them.
        """
        if self.std_errors is None:
            return self._rerun.robust_intervals(level)
        return _robust.intervals(self.params, self.std_errors, self._splits, level)

    @cached_property
    def _rerun(self) -> "Decomposition":
        return self._with_errors()

    def _shown(self) -> pd.DataFrame:
        if (groups := self.subgroups) is None:
            return self.tidy()
        keys = [*(("(all)", row) for row in self.components.index), *groups.index]
        index = pd.MultiIndex.from_tuples(keys, names=groups.index.names)
        return pd.concat([self.tidy(), groups], ignore_index=True).set_axis(index)

    def _report(self) -> Any:
        return super()._report()._replace(table=self._shown())

    def accounting(self) -> pd.DataFrame:
        """Terms that add up to the outcome's variance, which is the last row, ``total``."""
        rows = self.components.T
        terms = {
            "firms": rows["var_firm"],
            "workers": rows["var_worker"],
            "sorting": 2 * rows["cov"],
        }
        table = pd.DataFrame(terms | self._controls | {"noise": rows["var_noise"]})
        return table.assign(total=table.sum(axis=1)).T

    def shares(self, of: str = "total") -> pd.DataFrame:
        """The terms as shares of the ``"total"`` variance, or of the ``"signal"``.

        The signal is the variance of α + ψ. Shares of it can be compared across data sets that
        differ in noise.
        """
        checks.choice("of", of, ["total", "signal"])
        terms = self.accounting().iloc[: -1 if of == "total" else 3]
        return terms / terms.sum()

    def plot(self, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw the three estimates of each term."""
        return plots.components(self.components, ax=ax)
