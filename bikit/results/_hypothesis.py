"""Reading a linear hypothesis, such as "a = b, 2*c - d = 1"."""

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from bikit._base import checks, listed
from bikit.errors import DataError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def restrictions(hypothesis: str | Iterable[str], names: Sequence[Hashable]) -> np.ndarray:
    """A row (r, c) for each equation r'θ + c = 0."""
    text = ", ".join(map(str, listed(hypothesis)))
    column = {f"`{name}`": k for k, name in enumerate(names)}
    column |= {str(name): k for k, name in enumerate(names) if not re.fullmatch(_NUMBER, str(name))}
    # A name may itself hold signs and commas, so the longest that fits is taken.
    words = "|".join([*map(re.escape, sorted(column, key=len, reverse=True)), _NUMBER])
    term = re.compile(rf"\s*([-+]?)\s*(?:({_NUMBER})\s*\*\s*)?({words})\s*([=,]|$|(?=[-+]))")

    equations: list[np.ndarray] = []
    sides = [np.zeros(len(names) + 1)]
    position = 0
    while match := term.match(text, position):
        sign, factor, word, ending = match.groups()
        size = float(sign + (factor or "1"))
        sides[-1][column.get(word, -1)] += size if word in column else size * float(word)
        position = match.end()
        finished = not ending and position == len(text)
        if finished or ending == ",":
            equations.extend(sides if len(sides) == 1 else np.diff(sides, axis=0))
            sides = []
        if finished:
            return np.array(equations)
        if ending:
            sides.append(np.zeros(len(names) + 1))
    raise DataError(
        f"Cannot read the hypothesis {text!r} from {text[position:].strip()!r} on. Write equations "
        f"such as 'a = b, 2*c - d = 1' in the parameters {checks.examples(names, 8)}."
    )
