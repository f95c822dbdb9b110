"""Controls as people write them: a column's name, C(name), or a formulaic term.

A name always wins, so a column called "a+b" is that column and is never evaluated.
"""

import re
import warnings
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import checks
from bikit.errors import DataError
from bikit.tables import resolve

_TAKE_TERMS = ("control", "covariate", "observable", "worker trait", "firm trait")
# A quoted name, or a string, or a bare name that is no attribute, function or keyword argument.
_NAME = re.compile(
    r"""`([^`]+)`|\bQ\(['"](.+?)['"]\)|'[^']*'|"[^"]*"|(?<![\w.])([^\W\d]\w*)(?!\w|\s*\(|\s*=[^=])"""
)
_HINTS = {  # for a term that fails, by the habit that it shows
    r"\^": "A power is written **, as in I(age**2).",
    r"\bfactor\(": "Dummies are written C(...), as in C(year).",
    r"\bln\(": "The natural log is written log(...).",
}


def named_column(columns: pd.Index, entry: Hashable, role: str) -> tuple[Hashable, bool] | None:
    """The column that an entry names and whether it is inside C(...), or None for a term."""
    if not isinstance(entry, str):
        return resolve(columns, entry, role), False
    with suppress(DataError):
        return resolve(columns, entry, role), False
    if wrapped := re.fullmatch(r"C\((.*)\)", entry.strip()):
        with suppress(DataError):
            return resolve(columns, wrapped[1], role), True
    if role not in _TAKE_TERMS or not re.search(r"[():*+^{`]", entry):
        resolve(columns, entry, role)  # a misspelt name: this raises, with the near ones
    return None


def variables(columns: pd.Index, term: str, role: str) -> list[str]:
    """The columns that a term mentions."""
    from formulaic.transforms import TRANSFORMS

    _refuse_unquoted_names(columns, term, role)
    names = dict.fromkeys(filter(None, map("".join, _NAME.findall(term))))
    known = {*TRANSFORMS, "True", "False", "None", "and", "or", "not", "in"}
    for name in names:
        if name not in columns and name not in known:
            spelt = resolve(columns, name, f"part of the {role} {term!r}")
            raise DataError(f"In the {role} {term!r}, spell {name!r} exactly: `{spelt}`.")
    if not (used := [name for name in names if name in columns]):
        raise DataError(f"The {role} {term!r} mentions no column.")
    return used


class _Counting(pd.Series):
    """A column in which true + true is 2, as in R and Stata. To NumPy that sum means "or"."""

    @property
    def _constructor(self) -> type:
        return _Counting

    def __add__(self, other: Any) -> pd.Series:
        return pd.Series.__add__(self * 1 if self.dtype == bool else self, other)

    def __sub__(self, other: Any) -> pd.Series:
        return pd.Series.__sub__(self * 1 if self.dtype == bool else self, other)


class _Variables(pd.DataFrame):
    _constructor_sliced = _Counting


def evaluate(data: pd.DataFrame, term: str, role: str) -> tuple[sparse.csc_matrix, list[Hashable]]:
    """A term's columns beside a constant, and their names."""
    from formulaic import Formula

    _refuse_formula_arithmetic(term, role)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # such as levels that were not listed
            formula = Formula(f"{term} + 1")  # the constant comes first, even if a 0 removed it
            made = formula.get_model_matrix(
                _Variables(data), materializer="pandas", output="sparse", na_action="ignore"
            )
    except Exception as error:  # a term is Python, and can raise anything
        cause = _advice(data, term) or str(error).partition("\n")[0]
        raise DataError(f"The {role} {term!r} is no column, and fails as a term. {cause}") from None
    names = [re.sub(r"\.0\]", "]", name) for name in made.model_spec.column_names[1:]]
    matrix = sparse.csc_matrix(made.__wrapped__, dtype=float)[:, 1:]
    if len(bad := np.unique(matrix.indices[~np.isfinite(matrix.data)])):
        raise DataError(
            f"The {role} {term!r} is infinite or undefined in rows "
            f"{checks.examples(data.index[bad])}, as the log of zero would be. Correct these rows, "
            "or set them to NaN to have them dropped."
        )
    return matrix, list(names)


def _advice(data: pd.DataFrame, term: str) -> str:
    """The right spelling of a term that failed, if its fault is a common one."""
    advice = [hint for pattern, hint in _HINTS.items() if re.search(pattern, term)]
    dates = [name for name in data if data[name].dtype.kind == "M" and f"{name}.dt" not in term]
    for name in dates[:1]:
        advice.append(
            f"{name!r} is a date. Inside I(...), write {name}.dt.year for its year, or "
            f"({name} - other).dt.days for the days since another."
        )
    return " ".join(advice)


def _refuse_unquoted_names(columns: pd.Index, term: str, role: str) -> None:
    """To Python, log.wage is an attribute of log."""
    unquoted = re.sub(r"""`.*?`|'.*?'|".*?\"""", "", term)
    for name in map(str, columns):
        bare = rf"(?<![\w.]){re.escape(name)}(?!\w)"
        if re.fullmatch(r"[^\W\d]\w*([. ]+\w+)+", name) and re.search(bare, unquoted):
            spelt = re.sub(bare, f"`{name}`", term)
            raise DataError(f"In the {role} {term!r}, {name!r} needs backticks: {spelt!r}.")


def _refuse_formula_arithmetic(term: str, role: str) -> None:
    """In a formula, age**2 and age*age are age, and year-born is year. Nobody means that."""
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    with suppress(FormulaicError):  # evaluating it will say what is wrong
        tokens = list(tokenize(term))
        signs = {t.token for t in tokens if t.kind and t.kind.value == "operator"}
        triples = zip(tokens, tokens[1:], tokens[2:], strict=False)
        squares = any(left == right and sign in ("*", ":") for left, sign, right in triples)
        if squares or signs - {"+", "*", ":"}:
            raise DataError(
                f"In the {role} {term!r}, only +, * and : may join different terms. Put arithmetic "
                "inside I(...), as in I(age**2) or I(year - born)."
            )
