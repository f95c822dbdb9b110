"""The AKM regression (Kline 2024, equation 1)."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import Names, checks, listed
from bikit._linear import Regression, complete
from bikit.akm import _noise, plots
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Panel, matches_of, panel_of
from bikit.results import Estimate
from bikit.tables import position_of


class AKMFit(Estimate):
    """Worker and firm effects. ``params`` and ``std_errors`` are those of the controls.

    Attributes
    ----------
    worker_effects, firm_effects : Series
        By id. There is no separate constant: the two effects and the controls add up to `fitted`.
    panel : Panel
        The sample that was used.
    """

    worker_effects: pd.Series
    firm_effects: pd.Series
    panel: Panel
    _model: Regression
    _zero: np.ndarray  # the weights, over nodes, of the mean that is set to zero

    _title = "Worker and firm effects"

    @property
    def residuals(self) -> pd.Series:
        """Indexed like ``panel.frame``."""
        return pd.Series(
            self._model.residuals, self._model.sample.frame.index, name="residual", copy=True
        )

    @property
    def fitted(self) -> pd.Series:
        """Indexed like ``panel.frame``."""
        return (self._model.sample.y - self.residuals).rename("fitted")

    @cached_property
    def firm_std_errors(self) -> pd.Series:
        """Each firm effect's standard error, from `firm_variances` with ``kind="robust"``.

        They need the exact inverse, and are computed on first use.
        """
        return self.firm_variances().clip(lower=0).pow(0.5).rename("std_error")

    def firm_variances(self, kind: str = "robust") -> pd.Series:
        """The sampling variance of each firm effect, under the fit's normalisation.

        Errors may be heteroskedastic, and correlated within a match. A match that lies on no
        cycle has no residual, and gets the others' average noise. The controls' coefficients are
        taken as known.

        Parameters
        ----------
        kind : {"robust", "leave_out"}
            "robust" uses squared residuals divided by one less the leverage (HC2). "leave_out" is
            Kline's equation (7): unbiased, but noisy and often negative for a single firm.
        """
        checks.choice("kind", kind, ["robust", "leave_out"])
        model, twoway = self._model, self._model.twoway
        known = ~model.graph.is_bridge()
        if not known.any():
            raise NotIdentifiedError(
                "The network has no cycle, so the effects fit every match exactly and leave no "
                "residual from which to measure noise. A longer period may bring more movers."
            )
        if kind == "robust":
            measured = _noise.squared(model, known)
        else:
            measured = _noise.by_match(model, _noise.Leverage(twoway.leverage), known)
        omega = twoway.weight * np.mean(measured / twoway.weight[known])
        omega[known] = measured
        own = twoway.laplacian.sandwich(omega).nodes
        shared = twoway.respond(omega * (twoway.design @ twoway.laplacian.solve(self._zero)))
        variance = (own - 2 * shared + self._zero @ shared)[self.panel.n_workers :]
        return pd.Series(variance, self.panel.firms, name="variance")

    def plot(self, level: float = 0.95, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw the firm effects in order, with intervals."""
        return plots.draw_caterpillar(self.firm_effects, self.firm_std_errors, level, ax)

    def _shown(self) -> pd.DataFrame:
        if len(self.params):
            return super()._shown()
        sides = {"worker effects": self.worker_effects, "firm effects": self.firm_effects}
        table = pd.DataFrame({name: side.quantile([0.1, 0.5, 0.9]) for name, side in sides.items()})
        return table.set_axis(["lowest decile", "median", "highest decile"]).T


def fit(
    panel: Panel,
    controls: Names = (),
    *,
    zero: str = "firm_mean",
    reference: Hashable | list[Hashable] | None = None,
) -> AKMFit:
    """Fit y = α + ψ + x'β + ε by weighted least squares on the largest component.

    Parameters
    ----------
    panel : Panel
    controls : list of column names
        Text and categorical columns become dummies, as does a column written "C(year)". Their
        standard errors are clustered by worker.
    zero : {"firm_mean", "worker_mean"}
        Which effects average to zero over the weighted rows.
    reference : firm id or list of them, optional
        The firm whose effect is zero, or the firms over which ``"firm_mean"`` is taken.

    Raises
    ------
    DataError
        If a control is collinear with the effects or with other controls.

    Examples
    --------
    >>> from bikit.network import from_matches
    >>> market = from_matches({"Ann": {"X": 1, "Y": 3}, "Bo": {"X": 2, "Y": 6}})
    >>> fit(market, reference="X").firm_effects.round(6).to_dict()
    {'X': 0.0, 'Y': 3.0}
    """
    checks.choice("zero", zero, ["firm_mean", "worker_mean"])
    controls = listed(controls)
    sample = complete(matches_of(panel), controls).largest_connected()
    model = Regression(sample, controls)
    shares, rule = _normalisation(model, zero, reference)
    alpha, psi = model.effects
    shift = shares @ np.r_[alpha, -psi]
    facts = {"normalisation": rule, "solver": model.twoway.laplacian.describe()}
    return AKMFit(
        params=pd.Series(model.beta, model.names, dtype=float),
        std_errors=pd.Series(model.beta_covariance().diagonal() ** 0.5, model.names, dtype=float),
        worker_effects=pd.Series(alpha - shift, sample.workers, name="worker_effect"),
        firm_effects=pd.Series(psi + shift, sample.firms, name="firm_effect"),
        panel=panel_of(sample),
        diagnostics=sample.facts | facts,
        notes=sample.notes,
        _model=model,
        _zero=shares,
    )


def _normalisation(
    model: Regression, zero: str, reference: Hashable | list[Hashable] | None
) -> tuple[np.ndarray, str]:
    twoway, side = model.twoway, int(zero == "firm_mean")
    if reference is None:
        return twoway.shares(twoway.weight)[:, side], f"the mean {zero[:-5]} effect is 0"
    firms = reference if isinstance(reference, list) else [reference]
    if not firms or not side:
        raise DataError("reference needs one or more firms, and goes with zero='firm_mean'.")
    chosen = np.isin(model.graph.firm, [position_of(model.sample.firms, j, "firm") for j in firms])
    return twoway.shares(twoway.weight * chosen)[
        :, 1
    ], f"the effect of {checks.examples(firms)} is 0"
