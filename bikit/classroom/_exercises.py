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


_NOT_ATTEMPTED = Feedback(False, "Not attempted yet: replace the three dots with your answer.")


def answer_key(path: str | Path | None = None) -> dict[str, dict[str, Any]]:
    """Each exercise's entry, by number. By default they are those of bikit's lessons."""
    files = [Path(path).expanduser()] if path else shipping.folder("marking").rglob("*.toml")
    entries = {}
    for file in files:
        entries |= tomllib.loads(file.read_text("utf-8"))
    return entries


def check(exercise: str, answer: Any, key: str | Path | None = None) -> Feedback:
    """Check an answer, and give a hint if it is wrong.

    Parameters
    ----------
    exercise : str
        Its number, such as "1.2".
    answer
        A number, a string or a list of them; ``...`` or None if not yet attempted. Or a function,
        where the exercise asks for one. It is then tried on inputs from the key.
    key : path, optional
        A TOML answer key of your own, in the form of marking/answers.toml.

    Examples
    --------
    >>> check("1.1", ...)
    Not attempted yet: replace the three dots with your answer.
    """
    exercises = answer_key(key)
    checks.choice("exercise", exercise, exercises)
    entry = exercises[exercise]
    if answer is ... or answer is None:
        return _NOT_ATTEMPTED
    if "cases" in entry:
        return _try_function(answer, entry)
    right, tolerance = [entry["answer"], *entry.get("also", [])], entry.get("tolerance", 1e-9)
    return _verdict(any(_agrees(answer, one, tolerance) for one in right), entry)


def _verdict(correct: bool, entry: dict[str, Any]) -> Feedback:
    if correct:
        return Feedback(True, f"Correct. {entry.get('remark', '')}".strip())
    return Feedback(False, f"Not yet. Hint: {entry['hint']}")


def _try_function(function: Any, entry: dict[str, Any]) -> Feedback:
    """Each case has ``arguments`` and the ``answer``, and perhaps the usual ``mistake``."""
    if not callable(function):
        return Feedback(False, "Not yet. Pass the function itself, without calling it.")
    cases, tolerance, found = entry["cases"], entry.get("tolerance", 1e-6), []
    for case in cases:
        arguments = (np.array(x) if isinstance(x, list) else x for x in case["arguments"])
        try:
            found.append(function(*arguments))
        except Exception as error:  # the student's own code, on inputs that she cannot see
            said = f"{type(error).__name__}: {error}"
            return Feedback(False, f"Not yet. Your function raised {said}. Hint: {entry['hint']}")
    if all(value is ... or value is None for value in found):
        return _NOT_ATTEMPTED

    def gives(what: str) -> bool:
        pairs = zip(found, cases, strict=True)
        return all(
            _agrees(value, case.get(what, case["answer"]), tolerance) for value, case in pairs
        )

    if not gives("answer") and gives("mistake"):
        return Feedback(False, f"Not yet. {entry['on_mistake']}")
    return _verdict(gives("answer"), entry)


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
