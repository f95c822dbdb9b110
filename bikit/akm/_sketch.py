"""Leverages and bias terms from random draws, for networks too large to invert.

Stayers say nothing about firm effects, so all solves are on the movers' network. The draws come in
batches with seeds of their own. The spread across batches gives the simulation error.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from bikit import _checks, _progress, _threads
from bikit._graph import Graph, distinct
from bikit.akm import _noise
from bikit.network._regression import Regression
from bikit.network._twoway import TwoWay

_BATCHES = 10
_TOLERANCE = 1e-5  # far below the noise of a draw
_CELLS_AT_ONCE = 4_000_000


class _Movers:
    """The movers' network, and each weighting of the sample as it acts on that network."""

    def __init__(self, model: Regression, weights: list[np.ndarray]) -> None:
        graph, moves = model.graph, _noise.of_movers(model)
        ids, worker = distinct(graph.worker[moves])
        inner = Graph(worker, graph.firm[moves], len(ids), graph.n_firms)
        self.twoway = TwoWay(inner, model.twoway.weight[moves])
        self.shares = []
        for weight in weights:
            share = weight / weight.sum()
            staying = np.bincount(graph.firm, share * ~moves)
            self.shares.append((inner.biadjacency.copy(), staying))
            self.shares[-1][0].data = share[moves]

    def signs(self, seed: int, draws: int) -> Iterator[np.ndarray]:
        rng, n = np.random.default_rng(seed), self.twoway.graph.n_matches
        step = max(1, min(_CELLS_AT_ONCE // n, 32))
        for start in range(0, draws, step):
            yield 2.0 * rng.integers(2, size=(n, min(step, draws - start)), dtype=np.int8) - 1

    def products(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """For each weighting, the three moments between two sets of potentials, summed over draws.

        A stayer's α moves with minus the ψ of the firm.
        """
        (a, p), (b, q) = self.twoway.effects(one), self.twoway.effects(other)
        ab, pq = np.einsum("ij,ij->i", a, b), np.einsum("ij,ij->i", p, q)
        found = []
        for moving, staying in self.shares:
            of_worker = moving @ np.ones(len(p))
            of_firm = moving.T @ np.ones(len(a)) + staying
            mean_p, mean_q = of_firm @ p, of_firm @ q
            mean_a, mean_b = of_worker @ a - staying @ p, of_worker @ b - staying @ q
            cross = np.vdot(a, moving @ q) + np.vdot(b, moving @ p)
            cov = (cross - mean_a @ mean_q - mean_b @ mean_p) / 2 - staying @ pq
            var_worker = of_worker @ ab + staying @ pq - mean_a @ mean_b
            found.append([of_firm @ pq - mean_p @ mean_q, var_worker, cov])
        return np.array(found)


def _leverage_batch(movers: _Movers, seed: int, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """The sums behind the leverages, and the bias under unit variances."""
    twoway, root = movers.twoway, np.sqrt(movers.twoway.weight)[:, None]
    sums, bias = np.zeros((5, len(root)), dtype=np.float32), 0.0
    for q in movers.signs(seed, draws):
        potentials = twoway.respond(root * q, _TOLERANCE)
        fitted = (root * (twoway.design @ potentials)).astype(np.float32).T
        sums += _noise.sketch_sums(q.astype(np.float32).T, fitted)
        bias = bias + movers.products(potentials, potentials)
    return sums, np.asarray(bias) / draws


def _bias_batch(movers: _Movers, seed: int, draws: int, omega: np.ndarray) -> np.ndarray:
    """Feed in errors of variance ω. Where that is negative, the second copy flips its sign."""
    size, bias = np.sqrt(abs(omega))[:, None], 0.0
    for q in movers.signs(seed, draws):
        sizes = size, np.sign(omega)[:, None] * size
        bias = bias + movers.products(*(movers.twoway.respond(s * q, _TOLERANCE) for s in sizes))
    return np.asarray(bias) / draws


def _one_thread(task: Callable[..., Any], *arguments: Any) -> Any:
    with _threads.single():
        return task(*arguments)


class Sketch:
    def __init__(
        self,
        model: Regression,
        weights: list[np.ndarray],
        draws: int | None,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> None:
        self.model, self.weights, self.n_jobs = model, weights, n_jobs
        self.moves, self.movers = _noise.of_movers(model), _Movers(model, weights)
        if draws is None:
            draws = int(np.clip(12_000_000 // self.moves.sum(), 40, 1000))
        self.each = -(-_checks.whole("draws", draws, 2 * _BATCHES) // _BATCHES)
        self.draws = self.each * _BATCHES
        self.seeds = rng.integers(2**63, size=(2, _BATCHES)).tolist()

    def _run(self, task: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        from joblib import Parallel, delayed

        jobs = (delayed(_one_thread)(task, self.movers, *more) for more in arguments)
        with _progress.bar(_BATCHES, "batch") as bar:
            for result in Parallel(n_jobs=self.n_jobs, return_as="generator")(jobs):
                yield result
                bar.update()

    def _on_all_matches(self, values: Any, of_stayers: float) -> np.ndarray:
        whole = np.full(len(self.moves), of_stayers)
        whole[self.moves] = values
        return whole

    def _with_stayers(self, bias: np.ndarray, omega: np.ndarray) -> list[np.ndarray]:
        """Add the stayers' own errors, which touch var_worker alone."""
        noise = omega / self.model.twoway.weight**2 * ~self.moves
        shares = (weight / weight.sum() for weight in self.weights)
        return [b + np.array([0, (s - s**2) @ noise, 0]) for b, s in zip(bias, shares, strict=True)]

    def leverage(self) -> tuple[_noise.Leverage, list[np.ndarray]]:
        """The leverages, and for each weighting the bias if errors had variance 1/weight."""
        total, bias, self.batches = np.zeros((5, self.moves.sum())), [], []
        for sums, part in self._run(_leverage_batch, ((s, self.each) for s in self.seeds[0])):
            total += sums
            bias.append(part)
            self.batches.append(sums[:2].copy())
        self.sums = total[:2].copy()
        parts = zip(_noise.sketched(total, self.draws), (1.0, 0.0, 0.0), strict=True)
        self.estimate = _noise.Leverage(*(self._on_all_matches(*part) for part in parts))
        return self.estimate, self._with_stayers(np.mean(bias, axis=0), self.model.twoway.weight)

    def bias(
        self, noise: Callable[[_noise.Leverage], np.ndarray]
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The bias for each weighting, and the simulation covariance of the first.

        Each batch gets a jackknife pseudo-value of ω, so that the spread across batches counts
        the error in the leverages too.
        """
        omega, others = noise(self.estimate), []
        for batch in self.batches:
            a, b = self.sums - batch
            value = self._on_all_matches(a / (a + b), 1.0)
            others.append(noise(self.estimate._replace(value=value))[self.moves].astype(np.float32))
        centre = np.mean(others, axis=0, dtype=float)
        pseudo = (omega[self.moves] + (_BATCHES - 1) * (centre - other) for other in others)
        arguments = ((s, self.each, w) for s, w in zip(self.seeds[1], pseudo, strict=True))
        found = np.array(list(self._run(_bias_batch, arguments)))
        return self._with_stayers(found.mean(axis=0), omega), np.cov(found[:, 0].T) / _BATCHES
