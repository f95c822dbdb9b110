"""Multidimensional matching by optimal transport and sieves (Kim and Lee 2026)."""

from bikit.transport import plots, simulate
from bikit.transport._equilibrium import (
    Assignment,
    GaussianEquilibrium,
    assign,
    gaussian_equilibrium,
)
from bikit.transport._estimate import estimate
from bikit.transport._fit import SieveFit, TransportFit
from bikit.transport._gaussian import gaussian_ml
from bikit.transport._normality import mardia, normal_scores
from bikit.transport._polarization import WageChange, wage_change

__all__ = [
    "Assignment",
    "GaussianEquilibrium",
    "SieveFit",
    "TransportFit",
    "WageChange",
    "assign",
    "estimate",
    "gaussian_equilibrium",
    "gaussian_ml",
    "mardia",
    "normal_scores",
    "plots",
    "simulate",
    "wage_change",
]
