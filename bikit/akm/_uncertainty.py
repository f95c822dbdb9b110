"""Standard errors of the leave-out components (Kline, Saggio and Sølvsten 2020).

Scale each unit that is left out, a match or a row, by the root of its weight. A plug-in component
is then y'By, and its leave-out version y'Cy with C = B - (ΛM + MΛ)/2, where M makes residuals and
Λ = diag(B)/diag(M). C has a zero diagonal, so with Σ the errors' variances

    V = 4 (Cμ)'Σ(Cμ) + 2 tr(CΣCΣ).

Putting y for its mean μ adds 4 tr(CΣCΣ) to the first term, and half of that is taken off again.
Σ is the cross-fit estimate, averaged over cells of units that are alike in leverage and influence.
"""

import numpy as np
import pandas as pd

from bikit._base import seeds, summing
from bikit._linear import Regression, across
from bikit.akm import _components, _noise

BOTTLENECK = 0.1  # the rule of thumb of Kline, Saggio and Sølvsten
_PROBES = 24
_SKETCH_DRAWS = 100
_CELL = 100  # the fewest units whose noise is averaged
_TOLERANCE = 1e-7
_CELLS_AT_ONCE = 400_000


def delta(estimates: pd.Series, covariance: np.ndarray) -> np.ndarray:
    """Standard errors of the five rows from the covariance of var_firm, var_worker and cov."""
    firm, worker, _, corr, _ = estimates
    slope = np.full(3, np.nan)
    if firm > 0 and worker > 0:
        slope = np.array([-corr / (2 * firm), -corr / (2 * worker), 1 / np.sqrt(firm * worker)])
    rows = np.vstack([np.eye(3), slope, _components.SIGNAL])
    return np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", rows, covariance, rows), 0))


def warnings(shares: pd.Series) -> list[str]:
    if not len(high := shares[shares > BOTTLENECK]):
        return []
    found = ", ".join(f"{name} {share:.2f}" for name, share in high.items())
    return [
        f"One contrast carries much of the noise (eigenvalue share: {found}; above {BOTTLENECK}). "
        "The network has a bottleneck, or few firms, and normal intervals may be unreliable. "
        "Consider decomposing its well-connected parts separately."
    ]


