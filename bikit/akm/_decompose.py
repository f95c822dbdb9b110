"""The variance decomposition and its corrections for noise (Kline 2024, sections 4.1 and 4.2)."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bikit._base import Names, Note, checks, listed, seeds
from bikit._leave_out import Choices, Corrected, Form, Sketch, estimate
from bikit.akm import _checks, _components
from bikit.akm._decomposition import Decomposition
from bikit.akm._fit import effects_by_id
from bikit.akm._groups import Groups
from bikit.akm._sample import usable_rows
from bikit.akm._tables import Tables
from bikit.panel import Matches, Panel, panel_of
from bikit.tables import resolve

_MAX_CELLS = 40_000_000  # groups × matches, up to which "auto" solves for each group's mean


def decompose(
    panel: Panel,
    controls: Names = (),
    leave_out: str | list[Hashable] = "match",
    method: str = "auto",
    standard_errors: bool = False,
    *,
    sample: str = "pruned",
    stayers: str = "rows",
    by: Hashable | None = None,
    between: Hashable | None = None,
    convention: str | None = None,
    draws: int | None = None,
    seed: seeds.Seed = 0,
    n_jobs: int | None = None,
) -> Decomposition:
    """Split the outcome's variance among firms, workers, sorting and noise.

    The sample is the leave-out set. The ``leave_out`` column is the estimator of Kline, Saggio and
    Sølvsten (2020), which is unbiased under any heteroskedasticity.

    Parameters
    ----------
    panel : Panel
    controls : list of column names or terms
        As in `fit`. The correction covers the noise in their coefficients too. Rows that alone
        identify a control are dropped and counted.
    leave_out : {"match", "observation", "worker"} or list of column names
        The unit inside which errors may be correlated, such as ``["firm", "year"]``. Firms that
        one unit alone ties to the rest are dropped and counted. If a unit holds all of a mover's
        rows, ``var_worker`` and what depends on it are NaN.
    method : {"auto", "exact", "sketch"}
        "sketch" uses random draws in place of the inverse. "auto" is exact unless that would take
        a dense block of over 5,000 nodes, or ``between`` has very many groups. A unit of several
        matches needs the exact route.
    standard_errors : bool
        Also compute standard errors, and the eigenvalues' shares.
    sample : {"pruned", "maximal", "all"}
        The rule for the leave-out set, as in `Panel.leave_out_connected`. With "all", whatever
        compares two components is NaN, and ``between`` holds what lies within them.
    stayers : {"rows", "impute"}
        A stayer's only match cannot be left out. "rows" leaves out one row at a time, so that
        ``var_worker`` is too high under serial correlation. "impute" allows serial correlation,
        and assumes that it is as strong as the movers'. Without a time column, or movers with two
        rows in a match, it assumes that a stayer's rows are as noisy as a mover's.
    by : column name, optional
        Also compute the components within each of this column's groups of rows. All share one
        set of effects; `compare` fits one for each.
    between : column name, optional
        Also split each component into the parts between and within this column's groups. With
        the firm's own column, the part of ``var_worker`` between them is workers' segregation.
    convention : "LeaveOutTwoWay", optional
        Give that package's numbers. It takes the controls' coefficients as known, divides by
        n - 1, and centres outcomes in a way that makes the answer depend on their level.
    draws : int, optional
        For the sketch. By default 30, or up to 1,000 if var_firm then has an error above 0.5%.
        If that would be too few, as on a badly connected network, the slowest directions are
        first taken out exactly.
    seed : int or Generator
        For the sketch and the standard errors.
    n_jobs : int, optional
        Processes for the sketch, as in `bikit.montecarlo.run`.

    Raises
    ------
    NotIdentifiedError
        If the network has no cycle of movers.

    Notes
    -----
    Each component is a quadratic form φ'Qφ in the effects φ = (α, ψ). Noise in their estimates
    adds tr(QV) to it, where V is their covariance, and Kline's equation (5) takes that off:

        θ̂ = φ̂'Qφ̂ - tr(QV̂),    V̂ = S⁻¹ (Σ X'Ω̂X) S⁻¹,    Ω̂ = yê'.

    The last two are his (7). S is X'X, the sum is over the units, y is centred, and ê are a
    unit's residuals from the fit without it. The ``plug_in`` column has Ω̂ = 0, and
    ``homoskedastic`` Ω̂ = σ̂²I.

    References
    ----------
    Kline (2024), "Firm Wage Effects", sections 4.1 and 4.2.

    Examples
    --------
    >>> import bikit as bk
    >>> panel, truth = bk.akm.simulate.wages(bk.network.simulate.economy())
    >>> estimates = decompose(panel).components.loc["var_firm"]
    >>> bool(estimates["leave_out"] < estimates["plug_in"])
    True
    """
    checks.choice("convention", convention, [None, "LeaveOutTwoWay"])
    controls, seed = listed(controls), seeds.frozen(seed)
    chosen = usable_rows(panel, controls, leave_out, stayers, by, between)
    chosen = chosen.leave_out_connected(sample)
    forms_of = partial(_forms, by=_spelt(chosen, by), between=_spelt(chosen, between))
    if method == "auto" and leave_out in ("match", "observation") and between is not None:
        n_means = len(forms_of(chosen, by=None)["within"].group_share)
        method = "sketch" if n_means * chosen.graph.n_matches > _MAX_CELLS else method

    as_the_peer = convention == "LeaveOutTwoWay"
    choices = Choices(leave_out, stayers, method, draws, seed, n_jobs, as_the_peer)
    result = estimate(chosen, controls, forms_of, choices)  # equations (1), (7) and (5)
    return _reported(result, choices, standard_errors, by, between)


def _spelt(sample: Matches, column: Hashable | None) -> Hashable | None:
    return None if column is None else resolve(sample.rows.names(), column, "group")


def _forms(sample: Matches, by: Hashable | None, between: Hashable | None) -> dict[Any, Form]:
    """What is to be corrected. The part between groups is the whole less the part within."""
    forms: dict[Any, Form] = {"whole": _components.firms_and_workers(sample)}
    if between is not None:
        forms["within"] = Groups.of(sample, between).within()
    if by is not None:
        groups = Groups.of(sample, by).each(by)
        forms |= {("by", name): form for name, form in groups.items()}
    return forms


def _reported(
    result: Corrected,
    choices: Choices,
    standard_errors: bool,
    by: Hashable | None,
    between: Hashable | None,
) -> Decomposition:
    design, tables = result.design, Tables(result, choices)
    sample = design.sample
    facts = sample.facts | _checks.normalisation(design)
    facts |= {"left out": _left_out(result, choices), "method": result.trace.describe()}
    simulation, notes = _simulation_errors(result, tables)
    if isinstance(result.trace, Sketch):
        facts["method"] += f"; simulation error of var_firm {simulation['var_firm']:.1e}"
    if by is not None:
        facts["groups"] = "they share one set of effects; akm.compare fits one for each"
    notes = [*_checks.on_result(result, choices), *notes, *tables.notes()]
    if choices.as_the_peer:
        notes += _checks.on_known_controls(design)
    subgroups = None if by is None else Groups.of(sample, _spelt(sample, by)).names
    design.sample = sample.closed()
    if standard_errors and any(note.kind == "bottleneck" for note in notes):
        facts |= tables.describe_robust()

    workers, firms = effects_by_id(design)
    return Decomposition(
        components=tables.components,
        std_errors=tables.std_errors if standard_errors else None,
        eigenvalue_shares=tables.eigenvalue_shares if standard_errors else None,
        simulation_errors=simulation,
        subgroups=tables.subgroups(by, subgroups, standard_errors),
        between=tables.between(standard_errors),
        worker_effects=workers,
        firm_effects=firms,
        coefficients=pd.Series(design.beta, design.names, dtype=float),
        method="sketch" if isinstance(result.trace, Sketch) else "exact",
        panel=panel_of(sample),
        diagnostics=facts,
        notes=tuple(notes),
        _tables=tables,
        _between="components" if between is None else between,
    )


def _left_out(result: Corrected, choices: Choices) -> str:
    unit = choices.leave_out
    text = f"one {unit if isinstance(unit, str) else '-'.join(map(str, unit))} at a time"
    if result.measured.imputation is not None:
        text += f"; stayers' noise imputed, as if {result.measured.imputation.assumption}"
    sample = result.design.sample
    if "time" in sample.columns and not sample.rows.opened:
        text += "; the tests of that choice which need single rows were not run"
    return text


def _simulation_errors(result: Corrected, tables: Tables) -> tuple[pd.Series, list[Note]]:
    """What the random draws add to the standard errors, and a note if that is much."""
    estimates = tables.moments("whole")[:, 2]
    slopes = linalg.block_diag(_components.slopes(estimates), 1)
    variances = np.nan_to_num((slopes @ result.trace.error * slopes).sum(axis=1))
    errors = pd.Series(
        np.where(variances > tables.rounding**2, variances, 0) ** 0.5,
        tables.components.index,
        name="simulation_error",
    )
    text = (
        "The random draws leave an error of over 1% in var_firm, as on a badly connected "
        "network. Raise draws, or use method='exact'."
    )
    is_large = errors["var_firm"] > 0.01 * abs(estimates[0])
    return errors, [Note(text, "simulation_error")] if is_large else []
