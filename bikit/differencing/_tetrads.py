"""Link formation with an effect for each agent: the tetrad logit (section 6.3)."""

from collections.abc import Hashable, Iterator
from math import comb, prod

import numpy as np
import pandas as pd

from bikit._base import Names, Note, blocks, checks, listed, progress, seeds, unique
from bikit._linear import complete_rows, overlapping, overlaps
from bikit.differencing import _likelihood
from bikit.differencing._likelihood import Comparisons, LogitFit
from bikit.differencing._overlap import pooled_ids, rests_on_few
from bikit.errors import DataError, NotIdentifiedError
from bikit.tables import encode

MAX_AGENTS = 10_000
_AT_ONCE = 500_000  # candidates, to bound the memory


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
        If the links could form more than this, and so could the absent links, use a random sample
        of them, and say so.
    seed : int or Generator

    Notes
    -----
    θ maximises Σ ln Λ((xᵢⱼ + xₖₗ - xᵢₖ - xⱼₗ)'θ) over the configurations.

    References
    ----------
    Bonhomme and Dano (2023), section 6.3, equations (18) to (20).
    """
    covariates = listed(covariates)
    columns = listed(ends)
    if len(columns) != 2 or columns[0] == columns[1]:
        raise DataError(f"ends must name two columns, not {ends!r}.")
    most = checks.whole("max_configurations", max_configurations)
    table = complete_rows(dyads, {"end": columns, "link": [link], "covariate": covariates})
    frame = table.frame
    y = _likelihood.binary(frame[link], link)
    x = _likelihood.regressors(frame, covariates)
    codes, sides = _agents(frame, columns, two_sided)
    row = _row_of_each_pair(frame, codes, two_sided)

    # Absent links follow the same model with -x, so the search starts from the rarer of the two.
    dense = y.mean() > 0.5
    rare = y ^ dense
    rate = min(1.0, most / max(rare.sum() * (rare.sum() - 1), 1))
    rewirings = _rewirings(row, rare, rate, seeds.generator(seed, "configurations"))
    pairs = np.concatenate([np.empty((0, 4), dtype=row.dtype), *rewirings])
    signed = -x.values if dense else x.values
    terms, informative = Comparisons.of(
        signed[pairs[:, 0]] + signed[pairs[:, 1]] - signed[pairs[:, 2]] - signed[pairs[:, 3]]
    )
    pairs = pairs[informative]
    if not len(pairs):
        raise NotIdentifiedError(
            "There is no informative configuration. That takes two separate links that could be "
            "rewired into two absent ones, and a covariate that is no sum of the two agents' own "
            "traits. The table must list the unlinked pairs too."
        )
    theta, bread = _likelihood.maximise([terms], x.names)
    scores = terms.scores(theta)
    meat = overlapping(scores, overlaps(pairs, most_shared=2))  # three pairs fix the fourth

    agents = " and ".join(f"{n:,}" for n in sides)
    facts = table.facts(f"{agents} agents, {len(frame):,} pairs, {y.sum():,} links")
    if unobserved := (prod(sides) if two_sided else comb(len(row), 2)) - len(frame):
        facts["pairs without a row"] = f"{unobserved:,}, taken as unobserved"
    notes = [*table.notes]
    if rate < 1:
        text = (
            f"A random {rate:.1%} of the configurations were used, and their count is an estimate."
        )
        notes.append(Note(text, "sampled"))
    notes += rests_on_few(scores, x.names, "absent links" if dense else "links", pairs[:, :2])
    counts = {"rewirings": round(len(pairs) / rate)}
    return _likelihood.result("Tetrad logit", x, theta, bread @ meat @ bread, counts, facts, notes)


def _agents(
    frame: pd.DataFrame, columns: list[Hashable], two_sided: bool
) -> tuple[np.ndarray, list[int]]:
    """The codes of each row's two ends, and how many agents each side has."""
    if not two_sided:
        codes, n = pooled_ids(frame, columns)
        return codes, [n]
    one, left = encode(frame[columns[0]])
    other, right = encode(frame[columns[1]])
    return np.column_stack([one, len(left) + other]), [len(left), len(right)]


def _row_of_each_pair(frame: pd.DataFrame, codes: np.ndarray, two_sided: bool) -> np.ndarray:
    """A symmetric table of row numbers, with -1 where there is no row."""
    n = int(codes.max()) + 1
    if n > MAX_AGENTS:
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


def _rewirings(
    row: np.ndarray, y: np.ndarray, rate: float, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Batches of configurations, each as the rows of ij and kl, which are links, then ik and jl."""
    absent = np.append(~y, False)[row]
    links = np.argwhere(np.triu(np.append(y, False)[row]))
    n_earlier = np.arange(len(links), dtype=np.int64)
    first = np.cumsum(n_earlier) - n_earlier  # number of each link's pairs with the earlier ones
    total = n_earlier.sum()
    if rate < 1:  # each is hit with this chance
        numbers = unique(rng.integers(total, size=rng.poisson(-total * np.log1p(-rate))))
    else:
        numbers = np.arange(total)
    for batch in progress.steps(blocks(len(numbers), _AT_ONCE), "batch"):
        later = np.searchsorted(first, numbers[batch], side="right") - 1
        i, j = links[later].T
        ends = links[numbers[batch] - first[later]].T
        for k, m in (ends, ends[::-1]):
            free = absent[i, k] & absent[j, m]
            yield np.column_stack([row[i, j], row[k, m], row[i, k], row[j, m]])[free]
