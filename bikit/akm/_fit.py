"""The AKM regression (Kline 2024, equation 1)."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import Names, checks, listed, seeds
from bikit._linear import Regression, complete
from bikit.akm import _leverage, _notes, _sample, plots
from bikit.akm._dask_regression import regress
from bikit.akm._dask_terms import with_controls
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Panel, matches_of, panel_of
from bikit.results import Estimate, wald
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
    _covariance: np.ndarray  # of the controls' coefficients, in the model's basis
    _freedom: int | None

    _title = "Worker and firm effects"

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals. With clusters other than the workers, Student's t on their number."""
        return wald(self.params, self.std_errors, level, self._freedom)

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
        return _std_errors(self.firm_variances())

    def firm_variances(
        self, kind: str = "robust", *, method: str = "exact", draws: int = 100, seed: seeds.Seed = 0
    ) -> pd.Series:
        """The sampling variance of each firm effect, under the fit's normalisation.

        Errors may be heteroskedastic, and correlated within a match. A match that lies on no
        cycle has no residual, and gets the others' average noise. The noise in the controls'
        coefficients is added.

        Parameters
        ----------
        kind : {"robust", "leave_out"}
            "robust" uses squared residuals divided by one less the leverage (HC2). "leave_out" is
            Kline's equation (7): unbiased, but noisy and often negative for a single firm.
        method : {"exact", "sketch"}
            "sketch" needs no inverse, and so serves a network of any size.
        draws, seed : int
            For the sketch. A robust variance is then off by a share of about √(2/draws).
        """
        checks.choice("kind", kind, ["robust", "leave_out"])
        checks.choice("method", method, ["exact", "sketch"])
        model, known = self._model, ~self._model.graph.is_bridge()
        if not known.any():
            raise NotIdentifiedError(
                "The network has no cycle, so the effects fit every match exactly and leave no "
                "residual from which to measure noise. A longer period may bring more movers."
            )
        if method == "exact":
            variance = _exact_variances(model, kind, known, self._zero)
        else:
            draws, rng = checks.whole("draws", draws, 20), seeds.generator(seed, "sketch")
            variance = _sketched_variances(model, kind, known, self._zero, draws, rng)
        if (x := model.controls) is not None:
            origin = [
                self._zero @ x.potentials(np.eye(len(x.names))[:, b]) for b in x.column_blocks()
            ]
            moved = x.firm_part + np.concatenate(origin)
            variance += (moved @ self._covariance * moved).sum(axis=1)
        return pd.Series(variance, self.panel.firms, name="variance")

    def plot(self, level: float = 0.95, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw the firm effects in order, with intervals.

        If the inverse would take a dense block of over 5,000 nodes, the intervals are sketched,
        and the title says so.
        """
        title = "Firm effects in order"
        if self._model.twoway.laplacian.fits(_sample.AUTO_BLOCK):
            errors = self.firm_std_errors
        else:
            errors = _std_errors(self.firm_variances(method="sketch"))
            title += " (sketched intervals, widths ±7%)"
        return plots.draw_caterpillar(self.firm_effects, errors, level, title, ax)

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
    cluster: Names = None,
) -> AKMFit:
    """Fit y = α + ψ + x'β + ε by weighted least squares on the largest component.

    Parameters
    ----------
    panel : Panel
    controls : list of column names or terms
        Text and categorical columns become dummies, as does a column written "C(year)". An entry
        that is no column's name is a formulaic term, such as "C(sex):I((age - 40)**2)" or
        "bs(age, df=5)". Redundant levels are left out, with a note.
    zero : {"firm_mean", "worker_mean"}
        Which effects average to zero over the weighted rows.
    reference : firm id or list of them, optional
        The firm whose effect is zero, or the firms over which ``"firm_mean"`` is taken.
    cluster : column name or list of two, optional
        For the standard errors of the controls. By default they are clustered by worker. Cluster
        by firm for a control that is set by the firm, such as a policy.

    Raises
    ------
    DataError
        If the effects and the other controls absorb the whole of a control.

    Examples
    --------
    >>> from bikit.network import from_matches
    >>> market = from_matches({"Ann": {"X": 1, "Y": 3}, "Bo": {"X": 2, "Y": 6}})
    >>> fit(market, reference="X").firm_effects.round(6).to_dict()
    {'X': 0.0, 'Y': 3.0}
    """
    checks.choice("zero", zero, ["firm_mean", "worker_mean"])
    controls = listed(controls)
    sample = with_controls(matches_of(panel), controls)
    sample = complete(sample, cluster, "group").largest_connected()
    model = regress(sample, controls)
    shares, rule = _normalisation(model, zero, reference)
    workers, firms = effects_by_id(model, shares)

    errors, notes = "of firm effects, clustered by match", _notes.on_fit(model, controls)
    covariance, freedom = np.zeros((0, 0)), None
    if model.names:
        clusters = model.clusters(cluster)
        covariance, freedom = model.covariance(clusters), model.freedom(clusters)
        errors, notes = f"of controls, {clusters.describe()}; {errors}", notes + clusters.notes()
        if model.degrees_of_freedom <= 0:
            notes.append("The effects and controls fit every row, so there are no standard errors.")
    elif cluster is not None:
        notes.append("cluster= applies to the controls' coefficients, and there are none.")
    facts = {"normalisation": rule, "standard errors": errors}
    return AKMFit(
        params=pd.Series(model.beta, model.names, dtype=float),
        std_errors=pd.Series(model.std_errors(covariance), model.names, dtype=float),
        worker_effects=workers,
        firm_effects=firms,
        panel=panel_of(sample),
        diagnostics=sample.facts | facts | {"solver": model.twoway.laplacian.describe()},
        notes=tuple(notes),
        _model=model,
        _zero=shares,
        _covariance=covariance,
        _freedom=freedom,
    )


def _std_errors(variances: pd.Series) -> pd.Series:
    return variances.clip(lower=0).pow(0.5).rename("std_error")


def _match_noise(
    model: Regression, kind: str, known: np.ndarray, inflation: np.ndarray
) -> np.ndarray:
    """ω by match. ``inflation`` is 1/(1 - leverage) for the ``known`` ones, on a cycle."""
    weight, residual = model.twoway.weight, model.match_residuals[known]
    partner = residual if kind == "robust" else model.means[known] - model.level
    measured = weight[known] ** 2 * partner * residual * inflation
    omega = weight * np.mean(measured / weight[known])
    omega[known] = measured
    return omega


def _exact_variances(
    model: Regression, kind: str, known: np.ndarray, zero: np.ndarray
) -> np.ndarray:
    """Of the firms' gaps from the mean with the weights ``zero``, with β taken as known."""
    twoway = model.twoway
    twoway.laplacian.factor("Use firm_variances(method='sketch'), whose roots are standard errors.")
    omega = _match_noise(model, kind, known, 1 / (1 - twoway.leverage[known]))
    own = twoway.laplacian.sandwich(omega).nodes
    shared = twoway.respond(omega * (twoway.design @ twoway.laplacian.solve(zero)))
    return (own - 2 * shared + zero @ shared)[model.graph.n_workers :]


def _sketched_variances(
    model: Regression,
    kind: str,
    known: np.ndarray,
    zero: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The same, by feeding in random errors of variance ω. Negative ω are fed in apart."""
    laplacian, design = model.twoway.laplacian, model.twoway.design
    leverage = _leverage.on_cycles(laplacian, design, model.twoway.weight, known, draws, rng)
    omega = _match_noise(model, kind, known, leverage.inflation(slice(None)))
    variance = np.zeros(model.graph.n_firms)
    for sign in np.unique(np.sign(omega[omega != 0])):
        size = np.sqrt((sign * omega).clip(0))[:, None]
        for q in _leverage.random_signs(len(omega), draws, rng):
            x = _leverage.respond(laplacian, design, size * q)
            variance += sign * ((x[model.graph.n_workers :] - zero @ x) ** 2).sum(axis=1)
    return variance / draws


def effects_by_id(model: Regression, zero: np.ndarray) -> tuple[pd.Series, pd.Series]:
    """α and ψ, shifted so that the potentials' mean with the weights ``zero`` is zero."""
    potentials = model.potentials
    alpha, psi = model.twoway.effects(potentials - zero @ potentials)
    workers = pd.Series(alpha, model.sample.workers, name="worker_effect")
    return workers, pd.Series(psi + 0.0, model.sample.firms, name="firm_effect")


def _normalisation(
    model: Regression, zero: str, reference: Hashable | list[Hashable] | None
) -> tuple[np.ndarray, str]:
    twoway, side = model.twoway, zero.removesuffix("_mean")
    if reference is None:
        return twoway.share(twoway.weight, side), f"the mean {side} effect is 0"
    firms = reference if isinstance(reference, list) else [reference]
    if not firms or side != "firm":
        raise DataError("reference needs one or more firms, and goes with zero='firm_mean'.")
    chosen = np.isin(model.graph.firm, [position_of(model.sample.firms, j, "firm") for j in firms])
    rule = f"the effect of {checks.examples(firms)} is 0"
    return twoway.share(twoway.weight * chosen, "firm"), rule
