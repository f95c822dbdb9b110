"""The logit model with a dummy for every agent, which is biased in sparse networks."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.special import expit, log_expit

from bikit._base import Names, Note, checks, distinct, incidence, listed, newton, progress
from bikit._linear import Laplacian, require_rank
from bikit.differencing import _likelihood
from bikit.differencing._likelihood import LogitFit
from bikit.differencing._panel_logit import binary_panel
from bikit.errors import NotIdentifiedError
from bikit.panel import Panel, matches_of

_BIASED = Note(
    "With few rows an agent, this estimate is biased and its interval is invalid.", "inconsistent"
)


class _Point(NamedTuple):
    theta: np.ndarray
    fitted: np.ndarray  # each row's α + ψ + x'θ


def fixed_effects_logit(panel: Panel, covariates: Names, *, effects: str = "both") -> LogitFit:
    """Maximise the likelihood over θ and all the effects. It is here for comparison.

    With few rows an agent the estimate is inconsistent, and too large in size: by a factor of two
    in a two-period panel. Rows that the effects can fit perfectly say nothing, and are counted.

    Parameters
    ----------
    panel : Panel
    covariates : list of column names
    effects : {"both", "worker"}

    Notes
    -----
    The log-likelihood is Σ ln Λ((2y - 1)(α + ψ + x'θ)), over rows.

    References
    ----------
    Bonhomme and Dano (2023), equation (15).
    """
    checks.choice("effects", effects, ["both", "worker"])
    covariates = listed(covariates)
    sample, y = binary_panel(matches_of(panel), covariates)
    regressors = _likelihood.regressors(sample.frame, covariates)
    names = regressors.names
    ends = np.array([sample.worker, sample.n_workers + sample.firm * (effects == "both")])

    # Point ones from worker to firm and zeros back. Off the directed cycles, effects diverge.
    arrows = sparse.coo_matrix(
        (np.ones(len(y)), np.where(y, ends, ends[::-1])), (ends.max() + 1,) * 2
    )
    part = csgraph.connected_components(arrows, connection="strong")[1]
    keep = part[ends[0]] == part[ends[1]]
    if not keep.any():
        raise NotIdentifiedError(
            "There is no informative configuration: the effects fit every row."
        )
    nodes, codes = distinct(ends[:, keep].ravel())
    tail, head = codes.reshape(2, -1)
    sign = 2.0 * y[keep] - 1
    x = regressors.values[keep]
    roots = np.unique(part[nodes], return_index=True)[1]
    # Bridges join the parts into one network, and carry nothing.
    edges = np.r_[tail, roots[1:]], np.r_[head, np.full(len(roots) - 1, roots[0])]
    dummies = incidence(tail, head, len(nodes))

    def net_of_effects(fitted: np.ndarray) -> tuple[np.ndarray, ...]:
        """The residuals, the effects' step towards them, x net of the effects, the curvature."""
        weight = np.maximum(expit(fitted) * expit(-fitted), 1e-10)
        residual = sign * expit(-sign * fitted)
        laplacian = Laplacian(len(nodes), *edges, np.r_[weight, np.ones(len(roots) - 1)])
        explained = dummies @ laplacian.solve(dummies.T @ np.c_[weight[:, None] * x, residual])
        within = x - explained[:, :-1]
        return residual, explained[:, -1], within, (within.T * weight) @ within

    def step_from(point: _Point) -> newton.Step[_Point]:
        residual, by_effects, within, curvature = net_of_effects(point.fitted)
        change = np.linalg.solve(curvature, within.T @ residual)
        move = by_effects + within @ change
        floor = log_expit(sign * point.fitted).sum() * (1 + 1e-10)

        def take(share: float) -> _Point | None:
            new = _Point(point.theta + share * change, point.fitted + share * move)
            return new if log_expit(sign * new.fitted).sum() >= floor else None

        return newton.Step(max(abs(change).max() / 1e-8, abs(move @ residual / 1e-10) ** 0.5), take)

    start = _Point(np.zeros(len(names)), np.zeros(len(x)))
    require_rank(
        net_of_effects(start.fitted)[-1], np.full(len(names), len(x)), names, "the effects"
    )
    best, settled = newton.damped_newton(start, step_from, progress.steps(range(60), "step"))
    residual, _, within, curvature = net_of_effects(best.fitted)
    covariance = np.linalg.inv(curvature)
    if not settled:
        raise _likelihood.separation(names, covariance @ within.T @ residual)
    facts = sample.facts | {"fitted perfectly": checks.counted(int((~keep).sum()), "row")}
    title = "Logit with dummies, by maximum likelihood"
    notes = [*sample.notes, _BIASED]
    return _likelihood.result(
        title, regressors, best.theta, covariance, {"rows": len(x)}, facts, notes
    )
