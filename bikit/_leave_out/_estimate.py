"""From a sample and a user's choices to the design, units, forms and trace of `leave_out`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bikit._base import checks, seeds
from bikit._leave_out._engine import Corrected, Forms, leave_out
from bikit._leave_out._exact import Exact
from bikit._leave_out._noise import AloneError
from bikit._leave_out._sketch import BATCHES, Sketch
from bikit._leave_out._units import Units, suited
from bikit._linear import Dummies, Entries, Regression, RowFit
from bikit.errors import NotIdentifiedError
from bikit.panel import Careers, Graph, Matches

AUTO_BLOCK = 5_000  # the largest dense block that method="auto" accepts: about 1.5 GB


@dataclass(frozen=True)
class Choices:
    """As in `bikit.akm.decompose`. ``as_the_peer`` is its convention "LeaveOutTwoWay"."""

    leave_out: Any = "match"
    stayers: str = "rows"
    method: str = "auto"
    draws: int | None = None
    seed: int = 0
    n_jobs: int | None = None
    as_the_peer: bool = False
    strict: bool = True  # whether a control that the effects absorb is an error
    advice: str = "Use method='sketch'."  # if the network is too large for the exact route

    def __post_init__(self) -> None:
        checks.choice("method", self.method, ["auto", "exact", "sketch"])
        checks.choice("stayers", self.stayers, ["rows", "impute"])
        if self.draws is not None:
            checks.whole("draws", self.draws, 2 * BATCHES)


def is_exact(dummies: Dummies, method: str, advice: str = Choices.advice) -> bool:
    """Choose the route. If it is the exact one, factor now, so that every solve is quick."""
    exact = method == "exact" or (method == "auto" and dummies.laplacian.fits(AUTO_BLOCK))
    if exact:
        dummies.laplacian.factor(advice)
    return exact


def leverages_of(
    graph: Graph, weight: np.ndarray, method: str, draws: int, seed: seeds.Seed
) -> tuple[np.ndarray, float]:
    """Each match's leverage in a bare network, and the typical error that a sketch leaves in it."""
    dummies, on_cycle = Dummies.two_way(graph, weight), ~graph.is_bridge()
    if is_exact(dummies, method) or not on_cycle.any():
        return weight * Entries(dummies).of_matches(), 0.0
    sketch = Sketch(dummies, None, draws, seeds.generator(seed, "sketch"))
    leverage = np.ones(len(weight))
    estimate, variance, bias = sketch.estimates(np.flatnonzero(on_cycle))
    leverage[on_cycle] = estimate + bias
    return leverage, variance.mean() ** 0.5


def _two_way(sample: Matches) -> Dummies:
    return Dummies.two_way(sample.graph, sample.match_weights)


def estimate(
    sample: Matches,
    controls: Any,
    forms_of: Callable[[Matches], Forms],
    choices: Choices,
    dummies_of: Callable[[Matches], Dummies] = _two_way,
    pruned: Callable[[Matches], Matches] | None = None,
) -> Corrected:
    """`leave_out` on a sample, less any rows that alone identify a control.

    The sample is a leave-out set, or else only connected. ``pruned`` makes it so again after rows
    were dropped, if its own rule does not. ``controls`` is a list, or a function of the sample.
    """
    rng, rule, strict = seeds.generator(choices.seed, "sketch"), sample.rule, choices.strict
    while True:
        sample = suited(sample, choices.leave_out)
        units = Units.of(sample, choices.leave_out, choices.stayers, choices.as_the_peer)
        if rule is None and choices.leave_out == "match":
            units = units.with_bridges()
        dummies, forms = units.widen(dummies_of(sample)), forms_of(sample)
        method, advice = choices.method, choices.advice
        if method == "auto" and units.need_the_inverse:
            method, advice = "exact", "Take one region at a time, or leave out matches."
        exact = is_exact(dummies, method, advice)
        entries = controls(sample) if callable(controls) else controls
        design = Regression(sample, entries, dummies, strict)  # equation (1)
        if design.degrees_of_freedom <= 0:
            raise NotIdentifiedError("The effects and controls fit every row. Use fewer controls.")
        if choices.as_the_peer:
            design = design.with_beta_known()
        try:
            if exact:
                return leave_out(design, units, forms, Exact(dummies))
            return _sketched(design, units, forms, choices, rng)
        except AloneError as error:
            rest = error.rest
        if pruned is not None:
            rest = pruned(rest)
        else:
            rest = rest.leave_out_connected(rule) if rule else rest.largest_connected()
        sample = replace(rest, notes=sample.notes)
        strict = False  # a control that only the dropped rows had is no mistake of the user's


def _sketched(
    design: Regression, units: Units, forms: Forms, choices: Choices, rng: np.random.Generator
) -> Corrected:
    """Run again for as long as the sketch can make the first form's first variance more precise."""
    design.dummies.laplacian.keep_only_solves()
    sketch = Sketch(design.dummies, design.controls, choices.draws, rng, choices.n_jobs)
    if design.controls is not None:
        task = partial(_leverage_of_controls, design.row_fit)
        pieces = design.sample.each(task, len(design.names), **design.by_match)
        sketch.of_controls = pieces.by_match("leverage")
    while True:
        result = leave_out(design, units, forms, sketch)
        if not forms:
            return result
        sketch.add_error_of_leverages(
            result.measured.noise.omega.diagonal(), result.measured.imputation
        )
        if not sketch.refined(next(iter(result.moments.values())).leave_out[0]):
            return result


def _leverage_of_controls(row_fit: RowFit, careers: Careers, **by_match: Any) -> dict[str, Any]:
    u = row_fit.of(careers, **by_match)[1]
    return {"leverage": np.bincount(careers.match, careers.w * (u**2).sum(axis=1))}
