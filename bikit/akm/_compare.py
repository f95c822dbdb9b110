"""Separate effects for two or more groups of rows, such as men and women, or periods."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import Names, Note, checks, listed, seeds
from bikit._leave_out import Choices
from bikit._linear import complete
from bikit.akm import _components, plots
from bikit.akm._decompose import decompose
from bikit.akm._decomposition import Decomposition, tables_of
from bikit.akm._pair import Pair
from bikit.errors import BikitError, DataError
from bikit.panel import Matches, Panel, matches_of, panel_of
from bikit.results import Estimate, Result
from bikit.tables import encode, get_column

_MAX_GROUPS = 50


class Comparison(Result):
    """The answer of `compare`. Standard errors are computed on first use.

    Attributes
    ----------
    components : DataFrame
        The ``leave_out`` estimates, with a column for each group.
    sizes : DataFrame
        The rows, workers, movers and firms in each group's leave-out set.
    fits : mapping
        Each group's `Decomposition`.
    """

    components: pd.DataFrame
    sizes: pd.DataFrame
    fits: dict[Hashable, Decomposition]
    _sample: Matches
    _controls: list
    _choices: Choices
    _pairs: dict[tuple[Hashable, Hashable], Pair]

    _title = "Variance components with separate effects"

    @cached_property
    def std_errors(self) -> pd.DataFrame:
        """Of ``components``."""
        errors = [tables_of(fit).std_errors for fit in self.fits.values()]
        return pd.concat(errors, axis=1).set_axis(self.components.columns, axis=1)

    def change(self, one: Hashable, other: Hashable) -> pd.DataFrame:
        """The second group's components less the first's: ``estimate`` and ``std_error``.

        The errors allow for units that span the two groups. Those of ``var_noise``, and the
        stayers' part in those of ``var_worker``, take the groups to be independent.
        """
        pair, both = self._pair(one, other), [one, other]
        slopes = [_components.slopes(self.components[name].to_numpy()[:3]) for name in both]
        covariance = (slopes[0] @ pair.covariance_of_components() * slopes[1]).sum(axis=1)
        errors = np.column_stack([self.std_errors[name] for name in both])
        covariance = np.clip(np.r_[covariance, 0], -errors.prod(axis=1), errors.prod(axis=1))
        columns = {
            "estimate": self.components[other] - self.components[one],
            "std_error": np.sqrt((errors**2).sum(axis=1) - 2 * covariance),
        }
        return pd.DataFrame(columns)

    def shared(self, one: Hashable, other: Hashable) -> Estimate:
        """The corrected ``cov`` and ``corr`` of two groups' firm effects, and the ``slope`` of the
        second's on the first's. They are over the firms that both identify, weighted by the rows
        of both."""
        return self._pair(one, other).shared()

    def gap(
        self, one: Hashable, other: Hashable, reference: Hashable | list[Hashable] | None = None
    ) -> Estimate:
        """Split the first group's lead in firm effects (Card, Cardoso and Kline 2016).

        Over the firms that both identify, with a for the first group and b for the second,

            total = E[ψᵃ | a] - E[ψᵇ | b] = E[ψᵃ - ψᵇ | a] + (E[ψᵇ | a] - E[ψᵇ | b]).

        The first term is ``pay_setting`` and the second ``sorting``. Each group's effects have mean
        zero over its rows at the ``reference`` firms, which are taken to pay no premium. Without
        them only sorting is identified.
        """
        return self._pair(one, other).gap(reference)

    def _pair(self, one: Hashable, other: Hashable) -> Pair:
        for name in one, other:
            checks.choice("group", name, self.fits)
        if one == other:
            raise DataError(f"Name two different groups, not {one!r} twice.")
        if (one, other) not in self._pairs:
            fits = {name: self.fits[name] for name in (one, other)}
            self._pairs[one, other] = Pair(self._sample, fits, self._controls, self._choices)
        return self._pairs[one, other]

    def tidy(self) -> pd.DataFrame:
        """A column for each group and for each change to the next. Each component has a row
        ``estimate`` and a row ``std_error``, and the sample sizes follow."""
        tables = {
            str(name): pd.DataFrame({"estimate": self.components[name], "std_error": errors})
            for name, errors in self.std_errors.items()
        }
        tables |= {f"{b} - {a}": self.change(a, b) for a, b in pairwise(self.fits)}
        table = pd.DataFrame({name: part.stack(future_stack=True) for name, part in tables.items()})
        sizes = pd.concat({"sample": self.sizes.rename(columns=str)})
        return pd.concat([table, sizes]).rename_axis(["component", "statistic"])

    def _shown(self) -> pd.DataFrame:
        table = self.tidy().astype(object)
        counts = self.tidy().loc["sample"].map(lambda n: "" if np.isnan(n) else f"{n:,.0f}")
        table.iloc[-len(counts) :] = counts
        return table

    def plot(self, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw each group's components side by side."""
        return plots.components(self.components, title="Components by group", ax=ax)


