"""Two ways to see limited mobility bias by dropping workers: halves, and thinning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import Names, checks, listed, progress, seeds
from bikit._linear import Regression, complete
from bikit.akm import _checks, _components, plots
from bikit.akm._decompose import decompose
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Matches, Panel, matches_of, panel_of
from bikit.results import Result


class SplitSample(Result):
    """The answer of `split_sample`.

    Attributes
    ----------
    splits : DataFrame
        For each split: ``var_firm``, ``cov``, and the ``n_firms`` that both halves connect.
    """

    splits: pd.DataFrame
    _title = "Split-sample variance components"

    @property
    def params(self) -> pd.Series:
        return self.tidy()["estimate"]

    def tidy(self) -> pd.DataFrame:
        """The mean over splits, and the spread that the choice of split causes."""
        return pd.DataFrame({"estimate": self.splits.mean(), "sd_across_splits": self.splits.std()})


def split_sample(
    panel: Panel, controls: Names = (), *, n_splits: int = 10, seed: seeds.Seed = 0
) -> SplitSample:
    """Estimate var_firm and cov from two random halves of the workers (Kline 2024, footnote 15).

    The halves' errors are independent, so the covariance between their estimates is unbiased. But
    it describes only the firms that both halves connect, which are fewer and larger than those of
    the leave-out set. Controls are partialled out once, on the whole connected set.
    """
    controls, rng = listed(controls), seeds.generator(seed, "splits")
    sample = _net_of(complete(matches_of(panel), controls).largest_connected(), controls)
    splits = []
    for _ in progress.steps(range(checks.whole("n_splits", n_splits)), "split", n_splits):
        first = (rng.permutation(sample.n_workers) % 2 == 0)[sample.worker]
        if first.all():
            raise NotIdentifiedError("A single worker cannot be split into two halves.")
        halves = [Regression(sample.subset(rows).largest_connected()) for rows in (first, ~first)]
        splits.append(_across_halves(sample, halves))
    return SplitSample(splits=pd.DataFrame(splits), diagnostics=sample.facts, notes=sample.notes)


def _net_of(sample: Matches, controls: list) -> Matches:
    sample.single()
    if not controls:
        return sample
    model = Regression(sample, controls)
    notes = _checks.on_fit(model) + _checks.on_known_controls(model)
    return replace(sample.with_outcome(model.y), notes=tuple(notes))


def _across_halves(sample: Matches, halves: list[Regression]) -> dict[str, float]:
    graph, weight = sample.graph, sample.match_weights
    psi, alpha = np.full((2, sample.n_firms), np.nan), np.full((2, sample.n_workers), np.nan)
    for k, half in enumerate(halves):
        workers = sample.workers.get_indexer(half.sample.workers)
        alpha[k, workers], psi[k, sample.firms.get_indexer(half.sample.firms)] = half.sides
    common = np.isfinite(psi).all(axis=0)
    if common.sum() < 2:
        raise NotIdentifiedError(
            "The two halves connect fewer than two firms in common. There are too few movers to "
            "split the sample; akm.decompose needs fewer."
        )
    used, covariances = common[graph.firm], []
    for k in (0, 1):
        own = used & np.isfinite(alpha[k, graph.worker])
        pair = alpha[k, graph.worker[own]], psi[1 - k, graph.firm[own]]
        covariances.append(_components.covariance(*pair, weight[own]))
    var_firm = _components.covariance(
        psi[0, graph.firm[used]], psi[1, graph.firm[used]], weight[used]
    )
    return {"var_firm": var_firm, "cov": float(np.mean(covariances)), "n_firms": common.sum()}


class Thinning(Result):
    """The answer of `thinning`.

    Attributes
    ----------
    draws : DataFrame
        The components, by draw, share of movers kept, and component.
    """

    draws: pd.DataFrame
    _title = "Variance components as movers are removed"

    def tidy(self) -> pd.DataFrame:
        """The mean over draws, by component and share kept.

        With several draws, the columns that end in ``_error`` hold the standard error across draws
        of each mean's gap from that at the largest share. A trend inside them is chance.
        """
        by = ["component", "kept"]
        table = self.draws.groupby(by, sort=False).mean()
        if len(self.draws.index.unique("draw")) > 1:
            gaps = self.draws - self.draws.groupby(["draw", "component"]).transform("last")
            table = table.join(gaps.groupby(by, sort=False).sem().add_suffix("_error"))
        return table.loc[_components.ROWS[:4]]

    def plot(self, component: str = "var_firm", ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw the three estimates of one component against the share of movers kept.

        Bands are two of the errors in `tidy`.
        """
        checks.choice("component", component, _components.ROWS[:4])
        return plots.draw_thinning(self.tidy().loc[component], component, ax)


def thinning(
    panel: Panel,
    controls: Names = (),
    *,
    shares: Sequence[float] = (0.2, 0.3, 0.5, 0.75, 1.0),
    draws: int = 5,
    sample: str = "pruned",
    seed: seeds.Seed = 0,
) -> Thinning:
    """Decompose again and again while keeping only a random share of the movers.

    Within a draw the samples are nested, and every estimate describes the rows of the smallest
    one's leave-out set. So the truth is the same at every share, and any trend is bias. Controls
    are partialled out once, and ``sample`` is as in `decompose`.
    """
    kept = sorted({checks.between("shares", share, 0, 1) for share in shares})
    if not kept:
        raise DataError("shares is empty. Give the shares of movers to keep, such as [0.5, 1].")
    controls, rng = listed(controls), seeds.generator(seed, "thinning")
    net = _net_of(complete(matches_of(panel), controls).leave_out_connected(sample), controls)
    net = net.with_frame(net.frame[list({*net.columns.values()})].reset_index(drop=True))
    stays, tables = net.graph.worker_degree == 1, {}
    for draw in progress.steps(range(checks.whole("draws", draws)), "draw", draws):
        ticket = np.where(stays, -1, rng.random(net.n_workers))[net.worker]
        smallest = net.subset(ticket < kept[0]).leave_out_connected(sample).frame.index
        marked = net.with_frame(net.frame.assign(__target=net.frame.index.isin(smallest)))
        for share in kept:
            thinned = panel_of(marked.subset(ticket < share))
            groups = decompose(thinned, sample=sample, by="__target", seed=rng).subgroups
            if groups is None or True not in groups.index.levels[0]:
                raise NotIdentifiedError(f"At a share of {kept[0]:g} the network falls apart.")
            tables[draw, share] = groups.xs(True)
    found = pd.concat(tables, names=["draw", "kept"])
    notes = net.notes + _components.missing_correlations(found)
    return Thinning(draws=found, diagnostics=net.facts, notes=notes)
