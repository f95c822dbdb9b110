"""The AKM regression (Kline 2024, equation 1)."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bikit import style
from bikit._base import Names, Note, checks, listed, mean_by, seeds, totals
from bikit._leave_out import Exact, Noise, Sketch, Units, effect_variances, is_exact, of_matches
from bikit._linear import Regression, complete, with_controls
from bikit.akm import _checks, plots
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Panel, matches_of, panel_of
from bikit.results import Estimate, inference
from bikit.tables import position_of


class AKMFit(Estimate):
    """Worker and firm effects. ``params`` and ``std_errors`` are those of the controls.

    Attributes
    ----------
    worker_effects, firm_effects : Series
        By id. There is no separate constant: the two effects and the controls add up to `fitted`.
    firm_components : Series
        The number of each firm's component. Effects in different ones cannot be compared.
    panel : Panel
        The sample that was used.
    """

    worker_effects: pd.Series
    firm_effects: pd.Series
    firm_components: pd.Series
    panel: Panel
    _model: Regression
    _zero: np.ndarray  # the weights, over nodes, of the means that are set to zero
    _covariance: np.ndarray  # of the controls' coefficients, in the model's basis

    _title = "Worker and firm effects"
    _when_empty = "No controls."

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
        model = self._model
        if not model.graph.cycle_rank:
            raise NotIdentifiedError(
                "The network has no cycle, so the effects fit every match exactly and leave no "
                "residual from which to measure noise. A longer period may bring more movers."
            )
        advice = "Use firm_variances(method='sketch'), whose roots are standard errors."
        trace: Exact | Sketch
        if is_exact(model.dummies, method, advice):
            trace = Exact(model.dummies)
        else:
            rng = seeds.generator(seed, "sketch")
            trace = Sketch(model.dummies, None, checks.whole("draws", draws, 20), rng)
        noise = replace(match_noise(model, trace, kind), of_controls=self._covariance)
        nodes, component = np.arange(model.graph.n_nodes), model.graph.component
        variances = effect_variances(trace, model.controls, noise, nodes, self._zero, component)
        variance = variances[model.graph.n_workers :]
        return pd.Series(variance, self.panel.firms, name="variance")

    def plot(self, level: float = 0.95, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw the firm effects in order, with intervals.

        If the inverse would take a dense block of over 5,000 nodes, the intervals are sketched,
        and the title says so.
        """
        title = "Firm effects in order"
        self._model.sample.require_connected("firm effects")
        if is_exact(self._model.dummies, "auto"):
            errors = self.firm_std_errors
        else:
            errors = _std_errors(self.firm_variances(method="sketch"))
            title += " (sketched intervals, widths ±7%)"
        return plots.draw_caterpillar(self.firm_effects, errors, level, title, ax)

    def _shown(self) -> pd.DataFrame:
        if len(self.params) or self._model.graph.n_components > 1:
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
    sample: str = "largest",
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
    sample : {"largest", "all"}
        With "all", every component informs β, and has effects with a zero of its own.

    Raises
    ------
    DataError
        If the effects and the other controls absorb the whole of a control.

    Notes
    -----
    This is equation (1) of Kline (2024). β is the coefficient of y on what the two sets of dummies
    leave of x, and the effects are the dummies' fit of y - x'β.

    Examples
    --------
    >>> from bikit.network import from_matches
    >>> market = from_matches({"Ann": {"X": 1, "Y": 3}, "Bo": {"X": 2, "Y": 6}})
    >>> fit(market, reference="X").firm_effects.round(6).to_dict()
    {'X': 0.0, 'Y': 3.0}
    """
    checks.choice("zero", zero, ["firm_mean", "worker_mean"])
    checks.choice("sample", sample, ["largest", "all"])
    controls = listed(controls)
    if cluster is not None:
        matches_of(panel).single("cluster=")
    rows = complete(with_controls(matches_of(panel), controls), cluster, "group")
    model = Regression(rows.largest_connected() if sample == "largest" else rows, controls)
    weights, rule = _normalisation(model, zero, reference)
    workers, firms = effects_by_id(model, weights)

    errors, notes = "of firm effects, clustered by match", _checks.on_fit(model, bool(controls))
    covariance, freedom = np.zeros((0, 0)), None
    if model.names:
        clusters = model.clusters(cluster)
        covariance, freedom = model.covariance(clusters), model.freedom(clusters)
        errors, notes = f"of controls, {clusters.describe()}; {errors}", notes + clusters.notes()
        if model.degrees_of_freedom <= 0:
            text = "The effects and controls fit every row, so there are no standard errors."
            notes.append(Note(text, "no_residuals"))
    elif cluster is not None:
        text = "cluster= applies to the controls' coefficients, and there are none."
        notes.append(Note(text, "unused_option"))
    facts = model.sample.facts | {"normalisation": rule}
    facts |= _checks.normalisation(model)
    facts |= {"standard errors": errors, "solver": model.dummies.laplacian.describe()}
    model.sample = model.sample.closed()
    beta = pd.Series(model.beta, model.names, dtype=float)
    return AKMFit(
        **inference(beta, model.of_beta(covariance), freedom),
        worker_effects=workers,
        firm_effects=firms,
        firm_components=pd.Series(model.graph.component[len(workers) :], firms.index),
        panel=panel_of(model.sample),
        diagnostics=facts,
        notes=tuple(notes),
        _model=model,
        _zero=weights,
        _covariance=covariance,
    )


def _std_errors(variances: pd.Series) -> pd.Series:
    return variances.clip(lower=0).pow(0.5).rename("std_error")


def match_noise(model: Regression, trace: Exact | Sketch, kind: str) -> Noise:
    """ω by match, with β taken as known. A match on no cycle gets the others' mean."""
    units, weight = Units.of(model.sample, "match").with_bridges(), model.dummies.weight
    # With the fitted value as its centre, an outcome is its residual.
    centre = model.component_means(model.means)
    centre = model.means - model.match_residuals if kind == "robust" else centre
    omega = of_matches(model, units, trace.leverages(units), centre)[0].omega.diagonal()
    known = units.level < 0
    omega = np.where(known, omega, weight * np.mean(omega[known] / weight[known]))
    return Noise(sparse.diags(omega, format="csr"))


