"""The table of variance components that every estimator returns."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

ROWS = ["var_firm", "var_worker", "cov", "corr", "var_noise"]
SIGNAL = np.array([1.0, 1.0, 2.0])  # var_firm + var_worker + 2 cov


def correlation(one: float, other: float, covariance: float) -> float:
    return covariance / np.sqrt(one * other) if one > 0 and other > 0 else np.nan


def table(moments: Mapping[str, np.ndarray], total: float) -> pd.DataFrame:
    """A column for each (var_firm, var_worker, cov). Noise is what they leave of the total."""
    columns = {name: [*m, correlation(*m), total - SIGNAL @ m] for name, m in moments.items()}
    return pd.DataFrame(columns, pd.Index(ROWS, name="component"))


def variance(values: np.ndarray, weights: np.ndarray | None) -> float:
    return covariance(values, values, weights)


def covariance(one: np.ndarray, other: np.ndarray, weights: np.ndarray | None) -> float:
    one, other = (values - np.average(values, weights=weights) for values in (one, other))
    return float(np.average(one * other, weights=weights))


def missing_correlations(values: pd.DataFrame) -> tuple[str, ...]:
    note = "A correlation is missing where a variance is not positive."
    return (note,) if values.isna().any(axis=None) else ()


def warnings(components: pd.DataFrame) -> list[str]:
    notes = []
    for name, column in components.items():
        for row in ("var_firm", "var_worker"):
            if column[row] < -1e-14:
                notes.append(
                    f"The {name} estimate of {row} is negative, as an unbiased estimate of a small "
                    "variance can be. It is reported as it is, and gives no correlation."
                )
        if np.isnan(column["corr"]) and not notes:
            notes.append(f"A {name} variance is zero, so there is no correlation.")
        if abs(column["corr"]) > 1 + 1e-9:
            notes.append(f"The {name} correlation is outside [-1, 1]: the variances are imprecise.")
    return notes
