"""Does this network identify the model? The answers hold for generic productivities."""

from textwrap import fill
from typing import NamedTuple

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import pair_keys, unique
from bikit._base.checks import counted, examples
from bikit.identification import _rigidity, plots
from bikit.network import (
    any_cycle,
    find_seed,
    fundamental_cycles,
    grouped,
    meets_every_worker,
    merged_snowballs,
)
from bikit.panel import Graph, Panel, matches_of
from bikit.results import Result


class _Verdict(NamedTuple):
    identified: bool
    reason: str
    test: str
    worker_share: float
    firm_share: float
    only_local: bool = False


class Identification(Result):
    """The answer of `identify`."""

    _table: pd.DataFrame
    _title = "What the network identifies"

    def tidy(self) -> pd.DataFrame:
        """Rows ``twfe``, ``tukey``, ``blm`` and ``seriation``, with these columns.

        identified
            Whether the network pins down the whole model, up to its normalisation.
        reason, test
            Why, in a sentence, and the name of the test that decided.
        worker_share, firm_share
            The agents in the largest part that is identified. For seriation, the agents who can
            be compared directly with everyone else on their side.
        only_local
            The model is not identified, but only finitely many parameter values fit.
        """
        return self._table.copy()

    def plot(self, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw the share of workers and of firms that each model identifies."""
        return plots.draw_shares(self._table, ax)

    def _shown(self) -> pd.DataFrame:
        shares = self._table[["worker_share", "firm_share"]].map(_percent)
        verdict = self._table["identified"].map({True: "yes", False: "no"})
        parts = [verdict, shares.set_axis(["workers", "firms"], axis=1), self._table["reason"]]
        return pd.concat(parts, axis=1)

    def _text(self) -> str:
        return "\n".join(
            f"{model}: {row.identified} ({row.workers} of workers, {row.firms} of firms)\n"
            + fill(row.reason, 88, initial_indent="  ", subsequent_indent="  ")
            for model, row in self._shown().iterrows()
        )


def _percent(share: float) -> str:
    return ">99.9%" if 0.999 < share < 1 else "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def identify(panel: Panel) -> Identification:
    """Say which of four models this network identifies, why, and for what share of agents.

    Only the network is used. The answers assume no noise and no coincidence in the productivities,
    such as two workers of a cycle being exactly equal. `recover` and `rank_bounds` take the
    outcomes into account.

    Examples
    --------
    >>> from bikit.network import from_matches
    >>> market = from_matches({"Ann": ["X", "Y"], "Bo": ["X", "Y"], "Cy": ["Y", "Z"]})
    >>> identify(market).tidy()["identified"].to_dict()
    {'twfe': True, 'tukey': True, 'blm': False, 'seriation': False}
    """
    sample = matches_of(panel)
    graph = sample.graph
    twfe = _twfe(graph, sample.match_rows)
    merged = merged_snowballs(graph)
    verdicts = {
        "twfe": twfe,
        "tukey": _tukey(graph, merged, twfe),
        "blm": _blm(graph, merged, sample.firms),
        "seriation": _seriation(graph),
    }
    table = pd.DataFrame(list(verdicts.values()), index=pd.Index(verdicts, name="model"))
    return Identification(_table=table, diagnostics=sample.facts, notes=sample.notes)


def _twfe(graph: Graph, rows: np.ndarray) -> _Verdict:
    inside = graph.ranked_components(rows) == 0
    shares = inside[: graph.n_workers].mean(), inside[graph.n_workers :].mean()
    if graph.n_components == 1:
        return _Verdict(True, "The network is connected.", "connectedness", *shares)
    reason = f"Productivities cannot be compared across the {graph.n_components:,} components."
    return _Verdict(False, reason, "connectedness", *shares)


def _tukey(graph: Graph, merged: np.ndarray, twfe: _Verdict) -> _Verdict:
    if graph.cycle_rank == 0:
        return _Verdict(False, "There is no cycle, so any β fits.", "cycle count", 0.0, 0.0)
    if merged.max() + 1 < graph.n_firms or any_cycle(graph):  # firms merge only over a 4-cycle
        test = "4-cycle"
        reason = "A 4-cycle gives β"
    elif graph.cycle_rank > 1:
        test = "longer cycles"
        reason = f"The {graph.cycle_rank:,} independent longer cycles share one root, which gives β"
    else:
        length = len(next(fundamental_cycles(graph)))
        reason = (
            f"The only cycle has length {length} and leaves up to {length // 2 - 1} values of β."
        )
        return _Verdict(False, reason, "cycle count", 0.0, 0.0, only_local=twfe.identified)
    if twfe.identified:
        return twfe._replace(reason=f"{reason}, and the network is connected.", test=test)
    return twfe._replace(reason=f"{reason}, but the network has {graph.n_components:,} components.")


def _blm(graph: Graph, merged: np.ndarray, firms: pd.Index) -> _Verdict:
    movers = graph.of_movers[1]
    scale = _rigidity.common_scales(grouped(movers, merged))[merged]
    if scale.max() == 0:
        if merged.max() > 0:
            test = "generic rank"
            reason = "Every snowball stalls, but the equations have full rank."
        elif (seed := find_seed(graph)) is None:
            test = "merged snowballs"
            reason = "Every snowball stalls, but those that share two workers merge into one."
        else:
            test = "snowball"
            reason = f"The snowball from firm {examples(firms[[seed]])} reaches everyone."
        return _Verdict(True, reason, test, 1.0, 1.0)

    n_scales = int(scale.max()) + 1
    moving = unique(pair_keys(movers.worker, scale[movers.firm], n_scales)) % n_scales
    staying = np.bincount(scale, graph.firm_degree - movers.firm_degree)
    firms_of = np.bincount(scale)
    staff = staying + np.bincount(moving, minlength=n_scales)
    n_firms = firms_of.max()
    n_workers = staff[firms_of == n_firms].max()
    reason = f"The firms fall into {n_scales:,} groups whose scales cannot be compared"
    if lonely := int((graph.firm_degree == 1).sum()):
        reason += f"; one worker is too few for a slope at {counted(lonely, 'firm')}"
    shares = n_workers / graph.n_workers, n_firms / graph.n_firms
    return _Verdict(False, f"{reason}.", "generic rank", *shares)


def _seriation(graph: Graph) -> _Verdict:
    workers = meets_every_worker(graph)
    firms = meets_every_worker(graph.transposed())
    gaps = [
        gap
        for gap, met in (("workers share no firm", workers), ("firms share no worker", firms))
        if not met.all()
    ]
    if gaps:
        reason = f"Some {' and some '.join(gaps)}, so only bounds on ranks are certain."
    else:
        reason = "Every two workers share a firm, and every two firms share a worker."
    return _Verdict(not gaps, reason, "diameter", workers.mean(), firms.mean())
