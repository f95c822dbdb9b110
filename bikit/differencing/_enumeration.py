"""All restrictions of a logit model on a small network (Proposition 5)."""

from collections.abc import Hashable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import checks
from bikit.differencing import plots
from bikit.errors import DataError
from bikit.panel import Panel, matches_of
from bikit.results import Result

MAX_OBSERVATIONS = 16
_MOST_SHOWN = 12

# Figure 2: the firms of each worker's two periods.
_MOVES = {"A": ["jj"], "B": ["jk"], "C": ["jk", "jk"], "D": ["jk", "lm"], "E": ["jk", "jl"]}
_MOVES["F"] = ["jk", "kl", "lj"]


class LogitRestrictions(Result):
    """Sets of outcomes that share every agent's total, and so are equally affected by the effects.

    In each set, Σ φ(y) exp(Σₙ yₙ xₙ'θ) = 0 describes all the functions φ with mean zero. In a
    notebook the result shows these equations.

    Attributes
    ----------
    observations : tuple
        For each observation, the agents whose effects enter it.
    sets : tuple
        The sets that say something about θ, each a tuple of outcomes.
    """

    observations: tuple[tuple[Hashable, ...], ...]
    sets: tuple[tuple[tuple[int, ...], ...], ...]
    _covariate: tuple[int, ...]
    _worker_side: frozenset[Hashable]

    _title = "Restrictions of the logit model"

    def tidy(self) -> pd.DataFrame:
        """One row for each outcome of each set."""
        rows = [(k, *y) for k, members in enumerate(self.sets, 1) for y in members]
        names = [f"y{n + 1}" for n in range(len(self.observations))]
        return pd.DataFrame(rows, columns=["set", *names]).set_index("set")

    def moments(self, y: Sequence[int], index: Sequence[float]) -> np.ndarray:
        """Evaluate a basis of the restrictions: each outcome of a set against the set's first.

        Parameters
        ----------
        y : sequence of 0 and 1
        index : sequence of float
            Each observation's x'θ.
        """
        n = len(self.observations)
        if len(y) != n or len(index) != n or not set(y) <= {0, 1}:
            raise DataError(f"Give {n} outcomes, each 0 or 1, and {n} values of the index.")
        pairs = [(members[0], other) for members in self.sets for other in members[1:]]
        seen = tuple(y)
        values = np.zeros(len(pairs))
        for k, (one, other) in enumerate(pairs):
            if seen in (one, other):
                sign, partner = (1, other) if seen == one else (-1, one)
                values[k] = sign * np.exp(np.dot(partner, index))
        return values

    def formulas(self) -> list[str]:
        """Each set's equation, in LaTeX."""

        def term(y: tuple[int, ...]) -> str:
            total = " + ".join(f"x_{{{self._covariate[n]}}}" for n in np.flatnonzero(y))
            return rf"\phi({''.join(map(str, y))})\,e^{{({total})'\theta}}"

        return [" + ".join(map(term, members)) + " = 0" for members in self.sets]

    def plot(self) -> "style.Figure":
        """Draw the network, with its observations numbered, beside the first few equations."""
        return plots.draw_restrictions(self.observations, self._worker_side, self.formulas())

    def _text(self) -> str:
        lines = [" against ".join("".join(map(str, y)) for y in members) for members in self.sets]
        return "\n".join(lines[:_MOST_SHOWN]) or "None says anything about θ."

    def _repr_html_(self) -> None:  # type: ignore[override]
        return None

    def _repr_markdown_(self) -> str:
        shown = [f"$${formula}$$" for formula in self.formulas()[:_MOST_SHOWN]]
        if len(self.sets) > _MOST_SHOWN:
            shown.append(f"and {len(self.sets) - _MOST_SHOWN:,} more: see `formulas()`.")
        return "\n\n".join([f"**{self._title}**", *(shown or [self._text()])])


def logit_restrictions(
    network: Panel | Sequence[Sequence[Hashable]], covariates: Sequence[Hashable] | None = None
) -> LogitRestrictions:
    """Find all restrictions on θ in P(y = 1) = Λ(x'θ + the sum of the agents' effects).

    Parameters
    ----------
    network : Panel, or a sequence of tuples of agents
        At most 16 observations. A panel has one for each row. A tuple may name one agent, as in
        panel data, two, or a whole team.
    covariates : sequence, optional
        A label for each observation. Those with equal labels have equal covariates. By default
        all differ.

    Examples
    --------
    >>> logit_restrictions([("Ann",), ("Ann",)]).sets
    (((1, 0), (0, 1)),)
    """
    size = network.n_obs if isinstance(network, Panel) else len(network)
    if not 1 <= size <= MAX_OBSERVATIONS:
        raise DataError(
            f"The network has {size:,} observations. Every pattern of outcomes is listed, so it "
            f"must have from 1 to {MAX_OBSERVATIONS}. To estimate on a large one, use "
            "network_logit."
        )
    observations: list[tuple[Hashable, ...]]
    if isinstance(network, Panel):
        sample = matches_of(network)
        ends = zip(sample.workers[sample.worker], sample.firms[sample.firm], strict=True)
        observations = [(("worker", i), ("firm", j)) for i, j in ends]
        workers = frozenset(pair[0] for pair in observations)
    elif all(isinstance(agents, tuple | list) and agents for agents in network):
        observations = [tuple(agents) for agents in network]
        workers = frozenset()
    else:
        raise DataError("Write each observation as a tuple of agents, such as ('Ann', 'Mill').")
    labels = list(range(size) if covariates is None else covariates)
    if len(labels) != size:
        raise DataError(
            f"covariates needs a label for each of {size} observations, not {len(labels)}."
        )

    agents = dict.fromkeys(agent for row in observations for agent in row)
    design = np.array([[row.count(agent) for agent in agents] for row in observations])
    outcomes = (np.arange(2**size)[::-1, None] >> np.arange(size)[::-1]) & 1
    same_x = np.array([[one == other for other in labels] for one in labels])
    total, seen = (
        np.unique(outcomes @ matrix, axis=0, return_inverse=True)[1].ravel()
        for matrix in (design, same_x)
    )
    groups = pd.Series(seen).groupby(total)
    informative = groups.nunique() > 1
    sets = [outcomes[rows] for key, rows in groups.indices.items() if informative[key]]
    sets.sort(key=lambda members: (-len(members), members[0].sum(), tuple(-members[0])))
    count = sum(len(members) - 1 for members in sets)
    return LogitRestrictions(
        observations=tuple(observations),
        sets=tuple(tuple(map(tuple, members.tolist())) for members in sets),
        diagnostics={"restrictions": f"{count:,} in {checks.counted(len(sets), 'set')}"},
        _covariate=tuple(labels.index(label) + 1 for label in labels),
        _worker_side=workers,
    )


def configuration(name: str) -> LogitRestrictions:
    """The restrictions of one of the paper's networks.

    Parameters
    ----------
    name : {"A", "B", "C", "D", "E", "F", "panel", "tetrad"}
        A to F are those of Figure 2, where covariates are constant within a match. "panel" is one
        agent seen twice, and "tetrad" the six links ij, ik, il, jk, jl, kl among four agents.
    """
    checks.choice("name", name, [*_MOVES, "panel", "tetrad"])
    if name not in _MOVES:
        return logit_restrictions(
            [("i",)] * 2 if name == "panel" else list(combinations("ijkl", 2))
        )
    rows = [("i" + "′" * k, firm) for k, firms in enumerate(_MOVES[name]) for firm in firms]
    return logit_restrictions(Panel(pd.DataFrame(rows, columns=["worker", "firm"])), rows)
