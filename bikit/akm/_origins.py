"""The dual wage ladder: hiring wages by destination and origin (Kline 2024, section 6)."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import Names, Note, distinct, listed, pair_keys, seeds
from bikit._leave_out import (
    Choices,
    Exact,
    Form,
    Moments,
    Uncertainty,
    correlation,
    delta,
    estimate,
)
from bikit._linear import Dummies, complete
from bikit.akm import _components, plots
from bikit.akm._three_way import identified_rows
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Matches, Panel, matches_of, panel_of
from bikit.results import Result, printed, wald
from bikit.tables import encode, get_column, position_of

UNEMPLOYMENT = "unemployment"
_ROWS = pd.Index(["var_destination", "var_origin", "cov", "corr"], name="component")


class HiringOrigins(Result):
    """Destination and origin effects, and their variance components.

    Attributes
    ----------
    destination_effects, origin_effects : Series
        ψ has mean zero over hires. λ is zero for unemployment or, without it, on average.
    components : DataFrame
        Over hires: rows ``var_destination``, ``var_origin``, ``cov`` and ``corr``; columns
        ``plug_in`` and ``leave_out``, and ``std_error`` if it was asked for.
    firm_components : DataFrame
        The same for a firm's own ψ and λ, over the firms that have both, weighted by hires.
    bounds : Series
        `auction_bounds` at the ``leave_out`` column of ``firm_components``.
    coefficients : Series
        Of the controls.
    panel : Panel
        The hires that were used.
    """

    destination_effects: pd.Series
    origin_effects: pd.Series
    components: pd.DataFrame
    firm_components: pd.DataFrame
    bounds: pd.Series
    coefficients: pd.Series
    panel: Panel

    _title = "Hiring wages: destination and origin effects"

    @property
    def params(self) -> pd.Series:
        return self.components["leave_out"]

    @property
    def std_errors(self) -> pd.Series | None:
        """Of `params`, if they were asked for."""
        return self.components.get("std_error")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals for the ``leave_out`` column of `tidy`."""
        if self.std_errors is None:
            raise DataError("There are no standard errors. Ask for them with standard_errors=True.")
        return wald(self.tidy()["leave_out"], self.tidy()["std_error"], level)

    def tidy(self) -> pd.DataFrame:
        """The components over hires, above those over firms."""
        return pd.concat({"hires": self.components, "firms": self.firm_components}, names=["over"])

    def plot(self, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw each firm's origin effect against its destination effect."""
        return plots.draw_ladders(self.destination_effects, self.origin_effects, ax)


def auction_bounds(var_destination: float, var_origin: float, cov: float) -> pd.Series:
    """What the sequential auction model implies, given the moments of ψ and λ across firms.

    Returns
    -------
    Series
        The lower bound (11) on workers' ``bargaining_power``, and the lower bound on the
        ``correlation`` of ψ and λ. The second holds only if bargaining power exceeds one half, and
        is missing unless the first shows that. Both are missing for impossible moments.

    Examples
    --------
    >>> auction_bounds(0.26**2, 0.07**2, 0.25 * 0.26 * 0.07).round(2).to_dict()
    {'bargaining_power': 0.88, 'correlation': 0.84}
    """
    total = var_destination + var_origin + 2 * cov
    power = least = np.nan
    if min(var_destination, var_origin) >= 0 and total > 0:
        power = 0.5 + (var_destination - var_origin) / (2 * total)
        if power > 0.5:
            least = np.sqrt(var_destination / total) * (1 - 0.3 * np.sqrt(var_origin / total))
    return pd.Series({"bargaining_power": power, "correlation": least}, name="at_least")


def hiring_origins(
    panel: Panel,
    origin: Hashable,
    controls: Names = (),
    *,
    unemployment: Hashable | None = None,
    method: str = "auto",
    standard_errors: bool = False,
    seed: seeds.Seed = 0,
) -> HiringOrigins:
    """Fit the hiring wage α + ψ[destination] + λ[origin] + x'δ + ε, Kline's equation (10).

    The sample is the largest set of hires found on which both sets of effects are identified, and
    stay so when any one hire is left out. Errors must be independent across hires.

    Parameters
    ----------
    panel : Panel
        One row a hire. Its firm is the destination.
    origin : column name
        The firm from which the worker was poached, under the same ids as the destinations.
    controls : list of column names or terms
        The correction covers the noise in their coefficients, as in `decompose`.
    unemployment : id, optional
        The origin that marks a hire from unemployment. Rows with a missing origin are then
        dropped. By default a missing origin is that mark, and is reported as "unemployment".
    method : {"auto", "exact", "sketch"}
        As in `decompose`.
    standard_errors : bool
    seed : int or Generator
        For the sketch and the standard errors.

    Notes
    -----
    The components are corrected as those of `decompose` are, θ̂ = φ̂'Qφ̂ - tr(QV̂), with three sets
    of dummies in the design and each hire as a unit (Kline 2024, section 6).
    """
    controls, seed = listed(controls), seeds.frozen(seed)
    matches_of(panel).single("A hire's origin")
    sample = complete(matches_of(panel), controls)
    sample = complete(sample, [] if unemployment is None else [origin], "origin")
    hires = _Hires.of(sample, origin, unemployment)

    choices = Choices("observation", method=method, seed=seed)
    start = hires.identified(hires.by_route)
    result = estimate(start, controls, hires.forms, choices, hires.dummies, hires.identified)
    design = result.design
    uncertainty = Uncertainty(result, seed) if standard_errors else None
    tables = [
        _table(result.moments[name], uncertainty, form) for name, form in result.forms.items()
    ]
    tables += [tables[0] * np.nan] * (2 - len(tables))
    bounds = auction_bounds(*tables[1]["leave_out"].iloc[:3])

    nodes = hires.nodes(design.sample)
    weight = design.dummies.weight
    psi = pd.Series(design.effects[nodes.of_firms], nodes.firms, name="destination_effect")
    lam = pd.Series(design.effects[nodes.of_origins], nodes.origins, name="origin_effect")
    mean_psi, mean_lam = (np.average(design.effects[n], weights=weight) for n in nodes.of_routes)
    n_jobless = 0
    if hires.unemployment in lam.index:
        mean_lam = lam[hires.unemployment]
        jobless = nodes.of_origins[lam.index.get_loc(hires.unemployment)]
        n_jobless = design.sample.match_rows @ (nodes.of_routes[1] == jobless)

    needs = [f"{name.replace('_', ' ')} ≥ {printed(x)}" for name, x in bounds.dropna().items()]
    facts = {
        "origins": f"{len(lam):,}; {n_jobless:,} hires are from unemployment",
        "method": "exact" if isinstance(result.trace, Exact) else "sketch",
        "the auction model needs": ", ".join(needs) or "no bound is available",
    }
    notes = [*design.notes, *_components.warnings(tables[0][["leave_out"]])]
    notes += _components.warnings(tables[1][["leave_out"]], " over firms")
    if "firms" not in result.forms:
        text = "Too few ids are both destinations and origins. Are they spelt alike in both?"
        notes.append(Note(text, "unmatched_ids"))
    used = sample.subset(np.isin(np.arange(sample.n_obs), hires.rows(design.sample)))
    used = replace(used, dropped=design.sample.dropped)
    return HiringOrigins(
        destination_effects=psi - mean_psi,
        origin_effects=lam - mean_lam,
        components=tables[0],
        firm_components=tables[1],
        bounds=bounds,
        coefficients=pd.Series(design.beta, design.names, dtype=float),
        panel=panel_of(used),
        diagnostics=used.facts | facts,
        notes=tuple(notes),
    )


class _Nodes(NamedTuple):
    """Where each effect is in the design."""

    firms: pd.Index
    origins: pd.Index
    of_firms: np.ndarray
    of_origins: np.ndarray
    of_routes: tuple[np.ndarray, np.ndarray]  # each match's destination and origin
    both: tuple[np.ndarray, np.ndarray]  # those of the firms that have the two effects


class _Hires(NamedTuple):
    """Hires as a sample whose "firm" is the route, a destination with an origin."""

    by_route: Matches
    routes: np.ndarray  # the codes of each one's destination, and of its origin
    firms: pd.Index
    origins: pd.Index
    unemployment: Hashable

    @classmethod
    def of(cls, sample: Matches, origin: Hashable, unemployment: Hashable | None) -> "_Hires":
        source, origins, unemployment = _origins(sample, origin, unemployment)
        keys, route = distinct(pair_keys(sample.firm, source, len(origins)))
        by_route = sample.with_frame(sample.frame).recoded(sample.worker, route)
        routes = np.array(np.divmod(keys, len(origins)))
        return cls(by_route, routes, sample.firms, origins, unemployment)

    def rows(self, sample: Matches) -> np.ndarray:
        """Where a part's rows are among all."""
        kept = sample.single().kept
        return np.arange(sample.n_obs) if kept is None else np.flatnonzero(kept)

    def identified(self, sample: Matches) -> Matches:
        codes = np.array([sample.worker, *self.routes[:, sample.firms[sample.firm]]])
        order = np.lexsort((sample.y, *codes[::-1]))  # random draws must not follow row order
        rows = order[identified_rows(codes[:, order])]
        if not len(rows) or min(len(np.unique(code)) for code in codes[1:, rows]) < 2:
            raise NotIdentifiedError(
                "No set of hires identifies both destination and origin effects with a row to "
                "spare. That takes workers with several hires, and firms that both hire and lose "
                "several."
            )
        return sample.subset(np.isin(np.arange(sample.n_obs), rows), "outside the identified set")

    def nodes(self, sample: Matches) -> _Nodes:
        (firms, to), (origins, came) = map(
            distinct, self.routes[:, sample.firms[sample.graph.firm]]
        )
        of_firms = sample.n_workers + np.arange(len(firms))
        of_origins = sample.n_workers + len(firms) + np.arange(len(origins))
        firms, origins = self.firms[firms], self.origins[origins]
        as_origin = origins.get_indexer(firms)
        has_both = (as_origin >= 0) & np.array([firm != self.unemployment for firm in firms])
        both = of_firms[has_both], of_origins[as_origin[has_both]]
        return _Nodes(firms, origins, of_firms, of_origins, (of_firms[to], of_origins[came]), both)

    def dummies(self, sample: Matches) -> Dummies:
        """Destinations can rise as origins fall, so one of each is tied."""
        nodes = self.nodes(sample)
        return Dummies(
            nodes=[sample.graph.worker, *nodes.of_routes],
            weight=sample.match_weights,
            n_workers=sample.n_workers,
            n_nodes=nodes.of_origins[-1] + 1,
            ties=(nodes.of_firms[:1], nodes.of_origins[:1]),
            pairs=nodes.both,
        )

    def forms(self, sample: Matches) -> dict[Hashable, Form]:
        nodes = self.nodes(sample)
        forms: dict[Hashable, Form] = {"hires": Form(nodes.of_routes, sample.match_weights)}
        if len(nodes.both[0]) > 1:
            hired = np.bincount(nodes.of_routes[0], sample.match_weights)
            forms["firms"] = Form(nodes.both, hired[nodes.both[0]])
        return forms


def _origins(
    sample: Matches, origin: Hashable, unemployment: Hashable | None
) -> tuple[np.ndarray, pd.Index, Hashable]:
    codes, names = encode(get_column(sample.frame, origin, "origin"))
    if unemployment is not None:
        position_of(names, unemployment, "origin")
    elif (codes < 0).any():
        if UNEMPLOYMENT in names:
            raise DataError(
                f"The column {origin!r} has both missing values and the id {UNEMPLOYMENT!r}. "
                "Say with unemployment= which id marks a hire from unemployment."
            )
        codes = np.where(codes < 0, len(names), codes)
        as_firm = sample.firms.get_indexer(names)  # missing values turn whole numbers into floats
        spelt = [
            sample.firms[j] if j >= 0 else name for j, name in zip(as_firm, names, strict=True)
        ]
        names = pd.Index([*spelt, UNEMPLOYMENT], dtype=object, name=origin, tupleize_cols=False)
    return codes, names, UNEMPLOYMENT if unemployment is None else unemployment


def _table(moments: Moments, uncertainty: Uncertainty | None, form: Form) -> pd.DataFrame:
    plug_in, _, leave_out = moments
    columns = {"plug_in": plug_in, "leave_out": leave_out}
    table = pd.DataFrame({name: [*m, correlation(*m)] for name, m in columns.items()}, _ROWS)
    if uncertainty is not None:
        covariance = delta(_components.slopes(leave_out), uncertainty.covariances([form]))
        table["std_error"] = covariance.diagonal().clip(0) ** 0.5
    return table
