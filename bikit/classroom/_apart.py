"""Running a problem set's own code apart from the names that a student has defined."""

import builtins
from collections.abc import Callable
from importlib import import_module
from inspect import signature
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

# All that a problem set's own code can see.
_OURS: dict[str, Any] = {"np": np, "pd": pd, "bk": import_module("bikit"), "__builtins__": builtins}


def provided(function: Callable) -> Callable:
    """Mark a function that a problem set gives to the student, and that its tests use too.

    It sees only ``np``, ``pd``, ``bk`` and the other provided functions. The tests keep it,
    even if she then uses its name for something else.
    """
    own = FunctionType(function.__code__, _OURS, argdefs=function.__defaults__)
    _OURS[function.__name__] = own
    return own


def run_apart(function: Callable) -> None:
    """Run a cell of a problem set at once, without touching the student's other names.

    The function's parameters name those of her functions that it gets. Beyond them it sees what a
    `provided` function sees. What it returns is shown, or else the word that its checks passed.

    Examples
    --------
    >>> def double(x):
    ...     return 2 * x
    >>> @run_apart
    ... def _(double):
    ...     assert np.isclose(double(0.5), 1)
    The checks passed.
    """
    from IPython.display import display

    hers = function.__globals__
    asked = signature(function).parameters
    if undefined := [name for name in asked if name not in hers]:
        raise NameError(f"First run the cell that defines {undefined[0]}.")
    shown = provided(function)(*(hers[name] for name in asked))
    if shown is None:
        print("The checks passed.")
    else:
        display(shown)
