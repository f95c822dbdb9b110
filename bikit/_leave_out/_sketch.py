"""Leverages and traces from random signs, for networks too large to invert.

For signs q and the hat matrix P, a match's (Pq)² has its leverage as mean, and (q - Pq)² one less
that. Dividing by their sum removes much of the noise (Kline, Saggio and Sølvsten 2020). Likewise, a
form's trace is the mean sampling variance of the effects' covariance with random signs.

The draws come in batches with seeds of their own, whose spread gives the simulation error.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from bikit._base import at_once, blocks, progress, seeds, threads
from bikit._leave_out._forms import Form, three
from bikit._leave_out._noise import Noise
from bikit._leave_out._stayers import Imputation
from bikit._leave_out._units import Units
from bikit._linear import Controls, Dummies
from bikit.errors import ConvergenceError, DataError

BATCHES = 10
_MOST_DRAWS = 1_000
_TOLERANCE = 1e-4  # of a solve, which is far below the noise of a draw
_GOAL = 0.005  # for the simulation error of the first variance, as a share of it


class Sketch:
    """The counterpart of `Exact`. ``draws`` is for the leverages, and a trace takes a quarter.

    ``error`` is the covariance that the draws add to the first form's three moments, and to the
    variance of its effects' sum.
    """

    def __init__(
        self,
        dummies: Dummies,
        controls: Controls | None,
        draws: int | None,
        rng: np.random.Generator,
        n_jobs: int | None = None,
    ) -> None:
        self.dummies, self.controls, self.rng, self.n_jobs = dummies, controls, rng, n_jobs
        self.draws, self._may_draw_more = draws or 30, draws is None
        self.directions = 0  # slow ones, whose part of a trace is not left to chance
        self.of_controls = np.zeros(1)  # Σw|u|² by match
        self._solved = np.zeros(0, dtype=np.int64)  # the matches whose leverage is solved for

    def describe(self) -> str:
        slow = f" and {self.directions:,} slow directions taken out" * bool(self.directions)
        return f"sketch with {self.draws:,} draws{slow}"

    def estimates(self, matches: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The leverages of all the matches on cycles, their variance, and the bias of 1 - each."""
        each = -(-self.draws // BATCHES)
        self.draws = each * BATCHES
        batches, total = [], np.zeros((5, len(matches)), dtype=np.float32)
        for sums in self._in_batches(_leverage_sums, matches, each):
            batches.append(sums[:2] / each)
            total += sums
            del sums
        total /= self.draws
        a, b, aa, bb, ab = total
        p, m = a / (a + b), b / (a + b)
        variance = (m**2 * aa + p**2 * bb - 2 * m * p * ab) / self.draws
        bias = (m * aa - p * bb + (m - p) * ab) / self.draws
        self._errors = [np.sum(batches.pop() * [m, -p], axis=0) for _ in range(BATCHES)]  # of p
        return a / np.add(a, b, dtype=float), variance, bias

    def leverages(self, units: Units) -> sparse.csr_matrix:
        """Values of z'S⁻¹z that make 1/(1 - leverage) nearly unbiased."""
        if units.need_the_inverse:
            raise DataError(
                "Units that hold several matches need the exact route, and a sketch cannot serve "
                "them. Use method='exact', or take one region at a time."
            )
        worker, weight = self.dummies.nodes[0], self.dummies.weight
        # A stayer's leverage is one, as is that of any match on no cycle.
        is_open = (np.bincount(worker)[worker] > 1) & (units.level < 0)
        self._moving = moving = np.flatnonzero(is_open)
        p, variance, bias = self.estimates(moving)

        share = 1 / np.bincount(units.match)[moving]  # of the match that a unit holds
        left = 1 - share * p
        if left.min() < 1e-7:
            raise ConvergenceError(
                "Some leverage is too close to one for the sketch to tell the difference, as on a "
                "very long cycle. Use method='exact'."
            )
        self._gain = (share / left).astype(np.float32)
        left /= 1 - variance * self._gain**2 + bias * self._gain
        leverage = np.ones(len(weight))
        leverage[moving] = (1 - left) / share

        # Where controls take much of what a leverage leaves, its error would be magnified.
        crowded = np.broadcast_to(self.of_controls, len(weight))[moving] * share > 0.1 * left
        solved = np.union1d(self._solved, moving[crowded])
        leverage[solved] = self._solve_for(solved)
        self._gain[np.searchsorted(moving, solved)] = 0
        return sparse.diags(leverage / weight, format="csr")

    def __call__(self, forms: Sequence[Form], noises: Sequence[Noise]) -> np.ndarray:
        """tr(QV), as a 2×2 matrix for each form and each noise."""
        omegas = [noise.omega for noise in noises]
        return np.array([self._trace(form, omegas, form is forms[0]) for form in forms])

    def _trace(self, form: Form, omegas: list, is_first: bool) -> np.ndarray:
        slow = self._slow_directions(form)
        each = -(-self.draws // BATCHES // 4)
        exact, influence = _traces(self.dummies, self.controls, form, omegas, [slow.copy()])
        batches = []
        for traces, more in self._in_batches(_trace_sums, self.controls, form, omegas, slow, each):
            batches.append(traces / each)
            more /= each * BATCHES
            influence += more
            del more  # before the next is made
        if is_first:
            last = np.array(batches)[:, -1]
            self.error = np.cov(np.c_[three(last), last.sum(axis=(1, 2))].T) / BATCHES
            self._influence = influence
        return exact + np.mean(batches, axis=0)

    def add_error_of_leverages(self, omega: np.ndarray, imputation: Imputation | None) -> None:
        """To first order, a batch's error in a leverage moves ω by ω/(1 - P) times as much."""
        weight, moving = self.dummies.weight, self._moving
        if imputation is not None:
            self._influence += imputation.passed_on(self._influence, weight)
        moved = omega[moving] / weight.sum() ** 2 * self._gain
        unit = abs(moved).max() or 1.0  # keeps single precision in its range
        slopes = self._influence[:, moving] * (moved / unit).astype(np.float32)
        errors = unit * np.array([slopes @ batch for batch in self._errors], dtype=float)
        self.error = self.error + np.cov(errors.T) / BATCHES
        self._harm = slopes[0] ** 2 * sum(batch**2 for batch in self._errors)

    def refined(self, variance: float) -> bool:
        """Get ready for a better run, if the error in this estimate calls for one.

        More draws are tried first. If no affordable number would do, as on a badly connected
        network, the slow directions and the leverages that do most harm are computed exactly.
        """
        shortfall = self.error[0, 0] / max((_GOAL * variance) ** 2, 1e-300)
        needed = 2 * shortfall * self.draws  # twice over, since the error is itself an estimate
        most = int(np.clip(100_000_000 // len(self._moving), 40, _MOST_DRAWS))
        if shortfall > 1 and needed > most and not self.directions:
            self.directions = min(most // 5, self.dummies.n_nodes - self.dummies.n_workers - 1)
            self._solved = self._moving[np.argsort(self._harm)[-most:]]
            return True
        if shortfall > 1 and self._may_draw_more and most > self.draws:
            self.draws, self._may_draw_more = int(min(needed, most)), False
            return True
        del self._errors, self._influence, self._harm, self._gain
        return False

    def variances(self, noise: Noise, means: sparse.csr_matrix, group: np.ndarray) -> np.ndarray:
        """As in `Exact`. Random errors of variance ω are fed in, and where ω is negative, a second
        copy has their sign flipped."""
        dummies, omega = self.dummies, noise.omega.diagonal()[:, None]
        total = np.zeros(dummies.n_nodes)
        signs = seeds.signs(self.rng, len(omega), self.draws, at_once(len(omega)))
        for q in progress.steps(signs, "batch"):
            errors = np.sqrt(abs(omega)) * q
            x = z = dummies.solve(dummies.z.T @ errors, _TOLERANCE)
            if omega.min() < 0:
                z = dummies.solve(dummies.z.T @ (np.sign(omega) * errors), _TOLERANCE)
            x, z = (v - dummies.move[:, None] * (means @ v)[group] for v in (x, z))
            total += (x * z).sum(axis=1)
        return total / self.draws

    def _solve_for(self, matches: np.ndarray) -> np.ndarray:
        leverage = np.empty(len(matches))
        for some in blocks(len(matches), at_once(self.dummies.n_nodes)):
            z = self.dummies.z[matches[some]]
            leverage[some] = (z @ self.dummies.solve(z.T.toarray("C"), 1e-9)).diagonal()
        return leverage * self.dummies.weight[matches]

    def _slow_directions(self, form: Form) -> np.ndarray:
        """Orthonormal patterns over the form's rows, along which noise moves its first effect most.

        Where few movers join two groups of firms, noise moves one whole group against the other.
        A few such directions then hold most of the trace, and random signs measure them poorly.
        They are probed one by one, as in Hutch++ (Meyer, Musco, Musco and Woodruff 2021). That is
        unbiased for any directions, so two steps of subspace iteration are enough.
        """
        root = np.sqrt(form.share)[:, None]
        patterns = self.rng.normal(size=(len(root), min(self.directions, len(root))))
        for _ in range(2 if self.directions else 0):
            loadings = form.contrasts(0, patterns / root, self.dummies.n_nodes)
            effects = self.dummies.solve(loadings, _TOLERANCE)
            patterns = np.linalg.qr(root * form.centred(effects[form.nodes[0]]))[0]
        return patterns

    def _in_batches(self, task: Callable, *arguments: Any) -> Iterator[Any]:
        from joblib import Parallel, delayed

        work = delayed(partial(_on_one_thread, task))
        jobs = (work(self.dummies, *arguments, s) for s in self.rng.integers(2**63, size=BATCHES))
        results = Parallel(n_jobs=self.n_jobs, return_as="generator")(jobs)
        return progress.steps(results, "batch", BATCHES)


def _on_one_thread(task: Callable, *arguments: Any) -> Any:
    with threads.single():
        return task(*arguments)


def _leverage_sums(dummies: Dummies, moving: np.ndarray, draws: int, seed: int) -> np.ndarray:
    """Over the draws, the sums of a = (Pq)², b = (q - Pq)², a², b² and ab."""
    n = len(moving)
    z = sparse.diags(np.sqrt(dummies.weight[moving])) @ dummies.z[moving]
    sums = np.zeros((5, n), dtype=np.float32)
    for q in seeds.signs(np.random.default_rng(seed), n, draws, at_once(n)):
        fitted = z @ dummies.solve(z.T @ q, _TOLERANCE)
        a = np.square(fitted.T, order="C", dtype=np.float32)
        b = np.square((q - fitted).T, order="C", dtype=np.float32)
        sums += [part.sum(axis=0) for part in (a, b, a * a, b * b, a * b)]
    return sums


def _trace_sums(
    dummies: Dummies,
    controls: Controls | None,
    form: Form,
    omegas: list,
    slow: np.ndarray,
    draws: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    n = len(form.weight)
    signs = seeds.signs(np.random.default_rng(seed), n, draws, at_once(len(dummies.weight)))
    return _traces(dummies, controls, form, omegas, (q - slow @ (slow.T @ q) for q in signs))


def _traces(
    dummies: Dummies, controls: Controls | None, form: Form, omegas: list, probes: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Summed over the probes: the sampling covariance of the two effects' products with a probe,
    under each Ω; and what each match's ω adds to the three moments and to the variance of the
    effects' sum, if the weights added up to one."""
    traces = np.zeros((len(omegas), 2, 2))
    influence = np.zeros((4, len(dummies.weight)), dtype=np.float32)
    for q in probes:
        if not q.size:
            continue
        q /= np.sqrt(form.share)[:, None]
        loadings = (form.contrasts(side, q, dummies.n_nodes) for side in (0, 1))
        reach = [dummies.z @ dummies.solve(b, _TOLERANCE) for b in loadings]
        for omega, table in zip(omegas, traces, strict=True):
            table += [[np.vdot(a, b) for b in reach] for a in (omega @ r for r in reach)]
        fitted = reach[0] + reach[1]
        if controls is not None:
            reach = [r + controls.residuals(controls.moved_by(r)) for r in reach]
        pairs = [reach[0]] * 2, [reach[1]] * 2, reach, [fitted] * 2
        for row, pair in zip(influence, pairs, strict=True):
            row += np.einsum("ij,ij->i", *pair) * dummies.weight.sum() ** 2
    return traces, influence
