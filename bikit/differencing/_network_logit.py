"""The logit model with worker and firm effects, equation (15).

Outcomes that give every agent the same total are equally affected by the effects. So the odds
between them depend on θ alone, and each such configuration gives a conditional likelihood.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bikit._base import Names, Note, checks, listed, seeds
from bikit._linear import overlapping, overlaps
from bikit.differencing import _likelihood
from bikit.differencing._groups import Groups
from bikit.differencing._likelihood import Comparisons, LogitFit
from bikit.differencing._loops import Steps
from bikit.differencing._overlap import rests_on_few
from bikit.differencing._panel_logit import binary_panel
from bikit.errors import NotIdentifiedError
from bikit.panel import Matches, Panel, matches_of

_KINDS = ("spells", "pairs", "loops")


def network_logit(
    panel: Panel,
    covariates: Names,
    *,
    use: Sequence[str] = _KINDS,
    max_configurations: int = 1_000_000,
    seed: seeds.Seed = 0,
) -> LogitFit:
    """Estimate θ in P(y = 1) = Λ(α + ψ + x'θ), whatever the effects and however sparse the network.

    It maximises a sum of conditional log-likelihoods, over three kinds of configuration: "spells"
    in which the outcome switches within a match; "pairs" of movers between two firms (the paper's
    configuration C); and "loops" of three movers (F). The last two are weighted down on busy
    routes, where each mover is in very many. Standard errors count every two configurations that
    share a worker once. Errors must be independent, also over time.

    Parameters
    ----------
    panel : Panel
        With a binary outcome. It need not be connected.
    covariates : list of column names
    use : list of {"spells", "pairs", "loops"}
    max_configurations : int
        Past this many pairs, or loops, use a random sample of about that size, and say so.
    seed : int or Generator

    Raises
    ------
    NotIdentifiedError
        If no configuration is informative, or a covariate separates the outcomes.

    Notes
    -----
    In a pair or a loop, flipping every outcome leaves each agent's total as it is. With d the sum
    of x over its ones less that over its zeros, its term is ln Λ(d'θ). A spell's term is that of
    `conditional_logit`.

    References
    ----------
    Bonhomme and Dano (2023), section 6.4 and Figure 2.
    """
    covariates = listed(covariates)
    kinds = listed(use)
    for kind in kinds:
        checks.choice("use", kind, _KINDS)
    most = checks.whole("max_configurations", max_configurations)
    sample, y = binary_panel(matches_of(panel), covariates)
    x = _likelihood.regressors(sample.frame, covariates)

    parts = list(_configurations(sample, y, x.values, kinds, most, seed))
    counts = {part.kind: part.total for part in parts}
    if not sum(counts.values()):
        raise NotIdentifiedError(
            "There is no informative configuration. That takes an outcome and a covariate that "
            "both change within a match, or two or three movers whose moves form a loop and whose "
            "outcomes alternate around it. A longer period may bring some."
        )
    theta, bread = _likelihood.maximise([part.terms for part in parts], x.names)
    scores = np.vstack([part.terms.scores(theta) for part in parts])
    workers = np.vstack([_padded(part.workers) for part in parts])
    meat = overlapping(scores, overlaps(workers))

    notes = [*sample.notes]
    for kind, _, used, total in parts:
        if total > len(used):
            text = f"A random {len(used):,} {kind} were used, and their count is an estimate."
            notes.append(Note(text, "sampled"))
    notes += rests_on_few(scores, x.names, "workers", workers)
    title = "Logit with worker and firm effects, by functional differencing"
    return _likelihood.result(title, x, theta, bread @ meat @ bread, counts, sample.facts, notes)


def _padded(workers: np.ndarray) -> np.ndarray:
    return np.pad(workers, [(0, 0), (0, 3 - workers.shape[1])], constant_values=-1)


class _Configurations(NamedTuple):
    kind: str
    terms: Groups | Comparisons
    workers: np.ndarray  # a row for each configuration used
    total: int  # in the whole network


def _configurations(
    sample: Matches, y: np.ndarray, x: np.ndarray, kinds: list, most: int, seed: seeds.Seed
) -> Iterator[_Configurations]:
    """The informative ones of each kind: equation (17), and Figure 2's C and F."""
    rng = seeds.generator(seed, "configurations")
    steps = Steps(sample, y, x)
    if "spells" in kinds:
        spells = Groups(sample.match, y, x)
        workers = sample.graph.worker[spells.ids, None]
        yield _Configurations("spells", spells, workers, len(workers))
    for kind, finder in (("pairs", steps.pairs), ("loops", steps.triangles)):
        if kind in kinds:
            loops = finder(most, rng)
            terms, informative = Comparisons.of(steps.d[loops.steps].sum(axis=1), loops.weight)
            total = round(loops.stands_for[informative].sum())
            yield _Configurations(kind, terms, steps.worker[loops.steps[informative]], total)
