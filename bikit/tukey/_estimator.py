"""The cycle estimator of β (Crippa 2025, section 4.2).

In a 4-cycle the productivities cancel from Δ₁ + βΔ₂, where Δ₁ is the difference in differences of
the four outcomes and Δ₂ the difference of the diagonal products. Labels give each cycle the sign
that keeps the Δ₂ from cancelling each other, and β solves Σ(Δ₁ + βΔ₂) = 0.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import checks, seeds
from bikit.errors import DataError, NotIdentifiedError
from bikit.network import MAX_CYCLES, find_cycles, pack_cycles
from bikit.panel import Graph, Matches, Panel, matches_of
from bikit.results import critical_value
from bikit.tukey import _inference, _labels
from bikit.tukey._fit import WEAK, TukeyFit
from bikit.tukey._inference import Moments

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
    max_cycles: int = MAX_CYCLES,
    seed: seeds.Seed = 0,
) -> TukeyFit:
    """Estimate the interaction β in y = α + ψ + βαψ + η from the network's 4-cycles.

    The estimate is -ΣΔ₁/ΣΔ₂. It needs neither a connected network nor the productivities.
    Errors must be independent across matches, and may be heteroskedastic. Repeated rows of a
    match are averaged, with the panel's weights if any; every cycle then counts equally.

    β depends on the outcome's origin and unit: adding c to every outcome turns it into
    β/(1 - cβ), and multiplying by s turns it into β/s.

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
    max_cycles : int
        With more cycles than this, use a random sample of them, and say so.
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
    graph, y, rng = sample.graph, sample.match_means, seeds.generator(seed, "cycles")
    facts, notes = sample.facts | {"labels": labels}, [*sample.notes]

    ranks = _instruments(sample, {"worker": worker_instrument, "firm": firm_instrument}, labels)
    if labels == "held_out":
        share = checks.between("held_out_share", held_out_share, 0, 1, ends=False)
        held = rng.permutation(graph.n_matches) < round(share * graph.n_matches)
        ranks = _labels.held_out_means(graph.keeping(held), y[held]) | ranks
        graph, y = graph.keeping(~held), y[~held]
        facts["labels"] = f"mean outcomes in {held.sum():,} held-out matches"
    matches = _choose_cycles(graph, cycles, max_cycles, rng, notes)
    _require_cycles(matches, labels)
    sign = _labels.signs(labels, graph, matches, y, ranks, rng)  # Definition 5
    facts["cycles"] = _count_cycles(sign, cycles)

    matches, sign = matches[abs(sign) == 1], sign[abs(sign) == 1]
    delta_1, delta_2 = (sign * delta for delta in _inference.deltas(y[matches]))
    moments = _moments(delta_1, delta_2, matches if cycles == "all" else None, notes)  # Theorem 6
    facts["instrument strength"] = f"{moments.strength:.1f}"
    if np.isfinite(moments.std_error):
        facts["95% robust set"] = moments.describe(critical_value(0.95))
    return TukeyFit(
        params=pd.Series({"beta": moments.beta}),
        std_errors=pd.Series({"beta": moments.std_error}),
        n_cycles=len(matches),
        strength=float(moments.strength),
        diagnostics=facts,
        notes=(*notes, *_label_notes(labels, moments.strength)),
        _moments=moments,
        _deltas=(delta_1, delta_2),
    )


def _instruments(sample: Matches, given: dict[str, Any], labels: str) -> dict[str, np.ndarray]:
    """For each side that has an instrument, or must have one, its value by agent."""
    ranks = {
        side: _labels.instrument_values(sample, instrument, side)
        for side, instrument in given.items()
        if instrument is not None or labels == "rank"
    }
    if ranks and labels in _WARNINGS:
        raise DataError(f"labels={labels!r} uses no instrument. Leave the instruments out.")
    return ranks


def _require_cycles(matches: np.ndarray, labels: str) -> None:
    where = "The matches that were not held out have" if labels == "held_out" else "The network has"
    if not len(matches):
        raise NotIdentifiedError(
            f"{where} no 4-cycle: no two workers share two firms. The estimator needs many. "
            "A longer period may bring more movers; bk.identify(panel) says what else is possible."
        )


def _count_cycles(sign: np.ndarray, cycles: str) -> str:
    text = f"{(abs(sign) == 1).sum():,} ({'overlap allowed' if cycles == 'all' else 'disjoint'})"
    for count, why in ((sign == 0).sum(), "a tie"), (np.isnan(sign).sum(), "a missing instrument"):
        text += f"; {count:,} left out for {why}" if count else ""
    return text


def _label_notes(labels: str, strength: float) -> Iterator[str]:
    if labels in _WARNINGS:
        yield _WARNINGS[labels]
    if strength < WEAK:
        yield (
            f"The labels are weak: their strength is below {WEAK:.1f}. Do not trust the estimate, "
            "its standard error or the Wald interval. Report robust_set() instead."
        )


def _choose_cycles(
    graph: Graph, cycles: str, limit: int, rng: np.random.Generator, notes: list[str]
) -> np.ndarray:
    if cycles == "disjoint":
        return pack_cycles(graph, rng, limit)
    found = find_cycles(graph, limit, rng)
    if not found.complete:
        notes.append(
            f"The cycles were thinned at random from {'' if found.counted else 'about '}"
            f"{found.total:,} to {len(found.matches):,} (max_cycles={limit:,}). The standard error "
            "allows for this; the seed decides which are used."
        )
    return found.matches.astype(np.int32)


def _moments(
    delta_1: np.ndarray, delta_2: np.ndarray, matches: np.ndarray | None, notes: list[str]
) -> Moments:
    """The estimate and its variances, which are NaN if the cycles are too few to give any."""
    if abs(delta_2.sum()) <= 1e-12 * abs(delta_2).sum():
        raise NotIdentifiedError(
            f"Δ₂ sums to zero over the {checks.counted(len(delta_2), 'usable cycle')}, so the "
            "estimator is undefined. Outcomes must differ across both workers and firms."
        )
    covariance = _inference.independent if matches is None else _inference.overlapping(matches)
    moments = Moments.of(delta_1, delta_2, covariance)
    # With every pair of cycles overlapping, V(u) = (Σu)² = 0 whatever the data.
    ones = np.ones(len(delta_1))
    effective = len(ones) ** 2 / covariance(ones, ones)
    u = delta_1 + moments.beta * delta_2
    if effective > 1 and abs(u).max() <= 1e-9 * abs(delta_1).max():  # no noise
        moments = replace(moments, var_u=0.0, cov=0.0)
    if effective <= 1 or moments.var_u < 0 or moments.var_denominator <= 0:
        notes.append("Too few cycles are free of overlap to estimate a variance.")
        return replace(moments, var_u=np.nan, cov=np.nan, var_denominator=np.nan)
    if effective < _FEW_CYCLES:
        notes.append(
            f"These cycles are worth about {effective:.0f} independent ones. Intervals and tests "
            "rest on a large-sample approximation, and may be unreliable."
        )
    return moments
