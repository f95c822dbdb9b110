"""Functional differencing in networks (Bonhomme and Dano 2023)."""

from bikit.differencing import simulate
from bikit.differencing._enumeration import LogitRestrictions, configuration, logit_restrictions
from bikit.differencing._general import (
    EffectFunction,
    Restrictions,
    find_effect_function,
    find_restrictions,
)
from bikit.differencing._gmm import GMMFit, gmm
from bikit.differencing._likelihood import LogitFit
from bikit.differencing._linear import LinearFit, linear
from bikit.differencing._maximum_likelihood import fixed_effects_logit
from bikit.differencing._network_logit import network_logit
from bikit.differencing._panel_logit import PartialEffect, conditional_logit, partial_effect
from bikit.differencing._tetrads import tetrad_logit

__all__ = [
    "EffectFunction",
    "GMMFit",
    "LinearFit",
    "LogitFit",
    "LogitRestrictions",
    "PartialEffect",
    "Restrictions",
    "conditional_logit",
    "configuration",
    "find_effect_function",
    "find_restrictions",
    "fixed_effects_logit",
    "gmm",
    "linear",
    "logit_restrictions",
    "network_logit",
    "partial_effect",
    "simulate",
    "tetrad_logit",
]
