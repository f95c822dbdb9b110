"""Networks made by hand or at random."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import checks, seeds
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Panel

__all__ = ["economy", "erdos_renyi", "from_matches", "mobility"]

_MAX_MATCHES = 50_000_000


def from_matches(matches: Mapping[Hashable, Any]) -> Panel:
    """A small panel written by hand.

    Parameters
    ----------
    matches : mapping
        For each worker: one firm, a list of firms, or a dict from firm to outcome.

    Examples
    --------
    >>> from_matches({"Alice": {"Canon": 120, "Dell": 100}, "Bob": {"Canon": 100}})
    Panel: 3 rows, 2 workers (1 mover), 2 firms, 3 matches
    """
    rows = []
    for worker, firms in matches.items():
        if isinstance(firms, Mapping):
            rows += [{"worker": worker, "firm": j, "outcome": y} for j, y in firms.items()]
        else:
            several = firms if isinstance(firms, list | set | range) else [firms]
            rows += [{"worker": worker, "firm": firm} for firm in several]
    if not rows:
        raise DataError("No match was given. Write them as {worker: [firm, firm], ...}.")
    frame = pd.DataFrame(rows)
    return Panel(frame, outcome="outcome" if "outcome" in frame else None)


def erdos_renyi(n_workers: int, n_firms: int, density: float, *, seed: seeds.Seed = 0) -> Panel:
    """Match every worker-firm pair independently with probability ``density``.

    Agents who draw no match are not in the panel. With one seed, a higher density only adds
    matches, so a slider shows one network growing.

    Raises
    ------
    NotIdentifiedError
        If no match at all is drawn.
    """
    n_pairs = checks.whole("n_workers", n_workers) * checks.whole("n_firms", n_firms)
    density = checks.between("density", density, 0, 1)
    if n_pairs * density > _MAX_MATCHES:
        raise DataError(
            f"That would make {n_pairs * density:,.0f} matches, and the limit is "
            f"{_MAX_MATCHES:,}. Lower the density or the number of agents."
        )
    if density == 1:
        pairs = np.arange(n_pairs, dtype=np.int64)
    else:
        # Pairs are hit by a Poisson process, run until each has that chance of a hit.
        clock, target = seeds.generator(seed, "network").spawn(2)
        horizon = -n_pairs * np.log1p(-density)
        times = np.cumsum(clock.exponential(size=int(horizon + 10 * horizon**0.5) + 30))
        pairs = np.unique(target.integers(n_pairs, size=np.searchsorted(times, horizon)))
    if not len(pairs):
        raise NotIdentifiedError(f"No match was drawn at density {density:g}. Raise the density.")
    worker, firm = np.divmod(pairs, n_firms)
    return Panel(pd.DataFrame({"worker": worker, "firm": firm}))


def _check_market(
    n_workers: int, n_firms: int, density: float, n_periods: int, n_markets: int, local: float
) -> None:
    checks.whole("n_workers", n_workers)
    checks.whole("n_firms", n_firms, 2)
    checks.between("density", density, 0, 1)
    checks.whole("n_periods", n_periods)
    checks.between("n_markets", checks.whole("n_markets", n_markets), 1, n_firms // 2)
    checks.between("local", local, 0, 1)


def mobility(
    n_workers: int,
    n_firms: int,
    density: float,
    *,
    n_periods: int = 2,
    n_markets: int = 1,
    local: float = 0.9,
    seed: seeds.Seed = 0,
) -> Panel:
    """A labour market in which each worker has one employer a period.

    Parameters
    ----------
    n_workers, n_firms : int
    density : float
        The chance that a worker changes firm from one period to the next.
    n_periods : int
    n_markets : int
        Firms are dealt into this many local markets, of at least two firms each.
    local : float
        The chance that a move is made inside the market; the others may go to any other firm.
    seed : int or Generator

    Returns
    -------
    Panel
        With columns ``worker``, ``firm`` and ``period``.
    """
    _check_market(n_workers, n_firms, density, n_periods, n_markets, local)
    rng = seeds.generator(seed, "network")
    firms = [rng.integers(n_firms, size=n_workers)]
    for _ in range(n_periods - 1):
        moves, nearby, step = rng.random((3, n_workers))
        now = firms[-1]
        place, market = np.divmod(now, n_markets)
        size = (n_firms - market + n_markets - 1) // n_markets
        near = market + n_markets * ((place + 1 + (step * (size - 1)).astype(int)) % size)
        far = (now + 1 + (step * (n_firms - 1)).astype(int)) % n_firms
        firms.append(np.where(moves < density, np.where(nearby < local, near, far), now))
    return Panel(careers(firms), time="period")


def economy(
    n_workers: int = 20_000,
    n_firms: int = 2_000,
    density: float = 0.27,
    *,
    n_periods: int = 2,
    n_markets: int = 10,
    local: float = 0.9,
    seed: seeds.Seed = 0,
) -> Panel:
    """A labour market with a few large firms, many small ones, and local markets on a ring.

    Firm sizes are Pareto(1.25), capped at 1,500 times the smallest, and workers pick firms in
    proportion to size. The defaults give about the Veneto data's workers per firm and share of
    movers (Kline 2024).

    Parameters
    ----------
    n_workers, n_firms : int
        Firms that draw no worker are not in the panel.
    density : float
        The chance that a worker changes firm from one period to the next.
    n_periods : int
    n_markets : int
        Each has at least two firms.
    local : float
        The chance that a move stays inside the market. Of the other moves, four in five go to a
        neighbouring market and one in five anywhere.
    seed : int or Generator

    Returns
    -------
    Panel
        With columns ``worker``, ``firm``, ``period``, and the firm's ``market`` and expected
        ``size`` in workers.
    """
    _check_market(n_workers, n_firms, density, n_periods, n_markets, local)
    rng = seeds.generator(seed, "network")
    size = np.minimum(1 + rng.pareto(1.25, n_firms), 1500)
    market = np.arange(n_firms, dtype=np.int64) * n_markets // n_firms
    edge = np.r_[0, np.cumsum(size)]  # firms lie side by side on a line, each as long as its size
    border = edge[np.searchsorted(market, np.arange(n_markets + 1))]
    firms = [np.searchsorted(edge, rng.random(n_workers) * edge[-1], "right") - 1]
    for _ in range(n_periods - 1):
        moves, reach, side, spot = rng.random((4, n_workers))
        now = firms[-1]
        target = (market[now] + (reach >= local) * np.where(side < 0.5, -1, 1)) % n_markets
        anywhere = reach >= 1 - (1 - local) / 5
        low = np.where(anywhere, 0, border[target])
        high = np.where(anywhere, edge[-1], border[target + 1])
        own = size[now] * (anywhere | (target == market[now]))  # the stretch to skip
        spot = low + spot * (high - low - own)
        chosen = np.searchsorted(edge, spot + own * (spot >= edge[now]), "right") - 1
        firms.append(np.where(moves < density, np.minimum(chosen, n_firms - 1), now))
    frame = careers(firms)
    expected = size * n_workers / size.sum()
    frame = frame.assign(market=market[frame["firm"]], size=expected[frame["firm"]])
    return Panel(frame, time="period")


def careers(firms: list[np.ndarray]) -> pd.DataFrame:
    """One row a worker and period, from each period's employers."""
    worker, period = np.divmod(np.arange(len(firms[0]) * len(firms), dtype=np.int64), len(firms))
    return pd.DataFrame({"worker": worker, "firm": np.ravel(firms, "F"), "period": period})
