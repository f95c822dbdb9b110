"""The identification proofs as algorithms: from noiseless outcomes back to the parameters."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import pandas as pd

from bikit._base import checks
from bikit.errors import DataError, NotIdentifiedError
from bikit.identification._polynomial import beta_set
from bikit.panel import Graph, Matches, Panel, matches_of, panel_of
from bikit.results import Result, by_side
from bikit.tables import position_of

_TOLERANCE = 1e-7
_MAX_CELLS = 25_000_000  # of the BLM model's dense linear system
_NOISY = (
    "Recovery needs noiseless outcomes; with noise, use an estimator such as bk.tukey.estimate."
)


class Recovery(Result):
    """Parameters that reproduce the outcomes exactly.

    Attributes
    ----------
    workers : DataFrame
        ``alpha``, by worker.
    firms : DataFrame
        ``psi``, or in the BLM model the intercept ``a`` and slope ``b``, by firm.
    params : Series
        ``beta`` in the Tukey model, and otherwise empty.
    """

    workers: pd.DataFrame
    firms: pd.DataFrame
    params: pd.Series

    _title = "Parameters recovered from noiseless outcomes"

    def tidy(self) -> pd.DataFrame:
        """Workers and firms in one table."""
        return by_side(self.workers, self.firms)


def recover(panel: Panel, model: str, reference: Hashable | None = None) -> Recovery:
    """Solve for a model's parameters from noiseless outcomes.

    Parameters
    ----------
    panel : Panel
    model : {"twfe", "tukey", "blm"}
        For the seriation model, see `rank_bounds`.
    reference : id, optional
        The worker whose α is zero or, in the BLM model, the firm with a = b = 1.
        By default the first that can serve.

    Raises
    ------
    NotIdentifiedError
        If several parameter values fit.
    DataError
        If none does.

    Examples
    --------
    >>> from bikit.network import from_matches
    >>> market = from_matches({"Ann": {"X": 1, "Y": 2}, "Bo": {"X": 3, "Y": 5}})
    >>> recover(market, "tukey").params["beta"].item()
    1.0
    """
    sample = matches_of(panel)
    checks.choice("model", model, ["twfe", "tukey", "blm"])
    sample.require_connected("productivities")
    graph = sample.graph
    theta = sample.match_means
    params = {}
    facts = {"model": model}
    if model == "blm":
        seed, alpha, a, b = _blm(sample, theta, reference)
        firms = {"a": a, "b": b}
        fitted = a[graph.firm] + b[graph.firm] * alpha[graph.worker]
        facts["normalisation"] = f"a = b = 1 at firm {checks.examples(sample.firms[[seed]])}"
    else:
        beta = 0.0
        if model == "tukey":
            params["beta"] = beta = _only_beta(sample)
            facts["beta"] = f"{beta:z.6g}"
        seed, alpha, psi = _walk(sample, theta, beta, reference)
        firms = {"psi": psi}
        fitted = alpha[graph.worker] + psi[graph.firm] * (1 + beta * alpha[graph.worker])
        facts["normalisation"] = f"alpha = 0 for worker {checks.examples(sample.workers[[seed]])}"
    if not (gap := abs(fitted - theta).max()) <= _TOLERANCE * abs(theta).max():
        raise DataError(f"The {model} model misses an outcome by {gap:.3g}. {_NOISY}")
    return Recovery(
        workers=pd.DataFrame({"alpha": alpha}, sample.workers),
        firms=pd.DataFrame(firms, sample.firms),
        params=pd.Series(params, dtype=float),
        diagnostics=facts | sample.facts,
        notes=sample.notes,
    )


def _only_beta(sample: Matches) -> float:
    candidates = beta_set(panel_of(sample))
    if not len(candidates):
        raise DataError(f"No β fits every cycle. {_NOISY}")
    if len(candidates) > 1:
        values = ", ".join(f"{beta:z.6g}" for beta in candidates)
        raise NotIdentifiedError(f"Each of β = {values} fits. One more cycle would decide.")
    return float(candidates[0])


def _first_usable(ids: pd.Index, usable: np.ndarray, reference: Hashable | None, side: str) -> int:
    code = int(usable.argmax()) if reference is None else position_of(ids, reference, side)
    if not usable[code]:
        raise NotIdentifiedError(
            f"The {side} {checks.examples(ids[[code]])} has one outcome whoever the partner is, "
            f"and so cannot set the scale. Choose another reference {side}."
        )
    return code


def _walk(
    sample: Matches, theta: np.ndarray, beta: float, reference: Hashable | None
) -> tuple[int, np.ndarray, np.ndarray]:
    """Theorem 2: each match gives one partner's productivity from the other's."""
    graph = sample.graph
    telling = np.bincount(graph.worker, abs(1 + beta * theta) > _TOLERANCE) > 0
    seed = _first_usable(sample.workers, telling, reference, "worker")
    partners = defaultdict(list)
    for i, j, outcome in zip(graph.worker, graph.firm_node, theta, strict=True):
        partners[i].append((j, outcome))
        partners[j].append((i, outcome))
    value = np.full(graph.n_nodes, np.nan)
    queue = [seed]
    value[seed] = 0.0
    for node in queue:
        if abs(slope := 1 + beta * value[node]) > _TOLERANCE:
            for partner, outcome in partners[node]:
                if np.isnan(value[partner]):
                    value[partner] = (outcome - value[node]) / slope
                    queue.append(partner)
    if len(queue) < graph.n_nodes:
        raise NotIdentifiedError(
            f"Every path to {checks.counted(graph.n_nodes - len(queue), 'agent')} passes through "
            f"an agent with productivity -1/β = {-1 / beta:.6g}, whose outcome is the same with "
            "every partner. Theorem 2 needs 1 + βα and 1 + βψ to be non-zero along some path."
        )
    return seed, value[: graph.n_workers], value[graph.n_workers :]


def _deviations(graph: Graph, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each firm's mean of a match variable, the deviations from it, and their root mean square."""
    mean = np.bincount(graph.firm, values) / graph.firm_degree
    centred = values - mean[graph.firm]
    return mean, centred, np.sqrt(np.bincount(graph.firm, centred**2) / graph.firm_degree)


