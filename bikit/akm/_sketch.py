"""Leverages and bias terms from random draws, for networks too large to invert.

The draws come in batches with seeds of their own. The spread across batches gives the simulation
error. Where no affordable number of draws would make that small, the network's slow directions are
taken out, and the leverages of the matches that carry them are solved for.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bikit._base import blocks, checks, progress, threads, unique
from bikit._linear import Regression
from bikit.akm import _bias, _slopes
from bikit.akm._leverage import Leverage, sketch_sums, sketched
from bikit.akm._movers import Movers
from bikit.akm._slow import Slow
from bikit.akm._units import Units

_BATCHES = 10
_IN_CACHE = 16_384  # matches
_FIRST_DRAWS, _MOST_DRAWS, _MOST_CELLS = 40, 1_000, 100_000_000
_GOAL = 0.005  # for the simulation error of var_firm, as a share of it
_MUCH = 0.02  # a leverage from controls above which the network's own is solved for


class Sketched(NamedTuple):
    leverage: Leverage
    bias: _bias.Bias  # through the network
    covariance: np.ndarray  # from the draws, of the first weighting's six leave-out moments
    draws: int
    directions: int = 0  # that were taken out exactly


def through_network(
    model: Regression,
    units: Units,
    weights: list[np.ndarray],
    draws: int | None,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Sketched:
    """A first run shows whether slow directions, or without ``draws`` more draws, are needed."""
    first = checks.whole("draws", _FIRST_DRAWS if draws is None else draws, 2 * _BATCHES)
    plug_in = model.twoway.moments(weights[0], model.effects)[0]
    if model.controls is None:
        del model.twoway.laplacian  # the movers' own takes its place in memory
    sketch = _Sketch(model, units, weights, rng, n_jobs)
    most = int(np.clip(_MOST_CELLS // len(sketch.movers.matches), _FIRST_DRAWS, _MOST_DRAWS))

    def needed(found: Sketched) -> float:
        """Zero if the goal is met. Otherwise the draws that should meet it, twice over."""
        goal = _GOAL * (plug_in - found.bias.leave_out[0, 0])
        shortfall = found.covariance[0, 0] / max(goal**2, 1e-300)
        return 2 * shortfall * found.draws if shortfall > 1 else 0

    found = sketch.run(first)
    if needed(found) > most:
        sketch.take_out_slow(most // 5, most, found.leverage)
        found = sketch.run(first)
    if draws is None and (more := int(min(needed(found), most))) > first:
        found = sketch.run(more)
    return found


def leverage(model: Regression, units: Units, rng: np.random.Generator) -> Leverage:
    sketch = _Sketch(model, units, [model.twoway.weight], rng, None)
    return sketch.leverages(sketch.seeds()[0], 5 * _FIRST_DRAWS // _BATCHES)[0]


def _leverage_batch(
    movers: Movers, slow: Slow | None, seed: int, draws: int
) -> tuple[np.ndarray, np.ndarray]:
    """The sums behind the leverages, and what the draws find of the bias under unit variances."""
    design, root = movers.twoway.design, np.sqrt(movers.twoway.weight)[:, None]
    sums, bias = np.zeros((5, len(root)), dtype=np.float32), 0.0
    for q in movers.signs(seed, draws):
        totals = design.T @ (root * q)
        potentials = movers.solve(totals)
        fitted = np.multiply(root, design @ potentials, dtype=np.float32)
        for rows in blocks(len(q), _IN_CACHE):
            sums[:, rows] += sketch_sums(q[rows].T, fitted[rows].T)
        bias = bias + movers.products(potentials, potentials)
        if slow:
            bias = bias - movers.products(part := slow.part(totals), part)
        del totals, potentials, fitted  # before the next solve, which is the peak of memory
    return sums, np.asarray(bias) / draws


def _bias_batch(
    movers: Movers, slow: Slow | None, seed: int, draws: int, omega: np.ndarray
) -> np.ndarray:
    """Feed in errors of variance ω. Where that is negative, the second copy flips its sign."""
    size, bias = np.sqrt(abs(omega))[:, None], 0.0
    sizes = size, np.copysign(size, omega[:, None])
    for q in movers.signs(seed, draws):
        totals = [movers.twoway.design.T @ (size * q) for size in sizes]
        bias = bias + movers.products(*map(movers.solve, totals))
        if slow:
            bias = bias - movers.products(*map(slow.part, totals))
    return np.asarray(bias) / draws


def _one_thread(task: Callable[..., Any], *arguments: Any) -> Any:
    with threads.single():
        return task(*arguments)


class _Sketch:
    def __init__(
        self,
        model: Regression,
        units: Units,
        weights: list[np.ndarray],
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> None:
        self.model, self.units, self.weights = model, units, weights
        self.movers, self.rng, self.n_jobs = Movers(model, weights), rng, n_jobs
        self.slow: Slow | None = None
        self.solved, self.exact = np.zeros(0, dtype=np.int64), np.zeros(0)  # matches, leverages

    def seeds(self) -> list[list[int]]:
        """For the batches of leverages, and for those of the bias."""
        return self.rng.integers(2**63, size=(2, _BATCHES)).tolist()

    def run(self, draws: int) -> Sketched:
        each, (for_leverages, for_bias) = -(-draws // _BATCHES), self.seeds()
        leverage, equal, batches = self.leverages(for_leverages, each)
        # ω is held in single precision, and so in units of its largest value.
        unit = abs(_bias.match_noise(self.units, leverage)).max() or 1.0
        omegas, of_stayers = self._pseudo_values(leverage, batches, unit)
        half = -(-each // 2)  # these draws take two solves
        arguments = ((seed, half, omega) for seed, omega in zip(for_bias, omegas, strict=True))
        found = np.array(list(self._in_parallel(_bias_batch, arguments))) + of_stayers
        leave_out, spread, directions = found.mean(axis=0), found[:, 0], 0
        if slow := self.slow:
            equal += slow.bias(self.movers, self.movers.twoway.weight)
            leave_out += slow.bias(self.movers, np.mean(omegas, axis=0, dtype=float))
            spread += [slow.moved_by(omega) for omega in omegas]
            directions = slow.directions.shape[1]
        spread = _bias.widened(spread)
        if self.model.controls is not None:
            spread += [self._slopes @ omega for omega in omegas]
        bias = _bias.Bias(_bias.widened(equal), _bias.widened(unit * leave_out))
        covariance = np.cov(unit * spread.T) / _BATCHES
        return Sketched(leverage, bias, covariance, each * _BATCHES, directions)

    @cached_property
    def _slopes(self) -> np.ndarray:
        return _slopes.through_controls(self.model, self.movers.matches)

    def take_out_slow(self, directions: int, solves: int, rough: Leverage) -> None:
        """Also solve for the leverages whose error would move var_firm most."""
        matches = self.movers.matches
        with threads.single():
            self.slow = Slow.of(self.movers, directions, self.rng)
        omega = _bias.match_noise(self.units, rough)[matches]
        harm = (self.slow.influence * omega) ** 2 * rough.value[matches]
        self._solve_for(matches[np.argsort(harm)[-solves:]])

    def _solve_for(self, matches: np.ndarray) -> None:
        if len(new := np.setdiff1d(matches, self.solved)):
            self.solved = np.r_[self.solved, new]
            self.exact = np.r_[self.exact, self.movers.leverages(new)]

    def _in_parallel(
        self, task: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]
    ) -> Iterator[Any]:
        from joblib import Parallel, delayed

        jobs = (delayed(_one_thread)(task, self.movers, self.slow, *more) for more in arguments)
        with progress.bar(_BATCHES, "batch") as bar:
            for result in Parallel(n_jobs=self.n_jobs, return_as="generator")(jobs):
                yield result
                del result  # before the next is made
                bar.update()

    def _of_stayers(self, omega: np.ndarray) -> np.ndarray:
        """The bias from the stayers' own errors, which touch var_worker alone."""
        stays = ~self.movers.moves
        noise = omega[stays] / self.model.twoway.weight[stays] ** 2
        shares = (weight[stays] / weight.sum() for weight in self.weights)
        return np.array([[0, (s - s**2) @ noise, 0] for s in shares])

    def leverages(self, seeds: list[int], each: int) -> tuple[Leverage, np.ndarray, list]:
        """Also what the draws find of the bias if errors had a variance of one over their weight,
        and the roots of each batch's sums of (Pq)² and (q - Pq)², which are needed only roughly."""
        movers, units = self.movers, self.units
        total, batches = np.zeros((5, len(movers.matches)), dtype=np.float32), []
        equal = self._of_stayers(self.model.twoway.weight)
        for sums, bias in self._in_parallel(_leverage_batch, ((seed, each) for seed in seeds)):
            total += sums
            equal += bias / _BATCHES
            batches.append(np.sqrt(sums[:2]).astype(np.float16))
            del sums
        n = len(movers.moves)
        value, (variance, skew) = np.ones(n), np.zeros((2, n), dtype=np.float32)
        for block in blocks(len(movers.matches), _IN_CACHE):
            some, found = movers.matches[block], total[:, block].astype(float)
            value[some], variance[some], skew[some] = sketched(found, each * _BATCHES)
        del total
        # Where controls take much of what a leverage leaves, its error would be magnified.
        if self.model.controls is not None:
            room = np.minimum(_MUCH, (1 - units.share * value[units.match]) / 2)
            self._solve_for(unique(units.match[units.moves & (units.extra > room)]))
        value[self.solved], variance[self.solved], skew[self.solved] = self.exact, 0, 0
        return Leverage(value, variance, skew), equal, batches

    def _noise(self, leverage: Leverage, unit: float) -> tuple[np.ndarray, np.ndarray]:
        """The movers' ω, and the stayers' bias."""
        omega = _bias.match_noise(self.units, leverage)
        omega /= unit
        return omega.astype(np.float32)[self.movers.matches], self._of_stayers(omega)

    def _pseudo_values(
        self, leverage: Leverage, batches: list, unit: float
    ) -> tuple[list, np.ndarray]:
        """For each batch, the jackknife's pseudo-values of `_noise`. It uses up ``batches``.

        They average to the estimates, and their spread counts the error in the leverages.
        """
        total = sum(np.square(roots, dtype=np.float32) for roots in batches)

        def without(roots: np.ndarray) -> Leverage:
            a, b = total - np.square(roots, dtype=np.float32)
            value = self.movers.on_all_matches(a / (a + b.astype(float)), 1.0)
            value[self.solved] = self.exact
            return leverage._replace(value=value)

        found = [self._noise(without(batches.pop(0)), unit) for _ in range(_BATCHES)]
        omegas, stayers = zip(*found, strict=True)
        for own, others in zip(self._noise(leverage, unit), (omegas, stayers), strict=True):
            centre = sum(others, np.zeros(own.shape)) / _BATCHES
            for other in others:
                other[:] = own + (_BATCHES - 1) * (centre - other)
        return list(omegas), np.array(stayers)
