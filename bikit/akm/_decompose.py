"""The variance decomposition and its corrections for noise (Kline 2024, sections 4.1 and 4.2).

Each component is a quadratic form in the effects. Plugging in estimated effects adds a bias that
is linear in the errors' variances, equation (5). The columns of the result differ in what they put
there: nothing, one variance for all, or the leave-out estimates of equation (7).
"""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import Names, checks, listed, seeds
from bikit._linear import Regression, complete
from bikit.akm import _components, _noise, _sketch, _uncertainty, plots
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Matches, Panel, matches_of, panel_of
from bikit.results import Result, wald
from bikit.tables import encode, get_column

_AUTO_BLOCK = 5_000  # the largest dense block that method="auto" accepts: about 1.5 GB
_MAX_SUBGROUPS = 500
_COLUMNS = ["plug_in", "homoskedastic", "leave_out"]


class Decomposition(Result):
    """Variance components, weighted by rows.

    Attributes
    ----------
    components : DataFrame
        Rows ``var_firm``, ``var_worker``, ``cov``, ``corr`` and ``var_noise``; columns
        ``plug_in``, ``homoskedastic`` and ``leave_out``. In each column, var_firm + var_worker +
        2 cov + var_noise is the variance of the outcome net of controls.
    std_errors : Series or None
        Of the ``leave_out`` column, if they were asked for.
    eigenvalue_shares : Series or None
        With standard errors: the largest squared eigenvalue's share in each quadratic form.
        Above 0.1, the normal approximation is in doubt.
    simulation_errors : Series
        The standard error that random draws add to the ``leave_out`` column; zero if exact.
    subgroups : DataFrame or None
        The components within each group of ``by``.
    worker_effects, firm_effects, coefficients : Series
        The least-squares fit on this sample, with a mean firm effect of zero.
    method : str
        "exact" or "sketch".
    panel : Panel
        The leave-out sample that was used.
    """

    components: pd.DataFrame
    std_errors: pd.Series | None
    eigenvalue_shares: pd.Series | None
    simulation_errors: pd.Series
    subgroups: pd.DataFrame | None
    worker_effects: pd.Series
    firm_effects: pd.Series
    coefficients: pd.Series
    method: str
    panel: Panel
    _controls: dict[str, float]

    _title = "Variance decomposition"

    @property
    def params(self) -> pd.Series:
        """The ``leave_out`` column."""
        return self.components["leave_out"]

    def tidy(self) -> pd.DataFrame:
        """The components, and a column ``std_error`` if there are any."""
        if self.std_errors is None:
            return self.components
        return self.components.assign(std_error=self.std_errors)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals for the ``leave_out`` column."""
        if self.std_errors is None:
            raise DataError("There are no standard errors. Decompose with standard_errors=True.")
        return wald(self.params, self.std_errors, level)

    def accounting(self) -> pd.DataFrame:
        """Terms that add up to the outcome's variance, which is the last row, ``total``.

        The terms that involve controls are plug-in values in every column.
        """
        rows = self.components.T
        terms = {
            "firms": rows["var_firm"],
            "workers": rows["var_worker"],
            "sorting": 2 * rows["cov"],
        }
        table = pd.DataFrame(terms | self._controls | {"noise": rows["var_noise"]})
        return table.assign(total=table.sum(axis=1)).T

    def shares(self, of: str = "total") -> pd.DataFrame:
        """The terms as shares of the ``"total"`` variance, or of the ``"signal"``.

        The signal is the variance of α + ψ. Shares of it can be compared across data sets that
        differ in noise.
        """
        checks.choice("of", of, ["total", "signal"])
        terms = self.accounting().iloc[: -1 if of == "total" else 3]
        return terms / terms.sum()

    def plot(self, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw the three estimates of each term."""
        return plots.components(self.components, ax=ax)


