"""Firm wage effects: the AKM model, y = α + ψ + x'β + ε (Kline 2024)."""

from bikit.akm import plots, simulate
from bikit.akm._bounds import Bounds, bounds
from bikit.akm._compare import Comparison, compare
from bikit.akm._decompose import decompose
from bikit.akm._decomposition import Decomposition
from bikit.akm._edges import EdgeEffects, edge_effects
from bikit.akm._effects import Effects
from bikit.akm._event_study import EventStudy, event_study
from bikit.akm._fit import AKMFit, fit
from bikit.akm._grouped import Grouped, grouped
from bikit.akm._origins import HiringOrigins, auction_bounds, hiring_origins
from bikit.akm._projection import Projection, project
from bikit.akm._resampling import SplitSample, Thinning, split_sample, thinning

__all__ = [
    "AKMFit",
    "Bounds",
    "Comparison",
    "Decomposition",
    "EdgeEffects",
    "Effects",
    "EventStudy",
    "Grouped",
    "HiringOrigins",
    "Projection",
    "SplitSample",
    "Thinning",
    "auction_bounds",
    "bounds",
    "compare",
    "decompose",
    "edge_effects",
    "event_study",
    "fit",
    "grouped",
    "hiring_origins",
    "plots",
    "project",
    "simulate",
    "split_sample",
    "thinning",
]
