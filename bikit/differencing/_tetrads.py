"""Link formation with an effect for each agent: the tetrad logit (section 6.3)."""

from collections.abc import Hashable, Iterator
from math import comb, prod

import numpy as np
import pandas as pd
from scipy.special import expit

from bikit._base import Names, blocks, checks, listed, progress, ranges, seeds, unique
from bikit._linear import clustered, complete_rows
from bikit.differencing import _likelihood
from bikit.differencing._likelihood import Comparisons, LogitFit
from bikit.differencing._overlap import by_agent, pooled_ids, rests_on_few
from bikit.errors import DataError, NotIdentifiedError
from bikit.tables import encode

MAX_AGENTS = 10_000
_AT_ONCE = 1_000_000


def tetrad_logit(
    dyads: pd.DataFrame,
    ends: tuple[Hashable, Hashable] = ("i", "j"),
    link: Hashable = "link",
    covariates: Names = (),
    *,
    two_sided: bool = False,
    max_configurations: int = 8_000_000,
    seed: seeds.Seed = 0,
) -> LogitFit:
    """Estimate θ in P(i and j are linked) = Λ(aᵢ + aⱼ + x'θ), with an effect for each agent.

    A configuration is two links, ij and kl, for which ik and jl are absent. Rewiring them leaves
    all degrees as they are, so the odds of what was seen are free of the effects. This is the
    criterion of Graham (2017). Standard errors count every two configurations that share a pair of
    agents once.

    Parameters
    ----------
    dyads : DataFrame
        One row for each pair of agents, linked or not. A pair without a row counts as unobserved.
    ends : two column names
    link : column name
        0 or 1.
    covariates : list of column names
    two_sided : bool
        Whether the two columns name different kinds of agent, such as buyers and sellers, so that
        buyer 1 is not seller 1. It also suits directed links, if those in the two directions are
        independent: everyone then has one effect as a sender and another as a receiver. By default
        links are undirected, and an id is the same agent in either column.
    max_configurations : int
        If the links could form more than this, use a random sample of them, and say so.
    seed : int or Generator
    """
    covariates, columns = listed(covariates), listed(ends)
    if len(columns) != 2 or columns[0] == columns[1]:
        raise DataError(f"ends must name two columns, not {ends!r}.")
    roles = {"end": columns, "link": [link], "covariate": covariates}
    table = complete_rows(dyads, roles)
    frame = table.frame
    y = _likelihood.binary(frame[link], link)
    regressors = _likelihood.regressors(frame, covariates)
    x, names = regressors.values, regressors.names
    codes, sides = _agents(frame, columns, two_sided)
    row = _row_of_each_pair(frame, codes, two_sided)
    linked, absent = (np.append(values, False)[row] for values in (y, ~y))
    links = np.argwhere(np.triu(linked))
    most = checks.whole("max_configurations", max_configurations)
    rate = min(1.0, most / max(len(links) * (len(links) - 1), 1))

    found, gaps = [np.empty((0, 4), dtype=np.int16)], [np.empty((0, len(names)))]
    batches = _pairs_of_links(len(links), rate, seeds.generator(seed, "configurations"))
    for e, f in progress.steps(batches, "batch"):
        (i, j), (k, m) = links[e].T, links[f].T
        for tetrads in (np.column_stack([i, j, k, m]), np.column_stack([i, j, m, k])):
            a, b, c, d = tetrads.T
            tetrads = tetrads[absent[a, c] & absent[b, d] & (a != d) & (b != c)]
            a, b, c, d = tetrads.T
            gap = x[row[a, b]] + x[row[c, d]] - x[row[a, c]] - x[row[b, d]]
            keep = abs(gap).max(axis=1) > 1e-10
            found.append(tetrads[keep].astype(np.int16))
            gaps.append(gap[keep])
    tetrads = np.concatenate(found)
    if not len(tetrads):
        raise NotIdentifiedError(
            "There is no informative configuration. That takes two separate links that could be "
            "rewired into two absent ones, and a covariate that is no sum of the two agents' own "
            "traits. The table must list the unlinked pairs too."
        )
    terms = Comparisons(np.concatenate(gaps), np.broadcast_to(1.0, len(tetrads)))
    del gaps
    theta, bread = _likelihood.maximise([terms], names)
    scores, (a, b, c, d) = terms.scores(theta), tetrads.T
    pairs = [row[a, b], row[c, d], row[a, c], row[b, d]]  # two links, and two that are absent
    meat = clustered(pairs, scores) - _counted_twice(tetrads, scores, row, y, x, theta, rate)
    loads = by_agent(pairs, abs(scores), len(y))
    rarer, kind = (y, "links") if y.mean() <= 0.5 else (~y, "absent links")
    few = rests_on_few(loads[rarer], names, kind)
    agents = " and ".join(f"{n:,}" for n in sides)
    facts = table.facts(f"{agents} agents, {len(frame):,} pairs, {len(links):,} links")
    if unobserved := (prod(sides) if two_sided else comb(len(row), 2)) - len(frame):
        facts["pairs without a row"] = f"{unobserved:,}, taken as unobserved"
    notes = [
        f"A random {rate:.1%} of the configurations were used, and their count is an estimate."
    ]
    counts = {"rewirings": round(len(tetrads) / rate)}
    return _likelihood.result(
        "Tetrad logit",
        regressors,
        theta,
        bread @ meat @ bread,
        counts,
        facts,
        [*table.notes, *notes * (rate < 1), *few],
    )


