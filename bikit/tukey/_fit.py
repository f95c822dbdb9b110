"""From labelled cycles to the fit: `solve`, and the result that it returns."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import Note, checks, seeds
from bikit._linear import too_few
from bikit.errors import NotIdentifiedError
from bikit.results import Estimate, critical_value, inference, two_sided_p
from bikit.tukey import plots
from bikit.tukey._controls import Controls
from bikit.tukey._cycles import Cycles
from bikit.tukey._inference import WEAK, Moments

_NO_VARIANCE = Note("Too few cycles are free of overlap to estimate a variance.", "no_variance")
_WEAK_LABELS = Note(
    f"The labels are weak: their strength is below {WEAK:.1f}. Do not trust the estimate, "
    "its standard error or the Wald interval. Report robust_set() instead.",
    "weak_identification",
)


class Problem(NamedTuple):
    """Labelled cycles, the data by match, and what to say of them."""

    cycles: Cycles
    columns: np.ndarray  # the outcome, and then the controls
    controls: list[Hashable]
    weights: np.ndarray
    facts: dict[str, str]
    notes: list[str]


def solve(problem: Problem) -> "TukeyFit":
    """β̂ = -ΣΔ₁/ΣΔ₂ with its variance (Theorem 6), and what a reader should know of them."""
    cycles = problem.cycles
    controls = Controls(cycles, problem.columns, problem.controls) if problem.controls else None
    y = controls.net_outcome if controls else problem.columns[:, 0]
    delta_1, delta_2 = cycles.deltas(y)
    if abs(delta_2.sum()) <= 1e-12 * abs(delta_2).sum():
        raise NotIdentifiedError(
            f"Δ₂ sums to zero over the {checks.counted(len(delta_2), 'usable cycle')}, so the "
            "estimator is undefined. Outcomes must differ across both workers and firms."
        )
    moments = controls.moments if controls else Moments.of(delta_1, delta_2, cycles.covariance)

    if abs(delta_1 + moments.beta * delta_2).max() <= 1e-9 * abs(delta_1).max():  # no noise
        moments = moments._replace(var_u=0.0, cov=0.0)
    robust = controls if controls and moments.var_u else moments
    worth = cycles.worth
    # If every two cycles overlap, V(u) = (Σu)² = 0 whatever the data. If most do, it may be below.
    if worth > problem.columns.shape[1] and moments.var_u >= 0 and moments.var_denominator > 0:
        covariance = controls.covariance if controls else moments.std_error**2
        strength = float(moments.strength)
        pieces = [
            f"({low:z.4g}, {high:z.4g})" for low, high in robust.robust_set(critical_value(0.95))
        ]
        facts = {"instrument strength": f"{strength:.1f}", "95% robust set": " and ".join(pieces)}
        doubts = too_few(worth, "There are few cycles without overlap", "Use a longer period")
        doubts += [_WEAK_LABELS] * (strength < WEAK)
    else:
        covariance = np.full((problem.columns.shape[1],) * 2, np.nan)
        strength = np.nan
        facts = {}
        doubts = [_NO_VARIANCE]
    params = pd.Series(controls.theta if controls else moments.beta, ["beta", *problem.controls])
    return TukeyFit(
        **inference(params, covariance),
        n_cycles=len(delta_1),
        strength=strength,
        diagnostics=problem.facts | facts,
        notes=(*problem.notes, *doubts),
        _robust=robust,
        _net_outcome=y,
        _problem=problem,
    )


class TukeyFit(Estimate):
    """An estimate of the interaction, ``params["beta"]``, and of any controls' coefficients.

    Attributes
    ----------
    n_cycles : int
        The cycles that were used, each once for every split that used it.
    strength : float
        Instrument strength, the size of ΣΔ₂/√V(Δ₂). Below √10 the result warns. Without controls,
        the robust set is bounded exactly when the strength exceeds the critical value.
    """

    n_cycles: int
    strength: float
    _robust: Moments | Controls
    _net_outcome: np.ndarray
    _problem: Problem

    _title = "Tukey model: cycle estimator of the interaction"

    def robust_set(self, level: float = 0.95) -> list[tuple[float, float]]:
        """The confidence set that keeps its level however weak the instruments are.

        Returns
        -------
        list of (low, high)
            One interval, two rays, or the whole line ``[(-inf, inf)]``. With controls it comes
            from a search, which estimates γ again at each β, and may have more pieces.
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
        beta = checks.between("beta", beta)
        wald = (self.params["beta"] - beta) / max(self.std_errors["beta"], 1e-150)
        statistic = pd.Series(
            {"wald": wald, "robust": self._with_variance().robust_statistic(beta)}
        )
        return pd.DataFrame({"statistic": statistic, "p_value": statistic.map(two_sided_p)})

    def centred(self) -> "TukeyFit":
        """The same fit for the outcome less its mean, so that β is that of an average match.

        The mean is over the panel's rows, with their weights, and is taken as known. Controls are
        centred too. The cycles and labels stay as they are. The errors, robust set and strength are
        those of a new fit.
        """
        problem = self._problem
        mean = np.average(problem.columns, axis=0, weights=problem.weights)
        facts = {"outcome": f"less its mean, {mean[0]:z.4g}"} | problem.facts
        return solve(problem._replace(columns=problem.columns - mean, facts=facts))

    def cycle_statistics(self) -> pd.DataFrame:
        """The labelled ``delta_1`` and ``delta_2`` of each cycle used, net of any controls."""
        delta_1, delta_2 = self._problem.cycles.deltas(self._net_outcome)
        return pd.DataFrame({"delta_1": delta_1, "delta_2": delta_2})

    def relabel(self, draws: int = 1000, seed: seeds.Seed = 0) -> pd.DataFrame:
        """Re-estimate on the same cycles under random labels, as in the paper's Figure 7.

        Each cycle gets its own coin. That mimics useless instruments for ``cycles="disjoint"``;
        overlapping cycles share their agents' ranks, so for them judge by ``strength`` instead.

        Returns
        -------
        DataFrame
            For each draw, ``beta`` and ``mu``, the mean of -Δ₂. Where that is zero, beta is NaN.
        """
        rng = seeds.generator(seed, "relabel")
        terms = self.cycle_statistics().to_numpy()
        coins = (rng.choice([-1.0, 1.0], len(terms)) for _ in range(checks.whole("draws", draws)))
        sums = np.array([signs @ terms for signs in coins])
        beta = -sums[:, 0] / np.where(sums[:, 1] == 0, np.nan, sums[:, 1])
        return pd.DataFrame({"beta": beta, "mu": -sums[:, 1] / self.n_cycles})

    def plot(self, level: float = 0.95, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw the Wald interval and the robust set."""
        return plots.intervals({"": self}, level, title=self._title, ax=ax)

    def _with_variance(self) -> Moments | Controls:
        if np.isnan(self.std_errors["beta"]):
            raise NotIdentifiedError(
                f"With {checks.counted(self.n_cycles, 'cycle')}, too few are free of overlap to "
                "estimate a variance, so there is no confidence set or test. It takes more cycles."
            )
        return self._robust
