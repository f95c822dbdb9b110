"""Checks of arguments, so that every function words its errors alike."""

from collections.abc import Hashable, Iterable
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np

from bikit.errors import DataError

Names = Iterable[Hashable] | str | None


def examples(values: Iterable[Any], most: int = 3) -> str:
    """The first few values, for a message."""
    first = [v.item() if isinstance(v, np.generic) else v for v in islice(values, most + 1)]
    return ", ".join(map(repr, first[:most])) + (", …" if len(first) > most else "")


def counted(n: int, noun: str) -> str:
    """'1 match', '1,200 matches'."""
    plural = "es" if noun.endswith("ch") else "s"
    return f"{n:,} {noun}{'' if n == 1 else plural}"


def choice(name: str, value: Any, allowed: Iterable[Any]) -> None:
    options = list(allowed)
    if not isinstance(value, Hashable) or value not in options:
        raise DataError(f"{name}={value!r} is not an option. Use one of {examples(options, 12)}.")


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def between(
    name: str, value: Any, low: float = -np.inf, high: float = np.inf, *, ends: bool = True
) -> float:
    """A finite number from low to high; ``ends=False`` excludes the two ends."""
    number = float(value) if isinstance(value, Real) else np.nan
    if not np.isfinite(number) or not (low <= number <= high if ends else low < number < high):
        span = f"{'' if ends else 'strictly '}between {low:g} and {high:g}"
        if np.isinf(high):
            span = "that is finite" if np.isinf(low) else f"{'from' if ends else 'above'} {low:g}"
        raise DataError(f"{name} must be a number {span}, not {value!r}.")
    return number


def listed(names: Names) -> list[Hashable]:
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
