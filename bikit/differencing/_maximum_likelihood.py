"""The logit model with a dummy for every agent, which is biased in sparse networks."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.special import expit, log_expit

from bikit._base import Names, checks, distinct, incidence, listed, progress
from bikit._linear import Laplacian, require_rank
from bikit.differencing import _likelihood
from bikit.differencing._likelihood import LogitFit
from bikit.differencing._panel_logit import binary_panel
from bikit.errors import NotIdentifiedError
from bikit.panel import Panel, matches_of


def fixed_effects_logit(panel: Panel, covariates: Names, *, effects: str = "both") -> LogitFit:
    """Maximise the likelihood over θ and all the effects. It is here for comparison.

    With few rows an agent the estimate is inconsistent, and too large in size: by a factor of two
    in a two-period panel. Rows that the effects can fit perfectly say nothing, and are counted.

    Parameters
    ----------
    panel : Panel
    covariates : list of column names
    effects : {"both", "worker"}
    """
    checks.choice("effects", effects, ["both", "worker"])
    covariates = listed(covariates)
    sample, y = binary_panel(matches_of(panel), covariates)
    regressors = _likelihood.regressors(sample.frame, covariates)
    x, names = regressors.values, regressors.names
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
    (tail, head), y, x = codes.reshape(2, -1), y[keep], x[keep]
    roots = np.unique(part[nodes], return_index=True)[1]
    # Bridges join the parts into one network, and carry nothing.
    edges = np.r_[tail, roots[1:]], np.r_[head, np.full(len(roots) - 1, roots[0])]
    design, sign = incidence(tail, head, len(nodes)), 2.0 * y - 1

    index, theta = np.zeros(len(y)), np.zeros(len(names))
    for iteration in progress.steps(range(60), "step"):
        weight = np.maximum(expit(index) * expit(-index), 1e-10)
        residual = sign * expit(-sign * index)
        laplacian = Laplacian(len(nodes), *edges, np.r_[weight, np.ones(len(roots) - 1)])
        fitted = design @ laplacian.solve(
            design.T @ np.column_stack([weight[:, None] * x, residual])
        )
        within = x - fitted[:, :-1]
        curvature = (within.T * weight) @ within
        if not iteration:
            require_rank(curvature, np.full(len(names), len(y)), names, "the effects")
        step = np.linalg.solve(curvature, within.T @ residual)
        move = fitted[:, -1] + within @ step
        if abs(step).max() < 1e-8 and move @ residual < 1e-10:
            facts = sample.facts | {"fitted perfectly": checks.counted(int((~keep).sum()), "row")}
            note = "With few rows an agent, this estimate is biased and its interval is invalid."
            covariance, counts = np.linalg.inv(curvature), {"rows": len(y)}
            title = "Logit with dummies, by maximum likelihood"
            return _likelihood.result(
                title, regressors, theta, covariance, counts, facts, [*sample.notes, note]
            )
        value = log_expit(sign * index).sum()
        while log_expit(sign * (index + move)).sum() < value - 1e-10 * abs(value):
            step, move = step / 2, move / 2
        theta, index = theta + step, index + move
    raise _likelihood.separation(names, step)
