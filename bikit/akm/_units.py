"""The units that are left out one at a time, and their noise (Kline 2024, section 4.2).

A unit is a whole match or a single row. Its residuals from the fit without it are ê = (I - P)⁻¹e,
with P its block of the hat matrix, and yê' is unbiased for its errors' covariance: equation (7).

The dummies are constant in a unit, so without controls only its mean is inflated. With controls,
split I - P into the mean and the deviations from it. The deviations' block K needs no leverage, and

    ê = K⁻¹(deviations of e) + v (v'We) / (weight × (1 - leverage - extra)),

where the vector v and the number ``extra`` follow from K. So a leverage may be exact or sketched.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bikit._base import blocks, indicators, numbered
from bikit._linear import Regression
from bikit.akm._leverage import Leverage
from bikit.panel import Matches

_CELLS_AT_ONCE = 2_000_000
_IN_CACHE = 16_384  # units
SINGULAR = 1e-8


class Rows(NamedTuple):
    """``whole`` has an entry a match, and the others one a row."""

    whole: np.ndarray
    unit: np.ndarray
    direction: np.ndarray  # v
    inner: np.ndarray  # K⁻¹ times the deviations of e
    alone: np.ndarray  # whether some control has no estimate without this row's unit

    def mark_alone(self, units: np.ndarray) -> None:
        """Given which units have no residual, mark the rows that are the cause."""
        self.alone[:] |= units[self.unit] & (abs(self.direction) > 1e-6)


class Basis(NamedTuple):
    """The controls' U, whose rows are built as they are needed."""

    columns: int
    at: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Units:
    """Each array has an entry a unit. Outcomes are centred at their mean over the sample."""

    match: np.ndarray
    weight: np.ndarray
    share: np.ndarray  # of its match's weight
    known: np.ndarray  # whether the effects can be fitted without it
    moves: np.ndarray  # whether it is a mover's
    outcome: np.ndarray  # Σwy
    tilted: np.ndarray  # v'Wy
    residual: np.ndarray  # v'We
    extra: np.ndarray  # what the controls add to its leverage
    within: np.ndarray  # Σwy × inner: the errors' sum of squares about their mean

    @property
    def pooled(self) -> np.ndarray:
        """Which entries are no unit, and stand for all the rows of a stayer: see `of_matches`."""
        return self.known & (self.share == 0)

    def inflation(self, leverage: Leverage) -> np.ndarray:
        """1/(1 - P) for a unit's mean, or zero where that has no residual."""
        found = np.zeros(len(self.match))
        for block in blocks(len(found), _IN_CACHE):
            some = block.start + np.flatnonzero(self.known[block])
            found[some] = leverage.inflation(self.match[some], self.share[some], self.extra[some])
        return found

    def noise(self, leverage: Leverage) -> np.ndarray:
        """ω, the variance of Σwε, as outcome times cross-fit residual. Zero if unknown."""
        omega = self.inflation(leverage)
        omega *= self.outcome
        omega *= self.residual
        return omega

    def imputed(self, leverage: Leverage) -> np.ndarray:
        """ω for any unit, if its rows are as noisy as those of movers.

        Whatever the serial correlation, the variance of a mean error is that of a row less the
        expected variance within the unit. Movers give the first term, and the unit the second.
        """
        squares = self.tilted * self.residual * self.inflation(leverage) / self.weight + self.within
        measured = self.known & self.moves
        of_row = squares @ measured / (self.weight @ measured)  # the mean of yê
        return self.weight * (self.weight * of_row - self.within)


def of_matches(model: Regression, whole: np.ndarray, on_cycle: np.ndarray) -> Units:
    """Without controls, a match's sums are enough. The matches not left out whole are stayers'.

    A stayer's rows are then one entry. Its ω is complete, so it is given no leverage.
    """
    weight, by_row = model.twoway.weight, ~whole & (model.sample.match_rows > 1)
    residual = np.where(by_row, row_by_row(model), weight * model.match_residuals)
    outcome = weight * (model.means - model.level)
    return Units(
        match=np.arange(len(weight), dtype=np.int32),
        weight=weight,
        share=whole.astype(np.int8),
        known=on_cycle | by_row,
        moves=model.graph.worker_degree[model.graph.worker] > 1,
        outcome=np.where(by_row, 1.0, outcome),
        tilted=outcome,
        residual=residual,
        extra=np.broadcast_to(0.0, len(weight)),
        within=model.net.within.squares,
    )


def row_by_row(model: Regression) -> np.ndarray:
    """Each match's ω if its rows are independent, from their deviations from its mean."""
    within = model.net.within
    return within.second + (model.means - model.level) * within.first


def of_rows(model: Regression, whole: np.ndarray, on_cycle: np.ndarray) -> tuple[Units, Rows]:
    """The matches marked ``whole`` are one unit each, and every other row is a unit."""
    basis, n = None, len(model.sample.w)
    if (x := model.controls) is not None:
        basis = Basis(len(x.names), lambda some: x.summed(indicators(some, n)))
    units, rows = of_residuals(model.sample, model.level, model.residuals, basis, whole, on_cycle)
    if x is not None:
        rows.mark_alone(_have_no_residual(model, rows, units.known))
    return units, rows


