"""What a given network identifies (Crippa 2025, section 3)."""

from bikit.identification import plots, simulate
from bikit.identification._polynomial import beta_set, cycle_polynomial, cycle_roots
from bikit.identification._ranks import RankBounds, rank_bounds
from bikit.identification._recovery import Recovery, recover
from bikit.identification._report import Identification, identify

__all__ = [
    "Identification",
    "RankBounds",
    "Recovery",
    "beta_set",
    "cycle_polynomial",
    "cycle_roots",
    "identify",
    "plots",
    "rank_bounds",
    "recover",
    "simulate",
]
