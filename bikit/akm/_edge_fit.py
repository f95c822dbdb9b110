"""How well firm effects fit the edge effects, net of noise (Kline 2024, section 3.2.2)."""

import numpy as np
import pandas as pd


def table(edges: pd.DataFrame) -> pd.DataFrame:
    movers, variance, bridge = edges["movers"], edges["variance"], edges["bridge"]
    twice = variance.fillna(2 * variance[~bridge & (movers == 2)].mean())
    regressed = variance.fillna(
        bridge.map({kind: _log_log(edges[bridge == kind]) for kind in (True, False)})
    )
    samples = {f"at least {n} movers": (~bridge & (movers >= n), variance) for n in (2, 3, 4)}
    samples["singles as twice the noise of pairs"] = ~bridge, twice
    samples["singles by log-log regression"] = ~bridge, regressed
    samples["the same, with bridges"] = movers > 0, regressed
    rows = {name: _row(edges[used], noise[used]) for name, (used, noise) in samples.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("sample")


def _log_log(edges: pd.DataFrame) -> float:
    """The noise at one mover, from a line through log mean noise against log movers, 2 to 10."""
    mean = edges[edges["movers"].between(2, 10)].groupby("movers")["variance"].mean()
    mean = mean[mean > 0]
    if len(mean) < 2:
        return np.nan
    return float(np.exp(np.polyfit(np.log(mean.index), np.log(mean), 1)[1]))


def _row(edges: pd.DataFrame, noise: pd.Series) -> dict[str, float]:
    n = edges["movers"]
    squares = {
        "model_error": (edges["effect"] - edges["predicted"]) ** 2
        - (1 - edges["leverage"]) * noise,
        "edge_effect": edges["effect"] ** 2 - noise,
        "noise": noise,
    }
    mean = {name: n @ x / n.sum() if len(n) else np.nan for name, x in squares.items()}
    roots = {name: value**0.5 if value >= 0 else np.nan for name, value in mean.items()}
    fit = 1 - mean["model_error"] / mean["edge_effect"] if mean["edge_effect"] > 0 else np.nan
    return {"movers": n.sum(), "edges": len(n), **roots, "r_squared": fit}