def decompose(
    panel: Panel,
    controls: Names = (),
    leave_out: str = "match",
    method: str = "auto",
    standard_errors: bool = False,
    *,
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
    controls : list of column names
        As in `fit`. They are partialled out with the full fit.
    leave_out : {"match", "observation"}
        "match" allows errors to be correlated within a match. A stayer's noise is measured row by
        row in either case, so ``var_worker`` is an upper bound under serial correlation.
    method : {"auto", "exact", "sketch"}
        "sketch" uses random draws in place of the inverse. "auto" is exact unless that would take
        a dense block of over 5,000 nodes.
    standard_errors : bool
        Also compute standard errors, and the diagnostic for bottlenecks.
    by : column name, optional
        Also compute the components within each of this column's groups of rows.
    convention : "LeaveOutTwoWay", optional
        Give that package's numbers. It divides by n - 1, and centres outcomes in a way that makes
        the answer depend on their level.
    draws : int, optional
        For the sketch. By default 40, or up to 1,000 if var_firm then has an error above 0.5%.
        With standard errors, 400.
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
    rng = seeds.generator(seed, "sketch")
    sample = complete(matches_of(panel), controls := listed(controls)).leave_out_connected()
    if standard_errors or leave_out == "observation":
        sample.require_rows(
            "standard_errors=True" if standard_errors else "leave_out='observation'"
        )
    weights, levels = _subgroups(sample, by)

    model = Regression(sample, controls)  # equation (1)
    if model.degrees_of_freedom <= 0:
        raise NotIdentifiedError("The effects and controls fit every row. Use fewer controls.")
    if method == "auto":
        method = "exact" if model.twoway.laplacian.fits(_AUTO_BLOCK) else "sketch"
    if method == "exact":
        bias = _exact_bias(model, weights, leave_out, convention)  # equations (5) and (7)
    else:  # standard errors need each leverage, where the estimates need only averages
        draws = 400 if standard_errors and draws is None else draws
        bias = _sketch.corrections(model, weights, leave_out, convention, draws, rng, n_jobs)
    scale = 1.0 if convention is None else sample.n_obs / (sample.n_obs - 1)
    components, *groups = _tables(model, weights, bias, scale)

    simulation, how, notes = _simulation_errors(model, components, bias)
    std_errors = eigenvalues = None
    if standard_errors:
        forms = _uncertainty.Forms(model, bias.leverage, leave_out, method == "exact", rng)
        std_errors = forms.std_errors(components["leave_out"])
        eigenvalues = forms.eigenvalue_shares()
        notes += _uncertainty.warnings(eigenvalues)

    alpha, psi = model.effects
    shift = np.average(psi[sample.graph.firm], weights=sample.match_weights)
    return Decomposition(
        components=components,
        std_errors=std_errors,
        eigenvalue_shares=eigenvalues,
        simulation_errors=simulation,
        subgroups=pd.concat([g[:4] for g in groups], keys=levels, names=[by]) if groups else None,
        worker_effects=pd.Series(alpha + shift, sample.workers, name="worker_effect"),
        firm_effects=pd.Series(psi - shift, sample.firms, name="firm_effect"),
        coefficients=pd.Series(model.beta, model.names, dtype=float),
        method=method,
        panel=panel_of(sample),
        diagnostics=sample.facts | {"left out": f"one {leave_out} at a time", "method": how},
        notes=(*sample.notes, *_components.warnings(components), *notes),
        _controls={name: scale * value for name, value in _control_terms(model).items()},
    )


def _exact_bias(
    model: Regression, weights: list[np.ndarray], leave_out: str, convention: str | None
) -> _sketch.Corrections:
    twoway = model.twoway
    leverage = _noise.Leverage(twoway.leverage)
    omega = _noise.cross_fit(model, leverage, leave_out, convention)
    sandwich = twoway.laplacian.sandwich(omega)
    unit_bias = [twoway.bias(w, twoway.weight, twoway.inverse) for w in weights]
    bias = [twoway.bias(w, omega, sandwich) for w in weights]
    return _sketch.Corrections(leverage, unit_bias, bias, np.zeros((3, 3)), draws=0)


def _tables(
    model: Regression, weights: list[np.ndarray], bias: _sketch.Corrections, scale: float
) -> Iterator[pd.DataFrame]:
    """The components under each weighting of the matches."""
    sigma2 = model.squared_residuals / model.degrees_of_freedom
    for w, unit, cross_fit in zip(weights, bias.unit_bias, bias.bias, strict=True):
        plug_in = model.twoway.moments(w, model.effects)
        columns = scale * np.array([plug_in, plug_in - sigma2 * unit, plug_in - cross_fit])
        yield _components.table(
            dict(zip(_COLUMNS, columns, strict=True)), scale * model.total_variance
        )


def _simulation_errors(
    model: Regression, components: pd.DataFrame, bias: _sketch.Corrections
) -> tuple[pd.Series, str, list[str]]:
    """What the random draws add, a description of the route, and any note on it."""
    errors, estimates = (
        pd.Series(0.0, components.index, name="simulation_error"),
        components["leave_out"],
    )
    if not bias.draws:
        return errors, f"exact ({model.twoway.laplacian.describe()})", []
    errors[:] = _uncertainty.delta(estimates, bias.covariance)
    how = f"sketch with {bias.draws:,} draws; simulation error of var_firm {errors['var_firm']:.1e}"
    note = (
        "The random draws leave an error of over 1% in var_firm, as on a badly connected "
        "network. Raise draws, or use method='exact'."
    )
    return errors, how, [note] if errors["var_firm"] > 0.01 * abs(estimates["var_firm"]) else []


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


def _control_terms(model: Regression) -> dict[str, float]:
    if not model.names:
        return {}
    sample, (alpha, psi) = model.sample, model.effects
    parts = {
        "controls": model.explained,
        "controls with firms": 2 * psi[sample.firm],
        "controls with workers": 2 * alpha[sample.worker],
    }
    return {
        name: _components.covariance(model.explained, v, sample.weights)
        for name, v in parts.items()
    }
