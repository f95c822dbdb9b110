"""Second-step regressions of effects on observables (Kline 2024, section 5).

Each coefficient is a weighted sum of the effects, and so of the outcomes. One solve gives those
weights, and the leave-out estimates of the errors' variances then give its variance.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from bikit import style
from bikit._base import Names, checks, listed, seeds, summing
from bikit._linear import Regression, build_design, complete, require_rank, spread
from bikit.akm import _noise, _sketch, plots
from bikit.akm._decompose import _AUTO_BLOCK
from bikit.errors import DataError
from bikit.panel import Panel, matches_of, panel_of
from bikit.results import Estimate, wald


class Projection(Estimate):
    """Coefficients of effects on observables, with leave-out ``std_errors``.

    Attributes
    ----------
    naive_std_errors : Series
        The robust errors that a regression package would print, which treat the estimated effects
        as independent draws.
    one_step : Series
        The coefficients from regressing the outcome on the observables, the controls and only
        the other side's dummies. They are biased, and missing where those dummies absorb them.
    degrees_of_freedom : Series
        About how many workers each standard error rests on (Satterthwaite's approximation).
    panel : Panel
        The leave-out sample that was used.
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
    seed: seeds.Seed = 0,
) -> Projection:
    """Regress firm or worker effects on a constant and observables, on the leave-out set.

    The target is the projection of the true effects of these very agents. The standard errors
    measure how noise in the outcomes moves it, through the controls' coefficients too. The
    constant is for a mean firm effect of zero.

    Parameters
    ----------
    panel : Panel
    observables, controls : list of column names
        For the second step and the first. Categories are handled as in `fit`.
    effects : {"firm", "worker"}
    weighting : {"rows", "agents"}
        Weight by the panel's rows, or give every firm (or worker) the same total weight.
    leave_out : {"match", "observation"}
        As in `decompose`.
    seed : int or Generator
        Used only if the network is so large that leverages must be sketched.
    """
    checks.choice("effects", effects, ["firm", "worker"])
    checks.choice("weighting", weighting, ["rows", "agents"])
    checks.choice("leave_out", leave_out, ["match", "observation"])
    observables, controls = listed(observables), listed(controls)
    sample = complete(complete(matches_of(panel), controls), observables, "observable")
    sample = sample.leave_out_connected()
    model, w = Regression(sample, controls), sample.w
    agent, other = (sample.firm, sample.worker)[:: 1 if effects == "firm" else -1]
    if weighting == "agents":
        w = w / np.bincount(agent, w)[agent]

    z, slopes, _ = build_design(sample.frame, observables, "observable")
    if not slopes:
        raise DataError("There is nothing to project on. Name an observable that varies.")
    centre = z.T @ w / w.sum()
    gram = (z.T @ sparse.diags(w) @ z).toarray() - w.sum() * np.outer(centre, centre)
    require_rank(gram, spread(z, w), slopes, "the constant")
    agent_weight = np.bincount(agent, w)
    centred = (summing(agent, w) @ z).toarray() - np.outer(agent_weight, centre)
    loadings = np.linalg.solve(gram, centred.T)  # each coefficient's weights on the effects
    loadings = np.vstack([agent_weight / w.sum() - centre @ loadings, loadings])

    contrasts = _as_contrasts(model, loadings, effects)
    theta = contrasts @ np.r_[model.effects[0], -model.effects[1]]
    if model.twoway.laplacian.fits(_AUTO_BLOCK):
        leverage, how = _noise.Leverage(model.twoway.leverage), "exact"
    else:
        rng = seeds.generator(seed, "sketch")
        leverage = _sketch.leverage(model, rng)
        how = "sketched"
    variances, freedom = np.array([_variance(model, leverage, leave_out, c) for c in contrasts]).T

    values = model.effects[effects == "firm"][agent]
    residual = values - np.average(values, weights=w) - (z @ theta[1:] - centre @ theta[1:])
    names = ["constant", *slopes]
    note = "A leave-out variance is negative, as an unbiased estimate can be: no error is given."
    one_step = _one_step(model, z, other)
    return Projection(
        params=pd.Series(theta, names),
        std_errors=pd.Series(np.where(variances < 0, np.nan, variances) ** 0.5, names),
        naive_std_errors=pd.Series(_naive(z, centre, gram, w, agent, residual), names),
        one_step=pd.Series(np.r_[np.nan, one_step], names),
        degrees_of_freedom=pd.Series(freedom, names),
        panel=panel_of(sample),
        diagnostics=sample.facts
        | {"second step": f"{effects} effects, weighted by {weighting}", "leverages": how},
        notes=sample.notes + (note,) * bool((variances < 0).any()),
    )


