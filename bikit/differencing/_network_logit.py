"""The logit model with worker and firm effects, equation (15)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from bikit._base import Names, checks, distinct, listed, seeds
from bikit._linear import clustered
from bikit.differencing import _likelihood
from bikit.differencing._likelihood import Comparisons, Groups, LogitFit
from bikit.differencing._loops import Steps
from bikit.differencing._panel_logit import binary_panel
from bikit.errors import NotIdentifiedError
from bikit.panel import Panel, matches_of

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
    """
    covariates, kinds = listed(covariates), listed(use)
    for kind in kinds:
        checks.choice("use", kind, _KINDS)
    most = checks.whole("max_configurations", max_configurations)
    sample, y = binary_panel(matches_of(panel), covariates)
    regressors = _likelihood.regressors(sample.frame, covariates)
    x, names = regressors.values, regressors.names
    rng, steps = seeds.generator(seed, "configurations"), Steps(sample, y, x)

    parts: list[tuple[Groups | Comparisons, np.ndarray]] = []  # each with its workers
    counts, notes = {}, [*sample.notes]
    if "spells" in kinds:
        spells = Groups(sample.match, y, x)
        parts.append((spells, sample.graph.worker[spells.ids, None]))
        counts["spells"] = len(spells.ids)
    for kind, finder in (("pairs", steps.pairs), ("loops", steps.triangles)):
        if kind in kinds:
            loops = finder(most, rng)
            d = np.sum([steps.d[column] for column in loops.steps.T], axis=0)
            keep = abs(d).max(axis=1) > 1e-10
            parts.append(
                (Comparisons(d[keep], loops.weight[keep]), steps.worker[loops.steps[keep]])
            )
            counts[kind] = round(loops.stands_for[keep].sum())
            if counts[kind] > keep.sum():
                notes.append(
                    f"A random {keep.sum():,} {kind} were used, and their count is an estimate."
                )
    if not sum(counts.values()):
        raise NotIdentifiedError(
            "There is no informative configuration. That takes an outcome and a covariate that "
            "both change within a match, or two or three movers whose moves form a loop and whose "
            "outcomes alternate around it. A longer period may bring some."
        )
    theta, bread = _likelihood.maximise([terms for terms, _ in parts], names)
    meat = _overlapping(
        [(terms.scores(theta), workers) for terms, workers in parts], sample.n_workers
    )
    title = "Logit with worker and firm effects, by functional differencing"
    facts = sample.facts
    return _likelihood.result(title, regressors, theta, bread @ meat @ bread, counts, facts, notes)


def _overlapping(parts: list[tuple[np.ndarray, np.ndarray]], n_workers: int) -> np.ndarray:
    """Σ ss' over every two configurations that share a worker, by inclusion and exclusion."""
    meat = np.zeros((parts[0][0].shape[1],) * 2)
    parts = [(scores, np.sort(workers, axis=1)) for scores, workers in parts]
    for size, sign in ((1, 1), (2, -1), (3, 1)):
        subsets = [
            (scores, workers[:, columns])
            for scores, workers in parts
            for columns in combinations(range(workers.shape[1]), size)
        ]
        if subsets:
            scores, members = map(np.concatenate, zip(*subsets, strict=True))
            key = members[:, 0]
            for column in members.T[1:]:
                key = (key if size == 2 else distinct(key)[1]) * n_workers + column
            meat += sign * clustered([key], scores)
    return meat
