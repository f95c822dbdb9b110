"""Signs in the data that a choice is the wrong one, each with what to do about it.

Real data fail every test by a little. So a sign becomes a note only if it is clear, and if the bias
that it suggests is large beside the standard error. Notes come in order of that ratio.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bikit._base import Note, checks, distinct, pair_keys
from bikit._leave_out import Choices, Corrected, Form
from bikit._linear import Regression
from bikit.akm import _components, _independence
from bikit.akm._independence import Finding

_SURE = 2.8  # standard errors: together the tests give a false alarm in under 2% of samples
_SKEWED = 0.35  # the skewness of an estimate, from which Wald intervals are in doubt

Ranked = Iterator[tuple[float, Note]]


class Rough(NamedTuple):
    """A variance of effects if all errors were alike, which is enough to judge a bias by."""

    value: float  # plug-in
    std_error: float
    skewness: float = 0.0  # that the square of one contrast gives its estimate

    def harm(self, finding: Finding, bias: float) -> float:
        """The bias in standard errors, or zero if it is unsure or small."""
        matters = abs(bias) > max(self.std_error / 2, self.value / 200)
        return abs(bias) / (self.std_error or 1e-300) if abs(finding.z) > _SURE and matters else 0


def on_fit(design: Regression, takes_all: bool = False) -> list[Note]:
    """For any result that rests on a regression. ``takes_all`` says that other components would
    inform it, and that it has the option to use them."""
    others = design.sample.other_components() if takes_all else []
    return [*_on_offsets(design), *design.notes, *others]  # type: ignore[list-item]


def normalisation(design: Regression) -> dict[str, str]:
    """A diagnostic. Beside worker and year effects, the slope of an age profile is a choice."""
    columns = design.row_fit.columns
    if columns is None or columns.numeric.all() or not columns.numeric.any():
        return {}
    numbers = [columns.names[j] for j in np.flatnonzero(columns.numeric)]
    text = (
        f"effects are those where {checks.examples(numbers)} is 0. Beside year effects, an age "
        "profile is flat at that point by normalisation"
    )
    return {"origin": text}


def on_result(
    result: Corrected, choices: Choices, stake: str = "{} is biased", side: str | None = None
) -> list[Note]:
    """For any result of the engine. ``stake`` says what a fault does to it, and ``side`` which
    effects it is about, if not both."""
    design = result.design
    firms = _rough(design, _components.firms_and_workers(design.sample))
    ranked = [*_on_errors(result, choices, firms, stake, side)]
    if "whole" in result.forms:
        ranked += _on_variances(result, firms)
    ranked.sort(key=lambda pair: -pair[0])
    return [*(note for harm, note in ranked if harm), *on_fit(design, "whole" in result.forms)]


def on_rows_as_units(design: Regression) -> list[Note]:
    """For an estimator that measures a stayer's noise row by row, and has no other way."""
    workers, noise = _of_workers(design)
    finding = _independence.within_matches(_independence.changes(design))
    text = (
        "Errors are correlated from one period to the next, or follow a trend that the controls "
        "miss. The part that lasts counts as the workers' here, so var_worker is biased. "
        'bk.akm.decompose allows for it, with stayers="impute".'
    )
    return [Note(text, "serial_correlation")] * bool(
        workers.harm(finding, 2 * finding.size * noise)
    )


