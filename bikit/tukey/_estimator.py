"""The cycle estimator of β (Crippa 2025, section 4.2).

In a 4-cycle the productivities cancel from Δ₁ + βΔ₂, where Δ₁ is the difference in differences of
the four outcomes and Δ₂ the difference of the diagonal products. Labels give each cycle the sign
that keeps the Δ₂ from cancelling each other, and β solves Σ(Δ₁ + βΔ₂) = 0.
"""

import numpy as np

from bikit._base import Names, checks, listed, seeds
from bikit._linear import build_design, complete
from bikit.errors import DataError
from bikit.network import MAX_CYCLES
from bikit.panel import Matches, Panel, matches_of
from bikit.tukey._cycles import labelled_cycles
from bikit.tukey._fit import Problem, TukeyFit, solve
from bikit.tukey._labels import INVALID, Instrument, Labelling


def estimate(
    panel: Panel,
    worker_instrument: Instrument = None,
    firm_instrument: Instrument = None,
    cycles: str = "all",
    *,
    controls: Names = (),
    labels: str = "rank",
    held_out_share: float = 0.5,
    splits: int = 25,
    max_cycles: int = MAX_CYCLES,
    seed: seeds.Seed = 0,
) -> TukeyFit:
    """Estimate the interaction β in y = α + ψ + βαψ + η from the network's 4-cycles.

    It needs neither a connected network nor the productivities.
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
    controls : list of column names or terms
        They add x'γ to the model, and are estimated together with β, which is then that of the
        outcome net of x'γ. So it depends on their origin too. They must vary by match, as distance
        does, and be unrelated to the errors.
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
        If an instrument varies within an agent, or the effects absorb a control.

    Notes
    -----
    Label a cycle's workers i, i' and its firms j, j', each with the higher instrument first. Then

        Δ₁ = y(i, j) - y(i', j) - y(i, j') + y(i', j'),
        Δ₂ = y(i, j)y(i', j') - y(i', j)y(i, j'),

    and the estimate is β̂ = -ΣΔ₁/ΣΔ₂. With u = Δ₁ + β̂Δ₂, its standard error is √V/|ΣΔ₂|, where V
    sums uu' over every two cycles that share a match, and each cycle with itself.

    With controls, y - x'γ takes the place of y, and (β, γ) solves Σu = 0 and ΣΔ₁(x)u = 0.

    References
    ----------
    Crippa (2025), section 4.2: Definition 5, Theorem 6 and Proposition 2.

    Examples
    --------
    >>> import bikit as bk
    >>> market = bk.tukey.simulate.outcomes(bk.network.simulate.erdos_renyi(80, 40, 0.3), beta=0.5)
    >>> fit = estimate(market.data, "worker_signal", "firm_signal")
    >>> [(low, high)] = fit.robust_set(0.99)
    >>> low < 0.5 < high
    True
    """
    checks.choice("cycles", cycles, ["all", "disjoint"])
    max_cycles = checks.whole("max_cycles", max_cycles)
    rng = seeds.generator(seed, "cycles")
    controls = listed(controls)
    sample = complete(matches_of(panel), controls)
    y = sample.match_means
    x, names = _by_match(sample, controls) if controls else ([], [])

    instruments = {"worker": worker_instrument, "firm": firm_instrument}
    labelling = Labelling.of(sample, labels, instruments, held_out_share, splits)
    used = labelled_cycles(sample.graph, y, labelling, cycles == "disjoint", max_cycles, rng)

    facts = sample.facts | labelling.facts | {"cycles": used.description}
    notes = [*sample.notes, *used.notes]
    if labels in INVALID:
        notes.append(INVALID[labels])
    return solve(Problem(used, np.column_stack([y, *x]), names, sample.match_weights, facts, notes))


def _by_match(sample: Matches, controls: Names) -> tuple[list[np.ndarray], list]:
    design = build_design(sample.frame, controls)
    if "beta" in design.names:
        raise DataError("A control is called 'beta', as the interaction is. Rename the column.")
    return [sample.average(column.toarray().ravel()) for column in design.matrix.T], design.names
