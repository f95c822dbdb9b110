"""From the corrected moments to the tables of a decomposition."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import Note
from bikit._leave_out import (
    Choices,
    Corrected,
    Split,
    Uncertainty,
    correlation,
    delta,
    intervals,
    splits,
)
from bikit.akm import _components

_COLUMNS = ["plug_in", "homoskedastic", "leave_out"]
_ROWS = _components.ROWS


class Tables:
    """Parts are the names of the forms, and "between". Errors are computed on first use."""

    def __init__(self, result: Corrected, choices: Choices) -> None:
        self.result, self.seed = result, choices.seed
        sample = result.design.sample
        self.is_connected = sample.graph.n_components == 1
        self.scale = sample.n_obs / (sample.n_obs - 1) if choices.as_the_peer else 1.0
        self.rounding = 1e-13 * _components.outcome_variance(sample)
        self._covariances: dict[Any, Any] = {}

    def moments(self, part: Any) -> np.ndarray:
        """var_firm, var_worker and cov in rows, with NaN for what is not identified."""
        moments = self.result.moments
        if part == "between" and self.is_connected:
            return self.moments("whole") - self.moments("within")
        part = self._form_of(part)
        estimates = (
            self.scale * np.transpose(moments[part]) if part in moments else np.full((3, 3), np.nan)
        )
        estimates[abs(estimates) < self.rounding] = 0  # as the variance of firms within firms is
        if not self.result.units.knows_levels:
            estimates[1, 2] = np.nan
        return estimates

    def _form_of(self, part: Any) -> Any:
        """In a sample of several components, the whole is taken about their means."""
        return "whole" if part == "within" and part not in self.result.forms else part

    def of(self, part: Any, standard_errors: bool = False) -> pd.DataFrame:
        """The three moments and the correlation."""
        columns = zip(_COLUMNS, self.moments(part).T, strict=True)
        rows = pd.Index(_ROWS[:4], name="component")
        table = pd.DataFrame({name: [*m, correlation(*m)] for name, m in columns}, rows)
        return table.assign(std_error=self.errors(part)) if standard_errors else table

    @cached_property
    def components(self) -> pd.DataFrame:
        design = self.result.design
        table = self.of("whole") * (1 if self.is_connected else np.nan)
        residual = design.squared_residuals / design.dummies.weight.sum()
        table.loc["var_noise"] = self.scale * (residual + self._bias("fitted"))
        if not self.result.units.knows_levels:
            table.loc["var_noise", "leave_out"] = np.nan
        return table

    def _bias(self, part: str) -> np.ndarray:
        """What each column of the table takes off that part of the whole sample's `Bias`."""
        equal, measured = (getattr(bias, part) for bias in self.result.biases["whole"])
        return np.transpose([0 * equal, self.result.design.sigma2 * equal, measured])

    def control_terms(self) -> dict[str, np.ndarray]:
        """The variance of Xβ and twice its covariances with the effects."""
        design, form = self.result.design, self.result.forms["whole"]
        if not design.names:
            return {}
        explained = form.centred((design.sample.match_means - design.means)[:, None])[:, 0]
        plug_in = np.array([(form.share * explained) @ design.effects[n] for n in form.nodes])
        bias = self._bias("with_controls")
        with_firms, with_workers = 2 * self.scale * (plug_in[:, None] - bias)
        others = np.array([1, 1, 2, 1]) @ self.components.drop("corr").to_numpy()
        own = self.scale * _components.outcome_variance(design.sample) - others
        terms = {
            "controls": own - with_firms - with_workers,
            "controls with firms": with_firms,
            "controls with workers": with_workers,
        }
        return {name: np.where(np.isnan(own), np.nan, term) for name, term in terms.items()}

    def subgroups(
        self, by: Hashable | None, names: list[Hashable] | None, standard_errors: bool
    ) -> pd.DataFrame | None:
        if names is None:
            return None
        tables = [self.of(("by", name), standard_errors) for name in names]
        return pd.concat(tables, keys=names, names=[by])

    def between(self, standard_errors: bool) -> pd.DataFrame | None:
        if self.is_connected and "within" not in self.result.forms:
            return None
        parts = "between", "within"
        columns = {part: self.moments(part)[:, 2] for part in parts}
        if standard_errors:
            columns |= {f"{part}_std_error": self.errors(part)[:3] for part in parts}
        return pd.DataFrame(columns, self.components.index[:3])

    def notes(self) -> list[Note]:
        notes = _components.warnings(self.components)
        parts: dict[Any, str] = {"between": " between groups", "within": " within groups"}
        parts = parts if self.between(False) is not None else {}
        parts |= {n: f" in the group {n[1]!r}" for n in self.result.forms if isinstance(n, tuple)}
        for part, where in parts.items():
            table = self.of(part)[["leave_out"]]
            if table.iloc[:2, 0].min() != 0:  # a variance that is zero by design needs no note
                notes += _components.warnings(table, where)[:1]
        negative = [note for note in notes if note.kind == "negative_variance"]
        notes = [note for note in notes if note not in negative[4:]]  # the table shows the others
        if not self.result.units.knows_levels:
            text = (
                "Some worker has all her rows in one unit, so nothing tells her effect from her "
                "errors. The leave-out var_worker, corr and var_noise are not identified, and are "
                "NaN. var_firm and cov are valid."
            )
            notes.append(Note(text, "not_identified"))
        if not self.is_connected:
            text = (
                f"The sample has {self.result.design.graph.n_components:,} components. Whatever "
                "compares two of them is not identified, and is NaN. The part within groups is "
                "taken within each component too, and each has effects with a zero of its own."
            )
            notes.append(Note(text, "several_components"))
        return notes

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.result, self.seed)

    def errors(self, part: Any) -> np.ndarray:
        """Of the leave-out column of `of`."""
        estimates, forms = self.moments(part)[:, 2], self.result.forms
        if np.isnan(estimates).all():
            return np.full(4, np.nan)
        slopes, names = _components.slopes(estimates), [self._form_of(part)]
        if "within" in forms and not isinstance(part, tuple):  # the two forms are taken together
            names = ["whole", "within"]
            slopes = np.kron({"whole": [1, 0], "within": [0, 1], "between": [1, -1]}[part], slopes)
        if (key := tuple(names)) not in self._covariances:
            self._covariances[key] = self.uncertainty.covariances([forms[name] for name in names])
        variances = delta(slopes, self._covariances[key]).diagonal().clip(0)
        variances[:3][np.isnan(estimates)] = np.nan
        return self.scale * np.sqrt(variances)

    @cached_property
    def std_errors(self) -> pd.Series:
        errors = np.r_[self.errors("whole"), self.scale * self.uncertainty.variance_of_noise**0.5]
        return pd.Series(errors, self.components.index, name="std_error").where(
            self.components["leave_out"].notna()
        )

    @cached_property
    def splits(self) -> tuple[np.ndarray, dict[str, Split]]:
        estimates = self.components["leave_out"].iloc[:3]
        shares, parts = splits(self.uncertainty, self.result.forms["whole"], estimates.to_numpy())
        return shares, {_ROWS[k]: part for k, part in parts.items() if np.isfinite(part.rest)}

    @property
    def eigenvalue_shares(self) -> pd.Series:
        shares = pd.Series(self.splits[0], _ROWS[:3], name="eigenvalue_share")
        return shares.where(self.components["plug_in"].notna())

    def robust_intervals(self, level: float) -> pd.DataFrame:
        return intervals(self.components["leave_out"], self.std_errors, self.splits[1], level)

    def describe_robust(self) -> dict[str, str]:
        """For the printout, which is all that the command line shows."""
        parts = self.splits[1].items()
        ends = ["{} ({:z.4g}, {:z.4g})".format(name, *part.interval(0.95)) for name, part in parts]
        return {"95% robust intervals": ", ".join(ends)} if ends else {}
