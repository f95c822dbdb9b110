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
    entries: dict[str, dict[str, Any]] = {}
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
        A TOML answer key of your own, in the form that docs/exercises.md gives.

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
    tolerance = entry.get("tolerance", 1e-9)
    if any(_agrees(answer, one, tolerance) for one in [entry["answer"], *entry.get("also", [])]):
        return _correct(entry)
    return _not_yet(_advice(answer, entry, tolerance))


def _correct(entry: dict[str, Any]) -> Feedback:
    return Feedback(True, f"Correct. {entry.get('remark', '')}".strip())


def _not_yet(advice: str) -> Feedback:
    return Feedback(False, f"Not yet. {advice}")


def _advice(given: Any, entry: dict[str, Any], tolerance: float) -> str:
    """What is wrong with a value, as nearly as it can be told."""
    right = entry["answer"]
    for mistake in entry.get("mistakes", []):
        if _agrees(given, mistake["answer"], mistake.get("tolerance", tolerance)):
            return mistake["hint"]
    if isinstance(given, str) and not isinstance(right, str):
        return "Your answer is text. Write it without quotes around it."
    if isinstance(right, float) and right != 0:
        if _agrees(given, 100 * right, 100 * tolerance):
            return "Your answer seems to be in percent. Divide it by 100."
        if any(_agrees(given, float(f"{right:.{digits}g}"), 0) for digits in range(1, 10)):
            return "Your answer is close, but needs more digits."
    return f"Hint: {entry['hint']}"


def _try_function(function: Any, entry: dict[str, Any]) -> Feedback:
    """Each case has ``arguments`` and the ``answer``, and perhaps the usual ``mistake``."""
    if not callable(function):
        return _not_yet("Pass the function itself, without calling it.")
    hint = f"Hint: {entry['hint']}"
    tolerance = entry.get("tolerance", 1e-6)
    values = []
    for case in entry["cases"]:
        arguments = (np.array(x) if isinstance(x, list) else x for x in case["arguments"])
        try:
            values.append(function(*arguments))
        except Exception as error:  # the student's own code, on inputs that she cannot see
            return _not_yet(f"Your function raised {type(error).__name__}: {error}. {hint}")
    if all(value is ... for value in values):
        return _NOT_ATTEMPTED
    if all(value is None for value in values):
        return _not_yet("Your function returns nothing. End it with return, and not with print.")
    answers = [case["answer"] for case in entry["cases"]]
    if _agrees(values, answers, tolerance):
        return _correct(entry)
    mistakes = [case.get("mistake", case["answer"]) for case in entry["cases"]]
    return _not_yet(entry["on_mistake"] if _agrees(values, mistakes, tolerance) else hint)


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
