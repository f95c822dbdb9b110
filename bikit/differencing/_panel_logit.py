"""Logit models with one effect for each individual (sections 6.2 and 7)."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bikit._base import Names, checks, listed
from bikit._linear import complete, complete_rows
from bikit.differencing import _likelihood
from bikit.differencing._groups import Groups
from bikit.differencing._likelihood import LogitFit
from bikit.differencing._overlap import rests_on_few
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Matches, Panel, matches_of
from bikit.results import Estimate, inference
from bikit.tables import encode, get_column, period_codes


def binary_panel(sample: Matches, covariates: Names) -> tuple[Matches, np.ndarray]:
    sample = complete(sample, covariates, "covariate")
    if sample.weights is not None:
        raise DataError("The logit estimators take no weights. Make the panel without them.")
    return sample, _likelihood.binary(sample.y, sample.columns.get("outcome"))


def _grouped_rows(
    data: Panel | pd.DataFrame,
    covariates: list,
    group: Names,
    outcome: Hashable | None,
    time: Hashable | None = None,
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, dict[str, str], tuple[str, ...]]:
    """Of a panel or a plain table: the complete rows, their groups and outcomes, facts, notes."""
    keys = listed(group)
    times = [] if time is None else [time]
    if isinstance(data, Panel):
        if outcome is not None:
            raise DataError("A panel names its own outcome. Leave outcome= out.")
        keys = keys or [data.columns["worker"]]
        sample = complete(complete(matches_of(data), keys, "group"), times, "time")
        sample, y = binary_panel(sample, covariates)
        return sample.frame, _groups(sample.frame, keys), y, sample.facts, sample.notes
    if not keys or outcome is None:
        raise DataError("With a DataFrame, name the columns group= and outcome=.")
    roles = {"group": keys, "time": times, "outcome": [outcome], "covariate": covariates}
    table = complete_rows(data, roles)
    y = _likelihood.binary(table.frame[outcome], outcome)
    return table.frame, _groups(table.frame, keys), y, table.facts(), table.notes


def _groups(frame: pd.DataFrame, keys: list) -> np.ndarray:
    codes = [encode(get_column(frame, key, "group"))[0] for key in keys]
    return pd.Series(codes[0]).groupby(codes).ngroup().to_numpy()


def conditional_logit(
    data: Panel | pd.DataFrame,
    covariates: Names,
    *,
    group: Names = None,
    outcome: Hashable | None = None,
    robust: bool = False,
) -> LogitFit:
    """Estimate θ in P(y = 1) = Λ(a + x'θ), with an effect a for each group of any length.

    Parameters
    ----------
    data : Panel or DataFrame
    covariates : list of column names
    group : column name or list of them
        For a panel, by default the worker.
    outcome : column name
        For a DataFrame.
    robust : bool
        Cluster the standard errors by group, in place of inverting the information.

    Notes
    -----
    A group's term is ln[exp(Σₜ yₜxₜ'θ) / Σ exp(Σₜ dₜxₜ'θ)], where the outer sum is over all
    outcomes d with as many ones as y.

    References
    ----------
    Bonhomme and Dano (2023), section 6.2, equation (17).
    """
    covariates = listed(covariates)
    frame, codes, y, facts, notes = _grouped_rows(data, covariates, group, outcome)
    x = _likelihood.regressors(frame, covariates)
    groups = Groups(codes, y, x.values)
    if not len(groups.ids):
        raise NotIdentifiedError(
            "There is no informative configuration: in no group do both the outcome and a "
            "covariate change. The effects absorb everything else."
        )
    theta, covariance = _likelihood.maximise([groups], x.names)
    scores = groups.scores(theta)
    if robust:
        influence = scores @ covariance
        covariance = influence.T @ influence
    counts = {"groups": len(groups.ids)}
    doubts = [*notes, *rests_on_few(scores, x.names, "groups")]
    return _likelihood.result("Conditional logit", x, theta, covariance, counts, facts, doubts)


class PartialEffect(Estimate):
    """Two estimates of one effect: ``difference``, which needs no logit model, and ``logit``."""

    _title = "Average partial effect on those whose covariate changes"


def partial_effect(
    data: Panel | pd.DataFrame,
    covariate: Hashable,
    *,
    group: Names = None,
    outcome: Hashable | None = None,
    time: Hashable | None = None,
    theta: float | None = None,
) -> PartialEffect:
    """The mean effect of a binary covariate on P(y = 1), among the movers of a two-period panel.

    A mover here is someone whose covariate changes. The paper's μ is this effect times their share.
    For the others no unbiased estimator exists (Appendix C).

    Parameters
    ----------
    data, group, outcome
        As in `conditional_logit`.
    covariate : column name
    time : column name
        For a DataFrame.
    theta : float, optional
        By default the conditional logit estimate, whose error the standard error allows for.

    Notes
    -----
    ``difference`` is the movers' mean of (x₂ - x₁)(y₂ - y₁). ``logit`` is their mean of
    y₁(1 - y₂)exp(θ(1 - x₁)) - (1 - y₁)y₂exp(-θx₂).

    References
    ----------
    Bonhomme and Dano (2023), section 7, equations (22) and (23).
    """
    time = data.columns.get("time") if time is None and isinstance(data, Panel) else time
    if time is None:
        raise DataError("The two periods must be told apart. Name the column time=.")
    frame, codes, y, facts, notes = _grouped_rows(data, [covariate], group, outcome, time)
    size = np.bincount(codes)
    period = period_codes(frame[time])
    order = np.lexsort((period, codes))
    pairs = order[size[codes[order]] == 2].reshape(-1, 2)
    if size.max() > 2 or (period[pairs[:, 0]] == period[pairs[:, 1]]).any():
        raise DataError("This estimator needs at most two rows a group, in different periods.")
    x = _likelihood.binary(frame[covariate], covariate)
    pairs = pairs[x[pairs[:, 0]] != x[pairs[:, 1]]]
    x1, x2 = x[pairs.T].astype(float)
    y1, y2 = y[pairs.T].astype(float)
    difference = (x2 - x1) * (y2 - y1)
    up = (difference > 0).sum()
    down = (difference < 0).sum()
    if not up + down:
        raise NotIdentifiedError(
            "There is no informative configuration: nobody changes both y and x."
        )
    through_theta = np.zeros(len(pairs))
    if theta is None:
        if not up * down:
            raise _likelihood.separation([covariate], np.ones(1))
        theta = float(np.log(up / down))
        through_theta = (difference > 0) / up - (difference < 0) / down
    theta = checks.between("theta", theta)
    falls = y1 * (1 - y2) * np.exp(theta * (1 - x1))
    rises = (1 - y1) * y2 * np.exp(-theta * x2)
    slope = (falls * (1 - x1) + rises * x2).sum()
    terms = pd.DataFrame({"difference": difference, "logit": falls - rises})
    influence = terms.assign(logit=terms["logit"] + slope * through_theta)
    facts["movers"] = f"{len(pairs):,} of {len(size):,} groups; {(size == 1).sum():,} have one row"
    return PartialEffect(
        **inference(terms.mean(), influence.cov() / len(pairs)),
        diagnostics=facts | {"θ": f"{theta:.4f}"},
        notes=(*notes, *rests_on_few(difference[:, None], [covariate], "movers")),
    )