def _agents(
    frame: pd.DataFrame, columns: list[Hashable], two_sided: bool
) -> tuple[np.ndarray, list[int]]:
    """The codes of each row's two ends, and how many agents each side has."""
    if not two_sided:
        codes, n = pooled_ids(frame, columns)
        return codes, [n]
    (one, left), (other, right) = (encode(frame[column]) for column in columns)
    return np.column_stack([one, len(left) + other]), [len(left), len(right)]


def _row_of_each_pair(frame: pd.DataFrame, codes: np.ndarray, two_sided: bool) -> np.ndarray:
    """A symmetric table of row numbers, with -1 where there is no row."""
    if (n := int(codes.max()) + 1) > MAX_AGENTS:
        raise DataError(f"The network has {n:,} agents, and the limit is {MAX_AGENTS:,}.")
    one, other = np.sort(codes, axis=1).T
    bad = (one == other) | pd.Series(one * n + other).duplicated().to_numpy()
    if bad.any():
        rows = checks.examples(frame.index[bad])
        if two_sided:
            raise DataError(f"Rows {rows} repeat a pair. Keep one row for each pair.")
        raise DataError(
            f"Rows {rows} repeat a pair or join an agent to itself. Links are undirected: keep one "
            "row for each pair of different agents. If the two columns name different kinds of "
            "agent, or links are directed, pass two_sided=True."
        )
    row = np.full((n, n), -1, dtype=np.int32)
    row[one, other] = row[other, one] = np.arange(len(frame))
    return row


def _pairs_of_links(
    n: int, rate: float, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    if rate < 1:
        total = n * (n - 1) // 2
        numbers = unique(rng.integers(total, size=rng.poisson(-total * np.log1p(-rate))))
        starts = np.cumsum(np.arange(n), dtype=np.int64) - np.arange(n)
        for part in np.array_split(numbers, len(numbers) // _AT_ONCE + 1):
            later = np.searchsorted(starts, part, side="right") - 1
            yield later, part - starts[later]
    else:
        for later in np.array_split(np.arange(n), n * n // _AT_ONCE + 1):
            yield np.repeat(later, later), ranges(0 * later, later)


def _counted_twice(
    tetrads: np.ndarray,
    scores: np.ndarray,
    row: np.ndarray,
    y: np.ndarray,
    x: np.ndarray,
    theta: np.ndarray,
    rate: float,
) -> np.ndarray:
    """What summing by pair adds to Σ ss' over every two configurations that share a pair.

    Two share one pair, two adjacent pairs, or two opposite ones. Summing by pair counts the last
    two cases twice, so each is taken off once. A configuration's own term is then put right.
    """
    a, b, c, d = tetrads.T
    number = np.cumsum(y, dtype=np.int64) - 1
    corners = (a, b, c), (b, a, d), (c, d, a), (d, c, b)  # an agent, its partner, its non-partner
    excess = clustered(
        [(2 * number[row[p, q]] + (p < q)) * len(row) + r for p, q, r in corners], scores
    )
    excess -= scores.T @ scores
    for block in blocks(len(tetrads), _AT_ONCE):
        a, b, c, d = tetrads[block].T
        third = row[a, d], row[b, c]  # the remaining way to pair up the four
        alike = (third[0] >= 0) & (third[1] >= 0) & (y[third[0]] == y[third[1]])
        both, total = y[third[0]][:, None], x[third[0]] + x[third[1]]
        gap = np.where(
            both, total - x[row[a, c]] - x[row[b, d]], x[row[a, b]] + x[row[c, d]] - total
        )
        chance = np.where(both[:, 0], rate, 1.0) * alike  # that this other one is in the sample
        twins = scores[block].T @ (gap * (chance * expit(-gap @ theta))[:, None])
        excess += (twins + twins.T) / 2
    return excess