class Forms:
    """The three quadratic forms, as operators on columns over the units."""

    def __init__(
        self,
        model: Regression,
        leverage: _noise.Leverage,
        leave_out: str,
        exact: bool,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.twoway, self.rng = model, model.twoway, rng
        sample, total = model.sample, model.twoway.weight
        self.share = (total / total.sum())[:, None]
        self.whole = _noise.of_movers(model) & (leave_out == "match")
        rows = np.flatnonzero(~self.whole[sample.match])
        rows = rows[np.lexsort((model.y[rows], sample.match[rows]))]  # whatever the rows' order
        self.match = np.r_[np.flatnonzero(self.whole), sample.match[rows]]
        weight = np.r_[total[self.whole], sample.w[rows]]
        self.root = np.sqrt(weight)[:, None]
        self.collapse = summing(self.match, self.root[:, 0]).tocsr()
        self.y = self.root * (np.r_[model.means[self.whole], model.y[rows]] - model.level)[:, None]
        self.e = self.root[:, 0] * np.r_[model.match_residuals[self.whole], model.residuals[rows]]
        self.inflation = leverage.inflation(self.match, weight / total[self.match])
        diagonal = self._exact_diagonal() if exact else self._sketched_diagonal()
        self.ratio = diagonal[:, self.match] * weight * self.inflation  # Λ

    def _exact_diagonal(self) -> np.ndarray:
        """x'S⁻¹AS⁻¹x for each match and form. Their sum with weights 1, 1, 2 is known."""
        twoway, graph = self.twoway, self.model.graph
        shares, none = twoway.shares(twoway.weight), np.zeros(graph.n_matches)
        reach = twoway.design @ twoway.laplacian.solve(shares)
        worker, firm = (
            across(twoway.laplacian.sandwich(none, shares[:, k]), graph.worker, graph.firm_node)
            - reach[:, k] ** 2
            for k in (0, 1)
        )
        signal = (twoway.leverage / twoway.weight - 1 / twoway.weight.sum()) / twoway.weight.sum()
        return np.array([firm, worker, (signal - firm - worker) / 2])

    def _sketched_diagonal(self) -> np.ndarray:
        found = np.zeros((3, len(self.share)))
        for q in self._probes(len(self.share), _SKETCH_DRAWS):
            loaded = np.sqrt(self.share) * q
            loaded -= self.share * loaded.sum(axis=0)
            worker, firm = (self._reach(loaded, side) for side in ("worker", "firm"))
            found += [(firm**2).sum(1), (worker**2).sum(1), (firm * worker).sum(1)]
        return found / _SKETCH_DRAWS

    def _probes(self, n: int, draws: int) -> list[np.ndarray]:
        return list(seeds.signs(self.rng, n, draws, _CELLS_AT_ONCE // n))

    def _reach(self, loadings: np.ndarray, side: str) -> np.ndarray:
        """How each match's sum of outcomes moves a contrast of one side's effects."""
        sums, n = self.twoway.design.T @ loadings, self.model.graph.n_workers
        sums[slice(n, None) if side == "worker" else slice(n)] = 0
        return self.twoway.design @ self.twoway.laplacian.solve(sums, _TOLERANCE)

    def plug_in(self, v: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """Bv for the three forms, and Mv."""
        graph = self.model.graph
        alpha, psi = self.twoway.effects(self.twoway.respond(self.collapse @ v, _TOLERANCE))
        alpha, psi = alpha[graph.worker], psi[graph.firm]
        residual = v - self.collapse.T @ (alpha + psi)
        alpha, psi = (self.share * (x - self.share.T @ x) for x in (alpha, psi))
        cov = (self._reach(alpha, "firm") + self._reach(psi, "worker")) / 2
        forms = self._reach(psi, "firm"), self._reach(alpha, "worker"), cov
        return [self.collapse.T @ form for form in forms], residual

    def leave_out(self, v: np.ndarray) -> np.ndarray:
        """Cv for the three forms, and for the noise, which is the total less the signal."""
        forms, residual = self.plug_in(v)
        for form, ratio in zip(forms, self.ratio[:, :, None], strict=True):
            fitted = self.twoway.design @ self.twoway.respond(
                self.collapse @ (ratio * v), _TOLERANCE
            )
            form -= (ratio * (residual + v) - self.collapse.T @ fitted) / 2
        n = self.twoway.weight.sum()
        total = (v - self.root * (self.root.T @ v) / n) / n
        return np.array([*forms, total - forms[0] - forms[1] - 2 * forms[2]])

    def _variances(self) -> np.ndarray:
        """Σ. A worker's units share a cell, where the worker's level cancels from their sum."""
        worker = self.model.graph.worker[self.match]
        count = np.bincount(worker)
        side = int(np.clip(np.sqrt(len(worker) / 2 / _CELL), 1, 20))
        cell = (self.model.graph.worker_degree > 1).astype(np.int64)
        for trait in (self.ratio[0], self.inflation):
            mean = (np.bincount(worker, trait) / count / trait.max()).round(9)
            cell *= side
            for value in np.unique(cell):
                inside = cell == value
                cuts = np.quantile(mean[inside], np.arange(1, side) / side)
                cell[inside] += (
                    np.searchsorted(cuts, mean[inside]) if inside.sum() > side * _CELL / 2 else 0
                )
        cell = cell[worker]
        size = np.maximum(np.bincount(cell), 1)
        cross_fit, squared = (
            np.bincount(cell, x * self.e * self.inflation) / size for x in (self.y[:, 0], self.e)
        )
        return np.maximum(cross_fit, squared / 4)[cell]

    def std_errors(self, estimates: pd.Series) -> pd.Series:
        variances = self._variances()
        sigma = np.sqrt(variances)[:, None]

        def gram(v: np.ndarray) -> np.ndarray:
            images = (sigma * self.leave_out(v)).reshape(4, -1)
            return images @ images.T

        trace = np.sum([gram(sigma * q) for q in self._probes(len(sigma), _PROBES)], 0) / _PROBES
        covariance = 4 * gram(self.y) - 2 * trace
        errors = np.fmax(*(delta(estimates, v[:3, :3]) for v in (covariance, 2 * trace)))
        errors[4] = np.sqrt(max(covariance[3, 3], 2 * trace[3, 3]) + self._tails(variances))
        return pd.Series(errors, estimates.index, name="std_error")

    def _tails(self, variances: np.ndarray) -> float:
        """What var_noise owes to excess kurtosis, and to the spread inside whole matches."""
        model, sample = self.model, self.model.sample
        excess = ((self.e**2 * self.inflation) ** 2 - 3 * variances**2) @ np.minimum(
            self.inflation, 2
        )
        inside, free = model.net.within.squares[self.whole], sample.match_rows[self.whole] - 1
        inside -= free * inside.sum() / max(free.sum(), 1)
        return (max(excess, 0) + inside @ inside) / self.twoway.weight.sum() ** 2

    def eigenvalue_shares(self) -> pd.Series:
        """λ₁²/Σλ² for each B: the top eigenvalue by Lanczos, and the rest by random probes."""
        from scipy.sparse.linalg import LinearOperator, eigsh

        n, shares = len(self.y), []
        probes = self._probes(n, _PROBES // 2)
        images = [self.plug_in(q.astype(float))[0] for q in probes]
        for k in range(3):

            def apply(v: np.ndarray, k: int = k) -> np.ndarray:
                return self.plug_in(v.reshape(n, -1))[0][k] * self.twoway.weight.sum()

            form = LinearOperator((n, n), apply, dtype=float)
            start = self.rng.normal(size=n)
            (top,), vector = eigsh(form, 1, v0=start, tol=1e-2, ncv=min(n, 8))
            rest = sum(((x[k] - vector @ (vector.T @ x[k])) ** 2).sum() for x in images)
            top /= self.twoway.weight.sum()
            shares.append(top**2 / (top**2 + rest / (_PROBES // 2)))
        return pd.Series(shares, _components.ROWS[:3], name="eigenvalue_share")
