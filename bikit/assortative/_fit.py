"""Estimated indices, and what they are for (section 2.3)."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bikit import montecarlo
from bikit._base import checks, seeds
from bikit.assortative._solver import Solver
from bikit.errors import DataError
from bikit.results import Estimate
from bikit.tables import as_numbers, encode


class Bootstrap(Estimate):
    """An estimate with bootstrap standard errors and percentile intervals.

    Attributes
    ----------
    draws : DataFrame
        The estimate in each simulated market.
    """

    draws: pd.DataFrame
    _title = "Latent indices, with a parametric bootstrap"

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Percentile intervals, which follow the estimates' skew."""
        tail = (1 - checks.between("level", level, 0, 1, ends=False)) / 2
        return self.draws.quantile([tail, 1 - tail]).set_axis(["low", "high"]).T


class AssortativeFit(Estimate):
    """The coefficients of both indices, by trait, with the standard errors of Theorem 4.

    Attributes
    ----------
    moments : DataFrame
        Each moment ``observed`` and ``predicted``, with its ``std_error``. Columns are centred.
    overidentification : Series
        The ``statistic``, ``df`` and ``p_value`` of the test that all moments fit.
    """

    moments: pd.DataFrame
    overidentification: pd.Series
    _solver: Solver
    _theta: np.ndarray
    _root: np.ndarray
    _firms: pd.Index

    _title = "Latent indices by minimum distance"

    @property
    def explained(self) -> pd.Series:
        """The share of each side's index, in variance across agents, that its traits explain."""
        model = self._solver.moments
        parts = zip(model.indices(self._theta), model.errors, strict=True)
        shares = [index.var() / (index.var() + law.sd**2) for index, law in parts]
        return pd.Series(shares, ["worker", "firm"], name="explained")

    def choice_probability(self, one: Mapping[Hashable, Any], other: Mapping[Hashable, Any]) -> Any:
        """Equation (5): the chance that an agent with the traits ``one`` is preferred to ``other``.

        Both name the same traits, all of one side. Traits that are left out count as equal. The
        values may be arrays.
        """
        model, names = self._solver.moments, list(one.keys())
        for side, law in zip((model.x, model.z), model.errors, strict=True):
            if names and set(names) == set(other.keys()) <= set(side.names):
                gaps = (self.params[k] * np.subtract(one[k], other[k], dtype=float) for k in names)
                return law.wins(np.asarray(sum(gaps)))[()]
        raise DataError(
            f"Give both agents the same traits, from either {checks.examples(model.x.names, 9)} "
            f"or {checks.examples(model.z.names, 9)}."
        )

    def counterfactual(
        self, change: Mapping[Hashable, Any], *, draws: int = 200, seed: seeds.Seed = 0
    ) -> pd.DataFrame:
        """Whom each firm can expect to hire, before and after a change in firms' traits.

        Capacities stay as they are. Unobserved traits are drawn afresh, the same for both
        markets, so "before" is what the model expects of a firm with those observed traits.

        Parameters
        ----------
        change : mapping
            For each firm trait, the amounts to add: a dict or Series by firm id, or one number.
        draws : int
        seed : int or Generator

        Returns
        -------
        DataFrame
            By firm, the mean of each worker trait ``before`` and ``after``, and the ``change``.
        """
        model, shift = self._solver.moments, np.zeros_like(self._solver.moments.z.values)
        for name, amounts in change.items():
            checks.choice("the firm trait", name, model.z.names)
            amounts = (
                pd.Series(amounts, self._firms) if np.isscalar(amounts) else pd.Series(amounts)
            )
            places = self._firms.get_indexer(amounts.index)
            values = as_numbers(amounts, "change")
            if (bad := (places < 0) | np.isnan(values)).any():
                raise DataError(
                    f"{checks.examples(amounts.index[bad])} is no firm, or has no amount."
                )
            shift[places, model.z.names.index(name)] = values
        changed = replace(model, z=model.z._replace(values=model.z.values + shift / model.z.scale))
        draws, number = checks.whole("draws", draws), int(seeds.generator(seed).integers(2**63))
        tables = {}
        for when, market in (("before", model), ("after", changed)):
            total = np.zeros((len(model.x.names), len(self._firms)))
            for workers, firms in market.matches(self._theta, draws, number):
                sums = market.firm_sums(model.x.original, workers, firms)
                total += [np.bincount(firms.ravel(), column.ravel()) for column in sums]
            tables[when] = pd.DataFrame(
                (total / draws / model.capacity).T, self._firms, model.x.names
            )
        table = pd.concat(tables | {"change": tables["after"] - tables["before"]}, axis=1)
        return table.iloc[np.argsort(encode(self._firms.to_series())[0])]

    def bootstrap(
        self, draws: int = 500, *, seed: seeds.Seed = 0, n_jobs: int | None = None
    ) -> Bootstrap:
        """Simulate markets at the estimate, with the observed traits, and estimate again in each.

        The weights of the moments stay fixed. ``n_jobs`` is as in `bikit.montecarlo.run`.
        """
        solver, theta, root = self._solver, self._theta, self._root

        def experiment(rng: np.random.Generator) -> np.ndarray:
            market, simulations = rng.integers(2**63, size=2).tolist()
            observed = solver.moments.simulated(theta, 1, market)[0]
            return (
                replace(solver, seed=simulations).solve(observed, root, theta)
                / solver.moments.scale
            )

        found = montecarlo.run(
            experiment, checks.whole("draws", draws, 2), seed=seed, n_jobs=n_jobs
        )
        found = found.set_axis(self.params.index, axis=1)
        return Bootstrap(
            params=self.params,
            std_errors=found.std(),
            draws=found,
            diagnostics=dict(self.diagnostics) | {"bootstrap": f"{draws:,} markets"},
            notes=self.notes,
        )
