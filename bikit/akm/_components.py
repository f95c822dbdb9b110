"""The table of variance components that every estimator returns."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bikit._base import Note
from bikit._leave_out import Form, correlation
from bikit.panel import Matches

ROWS = ["var_firm", "var_worker", "cov", "corr", "var_noise"]
SIGNAL = np.array([1.0, 1.0, 2.0])  # var_firm + var_worker + 2 cov


def firms_and_workers(sample: Matches) -> Form:
    """The form of the decomposition: ψ and α over all rows, about their component's means."""
    graph = sample.graph
    component = graph.component[graph.worker] if graph.n_components > 1 else None
    return Form((graph.firm_node, graph.worker), sample.match_weights, component)


def table(moments: Mapping[str, np.ndarray], total: float) -> pd.DataFrame:
    """A column for each (var_firm, var_worker, cov). Noise is what they leave of the total."""
    columns = {name: [*m, correlation(*m), total - SIGNAL @ m] for name, m in moments.items()}
    return pd.DataFrame(columns, pd.Index(ROWS, name="component"))


def slopes(moments: np.ndarray) -> np.ndarray:
    """The derivatives in the three moments of themselves, and of the correlation."""
    one, other, _ = moments
    of_correlation = np.full(3, np.nan)
    if one > 0 and other > 0:
        corr = correlation(*moments)
        of_correlation = np.array([-corr / (2 * one), -corr / (2 * other), (one * other) ** -0.5])
    return np.vstack([np.eye(3), of_correlation])


def variance(values: np.ndarray, weights: np.ndarray | None) -> float:
    return covariance(values, values, weights)


def covariance(one: np.ndarray, other: np.ndarray, weights: np.ndarray | None) -> float:
    one, other = (values - np.average(values, weights=weights) for values in (one, other))
    return float(np.average(one * other, weights=weights))


def moments(psi: np.ndarray, alpha: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    return np.array(
        [variance(psi, weights), variance(alpha, weights), covariance(psi, alpha, weights)]
    )


def outcome_variance(sample: Matches) -> float:
    between = variance(sample.match_means, sample.match_weights)
    return between + sample.within.squares.sum() / sample.match_weights.sum()


def missing_correlations(values: pd.DataFrame) -> tuple[Note, ...]:
    note = Note("A correlation is missing where a variance is not positive.", "negative_variance")
    return (note,) if values.isna().any(axis=None) else ()


def negative_variances(covariance: np.ndarray) -> list[Note]:
    text = "A leave-out variance is negative, as an unbiased estimate can be: no error is given."
    return [Note(text, "negative_variance")] if (covariance.diagonal() < 0).any() else []


def warnings(components: pd.DataFrame, where: str = "") -> list[Note]:
    """On a table whose first rows are two variances, their covariance and their correlation."""
    notes = []
    for name, column in components.items():
        for row, value in column.iloc[:2].items():
            if value < -1e-14:
                text = (
                    f"The {name} estimate of {row}{where} is negative, as an unbiased estimate "
                    "of a small variance can be. It is reported as it is, with no correlation."
                )
                notes.append(Note(text, "negative_variance"))
        if np.isnan(column["corr"]) and column.iloc[:2].notna().all() and not notes:
            text = f"A {name} variance{where} is zero, so there is no correlation."
            notes.append(Note(text, "negative_variance"))
        if abs(column["corr"]) > 1 + 1e-9:
            text = f"The {name} correlation{where} is outside [-1, 1]: the variances are imprecise."
            notes.append(Note(text, "impossible_correlation"))
    return notes