def _on_errors(
    result: Corrected, choices: Choices, firms: Rough, stake: str, side: str | None
) -> Ranked:
    """The tests of what the units, and the rule for stayers, take for granted."""
    design, units = result.design, result.units
    changes = _independence.changes(design)
    workers, noise = _of_workers(design)
    singly = choices.leave_out == "observation"
    of_workers = side != "firm" and units.knows_levels
    if singly or (
        of_workers and result.measured.imputation is None and result.measured.supplied.any()
    ):
        tests = _independence.within_matches(changes), _independence.of_means(result)
        finding = max(tests, key=lambda test: abs(test.z))
        harm = stake.format("every component" if singly else "var_worker")
        remedy = 'leave_out="match" with ' * singly + 'stayers="impute"'
        text = (
            "Errors are correlated within matches, or follow a trend that the controls miss. Noise "
            f"that is measured row by row then misses the part that lasts, and {harm}. "
            f"Use {remedy}."
        )
        yield workers.harm(finding, 2 * finding.size * noise), Note(text, "serial_correlation")
    if of_workers and result.measured.imputation is not None:
        finding = _independence.of_stayers(result, changes)
        text = (
            f"The stayers' noise is imputed as if {result.measured.imputation.assumption}. The "
            f"data contradict that, so {stake.format('var_worker')}. A time column and longer "
            "matches allow a weaker assumption. Movers alone need none: see panel.subset."
        )
        yield workers.harm(finding, finding.size * noise), Note(text, "unlike_stayers")
    if of_workers:
        finding = _independence.across_moves(changes)
        text = (
            "A worker's errors last across her moves. No method can tell such shocks from her "
            f"effect, so {stake.format('var_worker')}: it holds their lasting part, whatever the "
            'options. leave_out="worker" keeps var_firm and cov free of them.'
        )
        yield workers.harm(finding, 2 * finding.size * noise), Note(text, "lasting_shocks")
    if not units.cross_workers and changes is not None:
        finding, columns = _independence.among_coworkers(changes), design.sample.columns
        text = (
            "Coworkers' errors move together from one period to the next. Such shocks pass into "
            f"the firm effects, and {stake.format('var_firm')}. Use "
            f"leave_out={[columns['firm'], columns['time']]!r}, which allows for them if they "
            "do not last."
        )
        yield firms.harm(finding, finding.size), Note(text, "coworker_shocks")


def _on_variances(result: Corrected, whole: Rough) -> Ranked:
    design = result.design
    names = [name for name in result.forms if name != "whole" or design.graph.n_components == 1]
    names = names if design.graph.n_components == 1 or "within" in names else ["whole", *names]
    estimates = result.moments[names[0]].leave_out[:2]
    total = _components.outcome_variance(design.sample)
    if (largest := np.max(estimates[: 1 + result.units.knows_levels])) > 1.05 * total:
        text = (
            f"A corrected variance, {largest:.3g}, is above that of the outcome itself, "
            f"{total:.3g}. Most likely a few movers hold parts of the network together, and their "
            "errors pass into it. Ask for standard errors, or for what lies within such parts, "
            "with between=."
        )
        yield np.inf, Note(text, "beyond_the_outcome")
    rough = {
        name: whole if name == "whole" else _rough(design, result.forms[name]) for name in names
    }
    if skewed := [name for name in names if rough[name].skewness > _SKEWED]:
        groups = [name[1] for name in skewed if isinstance(name, tuple)]
        parts = {"whole": "the components", "within": "their part within groups"}
        places = [text for name, text in parts.items() if name in skewed]
        places += [f"the groups {checks.examples(groups)}"] * bool(groups)
        remedy = "Report robust_intervals()" if "whole" in skewed else "Read the errors as rough"
        text = (
            f"One contrast between firms carries much of the noise in {' and '.join(places)}, as "
            f"at a bottleneck in the network. Normal intervals may then be unreliable. {remedy}."
        )
        yield max(one.skewness for one in rough.values()), Note(text, "bottleneck")


