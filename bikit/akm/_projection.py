"""Second-step regressions of effects on observables (Kline 2024, section 5).

Each coefficient is a weighted sum of the effects, and so of the outcomes. One solve gives those
weights, and the leave-out estimates of the errors' variances then give its variance.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from bikit import style
from bikit._base import Names, checks, listed, seeds, summing
from bikit._linear import Regression, build_design, complete, require_rank, spread
from bikit.akm import _notes, _sample, _sketch, _units, plots
from bikit.akm._leverage import Leverage
from bikit.errors import DataError
from bikit.panel import Matches, Panel, matches_of, panel_of
from bikit.results import Estimate, wald


class Projection(Estimate):
    """Coefficients of effects on observables, with leave-out ``std_errors``.

    Attributes
    ----------
    naive_std_errors : Series
        Errors that treat the estimated effects as independent draws: HC1 with each firm, or each
        worker, as one observation. On rows, that is clustering by it.
    one_step : Series
        The coefficients from regressing the outcome on the observables, the controls and only
        the other side's dummies. They are biased, and missing where those dummies absorb them.
    degrees_of_freedom : Series
        About how many workers each standard error rests on (Satterthwaite's approximation).
    panel : Panel
        The leave-out sample of the first step.
    """

    naive_std_errors: pd.Series
    one_step: pd.Series
    degrees_of_freedom: pd.Series
    panel: Panel
    _title = "Second step: effects on observables"

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Student's t intervals. A contrast across a bottleneck rests on a few movers."""
        return wald(self.params, self.std_errors, level, self.degrees_of_freedom)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Estimate, standard error and interval, then ``naive_error`` and ``one_step``."""
        return super().tidy(level).assign(naive_error=self.naive_std_errors, one_step=self.one_step)

    def plot(self, level: float = 0.95, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw each slope with both intervals, as in Kline's Figure 4."""
        return plots.draw_second_step(self.tidy(level).iloc[1:], level, ax)


def project(
    panel: Panel,
    observables: Names,
    controls: Names = (),
    *,
    effects: str = "firm",
    weighting: str = "rows",
    leave_out: str = "match",
    sample: str = "pruned",
    seed: seeds.Seed = 0,
) -> Projection:
    """Regress firm or worker effects on a constant and observables, on the leave-out set.

    The target is the projection of the true effects of these very agents. The standard errors
    measure how noise in the outcomes moves it, through the controls' coefficients too. The
    constant is for a mean firm effect of zero. Rows that lack an observable help to estimate the
    effects, and are left out of the second step only.

    Parameters
    ----------
    panel : Panel
    observables, controls : list of column names or terms
        For the second step and the first, written as in `fit`.
    effects : {"firm", "worker"}
    weighting : {"rows", "agents"}
        Weight by the panel's rows, or give every firm (or worker) the same total weight.
    leave_out : {"match", "observation"}
    sample : {"pruned", "maximal"}
        As in `decompose`.
    seed : int or Generator
        Used only if the network is so large that leverages must be sketched.
    """
    checks.choice("effects", effects, ["firm", "worker"])
    checks.choice("weighting", weighting, ["rows", "agents"])
    checks.choice("leave_out", leave_out, ["match", "observation"])
    observables, controls = listed(observables), listed(controls)
    chosen = complete(matches_of(panel), controls).leave_out_connected(sample)
    complete(chosen, observables, "observable")  # a mistake in them should not wait for the fit

    fit = _sample.fit_leaving_out(chosen, controls, "auto", leave_out, "rows", needs_rows=True)
    model, first = fit.model, fit.model.sample
    second = _SecondStep(first, observables, effects, weighting)
    contrasts = _as_contrasts(model, second.loadings, effects)
    theta = contrasts @ model.potentials
    if fit.exact:
        leverage = Leverage(model.twoway.leverage)
    else:
        leverage = _sketch.leverage(model, fit.units, seeds.generator(seed, "sketch"))
    variances, freedom = np.array(list(_variances(fit, leverage, contrasts))).T

    names, notes = ["constant", *second.names], _notes.on_fit(model, controls)
    notes += [note for note in second.sample.notes if note not in notes]
    if (variances < 0).any():
        notes.append(
            "A leave-out variance is negative, as an unbiased estimate can be: no error is given."
        )
    step = f"{effects} effects, weighted by {weighting}"
    if lacking := first.n_obs - second.sample.n_obs:
        step += f"; {lacking:,} rows lack an observable, and are in the first step only"
    return Projection(
        params=pd.Series(theta, names),
        std_errors=pd.Series(np.where(variances < 0, np.nan, variances) ** 0.5, names),
        naive_std_errors=pd.Series(second.naive_errors(model.effects[effects == "firm"]), names),
        one_step=pd.Series(np.r_[np.nan, second.one_step(controls)], names),
        degrees_of_freedom=pd.Series(freedom, names),
        panel=panel_of(first),
        diagnostics=first.facts
        | {"second step": step, "leverages": "exact" if fit.exact else "sketched"},
        notes=tuple(notes),
    )


class _SecondStep:
    """The regression of one side's effects on a constant and z, over the rows that have z.

    ``loadings`` holds each coefficient's weights on the effects of the first step's agents.
    """

    def __init__(self, first: Matches, observables: list, side: str, weighting: str) -> None:
        self.sample = sample = complete(first, observables, "observable")
        if side == "firm":
            place, self.other = first.firms.get_indexer(sample.firms)[sample.firm], sample.worker
        else:
            place, self.other = (
                first.workers.get_indexer(sample.workers)[sample.worker],
                sample.firm,
            )
        self.agent, n = place, first.n_firms if side == "firm" else first.n_workers
        self.w = w = sample.w / (
            np.bincount(place, sample.w)[place] if weighting == "agents" else 1
        )
        self.z, self.names, _ = build_design(sample.frame, observables, "observable")
        if not self.names:
            raise DataError("There is nothing to project on. Name an observable that varies.")
        self.centre = centre = self.z.T @ w / w.sum()
        self.gram = (self.z.T @ sparse.diags(w) @ self.z).toarray() - w.sum() * np.outer(
            centre, centre
        )
        require_rank(self.gram, spread(self.z, w), self.names, "the constant")
        self.loadings = np.zeros((1 + len(self.names), n))
        self.loadings[:, : place.max() + 1] = self._influence(w)

    def _influence(self, values: np.ndarray) -> np.ndarray:
        """What each agent's rows, weighted by these values, add to each coefficient."""
        total = np.bincount(self.agent, values)
        centred = (summing(self.agent, values) @ self.z).toarray() - np.outer(total, self.centre)
        slopes = np.linalg.solve(self.gram, centred.T)
        return np.vstack([total / self.w.sum() - self.centre @ slopes, slopes])

    def naive_errors(self, effects: np.ndarray) -> np.ndarray:
        """HC1, with each agent as one observation."""
        theta = self.loadings @ effects
        influence = self._influence(self.w * (effects[self.agent] - theta[0] - self.z @ theta[1:]))
        n = np.count_nonzero(np.bincount(self.agent))
        return np.sqrt(
            (influence**2).sum(axis=1) * (n / (n - len(theta)) if n > len(theta) else np.nan)
        )

    def one_step(self, controls: list) -> np.ndarray:
        w, y, other = self.sample.w, self.sample.y, self.other
        x = sparse.hstack([self.z, build_design(self.sample.frame, controls).matrix], format="csc")
        sums, size = summing(other, w) @ x, np.bincount(other, w)
        gram = (x.T @ sparse.diags(w) @ x - sums.T @ sparse.diags(1 / size) @ sums).toarray()
        scale = np.sqrt(spread(x, w)).clip(1e-150)
        values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
        kept = values > 1e-10
        target = x.T @ (w * (y - (np.bincount(other, w * y) / size)[other])) / scale
        beta = vectors[:, kept] @ (vectors[:, kept].T @ target / values[kept]) / scale
        absorbed = (vectors[:, ~kept] ** 2).sum(axis=1) > 1e-8
        return np.where(absorbed, np.nan, beta)[: len(self.names)]


def _as_contrasts(model: Regression, loadings: np.ndarray, effects: str) -> np.ndarray:
    """Weights on the potentials (α, -ψ) that sum to zero, given a mean firm effect of zero."""
    n, contrasts = model.graph.n_workers, np.zeros((len(loadings), model.graph.n_nodes))
    if effects == "firm":
        contrasts[:, n:] = -loadings
    else:
        contrasts[:, :n] = loadings
    return contrasts - np.outer(
        contrasts.sum(axis=1), model.twoway.share(model.twoway.weight, "firm")
    )


def _variances(
    fit: _sample.LeaveOutFit, leverage: Leverage, contrasts: np.ndarray
) -> Iterator[tuple[float, float]]:
    """A contrast is Σ a·y over rows. Its variance sums (a'y)(a'ê) over the units left out.

    Also give the degrees of freedom, taking each worker's term for a scaled χ²(1).
    """
    (model, units, rows, *_), sample = fit, fit.model.sample
    assert rows is not None
    y, cross_fit = sample.y - model.level, _units.cross_fit(units, rows, leverage)
    for contrast in contrasts:
        reach = (model.twoway.design @ model.twoway.laplacian.solve(contrast))[sample.match]
        a = sample.w * model.net_of_controls(reach[:, None])[:, 0]
        if (x := model.controls) is not None:  # the level of α also moves with the mean of Xβ
            a -= sample.w * x.residuals(x.centre @ x.to_user) * contrast[: sample.n_workers].sum()
        terms = np.bincount(rows.unit, a * y) * np.bincount(rows.unit, a * cross_fit)
        terms = np.bincount(model.graph.worker[units.match], terms)
        yield terms.sum(), max(3 * terms.sum() ** 2 / (terms @ terms or 1.0) - 2, 1.0)
