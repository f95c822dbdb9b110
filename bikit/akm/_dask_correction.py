"""The leave-out correction with controls, for rows that stay on Dask.

Each partition runs the steps of `_units` and `_bias` on its own workers, and returns sums by match.
Movers' matches are always left out whole.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bikit._base import summing
from bikit.akm import _bias, _units
from bikit.akm._dask_regression import DaskRegression, Fitted
from bikit.akm._leverage import Leverage
from bikit.akm._units import Rows, Units
from bikit.panel import Collapsed, Matches

_PROBES = 4


def _local(
    fitted: Fitted, chunk: Matches, whole: np.ndarray, **by_match: np.ndarray
) -> tuple[Units, Rows, np.ndarray]:
    e, u = fitted.rows(chunk, **by_match)
    basis, moves = _units.Basis(u.shape[1], u.__getitem__), chunk.graph.worker_degree > 1
    on_cycle = moves[chunk.graph.worker]
    return *_units.of_residuals(chunk, fitted.level, e, basis, whole, on_cycle), u


def _marked(
    fitted: Fitted, c: np.ndarray, chunk: Matches, probes: np.ndarray, **by_match: np.ndarray
) -> tuple[Units, Rows]:
    """With the rows marked that alone identify a control.

    A stayer's row has no residual if its leverage is one. A mover's match has none if random
    outcomes leave it none: ``probes`` are their residuals on the dummies, and c their U'W.
    """
    units, rows, u = _local(fitted, chunk, **by_match)
    left = summing(rows.unit, chunk.w * rows.direction) @ (probes[chunk.match] - u @ c)
    room = np.where(units.moves, (left**2).mean(1) / units.weight, 1 - units.share - units.extra)
    rows.mark_alone(units.known & (room < _units.SINGULAR))
    return units, rows


def _by_match(fitted: Fitted, c: np.ndarray, chunk: Matches, **by_match: np.ndarray) -> tuple:
    """A stayer's single rows add up to her ω, since their leverage needs no solve."""
    units, rows = _marked(fitted, c, chunk, **by_match)
    if rows.alone.any():
        return None, int(rows.alone.sum())
    single = ~rows.whole[units.match]
    residual, extra = units.residual.copy(), np.where(single, 0, units.extra)
    residual[single] *= units.outcome[single] / (1 - units.share - units.extra)[single]
    columns = units.tilted, residual, extra, units.within
    return np.column_stack([np.bincount(units.match, column) for column in columns]), 0


def _not_alone(fitted: Fitted, c: np.ndarray, chunk: Matches, **by_match: np.ndarray) -> np.ndarray:
    return ~_marked(fitted, c, chunk, **by_match)[1].alone


def _sums(fitted: Fitted, chunk: Matches, leverage: np.ndarray, **by_match: np.ndarray) -> tuple:
    units, rows, u = _local(fitted, chunk, **by_match)
    y, e, crossed = _bias.row_terms(chunk, fitted.level, units, rows, Leverage(*leverage.T))
    return (summing(rows.unit, y) @ u).T @ (summing(rows.unit, e) @ u), crossed @ u


@dataclass(frozen=True, eq=False)
class DaskRows:
    """What `Rows` is to a sample in memory."""

    model: DaskRegression
    sample: Collapsed
    whole: np.ndarray

    @property
    def _width(self) -> int:
        return len(self.model.fitted.terms.names)

    def _probes(self) -> tuple[np.ndarray, np.ndarray]:
        model, rng = self.model.stand_in, np.random.default_rng(0)
        assert model.controls is not None
        root, match = np.sqrt(model.twoway.weight), model.sample.match
        noises = ((rng.normal(size=len(root)) / root)[match] for _ in range(_PROBES))
        left = np.column_stack([model.without_effects(noise) for noise in noises])
        return left[: len(root)], model.controls.gather(left)

    def units(self, moves: np.ndarray) -> Units | Collapsed:
        """One entry a match. Or, if some rows alone identify a control, the sample without them."""
        model, sample, (probes, c) = self.model, self.sample, self._probes()
        assert sample.rows is not None
        by_match = model.by_match | {"whole": self.whole, "probes": probes}
        found = sample.rows.each(partial(_by_match, model.fitted, c), self._width, **by_match)
        if any(alone for _, alone in found):
            return sample.keeping_rows(
                partial(_not_alone, model.fitted, c), self._width, **by_match
            )
        tilted, residual, extra, within = sample.rows.in_order([sums for sums, _ in found]).T
        units = _units.of_matches(model, self.whole, moves)
        return replace(
            units,
            outcome=np.where(units.pooled, 1, units.weight * (sample.match_means - model.level)),
            tilted=tilted,
            residual=residual,
            extra=extra,
            within=np.where(units.pooled, units.within, within),
        )

    def through_controls(self, leverage: Leverage, weights: list[np.ndarray]) -> _bias.Bias:
        model, rows = self.model, self.sample.rows
        assert rows is not None
        parts = np.column_stack([part for part in leverage if part is not None])
        by_match = model.by_match | {"whole": self.whole, "leverage": parts}
        found = rows.each(partial(_sums, model.fitted), self._width, **by_match)
        squares = np.sum([part for part, _ in found], axis=0)
        crossed = rows.in_order([part for _, part in found])
        del found
        return _bias.of_sums(model, squares, crossed.__matmul__, weights)
