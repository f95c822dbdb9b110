"""The regression on a sample from which any one unit can be left out."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bikit._linear import Regression, TwoWay
from bikit.akm import _units
from bikit.akm._dask_correction import DaskRows
from bikit.akm._dask_regression import DaskRegression, regress
from bikit.akm._units import Rows, Units
from bikit.errors import NotIdentifiedError
from bikit.panel import Collapsed, Matches

AUTO_BLOCK = 5_000  # the largest dense block that method="auto" accepts: about 1.5 GB
_ALONE = "that alone identify a control"


class LeaveOutFit(NamedTuple):
    model: Regression
    units: Units
    rows: Rows | None  # if single rows were needed
    exact: bool
    on_dask: DaskRows | None = None  # in place of the rows


def network_of(sample: Matches, method: str) -> tuple[TwoWay, bool]:
    """The two-way solver, and whether it is factored. Then each control costs little."""
    twoway = TwoWay(sample.graph, sample.match_weights)
    exact = method == "exact" or (method == "auto" and twoway.laplacian.fits(AUTO_BLOCK))
    if exact:
        twoway.laplacian.factor()
    return twoway, exact


def with_rows_to_spare(model: Regression) -> Regression:
    if model.degrees_of_freedom <= 0:
        raise NotIdentifiedError("The effects and controls fit every row. Use fewer controls.")
    return model


def fit_leaving_out(
    sample: Matches, controls: list, method: str, leave_out: str, stayers: str, needs_rows: bool
) -> LeaveOutFit:
    """On a leave-out set, less any rows that alone identify a control."""
    strict = True  # a control that only the dropped rows had is no mistake of the user's
    while True:
        twoway, exact = network_of(sample, method)
        model = with_rows_to_spare(regress(sample, controls, twoway, strict))
        moves = sample.graph.worker_degree[sample.graph.worker] > 1
        whole = np.where(moves, leave_out == "match", stayers == "impute")
        if model.controls is None and (not needs_rows or isinstance(sample, Collapsed)):
            return LeaveOutFit(model, _units.of_matches(model, whole, moves), None, exact)
        if isinstance(model, DaskRegression) and isinstance(sample, Collapsed):
            on_dask = DaskRows(model, sample, whole)
            if isinstance(found := on_dask.units(moves), Units):
                return LeaveOutFit(model, found, None, exact, on_dask)
            lost = Counter({_ALONE: sample.n_obs - found.n_obs})
            rest: Matches = replace(found, dropped=dict(Counter(sample.dropped) + lost), rule=None)
        else:
            units, rows = _units.of_rows(model, whole, on_cycle=moves)
            if not rows.alone.any():
                return LeaveOutFit(model, units, rows, exact)
            rest = sample.subset(~rows.alone, _ALONE)
        sample, strict = _chosen_as(sample, rest), False


def fit_both_ways(sample: Matches, controls: list) -> tuple[Regression, list[tuple[Units, Rows]]]:
    """The same on any connected set, with stayers as whole matches and then as single rows."""
    strict = True
    while True:
        graph, twoway = sample.graph, TwoWay(sample.graph, sample.match_weights)
        twoway.laplacian.factor(
            "Take one region at a time with panel.subset, or use bk.akm.decompose, which "
            "sketches the leave-out set."
        )
        model = with_rows_to_spare(Regression(sample, controls, twoway, strict))
        moves = graph.worker_degree[graph.worker] > 1
        ways = [_units.of_rows(model, whole, ~graph.is_bridge()) for whole in (moves | True, moves)]
        if not (alone := ways[0][1].alone | ways[1][1].alone).any():
            return model, ways
        sample, strict = _chosen_as(sample, sample.subset(~alone, _ALONE)), False


def _chosen_as(sample: Matches, rest: Matches) -> Matches:
    """What is left is again a leave-out set, or a connected set."""
    rest = rest.leave_out_connected(sample.rule) if sample.rule else rest.largest_connected()
    return replace(rest, notes=sample.notes)
