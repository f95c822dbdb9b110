"""The mixture of worker types of Bonhomme, Lamadon and Manresa (2019), fitted by EM.

Given a worker's type and a firm's group, rows are independent and normal. The chance of each type
depends on the worker's class: the group of a stayer's firm, or the groups of a mover's two longest
matches. Arrays over types come first, as in (types, workers).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bikit._base import progress
from bikit.akm import _components
from bikit.errors import ConvergenceError
from bikit.panel import Matches

_TOLERANCE = 1e-7  # gain in log-likelihood per worker
_MAX_STEPS = 3_000
_TRIAL_STEPS = 8
LEAST_VARIANCE = 1e-4  # of a standardised outcome; at zero the likelihood is unbounded


class Parameters(NamedTuple):
    mean: np.ndarray  # types × groups
    log_variance: np.ndarray
    log_prior: np.ndarray  # types × classes


def _normalised(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities over the first axis, and the log of what they were divided by."""
    top = logs.max(axis=0)
    odds = np.exp(logs - top)
    total = odds.sum(axis=0)
    return odds / total, top + np.log(total)


class Mixture:
    """The likelihood of a standardised outcome, under a grouping of firms that may change."""

    def __init__(
        self, sample: Matches, y: np.ndarray, group: np.ndarray, interactions: bool
    ) -> None:
        self.graph, self.interactions, self.n_groups = sample.graph, interactions, group.max() + 1
        w = sample.w / sample.w.mean()  # a row's variance is σ²/w
        self.sums = np.array([np.bincount(sample.match, x) for x in (w**0, w, w * y, w * y**2)])
        order = np.lexsort((self.sums[2], -self.sums[1].round(9), self.graph.worker))
        first = np.cumsum(self.graph.worker_degree) - self.graph.worker_degree
        self.anchors = order[[first, first + (self.graph.worker_degree > 1)]]
        self.regroup(group)

    def regroup(self, group: np.ndarray) -> None:
        graph, k = self.graph, self.n_groups
        self.group, at = group, group[graph.firm]
        columns = (at + k * np.arange(4)[:, None]).ravel()
        shape = graph.n_workers, 4 * k
        self.data = sparse.csr_matrix(
            (self.sums.ravel(), (np.tile(graph.worker, 4), columns)), shape
        )
        self.kind = self._class(at[self.anchors[0]], at[self.anchors[1]], graph.worker_degree > 1)

    def _class(self, one: np.ndarray, other: np.ndarray, moves: np.ndarray) -> np.ndarray:
        pair = (np.minimum(one, other) + 1) * self.n_groups + np.maximum(one, other)
        return np.where(moves, pair, one)

    @staticmethod
    def _coefficients(p: Parameters) -> np.ndarray:
        """A match's log-density is linear in its sums of 1, w, wy and wy²."""
        precision = np.exp(-p.log_variance)
        parts = -(p.log_variance + np.log(2 * np.pi)) / 2, -precision * p.mean**2 / 2
        return np.stack([*parts, precision * p.mean, -precision / 2], axis=1)

    def _log_density(self, p: Parameters) -> np.ndarray:
        coefficients = self._coefficients(p).reshape(len(p.mean), -1)
        return np.ascontiguousarray((self.data @ coefficients.T).T)

    def expect(self, p: Parameters) -> tuple[np.ndarray, float]:
        """Each worker's posterior over types, and the log-likelihood."""
        posterior, logs = _normalised(self._log_density(p) + p.log_prior.take(self.kind, 1))
        return posterior, float(logs.sum())

    def totals(self, posterior: np.ndarray) -> np.ndarray:
        """The expected sums of 1, w, wy and wy², each as types × groups."""
        return (posterior @ self.data).reshape(len(posterior), 4, -1).transpose(1, 0, 2)

    def maximise(self, posterior: np.ndarray, p: Parameters, interactions: bool) -> Parameters:
        rows, weight, first, second = self.totals(posterior)
        seen = weight > 1e-9
        mean = np.where(seen, first / np.maximum(weight, 1e-9), p.mean)
        if not interactions:
            mean = np.add.outer(*additive(mean, weight * np.exp(-p.log_variance)))
        variance = (second - 2 * mean * first + mean**2 * weight) / np.maximum(rows, 1e-9)
        log_variance = np.where(seen, np.log(np.maximum(variance, LEAST_VARIANCE)), p.log_variance)
        counts = (
            np.array([np.bincount(self.kind, x, p.log_prior.shape[1]) for x in posterior]) + 1e-12
        )
        return Parameters(mean, log_variance, np.log(counts / counts.sum(axis=0)))

    def climb(
        self, p: Parameters, steps: int, interactions: bool
    ) -> tuple[Parameters, list[float]]:
        """EM, with a leap along the path of every two steps that is kept only if it gains."""
        posterior, value = self.expect(p)
        history, reach = [value], 2.0
        for _ in range(steps):
            once = self.maximise(posterior, p, interactions)
            posterior, value = self.expect(once)
            twice = self.maximise(posterior, once, interactions)
            step = [b - a for a, b in zip(p, once, strict=True)]
            bend = [a - 2 * b + c for a, b, c in zip(p, once, twice, strict=True)]
            ratio = np.linalg.norm(step[:2]) / max(float(np.linalg.norm(bend[:2])), 1e-14)
            leap = float(np.clip(ratio, 1, reach))
            mean, spread, prior = (
                x + 2 * leap * s + leap**2 * b for x, s, b in zip(p, step, bend, strict=True)
            )
            prior = np.log(_normalised(prior)[0] + 1e-300)
            far = Parameters(mean, np.clip(spread, np.log(LEAST_VARIANCE), 20), prior)
            p = self.maximise(self.expect(far)[0], far, interactions)
            posterior, gained = self.expect(p)
            if gained < value:
                p, reach = twice, max(2.0, reach / 4)
                posterior, gained = self.expect(p)
            elif leap == reach:
                reach *= 2
            history.append(gained)
            if self.settled(history):
                break
        return p, history

    def settled(self, history: list[float]) -> bool:
        return (
            len(history) > 3 and history[-1] - history[-4] < 30 * _TOLERANCE * self.graph.n_workers
        )

    def fit(
        self, psi: np.ndarray, n_types: int, n_starts: int, rng: np.random.Generator
    ) -> tuple[Parameters, list[float]]:
        """Run each start a little, and the best to the end."""
        worker = self.graph.worker
        net = self.sums[2] - self.sums[1] * psi[self.group[self.graph.firm]]
        levels = np.bincount(worker, net) / np.bincount(worker, self.sums[1])
        trials = []
        for start in progress.steps(range(n_starts), "start", n_starts):
            places = (np.arange(n_types) + (rng.random(n_types) if start else 0.5)) / n_types
            mean = np.add.outer(np.quantile(levels, places), psi)
            prior = np.full((n_types, self.n_groups * (self.n_groups + 1)), -np.log(n_types))
            p = Parameters(mean, np.full(mean.shape, np.log(0.25)), prior)
            trials.append(self.climb(p, _TRIAL_STEPS, False))
        return self.finish(*max(trials, key=lambda trial: trial[1][-1]))

    def finish(self, p: Parameters, history: list[float]) -> tuple[Parameters, list[float]]:
        p, more = self.climb(p, _MAX_STEPS, self.interactions)
        if not self.settled(more):
            raise ConvergenceError(
                f"EM did not settle in {_MAX_STEPS:,} steps. Try fewer types or groups, no "
                "interactions, or another seed."
            )
        return p, history + more[1:]

    def reclassify(self, p: Parameters) -> bool:
        """Move firms to the groups under which their workers are likeliest. Say if any moved.

        Each firm's gain holds the others fixed. If moving all at once loses, fewer are moved.
        """
        graph, old, base = self.graph, self.group, self.expect(p)[1]
        at, coefficients = old[graph.firm], self._coefficients(p)
        own = np.einsum("lsm,sm->lm", coefficients[:, :, at], self.sums)
        rest, match = self._log_density(p)[:, graph.worker] - own, np.arange(graph.n_matches)
        anchors, moves = self.anchors[:, graph.worker], graph.worker_degree[graph.worker] > 1
        gain = np.empty((self.n_groups, graph.n_firms))
        for k in range(self.n_groups):
            one, other = np.where(anchors == match, k, at[anchors])
            logs = (
                rest
                + coefficients[:, :, k] @ self.sums
                + p.log_prior[:, self._class(one, other, moves)]
            )
            gain[k] = np.bincount(graph.firm, _normalised(logs)[1])
        gain -= gain[old, np.arange(graph.n_firms)]
        best = gain.max(axis=0)
        movers = np.argsort(-best)[: (best > 1e-9).sum()]
        while len(movers):
            new = old.copy()
            new[movers] = gain.argmax(axis=0)[movers]
            self.regroup(new)
            if len(np.unique(new)) == self.n_groups and self.expect(p)[1] > base:
                return True
            movers = movers[: len(movers) // 2]
        self.regroup(old)
        return False


def additive(table: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and column effects that fit a small table best."""
    n = len(table)
    normal = np.block([[np.diag(weight.sum(1)), weight], [weight.T, np.diag(weight.sum(0))]])
    sums = np.r_[(weight * table).sum(1), (weight * table).sum(0)]
    effects = np.linalg.lstsq(normal, sums, rcond=1e-13)[0]
    return effects[:n], effects[n:]


def components(mean: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The components of the best additive fit, its group effects, and the variance it leaves."""
    types, groups = additive(mean, weight)
    alpha, psi = (x.ravel() for x in np.meshgrid(types, groups, indexing="ij"))
    moments = _components.moments(psi, alpha, weight.ravel())
    return moments, groups, _components.variance(mean.ravel() - alpha - psi, weight.ravel())
