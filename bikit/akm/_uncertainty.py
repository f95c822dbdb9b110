"""Standard errors of the leave-out components (Kline, Saggio and Sølvsten 2020).

A component is y'Cy, and C has a zero diagonal. So with Σ the errors' variances

    V = 4 (Cμ)'Σ(Cμ) + 2 tr(CΣCΣ).

Putting y for its mean μ adds 4 tr(CΣCΣ) to the first term, and half of that is taken off again.
Σ is the cross-fit estimate, averaged over cells of units that are alike in leverage and influence.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bikit.akm import _components
from bikit.akm._forms import Forms
from bikit.akm._robust import Split

BOTTLENECK = 0.1  # the rule of thumb of Kline, Saggio and Sølvsten
_PROBES = 24
_CELL = 100  # the fewest units whose noise is averaged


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
        f"One contrast carries much of the noise (eigenvalue share: {found}; above {BOTTLENECK}), "
        "as with a bottleneck in the network, few firms, or a nearly collinear control. Normal "
        "intervals may be unreliable: report robust_intervals()."
    ]


class Uncertainty:
    """The sampling error of one table of components."""

    def __init__(self, forms: Forms, exact: bool) -> None:
        """``exact`` says that the forms are the whole sample's, and that the inverse is at hand."""
        plain = exact and forms.model.controls is None
        diagonal = forms.exact_diagonal() if plain else forms.sketched_diagonal()
        units, total = forms.units, forms.units.weight.sum()
        self.forms, self.units, self.size = forms, units, forms.rows_a_unit
        leverage = units.share * forms.leverage.value[units.match] + units.extra
        of_fitted = (leverage - units.weight / total) / total
        self.diagonal = np.vstack([diagonal, of_fitted])
        self.ratios = forms.ratios(self.diagonal)
        self.squared = units.residual**2 / units.weight * forms.inflation  # HC2, for a unit's mean
        self.of_means, self.of_deviations = self._variances()

    def _cells(self) -> np.ndarray:
        """A worker's units share a cell, where the worker's level cancels from their sum."""
        graph = self.forms.model.graph
        worker = graph.worker[self.units.match]
        count = np.bincount(worker)
        n_units = np.where(self.units.pooled, self.size - 1, 1).sum()
        side = int(np.clip(np.sqrt(n_units / 2 / _CELL), 1, 20))
        cell = (graph.worker_degree > 1).astype(np.int64)
        for trait in (self.ratios[0], self.forms.inflation):
            mean = (np.bincount(worker, trait) / count / (trait.max() or 1)).round(9)
            cell *= side
            for value in np.unique(cell):
                if (inside := cell == value).sum() > side * _CELL / 2:
                    cuts = np.quantile(mean[inside], np.arange(1, side) / side)
                    cell[inside] += np.searchsorted(cuts, mean[inside])
        return cell[worker]

    def _variances(self) -> tuple[np.ndarray, np.ndarray]:
        """Σ for each unit's scaled mean, and for the deviations from it."""
        units, cell = self.units, self._cells()
        noise, imputed = units.noise(self.forms.leverage), units.imputed(self.forms.leverage)
        self.own = np.where(units.known, noise, imputed) / units.weight
        of_means = np.maximum(mean_by(cell, noise / units.weight), mean_by(cell, self.squared) / 4)
        inside = mean_by(cell, units.within).clip(0) / mean_by(cell, self.size - 1).clip(1e-9)
        imputed = units.weight * mean_by(self.size * ~units.known, self.own / units.weight)
        return np.where(units.known, of_means, np.maximum(imputed, inside / 4)), inside

    def scaled(self, v: np.ndarray) -> np.ndarray:
        """The root of Σ times v."""
        inside = np.sqrt(self.of_deviations)
        return inside[self.forms.unit, None] * v + self.forms.on_means(
            self.of_means**0.5 - inside, v
        )

    def leave_out(self, v: np.ndarray) -> np.ndarray:
        """Cv for the three forms, and for the noise, which is the total less the fitted values."""
        (forms, residual), n = self.forms.plug_in(v), self.units.weight.sum()
        correction = self.forms.correction(self.ratios + np.c_[[0, 0, 0, 1 / n]], v, residual)
        return np.array([*(forms - correction[:3]), correction[3]])

    def _covariances(
        self, form: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """V for several forms, and its second term, below which no variance is allowed to fall."""

        def gram(v: np.ndarray) -> np.ndarray:
            images = np.array([self.scaled(image).ravel() for image in form(v)])
            return images @ images.T

        trace = np.sum([gram(self.scaled(q)) for q in self.forms.probes(_PROBES)], 0) / _PROBES
        return 4 * gram(self.forms.y) - 2 * trace, 2 * trace

    def std_errors(self, estimates: pd.Series) -> pd.Series:
        covariances, imputation = self._covariances(self.leave_out), self._of_imputation()
        errors = np.fmax(*(delta(estimates, v[:3, :3] + np.diag(imputation)) for v in covariances))
        amplified = 1 + self.forms.borrowed(self.diagonal)[3] * self.units.weight.sum()
        tails = self._tails() * (amplified / self.units.weight.sum()) ** 2
        errors[4] = np.sqrt(max(v[3, 3] for v in covariances) + tails)
        return pd.Series(errors, estimates.index, name="std_error")

    def _tails(self) -> float:
        """What the measured noise, summed over rows, owes to excess kurtosis and to the spread
        inside whole matches."""
        known, free = self.units.known, (self.size - 1) * self.units.known
        excess = (self.squared**2 - 3 * self.of_means**2) @ np.minimum(self.forms.inflation, 2)
        inside = self.units.within * known
        inside = inside - free * inside.sum() / max(free.sum(), 1)
        return max(excess, 0) + inside @ inside

    def _of_imputation(self) -> np.ndarray:
        """What imputing adds to each form's variance: the movers' tails, and the stayers' own."""
        imputed, size = ~self.units.known, self.size
        spread = self.units.within / self.units.weight
        spread = self.units.weight * (spread - mean_by(size * imputed, spread))
        # A heavy tail that shows in a match's spread is also in its mean.
        own = self.diagonal[:3] ** 2 @ (imputed * (spread * size / np.maximum(size - 1, 1)) ** 2)
        return own + self.forms.borrowed(self.diagonal[:3]) ** 2 * self._tails()

    def bottlenecks(self, estimates: pd.Series) -> tuple[pd.Series, dict[str, Split]]:
        """Each form's largest eigenvalue share. Where that is high, the form in two parts."""
        forms, names = self.forms, _components.ROWS[:3]
        images = np.concatenate([forms.plug_in(q * 1.0)[0] for q in forms.probes(_PROBES // 2)], 2)
        values, vectors, shares = zip(
            *(forms.leading(k, images[k], BOTTLENECK) for k in range(3)), strict=True
        )
        shares = pd.Series(shares, names, name="eigenvalue_share")
        if not (high := [k for k in range(3) if len(values[k])]):
            return shares, {}
        ratios = forms.ratios(forms.sketched_diagonal(without=vectors))[high]

        def rest(v: np.ndarray) -> np.ndarray:
            whole, residual = forms.plug_in(v, high)
            leading = [vectors[k] * values[k] @ (vectors[k].T @ v) for k in high]
            return whole - leading - forms.correction(ratios, v, residual)

        variances = np.maximum(*map(np.diag, self._covariances(rest))) + self._of_imputation()[high]
        parts = zip(high, rest(forms.y), variances, strict=True)
        return shares, {
            names[k]: self._split(estimates.iloc[k], values[k], vectors[k], *p) for k, *p in parts
        }

    def _split(
        self,
        estimate: float,
        values: np.ndarray,
        vectors: np.ndarray,
        image: np.ndarray,
        variance: float,
    ) -> Split:
        """θ̂ = Σλ(b̂² - V[b̂]) + θ̂₁, with b̂ the outcomes' loading on each leading eigenvector."""
        forms, loadings = self.forms, (vectors.T @ self.forms.y)[:, 0]
        on_units = (forms.to_units @ vectors) ** 2
        cross_fit = [
            np.bincount(forms.unit, (v * forms.y)[:, 0])
            @ np.bincount(forms.unit, (v * forms.cross_fit)[:, 0])
            for v in vectors.T[:, :, None]
        ]
        noise = cross_fit + (self.own * (forms.inflation == 0)) @ on_units
        # The few units across a bottleneck may be noisier than their cell, so look at them too.
        pooled, own = (
            np.where(self.units.known, x, self.of_means) @ on_units
            for x in (self.of_means, self.squared)
        )
        scaled = self.scaled(vectors) * np.sqrt(np.maximum(own / pooled.clip(1e-300), 1))
        across = 2 * (scaled.T @ self.scaled(image))[:, 0]
        rest = estimate - values @ (loadings**2 - noise)
        return Split(values, loadings, scaled.T @ scaled, rest, variance, across)


def mean_by(cell: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (np.bincount(cell, values) / np.maximum(np.bincount(cell), 1))[cell]
