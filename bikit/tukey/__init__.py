"""Complementarities in the Tukey model, y = α + ψ + βαψ + η (Crippa 2025, sections 4 to 6)."""

from bikit.tukey import plots, simulate
from bikit.tukey._estimator import estimate
from bikit.tukey._fit import TukeyFit
from bikit.tukey._productivities import Productivities, productivities, twfe_projection

__all__ = [
    "Productivities",
    "TukeyFit",
    "estimate",
    "plots",
    "productivities",
    "simulate",
    "twfe_projection",
]