def _rough(design: Regression, form: Form) -> Rough:
    """With A the first effect's B at unit noise, the variance is 4σ²ψ'Aψ + 2σ⁴tr(A²).

    Random vectors give the trace, and one more step from them the largest eigenvalue λ. Its
    contrast b adds λb̂² to the estimate, and so 8λ³σ⁶ + 24λ³σ⁴b² to the third moment.
    """
    dummies = design.dummies
    # Rows with the same node and group may as well be one row.
    group = np.zeros(1, dtype=int) if form.group is None else form.group
    keys, row = distinct(pair_keys(form.nodes[0], group, group.max() + 1))
    node, group = np.divmod(keys, group.max() + 1)
    form = Form((node, node), np.bincount(row, form.weight), group)
    root = np.sqrt(form.share)[:, None]

    def times(v: np.ndarray) -> np.ndarray:
        effects = dummies.solve(form.contrasts(0, v / root, dummies.n_nodes), 1e-3)
        return root * form.centred(effects[node])

    psi = root * form.centred(design.effects[node, None])
    probes = max(2, min(20, 20_000 // len(node)))
    images = times(np.c_[psi, np.random.default_rng(0).normal(size=(len(node), probes))])
    signal, images = max(np.vdot(psi, images[:, 0]), 0), images[:, 1:]
    leading = np.linalg.svd(images, full_matrices=False)[0][:, :1]
    top, sigma2 = np.sum(times(leading) ** 2), design.noise_of_matches
    squares = max(np.vdot(images, images) / probes, top)
    variance = max(4 * sigma2 * signal - 2 * sigma2**2 * squares, 2 * sigma2**2 * squares)
    noise = sigma2 * top**0.5  # λσ²
    third = 8 * noise**3 + 24 * noise**2 * max(np.vdot(leading, psi) ** 2 - noise, 0)
    is_noisy = variance > 1e-20 * np.vdot(psi, psi) ** 2
    return Rough(np.vdot(psi, psi), variance**0.5, third / variance**1.5 if is_noisy else 0)


def _of_workers(design: Regression) -> tuple[Rough, float]:
    """Also the variance of a worker's mean error, if her rows were independent."""
    graph, weight = design.graph, design.dummies.weight
    alpha = design.effects[graph.worker]
    value = np.average((alpha - design.component_means(alpha)) ** 2, weights=weight)
    noise = np.nan_to_num(design.sigma2) * graph.n_workers / weight.sum()
    return Rough(value, 2 * np.sqrt(value * noise / graph.n_workers)), noise


def _on_offsets(design: Regression) -> list[Note]:
    """A control's zero can put a large term into the effects, which the control then cancels."""
    if design.controls is None:
        return []
    form = _components.firms_and_workers(design.sample)
    with_controls = design.effects + design.controls.effects(design.c[:, None])[:, 0]
    sizes, left = form(design.effects).diagonal(), form(with_controls).diagonal()
    total = _components.outcome_variance(design.sample)
    is_offset = (left < 0.75 * sizes) & (sizes - left > 0.02 * total)
    if not is_offset.any():
        return []
    sides = " and ".join(np.array(["firm", "worker"])[is_offset])
    text = (
        f"The controls cancel {np.max(1 - left[is_offset] / sizes[is_offset]):.0%} of the variance "
        f"of the {sides} effects. Those are the effects at the point where the controls are zero, "
        "which may lie far from the data, as a calendar's origin or the age of 0 does. That point "
        "then sets the answer. Centre such terms, as in I(year - 2005) or I((age - 40)**2)."
    )
    return [Note(text, "origin_of_controls")]


def on_known_controls(design: Regression) -> list[Note]:
    """For the methods that partial the controls out, and then take β as known."""
    controls = design.fitted_controls
    if controls is None:
        return []
    form = _components.firms_and_workers(design.sample)
    noise = design.sigma2 * np.sum([form(controls.effects(c)) for c in controls.unit_columns()], 0)
    share = np.max(noise.diagonal() / form(design.effects).diagonal().clip(1e-300))
    text = (
        f"The controls' coefficients are taken as known here, and their noise is about {share:.0%} "
        "of the variance of one set of effects. Use fewer controls. bk.akm.decompose corrects for "
        "this noise, unless it is given a convention."
    )
    return [Note(text, "noisy_controls")] if share > 0.02 else []
