"""Productivities given β (Crippa 2025, section 4.3), and what TWFE finds in their place."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bikit._base import Note, checks, progress, seeds
from bikit._linear import Dummies
from bikit.errors import ConvergenceError, NotIdentifiedError
from bikit.panel import Graph, Matches, Panel, matches_of
from bikit.results import Result, by_side
from bikit.tables import position_of

_PATIENCE = 50  # iterations over which a start's pace is judged


class Productivities(Result):
    """Least-squares productivities. With few matches an agent they are noisy, and so is sorting.

    Attributes
    ----------
    worker_effects, firm_effects : Series
        α and ψ, by id.
    sorting : float
        Their correlation across matches.
    rmse : float
        The root mean squared residual across matches.
    """

    worker_effects: pd.Series
    firm_effects: pd.Series
    sorting: float
    rmse: float

    _title = "Productivities by least squares"

    def tidy(self) -> pd.DataFrame:
        """Workers and firms in one table."""
        effects = self.worker_effects, self.firm_effects
        return by_side(*(side.to_frame("productivity") for side in effects))


def twfe_projection(panel: Panel, reference: Hashable | None = None) -> Productivities:
    """Fit α + ψ by least squares, one outcome a match (Definition 8).

    On noiseless Tukey outcomes, the gap from the true productivities is Proposition 7's bias.

    Parameters
    ----------
    panel : Panel
        Connected.
    reference : id, optional
        The worker whose α is zero. By default the workers' mean is zero.

    Notes
    -----
    It minimises Σ (y - α - ψ)² over matches.

    References
    ----------
    Crippa (2025), Appendix B.
    """
    sample = matches_of(panel)
    sample.require_connected("productivities")
    return _result(sample, *_additive(sample.graph, sample.match_means), 0.0, reference, {})


def productivities(
    panel: Panel,
    beta: float,
    reference: Hashable | None = None,
    *,
    n_starts: int = 5,
    max_iterations: int = 5_000,
    seed: seeds.Seed = 0,
) -> Productivities:
    """Fit α and ψ for a given β by alternating least squares, one outcome a match (Appendix F).

    The problem is not convex, so the best of several starts is kept. Both productivities are
    oriented so that the outcome rises in them at an average match, whatever its origin. Where that
    reverses a sign in the model's formula, a note gives the formula that holds.

    Parameters
    ----------
    panel : Panel
        Connected.
    beta : float
        Usually ``estimate(...).params["beta"]``.
    reference : id, optional
        The worker whose α is zero. By default the workers' mean is zero.
    n_starts : int
        The first start is the TWFE fit, and the others are random.
    max_iterations : int
        For each start.
    seed : int or Generator

    Raises
    ------
    ConvergenceError
        If no start converges, or one that did not converge fits better than all that did.

    Notes
    -----
    It minimises Σ (y - α - ψ - βαψ)². Given ψ, each α is the slope of y - ψ on 1 + βψ over the
    worker's matches, and likewise for ψ.

    References
    ----------
    Crippa (2025), section 4.3.2, and equations (F.1) to (F.3).
    """
    sample = matches_of(panel)
    sample.require_connected("productivities")
    beta = checks.between("beta", beta)
    max_iterations = checks.whole("max_iterations", max_iterations)
    graph = sample.graph
    y = sample.match_means
    rng = seeds.generator(seed, "starts")
    additive = _additive(graph, y)[1]
    additive -= additive[graph.firm].mean()
    starts = [y.mean() + additive]
    # Local minima differ in the signs of 1 + βψ. Where both signs occur, start with random ones.
    centre = -1 / beta if (1 + beta * y).min() < 0 < (1 + beta * y).max() else starts[0]
    for _ in range(checks.whole("n_starts", n_starts) - 1):
        starts.append(centre + y.std() * rng.normal(size=graph.n_firms))
    runs: list[_Run] = []
    for start in progress.steps(starts, "start", len(starts)):
        to_beat = min((run.loss for run in runs if run.converged), default=np.inf)
        runs.append(_alternate(graph, y, beta, start, max_iterations, to_beat))
    done = [run for run in runs if run.converged]
    slack = 1e-8 * (y.var() or 1.0)
    if not done or min(run.loss for run in runs) < min(run.loss for run in done) - slack:
        raise ConvergenceError(
            f"Alternating least squares did not settle in {max_iterations:,} iterations at "
            f"β = {beta:.4g}. Where 1 + βy is near zero or changes sign, the productivity of an "
            "agent with few matches can run off to infinity. Raise max_iterations, or keep agents "
            "with more matches."
        )
    best = min(done, key=lambda run: run.loss)
    agree = sum(run.loss <= best.loss + slack for run in done)
    facts = {"starts": f"{len(done)} of {len(runs)} converged, {agree} to the best fit"}
    return _result(sample, best.alpha, best.psi, beta, reference, facts)


class _Run(NamedTuple):
    alpha: np.ndarray
    psi: np.ndarray
    loss: float
    converged: bool


def _alternate(
    graph: Graph, y: np.ndarray, beta: float, psi: np.ndarray, most: int, to_beat: float
) -> _Run:
    """Equations (F.2) and (F.3), written in α and ψ themselves so that β = 0 is no special case.

    A start that drifts is given up once, at its present pace, it could not reach ``to_beat``.
    """

    def regress(agent: np.ndarray, partner: np.ndarray) -> np.ndarray:
        slope = 1 + beta * partner
        size = np.maximum(np.bincount(agent, slope**2), np.finfo(float).tiny)
        return np.bincount(agent, slope * (y - partner)) / size

    def sweep(psi: np.ndarray) -> _Run:
        alpha = regress(graph.worker, psi[graph.firm])
        psi = regress(graph.firm, alpha[graph.worker])
        residual = y - _fitted(graph, alpha, psi, beta)
        return _Run(alpha, psi, residual @ residual / len(y), False)

    tolerance = 1e-11 * (y.std() or 1.0) + 1e-14 * abs(y).max()
    run = sweep(psi)
    earlier = run.loss
    for iteration in range(most):
        # Sweeps crawl on sparse networks, so leap along the path of two if the fit gains by it.
        once = sweep(run.psi)
        twice = sweep(once.psi)
        step = once.psi - run.psi
        bend = twice.psi - 2 * once.psi + run.psi
        if abs(step).max() <= tolerance:
            return twice._replace(converged=True)
        leap = np.clip(np.linalg.norm(step) / max(np.linalg.norm(bend), tolerance / 100), 1, 1e4)
        jumped = sweep(run.psi + 2 * leap * step + leap**2 * bend)
        run = jumped if jumped.loss <= twice.loss * (1 + 1e-14) else twice
        if iteration % _PATIENCE == _PATIENCE - 1:
            reach = (earlier - run.loss) * (most - iteration) / _PATIENCE
            if run.loss - reach > to_beat * (1 + 1e-6):
                break
            earlier = run.loss
    return run


def _fitted(graph: Graph, alpha: np.ndarray, psi: np.ndarray, beta: float) -> np.ndarray:
    return alpha[graph.worker] + psi[graph.firm] * (1 + beta * alpha[graph.worker])


def _additive(graph: Graph, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    effects = Dummies.two_way(graph, np.ones(graph.n_matches)).fit(y)
    return effects[: graph.n_workers], effects[graph.n_workers :]


def _result(
    sample: Matches,
    alpha: np.ndarray,
    psi: np.ndarray,
    beta: float,
    reference: Hashable | None,
    facts: dict[str, str],
) -> Productivities:
    graph = sample.graph
    if reference is None:
        origin = alpha.mean()
        rule = "the workers' mean is 0"
    else:
        origin = alpha[position_of(sample.workers, reference, "worker")]
        rule = f"0 for worker {reference!r}"
    slope = 1 + beta * origin
    if abs(slope) <= 1e-9 * abs(1 + beta * alpha).max():
        raise NotIdentifiedError(
            f"The normalisation ({rule}) falls where 1 + βα = 0. Choose another reference worker."
        )
    alpha = (alpha - origin) / slope
    psi = origin + slope * psi  # leaves every fitted value alone
    rmse = float(np.sqrt(np.mean((sample.match_means - _fitted(graph, alpha, psi, beta)) ** 2)))
    # The outcome's slope in α is 1 + βψ, and in ψ it is 1 + βα. Turn each so that more is better.
    turned = 1 + beta * psi[graph.firm].mean() < 0, 1 + beta * alpha[graph.worker].mean() < 0
    alpha, psi = (0 - x if turn else x for x, turn in zip((alpha, psi), turned, strict=True))
    notes = [*sample.notes, *_turning_notes(*turned)]
    pairs = alpha[graph.worker], psi[graph.firm]
    if np.ptp(pairs, axis=1).min() > 1e-12 * np.abs(pairs).max():
        sorting = float(np.corrcoef(pairs)[0, 1])
    else:
        sorting = np.nan
        text = "One side's productivities are all equal, so sorting is undefined."
        notes.append(Note(text, "undefined_correlation"))
    summary = {"beta": f"{beta:.4g}", "normalisation": rule, "sorting": f"{sorting:z.3f}"}
    return Productivities(
        worker_effects=pd.Series(alpha, sample.workers, name="alpha"),
        firm_effects=pd.Series(psi, sample.firms, name="psi"),
        sorting=sorting,
        rmse=rmse,
        diagnostics=sample.facts | summary | facts,
        notes=tuple(notes),
    )


def _turning_notes(workers: bool, firms: bool) -> list[Note]:
    if not (workers or firms):
        return []
    a, p, both = ("−" if turn else "+" for turn in (workers, firms, workers != firms))
    who = " and ".join(["α"] * bool(workers) + ["ψ"] * bool(firms))
    remedy = "Choose a more typical reference worker" if firms else "Centre the outcome"
    text = (
        f"At an average match the outcome would fall in {who}, so the sign is reversed, and the "
        f"fitted outcome is {a.strip('+')}α {p} ψ {both} βαψ. {remedy} to keep the model's signs."
    )
    return [Note(text, "reversed_sign")]
