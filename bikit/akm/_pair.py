"""Two groups' regressions as one, whose network has a component for each."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import Note, checks, distinct, indicators, listed, totals
from bikit._leave_out import (
    Choices,
    Corrected,
    Form,
    Uncertainty,
    Units,
    contrast_covariance,
    correlation,
    delta,
    estimate,
)
from bikit._linear import Block, Dummies, blocks_of
from bikit.akm import _components
from bikit.akm._decomposition import Decomposition
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Matches, matches_of
from bikit.results import Estimate, inference, printed


class SharedEffects(Estimate):
    """The answer of `Comparison.shared`."""

    _title = "What two sets of firm effects share"


class Gap(Estimate):
    """The answer of `Comparison.gap`."""

    _title = "The gap in firm effects"


class Pair:
    """Here a firm's id is twice its code in the whole sample, plus one for the second group."""

    def __init__(
        self, rows: Matches, fits: dict[Hashable, Decomposition], controls: list, choices: Choices
    ) -> None:
        self.names, self.firms, self.controls = list(fits), rows.firms, controls
        first, second = (matches_of(fit.panel).single().kept for fit in fits.values())
        assert first is not None and second is not None
        both = replace(rows.subset(first | second), dropped={}, notes=())
        side = second[first | second]
        firms, firm = distinct(2 * rows.firm[first | second] + side)
        both = both.recoded(distinct(2 * both.worker + side)[1], firm)
        # Units are known by the user's ids, which now play no other role.
        ids = {"match": ["worker", "firm"], "worker": ["worker"]}.get(str(choices.leave_out))
        unit = [rows.columns[role] for role in ids] if ids else choices.leave_out
        self.sample = replace(
            both, firms=pd.Index(firms), columns={"worker": None, "firm": ""}, rule="all"
        )
        self.choices = replace(choices, leave_out=unit)

    @cached_property
    def _result(self) -> Corrected:
        return estimate(self.sample, self._own_controls, self._forms, self.choices, self._dummies)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self._result, self.choices.seed)

    def _own_controls(self, sample: Matches) -> list[Block]:
        """Each group's controls, which are zero in the other's rows."""
        blocks = []
        for side in 0, 1:
            rows = np.flatnonzero(sample.firms[sample.firm] % 2 == side)
            place = indicators(rows, sample.n_obs).T
            for block in blocks_of(sample.frame.iloc[rows], self.controls):
                values = place @ (
                    block.values - block.values[0] if block.is_dense else block.values
                )
                values = values if block.is_dense else sparse.csc_matrix(values)
                blocks.append(block._replace(values=values))
        return blocks

    def _common(self, sample: Matches) -> tuple[np.ndarray, np.ndarray]:
        """The two nodes of each firm that both groups identify."""
        first = np.flatnonzero((sample.firms[:-1] % 2 == 0) & (np.diff(sample.firms) == 1))
        return sample.n_workers + first, sample.n_workers + first + 1

    def _dummies(self, sample: Matches) -> Dummies:
        return Dummies.two_way(sample.graph, sample.match_weights).wanting(*self._common(sample))

    def _forms(self, sample: Matches) -> dict[Hashable, Form]:
        size, (one, other) = _sizes(sample), self._common(sample)
        return {"shared": Form((one, other), size[one] + size[other])} if len(one) > 1 else {}

    def _facts(self) -> dict[str, str]:
        sample = self._result.design.sample
        if len(common := self._common(sample)[0]) < 2:
            raise NotIdentifiedError(
                f"The groups {checks.examples(self.names)} identify fewer than two firms in common."
            )
        facts = {"groups": checks.examples(self.names), "firms": f"{len(common):,} in both"}
        return facts | {name: text for name, text in sample.facts.items() if name == "dropped"}

    def covariance_of_components(self) -> np.ndarray:
        """Between the first group's three moments and the second's."""
        one, other = Units.of(self.sample, self.choices.leave_out).links
        component = self.sample.graph.component[self.sample.graph.worker]
        if (component[one] == component[other]).all():
            return np.zeros((3, 3))
        sample = self._result.design.sample
        graph, side = sample.graph, sample.firms[sample.graph.firm] % 2
        forms = [
            Form((graph.firm_node[own], graph.worker[own]), sample.match_weights[own])
            for own in (side == 0, side == 1)
        ]
        return self._uncertainty.covariances(forms)[0][:3, 3:]

    def shared(self) -> Estimate:
        facts = self._facts()
        moments = first, second, cov = self._result.moments["shared"].leave_out
        scale = 1 / first if first > 0 else np.nan
        params = pd.Series({"cov": cov, "corr": correlation(*moments), "slope": cov * scale})
        slopes = np.vstack([_components.slopes(moments)[2:], [-cov * scale**2, 0, scale]])
        covariance = delta(slopes, self._uncertainty.covariances([self._result.forms["shared"]]))
        facts["corrected variances there"] = f"{printed(first)} and {printed(second)}"
        rows = [*(f"the variance in {name!r}" for name in self.names), "cov", "corr"]
        table = pd.DataFrame({"leave_out": [*moments, params["corr"]]}, rows)
        notes = tuple(_components.warnings(table))
        return SharedEffects(**inference(params, covariance), diagnostics=facts, notes=notes)

    def gap(self, reference: Hashable | list[Hashable] | None) -> Estimate:
        facts, design = self._facts(), self._result.design
        size, (a, b) = _sizes(design.sample), self._common(design.sample)

        def mean(nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return totals(nodes, weights / weights.sum(), len(size))

        notes, chosen = [], np.ones(len(a), dtype=bool)
        if reference is not None:
            is_one = isinstance(reference, Hashable) and reference in self.firms
            firms = [reference] if is_one else listed(reference)  # type: ignore[arg-type]
            common = self.firms[design.sample.firms[a - design.sample.n_workers] // 2]
            chosen = common.isin(firms)
            if not chosen.any():
                raise DataError(
                    f"None of the reference firms {checks.examples(firms)} is among those that "
                    f"both groups identify, which are {checks.examples(common)}."
                )
            facts["reference"] = f"{chosen.sum():,} of the {len(firms):,} firms given are in both"
        zero_a, zero_b = mean(a, size[a] * chosen), mean(b, size[b] * chosen)
        pay_setting = (mean(a, size[a]) - zero_a) - (mean(b, size[a]) - zero_b)
        sorting = mean(b, size[a]) - mean(b, size[b])
        contrasts = np.column_stack([pay_setting + sorting, pay_setting, sorting])

        params = pd.Series(design.effects @ contrasts, ["total", "pay_setting", "sorting"])
        covariance, freedom = contrast_covariance(design, self._result.measured.noise, contrasts)
        notes += _components.negative_variances(covariance)
        if reference is None:
            params.iloc[:2] = covariance[:2] = np.nan
            text = (
                "Each group's effects have a zero of their own, so only sorting is identified. For "
                "the rest, name firms that pay no premium with reference=."
            )
            notes.append(Note(text, "not_identified"))
        fields = inference(params, covariance, pd.Series(freedom, params.index))
        return Gap(**fields, diagnostics=facts, notes=tuple(notes))


def _sizes(sample: Matches) -> np.ndarray:
    """The weight at each firm's node."""
    return totals(sample.graph.firm_node, sample.match_weights, sample.graph.n_nodes)
