"""The errors that bikit raises. Each says what arrived, why it is a problem and what to try."""

from typing import Any

__all__ = ["BikitError", "ConvergenceError", "DataError", "NotIdentifiedError"]


class BikitError(Exception):
    """Base class of all of bikit's errors."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """As a cell's value, an error shows as its sentence."""
        printer.text(str(self))


class DataError(BikitError, ValueError):
    """The data or an argument cannot be used as given."""


class NotIdentifiedError(BikitError):
    """The data are sound but cannot answer the question."""


class ConvergenceError(BikitError):
    """An iterative solver stopped without an answer."""
