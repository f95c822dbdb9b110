"""The cycle estimator of β (Crippa 2025, section 4.2).

In a 4-cycle the productivities cancel from Δ₁ + βΔ₂, where Δ₁ is the difference in differences of
the four outcomes and Δ₂ the difference of the diagonal products. Labels give each cycle the sign
that keeps the Δ₂ from cancelling each other, and β solves Σ(Δ₁ + βΔ₂) = 0.
"""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from bikit._base import checks, seeds
from bikit.errors import DataError, NotIdentifiedError
from bikit.network import MAX_CYCLES
from bikit.panel import Matches, Panel, matches_of
from bikit.tukey import _labels
from bikit.tukey._fit import TukeyFit, report
from bikit.tukey._inference import Moments
from bikit.tukey._splits import Plan, Sums, pooled

_FEW_CYCLES = 30
_WARNINGS = {
    "random": "Random labels carry no information, so this estimate does not converge to β.",
    "outcome": "Outcome labels depend on the errors, so the estimate is biased and every interval "
    "and test here is invalid (Crippa 2025, Appendix E). Use an instrument or labels='held_out'.",
}


def estimate(
    panel: Panel,
    worker_instrument: _labels.Instrument = None,
    firm_instrument: _labels.Instrument = None,
    cycles: str = "all",
    *,
    labels: str = "rank",
    held_out_share: float = 0.5,
    splits: int = 25,
    max_cycles: int = MAX_CYCLES,
    seed: seeds.Seed = 0,
) -> TukeyFit:
    """Estimate the interaction β in y = α + ψ + βαψ + η from the network's 4-cycles.

    The estimate is -ΣΔ₁/ΣΔ₂. It needs neither a connected network nor the productivities.
    Errors must be independent across matches, and may be heteroskedastic. Repeated rows of a
    match are averaged, with the panel's weights if any; every cycle then counts equally.

    β depends on the outcome's origin and unit: adding c to every outcome turns it into
    β/(1 - cβ), and multiplying by s turns it into β/s. See `TukeyFit.centred`.

    Parameters
    ----------
    panel : Panel
    worker_instrument, firm_instrument : column name, or Series indexed by id
        A fixed trait that tends to rise with productivity and is unrelated to the errors. Only
        its order matters. A cycle in which it is tied or missing is left out and counted.
        Passing the true productivities of a simulation gives the oracle labels.
    cycles : {"all", "disjoint"}
        Every 4-cycle, with a variance that allows for their overlap, or a random set of cycles
        that share no match, as in the paper.
    labels : {"rank", "held_out", "random", "outcome"}
        "rank" orders each pair by the instruments. "held_out" needs none: it sets matches aside
        at random, ranks agents by their mean outcome there, and forms cycles on the rest. An
        instrument given for one side is used for that side. "random" and "outcome" are
        inconsistent, and are here to show it.
    held_out_share : float
        The share of matches set aside by ``labels="held_out"``.
    splits : int
        How many times ``labels="held_out"`` sets matches aside afresh. The sums of all splits are
        pooled, so the seed matters less, and the mean of their variances bounds the variance.
    max_cycles : int
        With more cycles than this, use a random sample of them, and say so. Splits share it,
        but each gets at least a tenth.
    seed : int or Generator
        For the packing, the sample, the held-out matches and random labels.

    Raises
    ------
    NotIdentifiedError
        If there is no 4-cycle, or an instrument ranks no pair.
    DataError
        If an instrument varies within an agent.

    Examples
    --------
    >>> import bikit as bk
    >>> market = bk.tukey.simulate.outcomes(bk.network.simulate.erdos_renyi(80, 40, 0.3), beta=0.5)
    >>> fit = estimate(market.data, "worker_signal", "firm_signal")
    >>> [(low, high)] = fit.robust_set(0.99)
    >>> low < 0.5 < high
    True
    """
    sample = matches_of(panel)
    checks.choice("cycles", cycles, ["all", "disjoint"])
    checks.choice("labels", labels, ["rank", "held_out", "random", "outcome"])
    max_cycles = checks.whole("max_cycles", max_cycles)
    splits = checks.whole("splits", splits)
    graph, y, rng = sample.graph, sample.match_means, seeds.generator(seed, "cycles")
    ranks = _instruments(sample, {"worker": worker_instrument, "firm": firm_instrument}, labels)
    facts, n_held = sample.facts | {"labels": labels}, 0
    if labels == "held_out":
        share = checks.between("held_out_share", held_out_share, 0, 1, ends=False)
        n_held = round(share * graph.n_matches)
        facts["labels"] = f"mean outcomes in {n_held:,} held-out matches"
        facts["splits"] = f"{splits:,}" + ", so the standard error is an upper bound" * (splits > 1)
    else:
        splits = 1

    disjoint, limit = cycles == "disjoint", max(max_cycles // min(splits, 10), 1)
    plan = Plan(graph, y, labels, ranks, n_held, splits, disjoint, limit, deepcopy(rng))
    drawn = [Sums.of(split, disjoint) for split in plan.draw(rng)]
    facts["cycles"], n_cycles = _count_cycles(np.hstack([split.signs for split in drawn]), plan)
    notes = [*sample.notes, *_thinning_notes(drawn, max_cycles)]
    moments = _moments(drawn, notes)  # Theorem 6
    notes += [_WARNINGS[labels]] if labels in _WARNINGS else []
    mean = float(np.average(y, weights=sample.match_weights))
    return TukeyFit(**report(moments, facts, notes), n_cycles=n_cycles, _plan=plan, _mean=mean)


def _instruments(sample: Matches, given: dict[str, Any], labels: str) -> dict[str, np.ndarray]:
    """For each side that has an instrument, or must have one, its value by agent."""
    ranks = {
        side: _labels.instrument_values(sample, instrument, side).copy()
        for side, instrument in given.items()
        if instrument is not None or labels == "rank"
    }
    if ranks and labels in _WARNINGS:
        raise DataError(f"labels={labels!r} uses no instrument. Leave the instruments out.")
    return ranks


def _count_cycles(signs: np.ndarray, plan: Plan) -> tuple[str, int]:
    """How many cycles have a label, and why the others have none. Raises if there are none."""
    if not signs.size:
        where = "The matches that were not held out have" if plan.n_held else "The network has"
        raise NotIdentifiedError(
            f"{where} no 4-cycle: no two workers share two firms. The estimator needs many. "
            "A longer period may bring more movers; bk.identify(panel) says what else is possible."
        )
    if plan.n_held and not (abs(signs) == 1).all(axis=0).any():
        raise NotIdentifiedError(
            "The held-out matches rank the workers and the firms of no cycle. Held-out labels need "
            "workers with three or more firms. Pass worker_instrument and firm_instrument instead."
        )
    if plan.labels not in _WARNINGS:
        _labels.require_ranked(signs)
    sign = signs[0] * signs[1]
    used = int((abs(sign) == 1).sum())
    text = f"{used:,} ({'disjoint' if plan.disjoint else 'overlap allowed'})"
    for count, why in ((sign == 0).sum(), "a tie"), (np.isnan(sign).sum(), "a missing instrument"):
        text += f"; {count:,} left out for {why}" if count else ""
    return text, used


def _thinning_notes(splits: list[Sums], max_cycles: int) -> list[str]:
    total, kept = sum(s.total for s in splits), sum(s.signs.shape[1] for s in splits)
    about = "" if all(split.counted for split in splits) else "about "
    if kept == total and not about:
        return []
    return [
        f"The cycles{' of all splits' * (len(splits) > 1)} were thinned at random from {about}"
        f"{total:,} to {kept:,} (max_cycles={max_cycles:,}). The standard error allows for this; "
        "the seed decides which are used."
    ]


def _moments(splits: list[Sums], notes: list[str]) -> Moments:
    """The estimate and its variances, which are NaN if the cycles are too few to give any."""
    (sum_1, sum_2, n), squares, _ = pooled(splits, 0.0)
    if abs(sum_2) <= 1e-12 * np.sqrt(n * squares[1, 1]):
        raise NotIdentifiedError(
            f"Δ₂ sums to zero over the {checks.counted(int(n), 'usable cycle')}, so the "
            "estimator is undefined. Outcomes must differ across both workers and firms."
        )
    beta = -sum_1 / sum_2
    _, residual, spread = pooled(splits, beta)
    moments = Moments(beta, sum_2, spread[0, 0], spread[0, 1], spread[1, 1])
    # With every pair of cycles overlapping, V(u) = (Σu)² = 0 whatever the data.
    effective = n**2 / spread[2, 2]
    if effective <= 1:
        return moments.without_variances()
    if residual[0, 0] <= 1e-18 * squares[0, 0]:  # no noise
        moments = replace(moments, var_u=0.0, cov=0.0)
    if effective < _FEW_CYCLES:
        notes.append(
            f"These cycles are worth about {effective:.0f} independent ones. Intervals and tests "
            "rest on a large-sample approximation, and may be unreliable."
        )
    return moments
