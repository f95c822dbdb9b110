"""The units that are left out one at a time, and the samples that allow it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bikit._base import checks, distinct, is_constant, listed, pair_keys
from bikit._linear import Dummies
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Matches, component_labels
from bikit.tables import encode, get_column

_MAX_PAIRS = 50_000_000
_MAX_VISITS = 200_000_000  # units that cross workers × the movers' matches


def unit_columns(leave_out: Any) -> list[Hashable]:
    """The columns that define the unit: none, if it is one of the three with a name."""
    if isinstance(leave_out, list | tuple) and leave_out:
        return list(leave_out)
    if isinstance(leave_out, str) and leave_out in ("match", "observation", "worker"):
        return []
    raise DataError(
        f"leave_out={leave_out!r} is not an option. Use 'match', 'observation', 'worker', or a "
        "list of columns such as ['firm', 'year']."
    )


@dataclass(frozen=True, eq=False)
class Units:
    """Sets of rows whose errors are independent of all others. A cell is a unit's part of a match.

    Without her unit, a worker who lies wholly inside it has no effect: her level has no residual,
    and the data do not give its noise. The same goes for a match on no cycle.

    Attributes
    ----------
    match, unit : of each cell
    cell : of each row, or None if the cells are the matches
    level : for each match, a code for such a level that it shares in, or -1
    rule : for the stayers' noise, "rows" or "impute"
    as_the_peer : whether outcomes are centred as LeaveOutTwoWay does
    """

    sample: Matches
    match: np.ndarray
    unit: np.ndarray
    cell: np.ndarray | None
    level: np.ndarray
    rule: str
    as_the_peer: bool

    @classmethod
    def of(
        cls, sample: Matches, leave_out: Any, rule: str = "rows", as_the_peer: bool = False
    ) -> "Units":
        graph, cell = sample.graph, None
        match = np.arange(graph.n_matches, dtype=np.int32)
        roles = {sample.columns["worker"]: "worker", sample.columns["firm"]: "firm"}
        named = {roles.get(name) for name in unit_columns(leave_out)}
        if leave_out == "match" or named == {"worker", "firm"}:
            unit = match
        elif leave_out == "worker" or named == {"worker"}:
            unit = graph.worker
        else:
            code = _unit_of_rows(sample, leave_out, whole_stayers=rule == "impute")
            keys, cell = distinct(pair_keys(sample.match, code, code.max() + 1))
            match, unit = np.divmod(keys, code.max() + 1)
        inside = is_constant(graph.worker[match], unit)
        level = np.where(inside[graph.worker], graph.worker, -1).astype(np.int32)
        cell = cell if len(match) > graph.n_matches else None
        as_the_peer &= leave_out == "match"
        return cls(sample.closed(), match, unit, cell, level, rule, as_the_peer)

    def with_bridges(self) -> "Units":
        """For matches as units, on a sample that is only connected."""
        own = self.sample.n_workers + self.match
        return replace(self, level=np.where(self.sample.graph.is_bridge(), own, -1))

    @cached_property
    def knows_levels(self) -> bool:
        """Whether each level without a residual is a unit in itself, such as a stayer's match.
        Its noise can then be had from its rows, or from the movers."""
        return not ((self.level[self.match] >= 0) & (np.bincount(self.unit)[self.unit] > 1)).any()

    @cached_property
    def stayers(self) -> np.ndarray:
        """The matches whose noise the rule supplies."""
        graph = self.sample.graph
        stays = (graph.worker_degree[graph.worker] == 1) & (self.sample.match_rows > 1)
        return stays & (self.level >= 0) & self.knows_levels

    @property
    def singly(self) -> np.ndarray:
        """The matches whose rows are left out one at a time."""
        return self.stayers & (self.rule == "rows")

    @cached_property
    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """Every two different matches that meet in a unit, in both orders."""
        size = np.bincount(self.unit)
        if (n_pairs := size @ (size - 1.0)) > _MAX_PAIRS:
            raise DataError(
                f"These units hold {n_pairs:,.0f} pairs of matches, and the limit is "
                f"{_MAX_PAIRS:,}. Take one region at a time, or leave out the largest firms."
            )
        if size.max() == 1:
            return self.match[:0], self.match[:0]
        members = sparse.csr_matrix((np.ones(len(self.unit)), (self.unit, self.match)))
        pairs = (members.T @ members).tocoo()
        return pairs.row[pairs.row != pairs.col], pairs.col[pairs.row != pairs.col]

    @property
    def need_the_inverse(self) -> bool:
        """Whether a unit holds two matches of one component, whose joint leverage no sketch has."""
        graph = self.sample.graph
        one, other = (graph.component[graph.worker[ends]] for ends in self.links)
        return bool((one == other).any())

    @property
    def cross_workers(self) -> bool:
        one, other = (self.sample.graph.worker[ends] for ends in self.links)
        return bool((one != other).any())

    def widen(self, dummies: Dummies) -> Dummies:
        """The design, told which entries of its inverse these units will need."""
        if not len(self.links[0]):
            return dummies
        n = len(dummies.weight)
        linked = sparse.csr_matrix((np.ones(len(self.links[0])), self.links), (n, n))
        pairs = sparse.triu(dummies.z.T.tocsr() @ linked @ dummies.z, 1)
        return dummies.wanting(pairs.row, pairs.col)

    def level_leverage(self, among: np.ndarray) -> sparse.csr_matrix:
        """The part of ZS⁻¹Z' that only fits the levels of these matches."""
        match = np.flatnonzero(among & (self.level >= 0))
        level, weight = self.level[match], self.sample.match_weights[match]
        shape = len(among), self.level.max(initial=0) + 1
        levels = sparse.csr_matrix(
            (np.bincount(level, weight)[level] ** -0.5, (match, level)), shape
        )
        return levels @ levels.T


