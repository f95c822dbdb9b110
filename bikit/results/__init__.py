"""The shape that all results share, and every way out: text, LaTeX and data files."""

from bikit.results._export import export, side_by_side
from bikit.results._result import (
    Estimate,
    Result,
    Simulation,
    by_side,
    critical_value,
    inference,
    printed,
    two_sided_p,
    wald,
)
from bikit.results._sets import Pieces, not_rejected
from bikit.results._write import format_of

__all__ = ["Estimate", "Result", "Simulation"]
