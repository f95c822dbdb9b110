"""A table for a paper. It needs the package booktabs, and a first line says if it needs more."""

import re
import unicodedata
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bikit.results._formats import flat

_WORDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater"}
# Greek is set as mathematics, which every installation has.
_LOWER = r"""\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu
\xi o \pi \rho \varsigma \sigma \tau \upsilon \varphi \chi \psi \omega"""
_UPPER = r"""A B \Gamma \Delta E Z H \Theta I K \Lambda M N
\Xi O \Pi P \Sigma T \Upsilon \Phi X \Psi \Omega"""
_GREEK = dict(zip("αβγδεζηθικλμνξοπρςστυφχψω", _LOWER.split(), strict=True)) | {
    letter: name if len(name) > 1 else rf"\mathrm{{{name}}}"
    for letter, name in zip("ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ", _UPPER.split(), strict=True)
}
_ACCENTS = {"\u0301": r"\acute", "\u0308": r"\ddot"}
_MATHEMATICS = {"×": r"\times", "≥": r"\geq", "≤": r"\leq", "√": r"\surd", "−": "-", "²": "^2"}
_MATHEMATICS |= {chr(ord("₀") + k): f"_{k}" for k in range(10)}


def _greek(letter: str) -> str:
    base, *accents = list(unicodedata.normalize("NFD", letter))
    symbol = _GREEK[base]
    for accent in accents:
        symbol = f"{_ACCENTS[accent]}{{{symbol}}}"
    return symbol


_MATHEMATICS |= {letter: _greek(letter) for letter in "".join(_GREEK) + "άέήίόύώϊϋΐΰΆΈΉΊΌΎΏΪΫ"}
_ESCAPES = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {symbol: rf"\text{word}{{}}" for symbol, word in (_WORDS | {"|": "bar"}).items()}
    | {symbol: f"${code}$" for symbol, code in _MATHEMATICS.items()}
    | {"[": "{[}", "*": "{*}"}
)
_OF_T1 = re.compile('["«»ÐÞðþĄąĐđĘęĮįŊŋŲų‚„‹›]')  # not in LaTeX's default font encoding
_FOREIGN = re.compile("[^ -~¡-ĥĨ-ķĹ-ľŁ-ňŊ-ťŨ-žȘ-ț–—‘’‚“”„…‹›€]")  # in none of pdflatex's own


def _text(value: Any) -> str:
    text = " ".join(unicodedata.normalize("NFC", str(value)).split())
    text = text.translate(_ESCAPES).replace("--", "-{}-")
    return rf"{{\fontencoding{{T1}}\selectfont {text}}}" if _OF_T1.search(text) else text


def _needs(lines: list[str]) -> list[str]:
    if not (foreign := sorted(set(_FOREIGN.findall("".join(lines))))):
        return []
    return [
        "% Compile with lualatex or xelatex, \\usepackage{fontspec}, and a \\setmainfont that has "
        f"these letters: {' '.join(foreign[:40])}"
    ]


def _cell(value: Any, digits: int) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return _text(value)
    if isinstance(value, Integral):  # without commas, since it may be a year or an id
        number = str(value)
    elif digits and 1e-12 < abs(float(value)) < 0.5 / 10**digits:  # less is rounding error
        mantissa, power = f"{value:.2e}".split("e")
        return rf"${mantissa}\times10^{{{int(power)}}}$"
    else:
        number = f"{value:z.{digits}f}"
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
        rows = _stacked(table, digits)
        align = "l" + "c" * len(table.columns.unique(0))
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
    lines = _needs([head, *body])
    lines += [f"% {' '.join(remark.split())}" for remark in remarks + about.get("notes", [])]
    lines += [rf"\begin{{tabular}}{{{align}}}", r"\toprule", head, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
