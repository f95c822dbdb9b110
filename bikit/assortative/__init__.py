"""Latent indices in assortative matching (Diamond and Agarwal 2017)."""

from bikit.assortative import plots, simulate
from bikit.assortative._estimate import estimate
from bikit.assortative._fit import AssortativeFit, Bootstrap
from bikit.assortative._identification import (
    Ratios,
    equivalent_models,
    objective,
    ratios,
    separate_noises,
)
from bikit.assortative._market import stable_match

__all__ = [
    "AssortativeFit",
    "Bootstrap",
    "Ratios",
    "equivalent_models",
    "estimate",
    "objective",
    "plots",
    "ratios",
    "separate_noises",
    "simulate",
    "stable_match",
]
