"""Signs in the data that a default is the wrong choice, each with what to do about it."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bikit._base import checks, distinct
from bikit._linear import Regression, columns_behind
from bikit.akm import _bias, _units
from bikit.akm._leverage import Leverage
from bikit.errors import DataError
from bikit.panel import Collapsed, Matches
from bikit.tables import encode

_SURE = 2.8  # two tests at this many standard errors give a false alarm in 1% of samples
_ENOUGH_WORKERS = 30
_WORKERS_LOOKED_AT = 5_000


def on_fit(model: Regression, controls: list) -> list[str]:
    return model.notes + on_ages(model.sample, controls)


def on_known_controls(model: Regression, controls: list) -> list[str]:
    """For the methods that partial the controls out, and then take β as known."""
    sizes = model.twoway.moments(model.twoway.weight, model.effects)[:2]
    return on_fit(model, controls) + on_noise_left(_bias.left_in(model) / sizes.clip(1e-300))


def on_noise_left(shares: np.ndarray) -> list[str]:
    if not shares.max() > 0.02:
        return []
    return [
        "The controls' coefficients are taken as known here, and their noise is about "
        f"{shares.max():.0%} of the variance of one set of effects. Use fewer controls. "
        "bk.akm.decompose corrects for this noise, unless it is given a convention."
    ]


def on_serial_correlation(
    model: Regression, leverage: Leverage, leave_out: str, stayers: str
) -> list[str]:
    """Both tests keep their size under any heteroskedasticity."""
    by_row = leave_out == "observation" or (
        stayers == "rows" and model.graph.worker_degree.min() == 1
    )
    if (
        not by_row
        or max(abs(_means_too_noisy(model, leverage)), abs(_neighbours_alike(model))) < _SURE
    ):
        return []
    if leave_out == "observation":
        harm, remedy = "every component is", 'leave_out="match" with stayers="impute"'
    else:
        harm, remedy = "var_worker is", 'stayers="impute"'
    return [
        "Errors are correlated within matches, or follow a trend that the controls miss. Noise "
        f"that is measured row by row then misses the part that lasts, and {harm} biased. "
        f"Use {remedy}."
    ]


def _z(worker: np.ndarray, terms: np.ndarray) -> float:
    """The terms' sum over its standard error, clustered by worker."""
    sums = np.bincount(distinct(worker)[1], terms)
    if len(sums) < _ENOUGH_WORKERS or not sums.std() > 1e-12:
        return 0.0
    return float(sums.mean() / sums.std() * np.sqrt(len(sums)))


def _means_too_noisy(model: Regression, leverage: Leverage) -> float:
    """Is the mean of a mover's match noisier than the spread of its rows implies?"""
    worker, weight, rows = model.graph.worker, model.twoway.weight, model.sample.match_rows
    of_mean = weight * (model.means - model.level) * model.match_residuals
    gap = of_mean - (1 - leverage.value) * _units.row_by_row(model) / weight
    # Where all of a worker's matches count, her level cancels from the sum, which is then precise.
    gap *= np.where(np.bincount(worker, rows == 1)[worker] == 0, 1.0, 0.3)
    used = (model.graph.worker_degree[worker] > 1) & (rows > 1)
    return _z(worker[used], gap[used] / (model.squared_residuals / model.sample.n_obs or 1.0))


def _neighbours_alike(model: Regression) -> float:
    """Over four rows of a match in order, (e₁ - e₄)(e₂ - e₃) has mean zero without correlation."""
    sample = model.sample
    try:
        period = sample.periods("The test") if sample.match_rows.max() > 3 else None
    except DataError:  # the order of rows is not known
        period = None
    if period is None:
        return 0.0
    order = np.argsort(sample.match * (period.max() + 1) + period, kind="stable")
    e, match = model.residuals[order], sample.match[order]
    terms, inside = (e[:-3] - e[3:]) * (e[1:-2] - e[2:-1]), match[:-3] == match[3:]
    return _z(sample.graph.worker[match[3:][inside]], terms[inside] / (e.var() or 1.0))


def on_ages(sample: Matches, controls: list) -> list[str]:
    """Beside worker and year effects, the slope of an age profile is not identified."""
    if not controls or isinstance(sample, Collapsed):  # there the regression brings this note
        return []
    rows = looked_at(sample)[sample.match]
    return on_ages_in(sample.frame[rows], sample.worker[rows], sample.columns.get("time"), controls)


def looked_at(sample: Matches) -> np.ndarray:
    """The matches of a few thousand workers."""
    return sample.graph.worker % -(-sample.n_workers // _WORKERS_LOOKED_AT) == 0


def on_ages_in(
    frame: pd.DataFrame, worker: np.ndarray, period: Hashable | None, controls: list
) -> list[str]:
    if len(names := columns_behind(frame.columns, controls)) < 2:
        return []
    codes = {name: encode(frame[name])[0] for name in names}
    if period is not None:
        time = encode(frame[period])[0]
    elif candidates := [c for c in codes.values() if _count(worker, c) == len(c)]:
        time = min(candidates, key=np.max)  # the year is the coarsest that never repeats
    else:
        return []
    yearly = [name for name, code in codes.items() if _follows_the_year(code, time)]
    order = np.lexsort((time, worker))
    step = (np.diff(worker[order]) == 0) & (np.diff(time[order]) == 1)
    now, then = order[:-1][step], order[1:][step]
    ages = [n for n in names if n not in yearly and _ages(frame[n], codes[n], now, then)]
    if not yearly or not ages:
        return []
    return [
        f"{checks.examples(ages)} moves with time within workers, as age does, beside year "
        "effects. Age is the year less the cohort, so the slope of its profile is a normalisation "
        "and not an estimate, and that choice moves the worker effects, var_worker and cov. Write "
        "the profile as flat where you believe it is, as in 'I((age - 40)**2)', and try other ages."
    ]


def _count(one: np.ndarray, other: np.ndarray) -> int:
    """The number of distinct pairs of two codes."""
    return len(distinct(one * (other.max(initial=0) + 1) + other)[0])


def _follows_the_year(code: np.ndarray, time: np.ndarray) -> bool:
    """Whether the year gives the column, or the column is a few cells within each year."""
    years, levels, pairs = time.max() + 1, code.max() + 1, _count(code, time)
    return bool(levels > 1 and (pairs == years or pairs == levels <= len(code) / 10))


def _ages(values: pd.Series, code: np.ndarray, now: np.ndarray, then: np.ndarray) -> bool:
    """Whether a column's step to the next period follows from where it stands."""
    changes = code[now] != code[then]
    if changes.sum() < _ENOUGH_WORKERS or code.max() < 2:
        return False
    steps = _count(code[now][changes], code[then][changes])
    if steps == len(np.unique(code[now][changes])) and 5 * steps <= changes.sum():
        return True  # such as age groups, each of which has one successor
    if values.dtype.kind not in "iuf":
        return False
    x = values.to_numpy(dtype=float)
    middle, size = x[now] + x[then], abs(x[then] - x[now])
    size = size[np.lexsort((np.cos(np.arange(len(size)) ** 2.0), middle))]  # ties in no order
    return bool(np.mean(np.diff(size) ** 2) / 2 < 0.1 * np.mean(size**2))
