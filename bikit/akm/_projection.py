"""Second-step regressions of effects on observables (Kline 2024, section 5).

Each coefficient is a weighted sum of the effects, and so of the outcomes. One solve gives those
weights, and the leave-out estimates of the errors' variances then give its variance.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import sparse

from bikit import style
from bikit._base import Names, Note, checks, listed, seeds, summing, totals
from bikit._leave_out import Choices, Exact, contrast_covariance, estimate
from bikit._linear import build_design, complete, require_rank, spread
from bikit.akm import _checks, _components, plots
from bikit.akm._sample import usable_rows
from bikit.errors import DataError
from bikit.panel import Matches, Panel, matches_of, panel_of
from bikit.results import Estimate, inference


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
    leave_out: str | list[Hashable] = "match",
    sample: str = "pruned",
    stayers: str = "rows",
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
    leave_out : {"match", "observation", "worker"} or list of column names
    sample : {"pruned", "maximal"}
    stayers : {"rows", "impute"}
        As in `decompose`.
    seed : int or Generator
        Used only if the network is so large that leverages must be sketched.

    Notes
    -----
    A coefficient is a weighted sum l'φ of the effects, so its variance is l'V̂l, with the V̂ of
    `decompose`. Intervals use Student's t, since a contrast across a bottleneck rests on a few
    movers (Kline 2024, section 5).
    """
    checks.choice("effects", effects, ["firm", "worker"])
    checks.choice("weighting", weighting, ["rows", "agents"])
    checks.choice("sample", sample, ["pruned", "maximal"])
    observables, controls = listed(observables), listed(controls)
    matches_of(panel).single("An observable")
    chosen = usable_rows(panel, controls, leave_out, stayers).leave_out_connected(sample)
    complete(chosen, observables, "observable")  # a mistake in them should not wait for the fit

    choices = Choices(leave_out, stayers, draws=200, seed=seeds.frozen(seed))
    result = estimate(chosen, controls, lambda _: {}, choices)
    design, first = result.design, result.design.sample
    second = _SecondStep(first, observables, effects, weighting)
    contrasts = _as_contrasts(first, second.loadings, effects)
    theta = contrasts @ np.concatenate(design.sides)
    covariance, freedom = contrast_covariance(design, result.measured.noise, contrasts.T.copy())

    names = ["constant", *second.names]
    notes = _checks.on_result(result, choices, "the standard errors are too small", effects)
    notes += [note for note in second.sample.notes if note not in notes]  # type: ignore[misc]
    if effects == "worker" and not result.units.knows_levels:
        covariance *= np.nan
        text = "A unit holds all of some worker's rows, so the noise in her effect is unknown."
        notes.append(Note(f"{text} There are no standard errors.", "not_identified"))
    notes += _components.negative_variances(covariance)
    step = f"{effects} effects, weighted by {weighting}"
    if lacking := first.n_obs - second.sample.n_obs:
        step += f"; {lacking:,} rows lack an observable, and are in the first step only"
    return Projection(
        **inference(pd.Series(theta, names), covariance, pd.Series(freedom, names)),
        naive_std_errors=pd.Series(second.naive_errors(design.sides[effects == "firm"]), names),
        one_step=pd.Series(np.r_[np.nan, second.one_step(controls)], names),
        degrees_of_freedom=pd.Series(freedom, names),
        panel=panel_of(first),
        diagnostics=first.facts
        | {
            "second step": step,
            "leverages": "exact" if isinstance(result.trace, Exact) else "sketched",
        },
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
            place = first.workers.get_indexer(sample.workers)[sample.worker]
            self.other = sample.firm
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


def _as_contrasts(sample: Matches, loadings: np.ndarray, effects: str) -> np.ndarray:
    """Weights on α and ψ that do not depend on their level, given a mean firm effect of zero."""
    graph, n = sample.graph, sample.n_workers
    contrasts = np.zeros((len(loadings), graph.n_nodes))
    contrasts[:, slice(n, None) if effects == "firm" else slice(n)] = loadings
    firm_mean = totals(graph.firm_node, sample.match_weights, graph.n_nodes)
    level = loadings.sum(axis=1) * (-1 if effects == "firm" else 1)
    return contrasts + np.outer(level, firm_mean / firm_mean.sum())
