"""One seeded runner for Monte Carlo experiments."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import checks, seeds, threads
from bikit._base.progress import bar as progress_bar
from bikit.errors import DataError

__all__ = ["run", "summarize"]

_BATCHES = 50  # enough for a smooth progress bar, few enough that dispatching costs nothing

Experiment = Callable[[np.random.Generator], Any]


def run(
    experiment: Experiment,
    replications: int,
    *,
    seed: seeds.Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Repeat a random experiment.

    Replication r always gets the same generator, so the results do not depend on ``n_jobs``,
    and a longer run starts with the draws of a shorter one. An error in one replication stops
    the run: catch it inside the experiment if it is an outcome that you want to count.

    Parameters
    ----------
    experiment : callable
        Takes a ``numpy.random.Generator``. Returns a number, a dict or Series of numbers,
        a one-dimensional array, or a DataFrame.
    replications : int
    seed : int or Generator
    n_jobs : int, optional
        Processes to use; -1 uses every core. By default one, or what ``joblib.parallel_config``
        has set.
    progress : bool
        Show a bar once a run has taken two seconds.

    Returns
    -------
    DataFrame
        One row a replication. DataFrames are stacked under a ``replication`` index level.

    Examples
    --------
    >>> run(lambda rng: {"mean": rng.normal(size=100).mean()}, 500).shape
    (500, 1)
    """
    from joblib import Parallel, delayed

    replications = checks.whole("replications", replications)
    entropy = int(seeds.generator(seed, "monte carlo").integers(2**63))
    batches = np.array_split(np.arange(replications), min(replications, _BATCHES))
    jobs = (delayed(_run_batch)(experiment, entropy, batch) for batch in batches)
    results: list[Any] = []
    with progress_bar(replications, "draw", progress) as bar:
        for batch in Parallel(n_jobs=n_jobs, return_as="generator")(jobs):
            results += batch
            bar.update(len(batch))
    return _collect(results)


def _run_batch(experiment: Experiment, entropy: int, batch: np.ndarray) -> list[Any]:
    results = []
    with threads.single():  # threads would also change the last digits
        for r in batch.tolist():
            rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(r,)))
            try:
                results.append(experiment(rng))
            except Exception as error:
                error.add_note(f"This happened in replication {r}.")
                raise
    return results


def _collect(results: list[Any]) -> pd.DataFrame:
    first = results[0]
    if first is None:
        raise DataError("The experiment returned None. Return the numbers that you want to keep.")
    if isinstance(first, pd.DataFrame):
        return pd.concat(results, keys=range(len(results)), names=["replication"])
    if isinstance(first, Mapping | pd.Series):
        table = pd.DataFrame([dict(result) for result in results])
    elif np.ndim(first):
        table = pd.DataFrame(np.array(results))
    else:
        table = pd.DataFrame({"value": results})
    return table.rename_axis("replication")


def summarize(draws: pd.DataFrame) -> pd.DataFrame:
    """Each column's mean with its Monte Carlo standard error, median and standard deviation.

    The column ``draws`` counts the values that were not missing.
    """
    draws = draws.astype(float)
    columns = {"mean": draws.mean(), "mc_error": draws.sem(), "median": draws.median()}
    return pd.DataFrame({**columns, "std": draws.std(), "draws": draws.count()})
