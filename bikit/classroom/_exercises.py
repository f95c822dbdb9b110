"""Checks of exercises against an answer key."""

import tomllib
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from bikit._base import checks, shipping


@dataclass(frozen=True)
class Feedback:
    """What `check` says. It is true when the answer is right."""

    correct: bool
    message: str

    def __bool__(self) -> bool:
        return self.correct

    def __repr__(self) -> str:
        return self.message


def check(exercise: str, answer: Any, key: str | Path | None = None) -> Feedback:
    """Check an answer, and give a hint if it is wrong.

    Parameters
    ----------
    exercise : str
        Its number, such as "1.2".
    answer
        A number, a string or a list of them; ``...`` or None if not yet attempted.
    key : path, optional
        A TOML answer key of your own, in the form of lessons/answers.toml.

    Examples
    --------
    >>> check("1.1", ...)
    Not attempted yet: replace the three dots with your answer.
    """
    path = shipping.folder("lessons") / "answers.toml" if key is None else Path(key)
    exercises = tomllib.loads(path.read_text(encoding="utf-8"))
    checks.choice("exercise", exercise, exercises)
    entry = exercises[exercise]
    if answer is ... or answer is None:
        return Feedback(False, "Not attempted yet: replace the three dots with your answer.")
    if _agrees(answer, entry["answer"], entry.get("tolerance", 1e-9)):
        return Feedback(True, f"Correct. {entry.get('remark', '')}".strip())
    return Feedback(False, f"Not yet. Hint: {entry['hint']}")


def _agrees(given: Any, expected: Any, tolerance: float) -> bool:
    if hasattr(given, "tolist"):
        given = given.tolist()
    if isinstance(expected, list):
        if not isinstance(given, list | tuple) or len(given) != len(expected):
            return False
        return all(_agrees(a, b, tolerance) for a, b in zip(given, expected, strict=True))
    if isinstance(expected, str):
        return isinstance(given, str) and given.strip().lower() == expected.lower()
    if not isinstance(given, Real) or isinstance(given, bool) != isinstance(expected, bool):
        return False
    return bool(np.abs(float(given) - expected) <= tolerance)
