"""Leverages and bias terms from random draws, for networks too large to invert.

Stayers say nothing about firm effects, so all solves are on the movers' network. The draws come in
batches with seeds of their own. The spread across batches gives the simulation error.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bikit._base import blocks, checks, distinct, progress, seeds, threads, unique
from bikit._linear import Regression, TwoWay
from bikit.akm import _bias
from bikit.akm._leverage import Leverage, sketch_sums, sketched
from bikit.akm._units import Units
from bikit.panel import Graph

_BATCHES = 10
_TOLERANCE = 1e-5  # far below the noise of a draw
_CELLS_AT_ONCE = 16_000_000
_IN_CACHE = 16_384  # matches
_FIRST_DRAWS, _MOST_DRAWS, _MOST_CELLS = 40, 1_000, 100_000_000
_GOAL = 0.005  # for the simulation error of var_firm, as a share of it
_MUCH = 0.02  # a leverage from controls above which the network's own is solved for


class _Movers:
    """The movers' network, and each weighting of the sample as it acts on that network."""

    def __init__(self, model: Regression, weights: list[np.ndarray]) -> None:
        graph = model.graph
        self.moves = moves = graph.worker_degree[graph.worker] > 1
        # Workers of one firm are put side by side, which spares most cache misses.
        matches, home = np.flatnonzero(moves), np.zeros(graph.n_workers, dtype=np.int64)
        home[graph.worker] = graph.firm
        ids, worker = distinct(
            (home * graph.n_workers + np.arange(len(home)))[graph.worker[matches]]
        )
        order = np.argsort(worker, kind="stable")
        self.matches = matches[order]
        inner = Graph(worker[order], graph.firm[self.matches], len(ids), graph.n_firms)
        self.twoway = TwoWay(inner, model.twoway.weight[self.matches])
        # One solve settles the route, so that every process takes the same one.
        self.twoway.respond(np.cos(np.arange(inner.n_matches) ** 2.0), _TOLERANCE)
        self.quick = 0 < self.twoway.laplacian.iterations < 100
        self.shares = []
        for weight in weights:
            share = weight / weight.sum()
            staying = np.bincount(graph.firm, share * ~moves)
            ends = inner.worker, inner.firm
            moving = sparse.csr_matrix((share[self.matches], ends), (len(ids), graph.n_firms))
            of_worker, of_firm = (np.bincount(end, share[self.matches]) for end in ends)
            self.shares.append((moving, staying, of_worker, of_firm + staying))

    def respond(self, sums: np.ndarray) -> np.ndarray:
        """Where convergence is quick, the network is well conditioned and single precision does."""
        return self.twoway.respond(sums, 10 * _TOLERANCE if self.quick else _TOLERANCE, self.quick)

    def leverages(self, matches: np.ndarray) -> np.ndarray:
        """Of some matches of the whole sample, by a solve for each."""
        place, found = np.zeros(len(self.moves), dtype=np.int64), np.empty(len(matches))
        place[self.matches] = np.arange(len(self.matches))
        for block in blocks(len(matches), min(_CELLS_AT_ONCE // len(self.matches), 64)):
            z = self.twoway.design[place[matches[block]]]
            found[block] = (z @ self.twoway.laplacian.solve(z.T.toarray(), 1e-9)).diagonal()
        return found * self.twoway.weight[place[matches]]

    def signs(self, seed: int, draws: int) -> Iterator[np.ndarray]:
        n = self.twoway.graph.n_matches
        return seeds.signs(np.random.default_rng(seed), n, draws, min(_CELLS_AT_ONCE // n, 32))

    def products(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """For each weighting, the three moments between two sets of potentials, summed over draws.

        A stayer's α moves with minus the ψ of the firm.
        """
        (a, p), (b, q) = self.twoway.effects(one), self.twoway.effects(other)
        ab, pq = np.einsum("ij,ij->i", a, b), np.einsum("ij,ij->i", p, q)
        found = []
        for moving, staying, of_worker, of_firm in self.shares:
            mean_p, mean_q = of_firm @ p, of_firm @ q
            mean_a, mean_b = of_worker @ a - staying @ p, of_worker @ b - staying @ q
            cross = np.einsum("ij,ij->", a, moving @ q)
            cross += cross if one is other else np.einsum("ij,ij->", b, moving @ p)
            cov = (cross - mean_a @ mean_q - mean_b @ mean_p) / 2 - staying @ pq
            var_worker = of_worker @ ab + staying @ pq - mean_a @ mean_b
            found.append([of_firm @ pq - mean_p @ mean_q, var_worker, cov])
        return np.array(found)


def _leverage_batch(movers: _Movers, seed: int, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """The sums behind the leverages, and the bias under unit variances."""
    twoway, root = movers.twoway, np.sqrt(movers.twoway.weight)[:, None]
    sums, bias = np.zeros((5, len(root)), dtype=np.float32), 0.0
    for q in movers.signs(seed, draws):
        potentials = movers.respond(root * q)
        fitted = np.multiply(root, twoway.design @ potentials, dtype=np.float32)
        for rows in blocks(len(q), _IN_CACHE):
            sums[:, rows] += sketch_sums(q[rows].T, fitted[rows].T)
        bias = bias + movers.products(potentials, potentials)
    return sums, np.asarray(bias) / draws


def _bias_batch(movers: _Movers, seed: int, draws: int, omega: np.ndarray) -> np.ndarray:
    """Feed in errors of variance ω. Where that is negative, the second copy flips its sign."""
    size, bias = np.sqrt(abs(omega))[:, None], 0.0
    for q in movers.signs(seed, draws):
        both = movers.respond(np.hstack([size * q, np.sign(omega)[:, None] * size * q]))
        bias = bias + movers.products(*np.hsplit(both, 2))
    return np.asarray(bias) / draws


def _one_thread(task: Callable[..., Any], *arguments: Any) -> Any:
    with threads.single():
        return task(*arguments)


class Sketched(NamedTuple):
    leverage: Leverage
    bias: _bias.Bias  # through the network
    covariance: np.ndarray  # from the draws, of the first weighting's leave-out bias
    draws: int


def through_network(
    model: Regression,
    units: Units,
    weights: list[np.ndarray],
    draws: int | None,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Sketched:
    """Without ``draws``, a first run shows whether a longer one is needed."""
    movers = _Movers(model, weights)

    def run(count: int) -> Sketched:
        sketch = _Sketch(model, units, weights, movers, count, rng, n_jobs)
        equal, (leave_out, covariance) = sketch.find_leverages(), sketch.bias()
        return Sketched(sketch.leverage, _bias.Bias(equal, leave_out), covariance, sketch.draws)

    found = run(_FIRST_DRAWS if draws is None else draws)
    size = abs(model.twoway.moments(weights[0], model.effects)[0] - found.bias.leave_out[0, 0])
    shortfall = found.covariance[0, 0] / max((_GOAL * size) ** 2, 1e-300)
    most = min(_MOST_DRAWS, _MOST_CELLS // movers.twoway.graph.n_matches)
    if draws is None and shortfall > 1 and most > _FIRST_DRAWS:
        return run(int(min(2 * shortfall * _FIRST_DRAWS, most)))
    return found


def leverage(model: Regression, units: Units, rng: np.random.Generator) -> Leverage:
    weights = [model.twoway.weight]
    sketch = _Sketch(model, units, weights, _Movers(model, weights), 5 * _FIRST_DRAWS, rng, None)
    sketch.find_leverages()
    return sketch.leverage


class _Sketch:
    def __init__(
        self,
        model: Regression,
        units: Units,
        weights: list[np.ndarray],
        movers: _Movers,
        draws: int,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> None:
        self.model, self.units, self.weights = model, units, weights
        self.movers, self.n_jobs = movers, n_jobs
        self.each = -(-checks.whole("draws", draws, 2 * _BATCHES) // _BATCHES)
        self.draws = self.each * _BATCHES
        self.seeds = rng.integers(2**63, size=(2, _BATCHES)).tolist()

    def _run(self, task: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        from joblib import Parallel, delayed

        jobs = (delayed(_one_thread)(task, self.movers, *more) for more in arguments)
        with progress.bar(_BATCHES, "batch") as bar:
            for result in Parallel(n_jobs=self.n_jobs, return_as="generator")(jobs):
                yield result
                bar.update()

    def _on_all_matches(self, values: Any, of_stayers: float) -> np.ndarray:
        whole = np.full(len(self.movers.moves), of_stayers)
        whole[self.movers.matches] = values
        return whole

    def _with_stayers(self, bias: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """Add the stayers' own errors, which touch var_worker alone."""
        noise = omega / self.model.twoway.weight**2 * ~self.movers.moves
        shares = (weight / weight.sum() for weight in self.weights)
        return _bias.widened(bias + np.array([[0, (s - s**2) @ noise, 0] for s in shares]))

    def find_leverages(self) -> np.ndarray:
        """Set ``leverage``. Return the bias if errors had a variance of one over their weight."""
        total, bias, self.batches = np.zeros((5, len(self.movers.matches))), [], []
        for sums, part in self._run(_leverage_batch, ((s, self.each) for s in self.seeds[0])):
            total += sums
            bias.append(part)
            self.batches.append(sums[:2].copy())
        self.sums, units = total[:2].copy(), self.units
        parts = zip(sketched(total, self.draws), (1.0, 0.0, 0.0), strict=True)
        value, variance, skew = (self._on_all_matches(*part) for part in parts)
        # Where controls take much of what a leverage leaves, its error would be magnified.
        room = np.minimum(_MUCH, (1 - units.share * value[units.match]) / 2)
        self.solved = unique(units.match[units.moves & (units.extra > room)])
        value[self.solved] = self.movers.leverages(self.solved)
        variance[self.solved] = skew[self.solved] = 0
        self.leverage = Leverage(value, variance, skew)
        return self._with_stayers(np.mean(bias, axis=0), self.model.twoway.weight)

    def bias(self) -> tuple[np.ndarray, np.ndarray]:
        """The leave-out bias for each weighting, and the simulation covariance of the first.

        Each batch gets a jackknife pseudo-value of ω, so that the spread across batches counts
        the error in the leverages too.
        """
        omega, others = _bias.match_noise(self.units, self.leverage), []
        moving = self.units.taking(self.units.moves)
        while self.batches:
            a, b = self.sums - self.batches.pop(0)
            value = self._on_all_matches(a / (a + b), 1.0)
            value[self.solved] = self.leverage.value[self.solved]
            noise = np.bincount(moving.match, moving.noise(self.leverage._replace(value=value)))
            others.append(noise[self.movers.matches].astype(np.float32))
        centre = sum(others, np.zeros(len(others[0]))) / _BATCHES
        own = omega[self.movers.matches]
        pseudo = (own + (_BATCHES - 1) * (centre - other) for other in others)
        each = -(-self.each // 2)  # these draws take two solves
        arguments = ((s, each, w) for s, w in zip(self.seeds[1], pseudo, strict=True))
        found = np.array(list(self._run(_bias_batch, arguments)))
        return self._with_stayers(found.mean(axis=0), omega), np.cov(found[:, 0].T) / _BATCHES
