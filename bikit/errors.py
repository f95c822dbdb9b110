"""The errors that bikit raises. Each says what arrived, why it is a problem and what to try."""

__all__ = ["BikitError", "ConvergenceError", "DataError", "NotIdentifiedError"]


class BikitError(Exception):
    """Base class of all of bikit's errors."""


class DataError(BikitError, ValueError):
    """The data or an argument cannot be used as given."""


class NotIdentifiedError(BikitError):
    """The data are sound but cannot answer the question."""


class ConvergenceError(BikitError):
    """An iterative solver stopped without an answer."""
