"""A table for a paper. It needs the package booktabs, and nothing else."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bikit.results._formats import flat

_WORDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater"}
_MATHEMATICS = {"α": "alpha", "β": "beta", "γ": "gamma", "ε": "varepsilon", "η": "eta"}
_MATHEMATICS |= {"θ": "theta", "λ": "lambda", "ρ": "rho", "σ": "sigma", "χ": "chi", "ψ": "psi"}
_MATHEMATICS |= {"Δ": "Delta", "Σ": "Sigma", "×": "times", "≥": "geq", "≤": "leq", "√": "surd"}
_ESCAPES = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {symbol: rf"\text{word}{{}}" for symbol, word in (_WORDS | {"|": "bar"}).items()}
    | {symbol: f"$\\{word}$" for symbol, word in _MATHEMATICS.items()}
    | {"[": "{[}", "*": "{*}", "−": "$-$", "²": "$^2$", "₁": "$_1$", "₂": "$_2$"}
)


def _text(value: Any) -> str:
    return " ".join(str(value).split()).translate(_ESCAPES).replace("--", "-{}-")


def _cell(value: Any, digits: int) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return _text(value)
    number = f"{value:,}" if isinstance(value, Integral) else f"{value:z.{digits}f}"
    return number.replace("-", "$-$").replace("inf", r"$\infty$")


def _stacked(table: pd.DataFrame, digits: int) -> list[list[str]]:
    """Results side by side, each standard error in brackets under its estimate."""
    names = table.columns.unique(0)
    rows = [["", *map(_text, names)]]
    for term, row in table.iterrows():
        rows.append([_text(term), *(_cell(row[name, "estimate"], digits) for name in names)])
        errors = [_cell(row.get((name, "std_error"), np.nan), digits) for name in names]
        if any(errors):
            rows.append(["", *(error and f"({error})" for error in errors)])
    return rows


def tabular(table: pd.DataFrame, about: dict[str, Any], digits: int) -> str:
    if about and "title" not in about:
        rows, align = _stacked(table, digits), "l" + "c" * len(table.columns.unique(0))
    else:
        table, n = flat(table)
        rows = [[_text(name) for name in table]]
        for row in table.itertuples(index=False, name=None):
            rows.append([*map(_text, row[:n]), *(_cell(value, digits) for value in row[n:])])
        align = "".join(
            "r" if k >= n and t.kind in "iuf" else "l" for k, t in enumerate(table.dtypes)
        )
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    remarks = [f"{name}: {fact}" for name, fact in about.get("diagnostics", {}).items()]
    lines = [f"% {' '.join(remark.split())}" for remark in remarks + about.get("notes", [])]
    lines += [rf"\begin{{tabular}}{{{align}}}", r"\toprule", head, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