def of_residuals(
    sample: Matches,
    level: float,
    e: np.ndarray,
    basis: Basis | None,
    whole: np.ndarray,
    on_cycle: np.ndarray,
) -> tuple[Units, Rows]:
    """The part of `of_rows` that needs no solve, and so can be done for some workers at a time."""
    w, graph = sample.w, sample.graph
    single = np.flatnonzero(~whole[sample.match])
    match = np.r_[np.flatnonzero(whole), sample.match[single]]
    unit = numbered(whole)[sample.match]
    unit[single] = whole.sum() + np.arange(len(single))
    weight, known = np.bincount(unit, w), (on_cycle | (~whole & (sample.match_rows > 1)))[match]

    deviations = e - (np.bincount(unit, w * e) / weight)[unit]
    rows = Rows(whole, unit, np.ones(len(w)), deviations, np.zeros(len(w), dtype=bool))
    extra, y = np.zeros(len(match)), sample.y - level
    if basis is not None:
        extra = _add_controls(basis, w, rows)
    units = Units(
        match=match,
        weight=weight,
        share=weight / sample.match_weights[match],
        known=known,
        moves=graph.worker_degree[graph.worker[match]] > 1,
        outcome=np.bincount(unit, w * y),
        tilted=np.bincount(unit, w * rows.direction * y),
        residual=np.bincount(unit, w * rows.direction * e),
        extra=extra,
        within=np.bincount(unit, w * y * rows.inner),
    )
    return units, rows


def cross_fit(units: Units, rows: Rows, leverage: Leverage) -> np.ndarray:
    """ê by row. Where a unit's mean has no residual, only its deviations."""
    mean = units.residual * units.inflation(leverage) / units.weight
    return rows.inner + rows.direction * mean[rows.unit]


def centred_as_the_peer(units: Units, model: Regression) -> Units:
    """LeaveOutTwoWay centres a mover's √w·ȳ at the plain mean of those values over all matches."""
    centre = np.mean(model.twoway.weight**0.5 * model.means)
    theirs = units.outcome + units.weight * model.level - units.weight**0.5 * centre
    return replace(units, outcome=np.where(units.moves, theirs, units.outcome))


def _add_controls(basis: Basis, weights: np.ndarray, rows: Rows) -> np.ndarray:
    """Fill in ``rows`` and return ``extra``. Units of one length are worked on together."""
    size, order = np.bincount(rows.unit), np.argsort(rows.unit, kind="stable")
    starts, extra, k = np.cumsum(size) - size, np.empty(len(size)), basis.columns
    for length in np.flatnonzero(np.bincount(size)).tolist():
        alike = np.flatnonzero(size == length)
        for block in blocks(len(alike), _CELLS_AT_ONCE // (length * k)):
            place = order[starts[alike[block], None] + np.arange(length)]
            u, w = basis.at(place.ravel()).reshape(-1, length, k), weights[place]
            mean = np.einsum("gl,glk->gk", w, u) / w.sum(axis=1, keepdims=True)
            leverage = np.einsum("gk,gk->g", mean, mean)
            if length > 1:
                root = np.sqrt(w)
                d = root[:, :, None] * (u - mean[:, None])
                pull = np.einsum("glk,gk->gl", d, mean)
                (tilt, inner), rows.alone[place] = _solve_inside(
                    d, [pull, root * rows.inner[place]]
                )
                rows.direction[place], rows.inner[place] = (
                    1 + w.sum(1)[:, None] * tilt / root,
                    inner / root,
                )
                leverage += np.einsum("gl,gl->g", pull, tilt)
            extra[alike[block]] = w.sum(axis=1) * leverage
    return extra


def _solve_inside(d: np.ndarray, columns: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """K⁻¹ times each column, for a stack of K = I - DD'. Also the rows that make K singular."""
    if d.shape[1] <= d.shape[2]:
        values, vectors = np.linalg.eigh(d @ d.transpose(0, 2, 1))
        h = vectors * np.sqrt(values.clip(0))[:, None]
    else:
        values, vectors = np.linalg.eigh(d.transpose(0, 2, 1) @ d)
        h = d @ vectors  # either way HH' = DD', and H has orthogonal columns
    singular = 1 - values < SINGULAR
    gain = np.divide(1, 1 - values, out=np.zeros_like(values), where=~singular)
    solved = [b + np.einsum("glr,gr->gl", h, gain * np.einsum("glr,gl->gr", h, b)) for b in columns]
    return solved, (abs(h) * singular[:, None] > 1e-6).any(axis=2)


def _have_no_residual(model: Regression, rows: Rows, known: np.ndarray) -> np.ndarray:
    """A random outcome leaves v'We in every unit, except where 1 - leverage - extra is zero."""
    w, rng, squares = model.sample.w, np.random.default_rng(0), np.zeros(len(known))
    least = SINGULAR * np.bincount(rows.unit, w)
    for _ in range(4):
        noise = model.without_effects(rng.normal(size=len(w)) / np.sqrt(w))
        residual = model.net_of_controls(noise[:, None])[:, 0]
        squares += np.bincount(rows.unit, w * rows.direction * residual) ** 2 / 4
        if not (found := known & (squares < least)).any():
            break
    return found
