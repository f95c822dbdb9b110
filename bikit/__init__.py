"""Lessons and estimators for the econometrics of two-sided markets."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bikit._base import Note
from bikit.errors import BikitError, ConvergenceError, DataError, NotIdentifiedError
from bikit.panel import Panel
from bikit.results import Estimate, Result, Simulation, export, side_by_side
from bikit.tables import read_table

if TYPE_CHECKING:
    from bikit import (
        akm,
        assortative,
        classroom,
        differencing,
        identification,
        montecarlo,
        network,
        style,
        tables,
        transport,
        tukey,
    )
    from bikit.identification import identify

__version__ = "0.2.0"

__all__ = [
    "BikitError",
    "ConvergenceError",
    "DataError",
    "Estimate",
    "NotIdentifiedError",
    "Note",
    "Panel",
    "Result",
    "Simulation",
    "akm",
    "assortative",
    "classroom",
    "differencing",
    "export",
    "identification",
    "identify",
    "montecarlo",
    "network",
    "read_table",
    "side_by_side",
    "style",
    "tables",
    "transport",
    "tukey",
]


def __getattr__(name: str) -> Any:
    """Load a subpackage on first use, which keeps ``import bikit`` quick."""
    if name == "identify":
        return import_module("bikit.identification").identify
    if name in __all__:
        return import_module(f"bikit.{name}")
    raise AttributeError(f"module 'bikit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
