"""Standard errors of the components from sums by match, for a panel that was collapsed on Dask.

The plug-in forms see the rows only through each match's mean and, with controls, a few directions
inside matches, all of which the stand-in of `_dask_regression` has. What is left is a stayer's
noise estimate, which comes from her rows' deviations. It is uncorrelated with the rest, so its
variance is added.
"""

from dataclasses import replace

import numpy as np

from bikit.akm._dask_regression import DaskRegression
from bikit.akm._forms import Forms
from bikit.akm._leverage import Leverage
from bikit.akm._sample import LeaveOutFit
from bikit.akm._uncertainty import Uncertainty, mean_by
from bikit.akm._units import Rows


def uncertainty(
    fit: LeaveOutFit, leverage: Leverage, weight: np.ndarray, rng: np.random.Generator
) -> Uncertainty:
    units, pooled = fit.units, fit.units.pooled
    model = fit.model.stand_in if isinstance(fit.model, DaskRegression) else fit.model
    noise = np.where(pooled, units.residual / units.weight, 0)
    # Σwyê over a stayer's T rows takes the place of a sum of squares with T degrees of freedom.
    units = replace(
        units,
        outcome=np.where(pooled, units.tilted, units.outcome),
        residual=np.where(pooled, 0, units.residual),
        within=units.within + noise,
    )
    match = model.sample.match
    ones = np.ones(len(match))
    rows = Rows(np.ones(len(pooled), dtype=bool), match, ones, 0 * ones, ones < 0)
    forms = Forms(LeaveOutFit(model, units, rows, fit.exact), leverage, weight, rng)
    forms.inflation[pooled], forms.rows_a_unit = 0, model.sample.match_rows + pooled
    return _ByMatch(forms, fit.exact and weight is model.twoway.weight, noise)


class _ByMatch(Uncertainty):
    def __init__(self, forms: Forms, exact: bool, noise: np.ndarray) -> None:
        """``noise`` is each pooled stayer's estimate of the variance of her scaled mean."""
        super().__init__(forms, exact)
        pooled = self.units.pooled
        usual = mean_by(self.size * pooled, noise)
        self.own[pooled], self._surprise = noise[pooled], noise - usual
        self.of_means[pooled] = self.squared[pooled] = usual[pooled].clip(0)
        # Only the stand-in's added rows deviate from a mean, and they stand for all matches.
        self.of_deviations[:] = max(self.units.within.sum(), 0) / max((self.size - 1).sum(), 1)

    def _of_imputation(self) -> np.ndarray:
        return super()._of_imputation() + self.diagonal[:3] ** 2 @ self._surprise**2
