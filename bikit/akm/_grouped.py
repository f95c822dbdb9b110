"""Estimators that pool firms into a few groups (Kline 2024, section 4.3)."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import Names, Note, checks, listed, seeds
from bikit._linear import Regression, complete
from bikit.akm import _checks, _clustering, _components, _mixture, plots
from bikit.akm._random_effects import Residuals
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Matches, Panel, matches_of, panel_of
from bikit.results import Result
from bikit.tables import by_agent, encode, get_column

_MAX_GROUPS = {"fixed": 1_000, "cre": 1_000, "mixture": 100}
_MAX_TYPES = 30


class Grouped(Result):
    """Variance components from grouped firms.

    Attributes
    ----------
    components : DataFrame
        The rows of `decompose`, in the column ``estimate``.
    firm_groups : Series
        Each firm's group, numbered from 1 in order of mean outcome.
    groups : DataFrame
        Each group's ``firms``, ``share`` of rows, ``mean_outcome`` and ``effect``; with
        ``model="cre"`` also the variance of firm effects inside it, ``dispersion``.
    type_means, type_shares : DataFrame or None
        For the mixture: each worker type's mean outcome in each group, and share of its rows.
    log_likelihood : Series or None
        For the mixture: its value after each step from the best start, up to a constant.
    panel : Panel
    """

    components: pd.DataFrame
    firm_groups: pd.Series
    groups: pd.DataFrame
    type_means: pd.DataFrame | None = None
    type_shares: pd.DataFrame | None = None
    log_likelihood: pd.Series | None = None
    panel: Panel

    _title = "Variance decomposition with grouped firms"

    @property
    def params(self) -> pd.Series:
        return self.components["estimate"]

    def tidy(self) -> pd.DataFrame:
        """The components."""
        return self.components

    def plot(self) -> "style.Figure":
        """Draw mean outcomes by firm group and, for the mixture, the shares of worker types."""
        return plots.draw_groups(self.groups, self.type_means, self.type_shares)


def grouped(
    panel: Panel,
    n_groups: int = 10,
    model: str = "mixture",
    controls: Names = (),
    *,
    groups: Hashable | None = None,
    n_types: int = 6,
    interactions: bool = False,
    reclassify: int = 0,
    n_starts: int = 5,
    seed: seeds.Seed = 0,
) -> Grouped:
    """Group firms by their wage distributions, and decompose the variance with group effects.

    Only the groups must be connected, so every row is used. To compare with `decompose`, pass its
    ``panel``. Components are weighted by rows, as there.

    Parameters
    ----------
    panel : Panel
    n_groups : int
    model : {"mixture", "fixed", "cre"}
        "fixed" has an effect for each worker and each group. "mixture" has a few types of worker
        (Bonhomme, Lamadon and Manresa 2019). "cre", correlated random effects, lets firms vary
        inside a group, and workers sort on that variation.
    controls : list of column names
        Partialled out with worker and group effects.
    groups : column name, optional
        Groups of your own, such as industries, in place of k-means.
    n_types : int
        The mixture's worker types.
    interactions : bool
        Give the mixture a free mean for each type and group. The components are then those of
        the best additive fit, and what that leaves counts as noise.
    reclassify : int
        Rounds in which the mixture may move firms to groups that fit their workers better.
    n_starts : int
        For k-means, and again for the mixture.
    seed : int or Generator
    """
    checks.choice("model", model, _MAX_GROUPS)
    if model != "mixture" and (interactions or reclassify):
        raise DataError("interactions and reclassify belong to model='mixture'.")
    matches_of(panel).single()
    controls, n_starts = listed(controls), checks.whole("n_starts", n_starts)
    sample = complete(
        complete(matches_of(panel), controls), [] if groups is None else [groups], "group"
    )
    if not sample.n_movers:
        raise NotIdentifiedError("Nobody changes firm, so firms cannot be told from their workers.")
    rng, y = seeds.generator(seed, "groups"), sample.y
    given = None if groups is None else _given_groups(sample, groups)
    n_groups = checks.whole("n_groups", n_groups) if given is None else int(given.max()) + 1
    checks.between("n_groups", n_groups, 1, _MAX_GROUPS[model])
    for _ in range(2 if controls and given is None else 1):  # again once controls are taken out
        group = _clustering.cluster(sample, y, n_groups, n_starts, rng) if given is None else given
        fixed = _with_group_effects(sample, group, controls)
        y, psi = fixed.y, fixed.sides[1]

    total = _components.variance(y, sample.weights)
    facts = {"model": f"{model}, {checks.counted(n_groups, 'group')}"}
    extra, columns, notes = {}, {}, []
    if model == "mixture":
        checks.between("n_types", checks.whole("n_types", n_types), 1, _MAX_TYPES)
        level, unit = y.mean(), total**0.5 or 1.0
        mixture = _mixture.Mixture(sample, (y - level) / unit, group, interactions)
        fitted, history = mixture.fit(psi / unit, n_types, n_starts, rng)
        for _ in range(checks.whole("reclassify", reclassify, 0)):
            if not mixture.reclassify(fitted):
                break
            fitted, history = mixture.finish(fitted, history)
        weight, mean = mixture.totals(mixture.expect(fitted)[0])[1], level + unit * fitted.mean
        moments, psi, left = _mixture.components(mean, weight)
        facts["EM"] = f"{n_types} types, converged in {len(history) - 1} steps from the best start"
        collapsed = fitted.log_variance < np.log(_mixture.LEAST_VARIANCE) + 1e-6
        if (weight * collapsed).sum() > weight.sum() / 100:  # a few rows move no component
            text = (
                "Some type has almost no variance in some group, as happens with a discrete or "
                "capped outcome. The mixture may be fitting that spike; try fewer types."
            )
            notes.append(Note(text, "collapsed_type"))
        if interactions:
            facts["interaction variance (in var_noise)"] = f"{left:.4f}"
        if reclassify:
            facts["reclassified"] = checks.counted(int((mixture.group != group).sum()), "firm")
        group, ranks = mixture.group, np.argsort(mean @ weight.sum(axis=0))
        extra = {"type_means": mean[ranks], "type_shares": (weight / weight.sum(axis=0))[ranks]}
    else:
        residuals = Residuals(sample.with_outcome(y), group, psi)
        moments = residuals.moments(dispersed=model == "cre")
        columns = {"dispersion": residuals.dispersion} if model == "cre" else {}

    size = np.bincount(group[sample.firm], sample.w)
    outcome = np.bincount(group[sample.firm], sample.w * y) / size
    order, names = np.argsort(outcome), pd.RangeIndex(1, n_groups + 1, name="group")
    table = {"firms": np.bincount(group), "share": size / size.sum(), "mean_outcome": outcome}
    table["effect"] = psi - np.average(psi, weights=size)
    by_type = {
        name: pd.DataFrame(x[:, order], pd.RangeIndex(1, n_types + 1, name="type"), names)
        for name, x in extra.items()
    }
    components = _components.table({"estimate": moments}, total)
    return Grouped(
        components=components,
        firm_groups=pd.Series(np.argsort(order)[group] + 1, sample.firms, name="group"),
        groups=pd.DataFrame(table | columns).iloc[order].set_axis(names),
        type_means=by_type.get("type_means"),
        type_shares=by_type.get("type_shares"),
        log_likelihood=pd.Series(history, name="log_likelihood") if by_type else None,
        panel=panel_of(sample),
        diagnostics=sample.facts | facts,
        notes=(
            *_checks.on_rows_as_units(fixed),
            *_checks.on_fit(fixed),
            *_checks.on_known_controls(fixed),
            *notes,
            *_components.warnings(components.set_axis([model], axis=1)),
        ),
    )


def _given_groups(sample: Matches, name: Hashable) -> np.ndarray:
    codes = encode(get_column(sample.frame, name, "groups"))[0]
    return by_agent(sample.firm, sample.firms, pd.Series(codes, name=name), "firm").astype(int)


def _with_group_effects(sample: Matches, group: np.ndarray, controls: list) -> Regression:
    pooled = sample.recoded(sample.worker, group[sample.firm])
    pooled = pooled.opened([sample.columns["time"]] if "time" in sample.columns else [])
    if pooled.graph.n_components > 1:
        raise NotIdentifiedError(
            f"Movers do not connect the {group.max() + 1} groups, so their effects cannot be "
            "compared. Ask for fewer groups, or use panel.largest_connected()."
        )
    return Regression(pooled, controls)