def compare(
    panel: Panel,
    by: Hashable,
    controls: Names = (),
    *,
    leave_out: str | list[Hashable] = "match",
    sample: str = "pruned",
    stayers: str = "rows",
    method: str = "auto",
    seed: seeds.Seed = 0,
) -> Comparison:
    """Decompose each group of rows with worker effects, firm effects and slopes of its own.

    Each group has its own leave-out set. A worker, and a match, may be in several groups.

    Parameters
    ----------
    panel : Panel
    by : column name
        Such as the sex, or a column that marks periods of several years.
    controls, leave_out, stayers, method, seed
    sample : {"pruned", "maximal"}
        As in `decompose`.

    Notes
    -----
    Two groups together are one regression whose network has two components. What relates them is a
    form in its effects, which is corrected as in `decompose`: θ̂ = φ̂'Qφ̂ - tr(QV̂). A unit that
    spans the groups is left out of both at once.
    """
    checks.choice("sample", sample, ["pruned", "maximal"])
    controls, seed = listed(controls), seeds.frozen(seed)
    matches_of(panel).single("A comparison")
    rows = complete(matches_of(panel), [by], "group")
    rows = rows.with_frame(rows.frame)
    code, names = encode(get_column(rows.frame, by, "group"))
    if not 2 <= len(names) <= _MAX_GROUPS:
        raise DataError(
            f"The column {by!r} has {checks.counted(len(names), 'group')}, and a comparison takes "
            f"from 2 to {_MAX_GROUPS}."
        )
    options: dict[str, Any] = {"sample": sample, "stayers": stayers, "seed": seed}
    fits, notes = {}, []
    for k, name in enumerate(names.tolist()):
        group = panel_of(replace(rows.subset(code == k), dropped={}, notes=()))
        try:
            fits[name] = decompose(group, controls, leave_out, method, **options)
        except BikitError as error:
            raise type(error)(f"In the group {name!r}: {error}") from None
        own: Any = fits[name].notes
        own = [note for note in own if note.kind != "other_components"]  # which is no option here
        notes += [Note(f"In the group {name!r}: {note}", note.kind) for note in own]

    columns = pd.Index(list(fits), name=by, tupleize_cols=False)
    sizes = [
        [p.n_obs, p.n_workers, p.n_movers, p.n_firms] for p in (f.panel for f in fits.values())
    ]
    dropped = {f"dropped from {name}": fit.diagnostics.get("dropped") for name, fit in fits.items()}
    return Comparison(
        components=pd.concat([fit.params for fit in fits.values()], axis=1).set_axis(
            columns, axis=1
        ),
        sizes=pd.DataFrame(sizes, columns, ["rows", "workers", "movers", "firms"]).T,
        fits=fits,
        diagnostics=rows.facts | {name: text for name, text in dropped.items() if text},
        notes=(*rows.notes, *notes),
        _sample=rows,
        _controls=controls,
        _choices=Choices(leave_out, stayers, method, seed=seed, strict=False),
        _pairs={},
    )