def _as_contrasts(model: Regression, loadings: np.ndarray, effects: str) -> np.ndarray:
    """Weights on the potentials (α, -ψ) that sum to zero, given a mean firm effect of zero."""
    n, contrasts = model.graph.n_workers, np.zeros((len(loadings), model.graph.n_nodes))
    if effects == "firm":
        contrasts[:, n:] = -loadings
    else:
        contrasts[:, :n] = loadings
    return contrasts - np.outer(
        contrasts.sum(axis=1), model.twoway.shares(model.twoway.weight)[:, 1]
    )


def _variance(
    model: Regression, leverage: _noise.Leverage, leave_out: str, contrast: np.ndarray
) -> tuple[float, float]:
    """A contrast is Σ a·y over rows. Its variance sums (a'y)(a'ε̂) over the units left out.

    Also return the degrees of freedom, taking each worker's term for a scaled χ²(1).
    """
    sample, twoway, w = model.sample, model.twoway, model.sample.w
    match = sample.match
    a = w * (twoway.design @ twoway.laplacian.solve(contrast))[match]
    if model.names:
        a -= w * model.without_effects(model.x @ np.linalg.solve(model.gram, model.raw_x.T @ a))
    whole = _noise.of_movers(model) & (leave_out == "match")
    alone = ~whole[match]
    inflation = leverage.inflation(match[alone], w[alone] / twoway.weight[match[alone]])
    outcome, residual = a * (model.y - model.level), a * model.residuals
    extra = model.match_residuals[whole] * (leverage.inflation(whole) - 1)
    cross_fit = np.bincount(match, residual)[whole] + np.bincount(match, a)[whole] * extra
    terms = np.r_[
        np.bincount(match, outcome)[whole] * cross_fit, (outcome * residual)[alone] * inflation
    ]
    terms = np.bincount(np.r_[model.graph.worker[whole], sample.worker[alone]], terms)
    return terms.sum(), max(3 * terms.sum() ** 2 / (terms @ terms or 1.0) - 2, 1.0)


def _naive(
    z: sparse.csc_matrix,
    centre: np.ndarray,
    gram: np.ndarray,
    w: np.ndarray,
    agent: np.ndarray,
    residual: np.ndarray,
) -> np.ndarray:
    """HC1, with each agent as one observation."""
    total = np.bincount(agent, w * residual)
    scores = (summing(agent, w * residual) @ z).toarray() - np.outer(total, centre)
    slopes = np.linalg.solve(gram, scores.T)
    influence = np.vstack([total / w.sum() - centre @ slopes, slopes])
    free = len(total) - len(influence)
    return np.sqrt((influence**2).sum(axis=1) * (len(total) / free if free > 0 else np.nan))


def _one_step(model: Regression, z: sparse.csc_matrix, other: np.ndarray) -> np.ndarray:
    w, y = model.sample.w, model.sample.y
    x = sparse.hstack([z, model.raw_x], format="csc") if model.names else z
    sums, size = summing(other, w) @ x, np.bincount(other, w)
    gram = (x.T @ sparse.diags(w) @ x - sums.T @ sparse.diags(1 / size) @ sums).toarray()
    scale = np.sqrt(spread(x, w))
    gram /= np.outer(scale, scale)
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-10
    target = x.T @ (w * (y - (np.bincount(other, w * y) / size)[other])) / scale
    beta = vectors[:, kept] @ (vectors[:, kept].T @ target / values[kept]) / scale
    return np.where((vectors[:, ~kept] ** 2).sum(axis=1) > 1e-8, np.nan, beta)[: z.shape[1]]
