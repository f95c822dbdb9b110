"""The variance decomposition and its corrections for noise (Kline 2024, sections 4.1 and 4.2).

Each component is a quadratic form in the effects. Plugging in estimated effects adds a bias that
is linear in the errors' variances, equation (5). The columns of the result differ in what they put
there: nothing, one variance for all, or the leave-out estimates of equation (7).
"""

from collections.abc import Hashable
from functools import partial

import numpy as np
import pandas as pd

from bikit._base import Names, checks, listed, seeds
from bikit._linear import Regression
from bikit.akm import (
    _bias,
    _components,
    _dask_errors,
    _moments,
    _notes,
    _robust,
    _sample,
    _sketch,
    _uncertainty,
    _units,
)
from bikit.akm._dask_regression import regress
from bikit.akm._dask_terms import with_controls
from bikit.akm._decomposition import Decomposition
from bikit.akm._fit import effects_by_id
from bikit.akm._forms import Forms
from bikit.akm._leverage import Leverage
from bikit.akm._sample import LeaveOutFit
from bikit.errors import DataError
from bikit.panel import Collapsed, Matches, Panel, matches_of, panel_of
from bikit.tables import encode, get_column

_MAX_SUBGROUPS = 500


def decompose(
    panel: Panel,
    controls: Names = (),
    leave_out: str = "match",
    method: str = "auto",
    standard_errors: bool = False,
    *,
    sample: str = "pruned",
    stayers: str = "rows",
    by: Hashable | None = None,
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
    leave_out : {"match", "observation"}
        "match" allows errors to be correlated within a match.
    method : {"auto", "exact", "sketch"}
        "sketch" uses random draws in place of the inverse. "auto" is exact unless that would take
        a dense block of over 5,000 nodes.
    standard_errors : bool
        Also compute standard errors, and the diagnostic for bottlenecks.
    sample : {"pruned", "maximal"}
        The rule for the leave-out set, as in `Panel.leave_out_connected`.
    stayers : {"rows", "impute"}
        A stayer's only match cannot be left out. "rows" leaves out one row at a time, so that
        ``var_worker`` is too high under serial correlation. "impute" allows any serial
        correlation, and assumes that a stayer's rows are as noisy as a mover's.
    by : column name, optional
        Also compute the components within each of this column's groups of rows.
    convention : "LeaveOutTwoWay", optional
        Give that package's numbers. It takes the controls' coefficients as known, divides by
        n - 1, and centres outcomes in a way that makes the answer depend on their level.
    draws : int, optional
        For the sketch. By default 40, or up to 1,000 if var_firm then has an error above 0.5%.
        With standard errors, 400. If 1,000 would be too few, as on a badly connected network, the
        slowest directions are first taken out exactly.
    seed : int or Generator
        For the sketch, and for a small term in the standard errors.
    n_jobs : int, optional
        Processes for the sketch, as in `bikit.montecarlo.run`.

    Raises
    ------
    NotIdentifiedError
        If the network has no cycle of movers.

    Examples
    --------
    >>> import bikit as bk
    >>> panel, truth = bk.akm.simulate.wages(bk.network.simulate.economy())
    >>> estimates = decompose(panel).components.loc["var_firm"]
    >>> bool(estimates["leave_out"] < estimates["plug_in"])
    True
    """
    checks.choice("leave_out", leave_out, ["match", "observation"])
    checks.choice("method", method, ["auto", "exact", "sketch"])
    checks.choice("convention", convention, [None, "LeaveOutTwoWay"])
    checks.choice("stayers", stayers, ["rows", "impute"])
    controls, rng = listed(controls), seeds.generator(seed, "sketch")
    if leave_out == "observation":
        matches_of(panel).require_rows("leave_out='observation'")
    chosen = with_controls(matches_of(panel), controls).leave_out_connected(sample)
    needs_rows = standard_errors or leave_out == "observation"
    weights, levels = _subgroups(chosen, by)

    fitting = _fit if convention is None else _fit_as_the_peer
    model, fit = fitting(chosen, controls, method, leave_out, stayers, needs_rows)  # equation (1)
    if model.sample is not chosen:
        chosen, (weights, levels) = model.sample, _subgroups(model.sample, by)
    if standard_errors and draws is None:
        draws = 400  # they need each leverage, where the estimates need only averages
    noise = _correct(fit, weights, draws, rng, n_jobs)  # equations (5) and (7)
    scale = 1.0 if convention is None else chosen.n_obs / (chosen.n_obs - 1)
    moments = scale * _moments.corrected(model, weights, noise.bias)
    total = scale * _moments.total_variance(model)
    components, *groups = (_moments.table(m, total) for m in moments)

    simulation, how, notes = _simulation_errors(fit.model, components, noise)
    notes += _notes.on_serial_correlation(model, noise.leverage, leave_out, stayers)
    std_errors = eigenvalues = None
    splits: dict[str, _robust.Split] = {}
    if standard_errors:
        std_errors, eigenvalues, splits = _standard_errors(
            fit, noise.leverage, weights, components, groups, rng
        )
        notes += _uncertainty.warnings(eigenvalues)

    on_fit = (_notes.on_fit if convention is None else _notes.on_known_controls)(model, controls)
    left_out = f"one {leave_out} at a time" + "; stayers' noise imputed" * (stayers == "impute")
    workers, firms = effects_by_id(model, model.twoway.share(model.twoway.weight, "firm"))
    again = {"sample": sample, "stayers": stayers, "convention": convention, "seed": seed}
    return Decomposition(
        components=components,
        std_errors=std_errors,
        eigenvalue_shares=eigenvalues,
        simulation_errors=simulation,
        subgroups=pd.concat([g[:4] for g in groups], keys=levels, names=[by]) if groups else None,
        worker_effects=workers,
        firm_effects=firms,
        coefficients=pd.Series(model.beta, model.names, dtype=float),
        method="exact" if fit.exact else "sketch",
        panel=panel_of(chosen),
        diagnostics=chosen.facts | {"left out": left_out, "method": how} | _robust.describe(splits),
        notes=(*on_fit, *_components.warnings(components), *notes),
        _controls=_moments.control_terms(moments[0]) if model.names else {},
        _splits=splits,
        _with_errors=partial(decompose, panel, controls, leave_out, method, True, **again),  # type: ignore[arg-type]
    )


def _fit(
    sample: Matches, controls: list, method: str, leave_out: str, stayers: str, needs_rows: bool
) -> tuple[Regression, LeaveOutFit]:
    """The regression, and the fit that units are left out of. Here they are the same."""
    fit = _sample.fit_leaving_out(sample, controls, method, leave_out, stayers, needs_rows)
    return fit.model, fit


def _fit_as_the_peer(
    sample: Matches, controls: list, method: str, leave_out: str, stayers: str, needs_rows: bool
) -> tuple[Regression, LeaveOutFit]:
    """LeaveOutTwoWay partials the controls out first."""
    model = _sample.with_rows_to_spare(regress(sample, controls))
    net = sample
    if model.names and model.net.outcome is not None:
        net = model.net.with_outcome(model.net.outcome - model.offset)
    fit = _sample.fit_leaving_out(net, [], method, leave_out, stayers, needs_rows)
    if leave_out == "match":
        fit = fit._replace(units=_units.centred_as_the_peer(fit.units, fit.model))
    return model if model.names else fit.model, fit


def _correct(
    fit: LeaveOutFit,
    weights: list[np.ndarray],
    draws: int | None,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> _sketch.Sketched:
    """The leverages and the bias. The exact route is a sketch with no draws and no error."""
    model, units, rows = fit.model, fit.units, fit.rows
    if fit.exact:
        leverage = Leverage(model.twoway.leverage)
        bias = _bias.through_network(model, _bias.match_noise(units, leverage), weights)
        found = _sketch.Sketched(leverage, bias, np.zeros((6, 6)), draws=0)
    else:
        found = _sketch.through_network(model, units, weights, draws, rng, n_jobs)
    if fit.on_dask is None:
        more = _bias.through_controls(model, units, rows, found.leverage, weights)
    else:
        more = fit.on_dask.through_controls(found.leverage, weights)
    return found._replace(bias=_bias.Bias(*np.add(found.bias, more)))


def _standard_errors(
    fit: LeaveOutFit,
    leverage: Leverage,
    weights: list[np.ndarray],
    components: pd.DataFrame,
    groups: list[pd.DataFrame],
    rng: np.random.Generator,
) -> tuple[pd.Series, pd.Series, dict[str, _robust.Split]]:
    """The whole sample's errors and its bottlenecks. The groups' errors go into their tables."""
    whole = _sampling_error(fit, leverage, fit.model.twoway.weight, rng)
    found = whole.std_errors(components["leave_out"]), *whole.bottlenecks(components["leave_out"])
    for table, weight in zip(groups, weights[1:], strict=True):
        inside = _sampling_error(fit, leverage, weight, rng)
        table["std_error"] = inside.std_errors(table["leave_out"])
    return found


def _sampling_error(
    fit: LeaveOutFit, leverage: Leverage, weight: np.ndarray, rng: np.random.Generator
) -> _uncertainty.Uncertainty:
    if isinstance(fit.model.sample, Collapsed):
        return _dask_errors.uncertainty(fit, leverage, weight, rng)
    exact = fit.exact and weight is fit.model.twoway.weight
    return _uncertainty.Uncertainty(Forms(fit, leverage, weight, rng), exact)


def _simulation_errors(
    model: Regression, components: pd.DataFrame, found: _sketch.Sketched
) -> tuple[pd.Series, str, list[str]]:
    """What the random draws add, a description of the route, and any note on it."""
    errors = pd.Series(0.0, components.index, name="simulation_error")
    if not found.draws:
        return errors, f"exact ({model.twoway.laplacian.describe()})", []
    errors[:] = _uncertainty.delta(components["leave_out"], found.covariance[:3, :3])
    errors["var_noise"] = np.sqrt(found.covariance[5, 5])
    how = f"sketch with {found.draws:,} draws"
    if found.directions:
        how += f" and {found.directions:,} slow directions taken out"
    how += f"; simulation error of var_firm {errors['var_firm']:.1e}"
    note = (
        "The random draws leave an error of over 1% in var_firm, as on a badly connected "
        "network. Raise draws, or use method='exact'."
    )
    large = errors["var_firm"] > 0.01 * abs(components.loc["var_firm", "leave_out"])
    return errors, how, [note] if large else []


def _subgroups(sample: Matches, by: Hashable | None) -> tuple[list[np.ndarray], list[Hashable]]:
    """Match weights for the whole sample and then for each group, and the groups' names."""
    if by is None:
        return [sample.match_weights], []
    codes, levels = encode(get_column(sample.frame, by, "by"))
    if len(levels) > _MAX_SUBGROUPS or len(levels) * sample.graph.n_matches > 400_000_000:
        raise DataError(
            f"The column {by!r} has {len(levels):,} groups. The limit is {_MAX_SUBGROUPS}, and "
            "400 million groups × matches. Merge some."
        )
    names = list(levels) + ["(missing)"] * bool((codes < 0).any())
    masks = (codes == (k if k < len(levels) else -1) for k in range(len(names)))
    inside = [np.bincount(sample.match, mask * sample.w) for mask in masks]
    return [sample.match_weights, *inside], names
