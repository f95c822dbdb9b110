"""The regression with controls, for rows that stay on Dask.

Least squares needs only each match's means, and the cross-products R'R of the rows' deviations from
those means. So the rows are replaced by a stand-in with one row a match, in which the first match
has a few more rows, at its mean plus and minus each row of R. The ordinary `Regression` on the
stand-in then has the coefficients, effects and residual sum of squares of the real rows.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bikit._base import summing
from bikit._linear import Clusters, Regression, TwoWay
from bikit.akm import _notes
from bikit.akm._dask_terms import Terms, stacked
from bikit.panel import Collapsed, Matches


@dataclass(frozen=True, eq=False, kw_only=True)
class _StandIn(Matches):
    counts: np.ndarray  # of the real rows

    @cached_property
    def match_rows(self) -> np.ndarray:
        return self.counts


def _means(chunk: Matches, values: np.ndarray) -> np.ndarray:
    return summing(chunk.match, chunk.w) @ values / chunk.match_weights[:, None]


def _triangle(rows: np.ndarray) -> np.ndarray:
    """A few rows with the same cross-products. They keep digits that those would lose."""
    return np.asarray(np.linalg.qr(rows, "r"))


def _means_and_triangle(terms: Terms, chunk: Matches) -> tuple[list, np.ndarray]:
    values = np.column_stack([terms.values(chunk.frame), chunk.y])
    means = _means(chunk, values)
    deviations = np.sqrt(chunk.w)[:, None] * (values - means[chunk.match])
    return terms.split(means[:, :-1]), _triangle(deviations)


def _stand_in(sample: Collapsed, terms: Terms) -> tuple[Matches, list]:
    """The stand-in, and its controls. The added rows take half of the first match's weight."""
    assert sample.rows is not None
    found = sample.rows.each(partial(_means_and_triangle, terms), len(terms.names) + 1)
    triangle = _triangle(np.vstack([triangle for _, triangle in found]))
    added = 2 * len(triangle)
    weight = sample.match_weights[0] / 2 / added
    gaps = np.vstack([triangle, -triangle]) / np.sqrt(2 * weight)

    blocks = []
    for k, (block, gap) in enumerate(zip(terms.blocks, terms.split(gaps[:, :-1]), strict=True)):
        means = sample.rows.in_order([pieces[k] for pieces, _ in found])
        more = means[np.zeros(added, dtype=int)] + gap
        values = np.vstack([means, more]) if block.is_dense else sparse.vstack([means, more], "csc")
        blocks.append(block._replace(values=values))
    same = {field.name: getattr(sample, field.name) for field in fields(Matches)}
    own = {
        "match": np.r_[sample.match, np.zeros(added, dtype=int)],
        "outcome": np.r_[sample.match_means, sample.match_means[0] + gaps[:, -1]],
        "weights": np.r_[added * weight, sample.match_weights[1:], np.full(added, weight)],
        "kept": None,
    }
    return _StandIn(**same | own, counts=sample.match_rows), blocks


class Fitted(NamedTuple):
    """What a partition needs of the fit to rebuild its rows' residuals and U."""

    terms: Terms
    names: list
    beta: np.ndarray
    to_user: np.ndarray
    firm_part: np.ndarray
    level: float

    def rows(
        self, chunk: Matches, firm: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """e and U, given each match's firm and mean residual."""
        x = self.terms.values(chunk.frame, self.names)
        x -= x[0].copy()  # raw powers lose fewer digits this way
        net = chunk.y - x @ self.beta
        u = x @ self.to_user - self.firm_part[firm[chunk.match]]
        share = chunk.w / np.bincount(chunk.worker, chunk.w)[chunk.worker]
        e = net + (residual - chunk.average(net))[chunk.match]
        return e, u - (summing(chunk.worker, share) @ u)[chunk.worker]


def _within_and_scores(fitted: Fitted, chunk: Matches, **by_match: np.ndarray) -> tuple:
    e, u = fitted.rows(chunk, **by_match)
    scores = summing(chunk.worker, chunk.w * e) @ u
    return np.column_stack(chunk.with_outcome(e).within), scores.T @ scores


def _some_rows(chunk: Matches, wanted: np.ndarray, worker: np.ndarray) -> tuple:
    return chunk.frame[wanted[chunk.match]], worker[chunk.match][wanted[chunk.match]]


def _on_ages(sample: Collapsed, controls: list) -> list[str]:
    """The note looks at a few thousand workers, so their rows are fetched."""
    assert sample.rows is not None
    wanted, period = _notes.looked_at(sample), sample.columns.get("time")
    found = sample.rows.each(_some_rows, wanted=wanted, worker=sample.graph.worker)
    frames, workers = zip(*found, strict=True)
    return _notes.on_ages_in(stacked(frames), np.concatenate(workers), period, controls)


class DaskRegression(Regression):
    """``sample`` and ``net`` are collapsed, and ``controls`` are those of the stand-in."""

    def __init__(
        self, sample: Collapsed, controls: list, twoway: TwoWay | None = None, strict: bool = True
    ) -> None:
        assert sample.rows is not None
        terms = Terms.of(sample, controls)
        self.stand_in = model = Regression(*_stand_in(sample, terms), twoway, strict)
        vars(self).update(vars(model), sample=sample.closed(), net=sample.closed())
        self._on_ages = _on_ages(sample, controls)
        if (x := self.controls) is None:
            return
        self.fitted = Fitted(terms, self.names, self.beta, x.to_user, x.firm_part, self.level)
        task = partial(_within_and_scores, self.fitted)
        found = sample.rows.each(task, len(terms.names), **self.by_match)
        within, scores = zip(*found, strict=True)
        self.net = replace(sample.closed(), outcome=self.means, sums=sample.rows.in_order(within).T)
        self._scores = np.sum(scores, axis=0)

    @property
    def by_match(self) -> dict[str, np.ndarray]:
        """The arguments of `Fitted.rows`."""
        return {"firm": self.graph.firm, "residual": self.match_residuals}

    def covariance(self, clusters: Clusters) -> np.ndarray:
        """By worker, which is the one way that needs no single rows."""
        if (free := self.degrees_of_freedom) <= 0:
            return super().covariance(clusters)
        return self._scores * (self.sample.n_obs - self.sample.n_workers) / free

    @property
    def notes(self) -> list[str]:
        return self.stand_in.notes + self._on_ages


def regress(
    sample: Matches, controls: list, twoway: TwoWay | None = None, strict: bool = True
) -> Regression:
    """On a sample from `with_controls`."""
    if controls and isinstance(sample, Collapsed):
        return DaskRegression(sample, controls, twoway, strict)
    return Regression(sample, controls, twoway, strict)
