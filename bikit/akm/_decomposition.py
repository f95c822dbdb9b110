"""The result of the variance decomposition."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from bikit import style
from bikit._base import checks
from bikit.akm import plots
from bikit.akm._effects import Effects, table_of
from bikit.akm._tables import Tables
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
    between : DataFrame or None
        The ``leave_out`` estimates of ``var_firm``, ``var_worker`` and ``cov`` in the columns
        ``between`` and ``within``, and with standard errors ``between_std_error`` and
        ``within_std_error``. They too are printed and exported.
    worker_effects, firm_effects, coefficients : Series
        The least-squares fit on this sample, with a mean firm effect of zero in each component.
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
    between: pd.DataFrame | None
    worker_effects: pd.Series
    firm_effects: pd.Series
    coefficients: pd.Series
    method: str
    panel: Panel
    _tables: Tables
    _between: Hashable

    _title = "Variance decomposition"
    _max_rows = 2_020  # every group is shown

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
        made without standard errors, they are computed now, from the same fit.
        """
        return self._tables.robust_intervals(level)

    def effects(self, side: str = "firm", within: Hashable | None = None) -> Effects:
        """A table of the effects with their standard errors, and shrunk to allow for those.

        Parameters
        ----------
        side : {"firm", "worker"}
        within : column name, optional
            A group for each firm, or worker. Effects are then measured from their group's mean,
            shrunk towards it, and ranked in it.

        Notes
        -----
        Standard errors are HC2, clustered by the unit that was left out. The posterior takes the
        effects to be normal about their group's mean, and all matches to be equally noisy at a
        given weight. Its mean solves (L + λI)ψ = Lψ̂, where L is the Laplacian of these agents and
        λ the noise over the effects' variance. Its covariance is the noise times (L + λI)⁻¹.
        """
        return table_of(self._tables.result, side, within, self._tables.seed, self.notes)

    def _shown(self) -> pd.DataFrame:
        parts = {"(all)": self.tidy()}
        if self.between is not None:
            for part in "between", "within":
                parts[f"({part} {self._between})"] = self._tables.of(
                    part, self.std_errors is not None
                )
        if len(parts) == 1 and self.subgroups is None:
            return self.tidy()
        keys = [(name, row) for name, part in parts.items() for row in part.index]
        names = ["part", "component"]
        if (groups := self.subgroups) is not None:
            keys, names = [*keys, *groups.index], groups.index.names
        table = pd.concat([*parts.values(), groups], ignore_index=True)
        return table.set_axis(pd.MultiIndex.from_tuples(keys, names=names))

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
        table = pd.DataFrame(terms | self._tables.control_terms() | {"noise": rows["var_noise"]})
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


def tables_of(result: Decomposition) -> Tables:
    return result._tables  # noqa: SLF001
