"""Latent indices in assortative matching (Diamond and Agarwal 2017)."""

from bikit.assortative import plots, simulate
from bikit.assortative._estimate import estimate
from bikit.assortative._fit import AssortativeFit, Bootstrap
from bikit.assortative._identification import (
    equivalent_models,
    objective,
    separate_noises,
)
from bikit.assortative._market import stable_match
from bikit.assortative._ratios import Ratios, ratios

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