def _blm(
    sample: Matches, theta: np.ndarray, reference: Hashable | None
) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """Turn θ = a + bα around into α = c + dθ, which is linear in the unknowns (α, c, d).

    A snowball solves this system by substitution. Solving it whole also covers the networks on
    which every snowball stalls.
    """
    graph = sample.graph
    mean, centred, spread = _deviations(graph, theta)
    sloped = spread > 1e-12 * abs(theta).max()
    seed = _first_usable(sample.firms, sloped, reference, "firm")
    use = sloped[graph.firm]
    worker = graph.worker[use]
    firm = graph.firm[use]
    score = centred[use] / spread[graph.firm[use]]
    first = np.flatnonzero(worker[1:] == worker[:-1])  # two firms must agree on a worker's α
    if len(first) * 2 * graph.n_firms > _MAX_CELLS:
        raise DataError(
            f"{len(first):,} moves among {graph.n_firms:,} firms are too many for exact recovery, "
            f"whose dense system may have {_MAX_CELLS:,} cells. bk.identify has no such limit."
        )
    system = np.zeros((len(first), graph.n_firms, 2))
    for match, sign in ((first, 1), (first + 1, -1)):
        system[np.arange(len(first)), firm[match]] = sign * np.c_[np.ones(len(first)), score[match]]
    inverse = np.zeros((graph.n_firms, 2))
    inverse[seed] = mean[seed] - 1, spread[seed]
    unknown = sloped & (np.arange(graph.n_firms) != seed)
    matrix = system[:, unknown].reshape(len(first), 2 * unknown.sum())
    solution, _, rank, _ = np.linalg.lstsq(matrix, -system[:, seed] @ inverse[seed], rcond=1e-10)
    inverse[unknown] = solution.reshape(-1, 2)
    alpha = np.full(graph.n_workers, np.nan)
    alpha[worker] = inverse[firm, 0] + inverse[firm, 1] * score
    alpha_mean, alpha_centred, alpha_spread = _deviations(graph, alpha[graph.worker])
    if rank < matrix.shape[1] or not (alpha_spread > 1e-10 * spread[seed]).all():
        raise NotIdentifiedError(
            "These outcomes do not put all firms on one scale. bk.identify(panel) says whether "
            "the network is the cause; if not, it is a zero slope, workers of equal productivity, "
            "or noise."
        )
    b = np.bincount(graph.firm, alpha_centred * centred) / graph.firm_degree / alpha_spread**2
    return seed, alpha, mean - b * alpha_mean, b