def _unit_of_rows(sample: Matches, leave_out: Any, whole_stayers: bool) -> np.ndarray:
    sample.single(f"leave_out={leave_out!r}")
    if leave_out == "observation":
        stays = (sample.graph.worker_degree == 1)[sample.worker] & whole_stayers
        return distinct(np.where(stays, sample.n_obs + sample.worker, np.arange(sample.n_obs)))[1]
    code = np.zeros(sample.n_obs, dtype=np.int64)
    for name in listed(leave_out):
        levels = encode(get_column(sample.frame, name, "group"))[0]
        code = distinct(pair_keys(code, levels, levels.max() + 1))[1]
    return code


def suited(sample: Matches, leave_out: Any) -> Matches:
    """A leave-out set, less the firms that some unit alone ties to the rest.

    No worker alone does that in such a set, so only units that cross workers need a look.
    """
    while unit_columns(leave_out) and len(cut := _cut_off(Units.of(sample, leave_out))):
        kept = ~np.isin(sample.graph.firm, cut)
        try:
            if not kept.any():
                raise NotIdentifiedError
            rest = sample.keeping(kept, "at firms that one unit alone ties to the rest")
            rest = rest.leave_out_connected(sample.rule or "pruned")
        except NotIdentifiedError:
            raise NotIdentifiedError(
                f"No two firms stay connected when any one unit of {checks.examples(leave_out)} is "
                "left out. Use smaller units: a firm needs movers in two of them."
            ) from None
        sample = replace(rest, notes=sample.notes)
    return sample


def _cut_off(units: Units) -> np.ndarray:
    """The firms that leave the largest part of their component, without some unit."""
    graph = units.sample.graph
    moving = graph.worker_degree[graph.worker[units.match]] > 1
    match = units.match[moving]
    component = graph.component[graph.worker[match]]
    unit = distinct(pair_keys(units.unit[moving], component, graph.n_components))[1]
    workers, worker = distinct(graph.worker[match])
    crossing = np.flatnonzero(~is_constant(unit, worker))
    if len(crossing) * len(match) > _MAX_VISITS:
        raise DataError(
            f"There are {len(crossing):,} units that cross workers, and {len(match):,} matches of "
            f"movers. The limit is {_MAX_VISITS:,} for their product. Take one region at a time."
        )
    cut = np.zeros(graph.n_firms, dtype=bool)
    for one in crossing:
        rest = unit != one
        ends = graph.firm[match[rest]], graph.n_firms + worker[rest]
        part = component_labels(graph.n_firms + len(workers), *ends)[: graph.n_firms]
        own = graph.component[graph.n_workers :] == component[~rest][0]
        size = np.bincount(part[own])
        cut |= own & ((part != size.argmax()) | (size.max() == 1))
    return np.flatnonzero(cut)
