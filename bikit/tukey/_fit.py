"""The result of the cycle estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import blocks, checks, seeds
from bikit.errors import NotIdentifiedError
from bikit.results import Estimate, critical_value, two_sided_p
from bikit.tukey import plots
from bikit.tukey._inference import Moments
from bikit.tukey._splits import Plan

WEAK = 10**0.5  # the rule of thumb for instruments, a first-stage F below 10, as a t statistic
_COINS = 20_000
_STRENGTH, _SET = "instrument strength", "95% robust set"
_NO_VARIANCE = "Too few cycles are free of overlap to estimate a variance."
_WEAK_LABELS = (
    f"The labels are weak: their strength is below {WEAK:.1f}. Do not trust the estimate, "
    "its standard error or the Wald interval. Report robust_set() instead."
)


class TukeyFit(Estimate):
    """An estimate of the interaction, ``params["beta"]``.

    Attributes
    ----------
    n_cycles : int
        The cycles that were used, each once for every split that used it.
    strength : float
        Instrument strength, the size of ΣΔ₂/√V(Δ₂). Below √10 the result warns. The robust set
        is bounded exactly when the strength exceeds the critical value.
    """

    n_cycles: int
    strength: float
    _moments: Moments
    _plan: Plan
    _mean: float  # of the panel's outcome
    _origin: float = 0.0  # what has been taken from that outcome

    _title = "Tukey model: cycle estimator of the interaction"

    def robust_set(self, level: float = 0.95) -> list[tuple[float, float]]:
        """The confidence set that keeps its level however weak the instruments are.

        Returns
        -------
        list of (low, high)
            One interval, two rays, or the whole line ``[(-inf, inf)]``.
        """
        return self._with_variance().robust_set(critical_value(level))

    def test(self, beta: float = 0.0) -> pd.DataFrame:
        """Test a value of β; by default zero, which means no complementarities.

        Returns
        -------
        DataFrame
            ``statistic`` and two-sided ``p_value`` for the paper's ``wald`` test (Corollary 1)
            and for the ``robust`` test that `robust_set` inverts.
        """
        moments, beta = self._with_variance(), checks.between("beta", beta)
        wald = (moments.beta - beta) / max(moments.std_error, 1e-150)
        statistic = pd.Series({"wald": wald, "robust": moments.robust_statistic(beta)})
        return pd.DataFrame({"statistic": statistic, "p_value": statistic.map(two_sided_p)})

    def centred(self) -> "TukeyFit":
        """The same fit for the outcome less its mean, so that β is that of an average match.

        The mean is over the panel's rows, with their weights, and is taken as known. The cycles and
        labels stay as they are. The errors, robust set and strength are those of a new fit.
        """
        c = self._mean - self._origin
        if abs(1 + c * self._moments.beta) <= 1e-12:
            raise NotIdentifiedError(
                f"At the mean outcome, {c:.4g}, 1 + βy is zero: productivity has no effect there, "
                "and the centred β is infinite. Report β for another origin."
            )
        facts = {"outcome": f"less its mean, {self._mean:z.4g}"} | dict(self.diagnostics)
        facts = {name: text for name, text in facts.items() if name not in (_STRENGTH, _SET)}
        notes = [note for note in self.notes if note not in (_WEAK_LABELS, _NO_VARIANCE)]
        return replace(self, **report(self._moments.less(c), facts, notes), _origin=self._mean)

    def cycle_statistics(self) -> pd.DataFrame:
        """The labelled ``delta_1`` and ``delta_2`` of each cycle used."""
        delta_1, delta_2 = self._plan.deltas
        return pd.DataFrame({"delta_1": delta_1, "delta_2": delta_2 - self._origin * delta_1})

    def relabel(self, draws: int = 1000, seed: seeds.Seed = 0) -> pd.DataFrame:
        """Re-estimate on the same cycles under random labels, as in the paper's Figure 7.

        Each cycle gets its own coin. That mimics useless instruments for ``cycles="disjoint"``;
        overlapping cycles share their agents' ranks, so for them judge by ``strength`` instead.
        Past 20,000 cycles, coins go to those with the largest terms. The sum of the many small
        ones is drawn from the normal law with its exact covariance.

        Returns
        -------
        DataFrame
            For each draw, ``beta`` and ``mu``, the mean of -Δ₂. Where that is zero, beta is NaN.
        """
        rng, deltas = seeds.generator(seed, "relabel"), self.cycle_statistics().to_numpy()
        sums = _under_coins(deltas, checks.whole("draws", draws), rng)
        beta = -sums[:, 0] / np.where(sums[:, 1] == 0, np.nan, sums[:, 1])
        return pd.DataFrame({"beta": beta, "mu": -sums[:, 1] / self.n_cycles})

    def plot(self, level: float = 0.95, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw the Wald interval and the robust set."""
        return plots.intervals({"": self}, level, title=self._title, ax=ax)

    def _with_variance(self) -> Moments:
        if np.isnan(self._moments.var_u):
            raise NotIdentifiedError(
                f"With {checks.counted(self.n_cycles, 'cycle')}, too few are free of overlap to "
                "estimate a variance, so there is no confidence set or test. It takes more cycles."
            )
        return self._moments


def _under_coins(deltas: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """For each draw, the sum of the rows with random signs."""
    sums = np.zeros((draws, 2))
    if len(deltas) > _COINS:
        size = (deltas**2 / (deltas**2).sum(axis=0).clip(1e-300)).sum(axis=1)
        small, deltas = np.split(deltas[np.argsort(size)], [-_COINS])
        sums += rng.normal(size=(draws, min(len(small), 2))) @ np.linalg.qr(small, "r")
    for part in blocks(draws, 2_000_000 // len(deltas)):
        sums[part] += rng.choice([-1.0, 1.0], (part.stop - part.start, len(deltas))) @ deltas
    return sums


def report(moments: Moments, facts: Mapping[str, str], notes: Sequence[str]) -> dict[str, Any]:
    """The fields of a fit that change with the outcome's origin."""
    moments = moments.checked()
    facts = {**facts, _STRENGTH: f"{moments.strength:.1f}"}
    if np.isnan(moments.var_u):
        notes = [*notes, _NO_VARIANCE]
    else:
        facts[_SET] = moments.describe(critical_value(0.95))
    if moments.strength < WEAK:
        notes = [*notes, _WEAK_LABELS]
    return {
        "params": pd.Series({"beta": moments.beta}),
        "std_errors": pd.Series({"beta": moments.std_error}),
        "strength": float(moments.strength),
        "diagnostics": facts,
        "notes": tuple(notes),
        "_moments": moments,
    }
