"""The noise in every match: cross-fitted where it can be left out, and supplied where not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bikit._base import mean_by
from bikit._leave_out import _noise, _stayers
from bikit._leave_out._noise import Noise, Sums
from bikit._leave_out._units import Units
from bikit._linear import Regression


class CrossFit(NamedTuple):
    noise: Noise
    leverage: sparse.csr_matrix  # ZS⁻¹Z' inside the units
    sums: Sums
    supplied: np.ndarray  # the ω of each stayer's match
    imputation: _stayers.Imputation | None = None


def cross_fit(design: Regression, units: Units, leverage: sparse.csr_matrix) -> CrossFit:
    centre = _centre(design, units)
    if design.names or units.cell is not None:
        noise, sums = _noise.of_rows(design, units, leverage, centre)
        supplied = units.singly * noise.omega.diagonal()
    else:
        noise, sums = _noise.of_matches(design, units, leverage, centre)
        supplied = units.singly * _stayers.row_by_row(design, centre)
        noise = noise.plus(supplied)
    if units.rule == "rows" or not units.stayers.any():
        return CrossFit(noise, leverage, sums, supplied)

    if units.as_the_peer:  # which has no such rule, so its centre is of no use here
        sums = cross_fit(design, replace(units, as_the_peer=False), leverage).sums
    imputation = _stayers.as_persistent_as_movers(design, sums, units.level < 0, units.stayers)
    return CrossFit(noise.plus(imputation.omega), leverage, sums, imputation.omega, imputation)


def _centre(design: Regression, units: Units) -> np.ndarray:
    """What is taken off each match's outcomes: its component's mean, which makes Ω̂ less noisy.

    If a unit holds all of a worker's rows, her mean error ε̄ has no residual, but the deviations d
    from it do. The two products ε̄d' and dε̄' have the same effect on an estimate. The first is
    measured by her mean outcome times the residuals, and the second not at all. So her mean outcome
    counts twice.
    """
    weight, graph = design.dummies.weight, design.graph
    means = design.sample.match_means if design.controls else design.means
    centre = design.component_means(means)
    if units.as_the_peer:
        # LeaveOutTwoWay centres a mover's √w·ȳ at the plain mean of those values over all matches.
        theirs = design.offset + np.mean(weight**0.5 * (means - design.offset)) / weight**0.5
        centre = np.where(graph.worker_degree[graph.worker] > 1, theirs, centre)
    twice = (units.level >= 0) & ~units.singly
    return np.where(twice, 2 * centre - mean_by(units.level + 1, means, weight), centre)