def effects_by_id(model: Regression, zero: np.ndarray | None = None) -> tuple[pd.Series, pd.Series]:
    """α and ψ, shifted so that in each component their mean with the weights ``zero`` is zero.

    By default that is the mean firm effect.
    """
    graph, move = model.graph, model.dummies.move
    if zero is None:
        zero = totals(graph.firm_node, model.dummies.weight, graph.n_nodes)
    effects = np.concatenate(model.sides)
    effects -= move * mean_by(graph.component, move * effects, zero)
    workers = pd.Series(effects[: graph.n_workers], model.sample.workers, name="worker_effect")
    return workers, pd.Series(effects[graph.n_workers :], model.sample.firms, name="firm_effect")


def _normalisation(
    model: Regression, zero: str, reference: Hashable | list[Hashable] | None
) -> tuple[np.ndarray, str]:
    graph, weight, side = model.graph, model.dummies.weight, zero.removesuffix("_mean")
    node = graph.worker if side == "worker" else graph.firm_node
    rule = f"the mean {side} effect is 0"
    if graph.n_components > 1:
        rule += f" in each of {graph.n_components:,} components, across which effects say nothing"
    if reference is not None:
        model.sample.require_connected("firm effects")
        firms = reference if isinstance(reference, list) else [reference]
        if not firms or side != "firm":
            raise DataError("reference needs one or more firms, and goes with zero='firm_mean'.")
        chosen = [position_of(model.sample.firms, firm, "firm") for firm in firms]
        weight = weight * np.isin(graph.firm, chosen)
        rule = f"the effect of {checks.examples(firms)} is 0"
    return totals(node, weight, graph.n_nodes), rule
