"""The components as quadratic forms in the outcomes, applied without building any matrix.

Scale each outcome by the root of its weight. A plug-in component is then y'By, and its leave-out
version y'Cy with C = B - (ΛM + MΛ)/2, where M makes residuals and Λ = diag(B)/diag(M).

Without controls, a vector has one entry a unit. With controls it has one a row, since they vary
inside a match. Λ then acts on each unit's mean alone, which is where nearly all of it lies.
"""

from collections.abc import Sequence

import numpy as np

from bikit._base import progress, seeds, summing
from bikit._linear import across
from bikit.akm import _units
from bikit.akm._leverage import Leverage
from bikit.akm._sample import LeaveOutFit

_SKETCH_DRAWS = 100
_TOLERANCE = 1e-7
_CELLS_AT_ONCE = 400_000


class Forms:
    """var_firm, var_worker and cov, under one weighting of the matches."""

    def __init__(
        self, fit: LeaveOutFit, leverage: Leverage, weight: np.ndarray, rng: np.random.Generator
    ) -> None:
        model, units, rows = fit.model, fit.units, fit.rows
        assert rows is not None
        self.model, self.twoway, self.units, self.rng = model, model.twoway, units, rng
        self.share, self.inflation = (weight / weight.sum())[:, None], units.inflation(leverage)
        self.rows_a_unit = np.bincount(rows.unit)
        self.leverage = leverage
        if model.controls is None:
            unit, w, y = np.arange(len(units.match)), units.weight, units.outcome / units.weight
            cross_fit = units.residual * self.inflation / w
        else:
            unit, w, y = rows.unit, model.sample.w, model.sample.y - model.level
            cross_fit = _units.cross_fit(units, rows, leverage)
        self.unit, self.root = unit, np.sqrt(w)[:, None]
        self.y, self.cross_fit = self.root * y[:, None], self.root * cross_fit[:, None]
        self.to_matches = summing(units.match[unit], self.root[:, 0]).tocsr()
        self.to_units = summing(unit, np.sqrt(w / units.weight[unit])).tocsr()
        # Random draws go to the entries in an order that owes nothing to that of the rows.
        keys = cross_fit.round(9), y, units.match[unit], ~rows.whole[units.match[unit]]
        self.rank = np.argsort(np.lexsort(keys))

    def probes(self, draws: int) -> list[np.ndarray]:
        n = len(self.rank)
        return [q[self.rank] for q in seeds.signs(self.rng, n, draws, _CELLS_AT_ONCE // n)]

    def on_means(self, factor: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Multiply each unit's mean by its factor, and drop the deviations from it."""
        return self.to_units.T @ (factor[:, None] * (self.to_units @ v))

    def fit(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The potentials, and Mv."""
        potentials = self.twoway.respond(self.to_matches @ v, _TOLERANCE)
        residual = v - self.to_matches.T @ (self.twoway.design @ potentials)
        if (x := self.model.controls) is not None:
            c = x.gather(residual / self.root)
            return potentials - x.potentials(c), residual - self.root * x.residuals(c)
        return potentials, residual

    def influence(self, on_workers: np.ndarray, on_firms: np.ndarray) -> np.ndarray:
        """How each entry moves a contrast, given by its loadings on each match's α and ψ."""
        design, n = self.twoway.design, self.model.graph.n_workers
        sums = np.vstack([(design.T @ on_workers)[:n], (design.T @ on_firms)[n:]])
        found = self.to_matches.T @ (design @ self.twoway.laplacian.solve(sums, _TOLERANCE))
        return self.root * self.model.net_of_controls(found / self.root)

    def plug_in(
        self, v: np.ndarray, which: Sequence[int] = (0, 1, 2)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bv for these forms, and Mv."""
        (potentials, residual), graph = self.fit(v), self.model.graph
        alpha, psi = self.twoway.effects(potentials)
        alpha, psi = (
            self.share * (x - self.share.T @ x) for x in (alpha[graph.worker], psi[graph.firm])
        )
        loadings = [(0 * psi, psi), (alpha, 0 * psi), (psi / 2, alpha / 2)]
        found = self.influence(*(np.hstack([loadings[k][side] for k in which]) for side in (0, 1)))
        return np.array(np.hsplit(found, len(which))), residual

    def correction(self, ratios: np.ndarray, v: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """(ΛM + MΛ)v/2, for a Λ in each row of ``ratios``."""
        after = np.hsplit(
            self.fit(np.hstack([self.on_means(r, v) for r in ratios]))[1], len(ratios)
        )
        return (np.array([self.on_means(r, residual) for r in ratios]) + after) / 2

    def borrowed(self, diagonal: np.ndarray) -> np.ndarray:
        """For each form, the weight that imputed units put on the noise in a mover's row."""
        units = self.units
        return diagonal @ (units.weight * ~units.known) / (units.weight @ units.moves)

    def ratios(self, diagonal: np.ndarray) -> np.ndarray:
        """Λ from diag(B)."""
        return (diagonal + np.outer(self.borrowed(diagonal), self.units.moves)) * self.inflation

    def exact_diagonal(self) -> np.ndarray:
        """diag(B) by unit, for the whole sample without controls.

        A sandwich gives the firms' form. By the normal equations, the workers' exceeds it by a
        difference of the inverse's diagonal, and the three add up, with weights 1, 1 and 2, to what
        the leverage gives.
        """
        twoway, graph = self.twoway, self.model.graph
        shares, ends = twoway.shares(twoway.weight), (graph.worker, graph.firm_node)
        reach = twoway.design @ twoway.laplacian.solve(shares)
        squares = across(twoway.laplacian.sandwich(np.zeros(graph.n_matches), shares[:, 1]), *ends)
        excess = np.subtract(*(twoway.inverse.nodes[end] for end in ends)) / twoway.weight.sum()
        firm, worker = squares - reach[:, 1] ** 2, squares + excess - reach[:, 0] ** 2
        signal = (twoway.leverage / twoway.weight - 1 / twoway.weight.sum()) / twoway.weight.sum()
        found = np.array([firm, worker, (signal - firm - worker) / 2])
        return found[:, self.units.match] * self.units.weight

    def sketched_diagonal(self, without: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """diag(B) by unit, from random contrasts. ``without`` has eigenvectors to leave out."""
        found, n = np.zeros((3, len(self.inflation))), len(self.share)
        for q in progress.steps(
            seeds.signs(self.rng, n, _SKETCH_DRAWS, _CELLS_AT_ONCE // n), "batch"
        ):
            loaded = np.sqrt(self.share) * q
            loaded -= self.share * loaded.sum(axis=0)
            firm, worker = self.influence(0 * loaded, loaded), self.influence(loaded, 0 * loaded)
            for k, pair in enumerate([(firm, firm), (worker, worker), (firm, worker)]):
                rest = (
                    pair if without is None else [x - without[k] @ (without[k].T @ x) for x in pair]
                )
                found[k] += ((self.to_units @ rest[0]) * (self.to_units @ rest[1])).sum(axis=1)
        return found / _SKETCH_DRAWS

    def leading(
        self, k: int, images: np.ndarray, least: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The eigenvalues of one B whose squares are over a share ``least`` of all, their vectors,
        and the first one's share. Lanczos finds them, and ``images`` of random signs the rest."""
        from scipy.sparse.linalg import LinearOperator, eigsh

        n, scale = len(self.y), self.twoway.weight.sum()
        values: list[float] = []
        shares: list[float] = []
        vectors = np.empty((n, 0))

        def apply(v: np.ndarray) -> np.ndarray:
            image = self.plug_in(v.reshape(n, -1), [k])[0][0]
            return scale * (image - vectors @ (vectors.T @ image))

        while len(values) < min(n - 2, 1 / least) or not shares:
            start, form = (
                self.rng.normal(size=n)[self.rank],
                LinearOperator((n, n), apply, dtype=float),
            )
            (top,), vector = eigsh(form, 1, v0=start, tol=1e-2, ncv=min(n, 8))
            both, squares = np.hstack([vectors, vector]), np.square([*values, top / scale])
            rest = ((images - both @ (both.T @ images)) ** 2).sum() / images.shape[1]
            shares.append(squares[-1] / (squares.sum() + rest))
            if shares[-1] <= least:
                break
            values, vectors = [*values, top / scale], both
            if rest <= least * (squares.sum() + rest):  # no other can be large
                break
        return np.array(values), vectors, shares[0]
