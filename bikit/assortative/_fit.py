"""Estimated indices, and what they are for (section 2.3)."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bikit import montecarlo
from bikit._base import Note, checks, seeds
from bikit.assortative._moments import Moments
from bikit.assortative._solver import Solver
from bikit.errors import DataError
from bikit.results import Estimate, inference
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
    notes: tuple[Note, ...] = ()

    _title = "Latent indices by minimum distance"

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals, widened where a note says that the match may be random.

        Then α may be zero, and with it β may be anything.
        """
        table = super().conf_int(level)
        if any(note.kind == "no_sorting" for note in self.notes):
            table = table.clip([-np.inf, 0], [0, np.inf], axis=1)
            table.loc[self._solver.moments.z.names] = -np.inf, np.inf
        return table

    @property
    def explained(self) -> pd.Series:
        """The share of each side's index, in variance within markets, that its traits explain."""
        model = self._solver.moments
        parts = zip(model.indices(self._theta), model.errors, strict=True)
        shares = [index.var() / (index.var() + law.sd**2) for index, law in parts]
        return pd.Series(shares, ["worker", "firm"], name="explained")

    def choice_probability(self, one: Mapping[Hashable, Any], other: Mapping[Hashable, Any]) -> Any:
        """Equation (5): the chance that an agent with the traits ``one`` is preferred to ``other``.

        Both name the same traits, all of one side. Traits that are left out count as equal. The
        values may be arrays.
        """
        model = self._solver.moments
        names = list(one.keys())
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
        model = self._solver.moments
        z = model.z.values.copy()
        for name, amounts in change.items():
            checks.choice("the firm trait", name, model.z.names)
            amounts = pd.Series(amounts, self._firms if np.isscalar(amounts) else None)
            places = self._firms.get_indexer(amounts.index)
            values = as_numbers(amounts, "change")
            if (bad := (places < 0) | np.isnan(values)).any():
                raise DataError(
                    f"{checks.examples(amounts.index[bad])} is no firm, or has no amount."
                )
            trait = model.z.names.index(name)
            z[places, trait] += values / model.z.scale[trait]
        draws = checks.whole("draws", draws)
        common_seed = int(seeds.generator(seed).integers(2**63))

        def hires(market: Moments) -> pd.DataFrame:
            total = np.zeros((len(z), len(model.x.names)))
            for workers, firms in market.matches(self._theta, draws, common_seed):
                np.add.at(total, firms, market.firm_sums(model.x.original, workers, firms))
            return pd.DataFrame(total / draws / model.capacity[:, None], self._firms, model.x.names)

        before = hires(model)
        after = hires(replace(model, z=model.z._replace(values=z)))
        table = pd.concat({"before": before, "after": after, "change": after - before}, axis=1)
        return table.iloc[np.argsort(encode(self._firms.to_series())[0])]

    def bootstrap(
        self, draws: int = 500, *, seed: seeds.Seed = 0, n_jobs: int | None = None
    ) -> Bootstrap:
        """Simulate markets at the estimate, with the observed traits, and estimate again in each.

        The weights of the moments stay fixed. ``n_jobs`` is as in `bikit.montecarlo.run`.
        """
        model = self._solver.moments

        def experiment(rng: np.random.Generator) -> pd.Series:
            seed_of_market, seed_of_moments = rng.integers(2**63, size=2)
            observed = model.simulated(self._theta, 1, seed_of_market)[0]
            solver = replace(self._solver, seed=seed_of_moments)
            theta = solver.solve(observed, self._root, self._theta)
            return pd.Series(theta / model.scale, self.params.index)

        table = montecarlo.run(
            experiment, checks.whole("draws", draws, 2), seed=seed, n_jobs=n_jobs
        )
        return Bootstrap(
            **inference(self.params, table.cov()),
            draws=table,
            diagnostics={**self.diagnostics, "bootstrap": f"{draws:,} markets"},
            notes=self.notes,
        )
