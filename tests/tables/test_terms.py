"""A term means what a statistician expects, or is refused with the right spelling."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import bikit as bk
from bikit._linear import build_design

X = np.array([1.5, 2.0, 4.0, 7.0])
A = np.array([1, 1, 0, 0])
B = np.array([1, 0, 1, 0])
FRAME = pd.DataFrame(
    {
        "x": X,
        "log.x": np.log(X),
        "my x": X,
        "a": A == 1,
        "b": pd.Series(B == 1, dtype=object),
        "sex": list("fmfm"),
        "exact": [Decimal(str(x)) for x in X],
        "mixed": [Decimal("1.5"), 2, 4.0, 7],
        "shift": pd.to_timedelta(X, unit="h"),
        "start": pd.to_datetime(["2001", "2002", "2003", "2004"]).tz_localize("Europe/Berlin"),
        "lists": [[1]] * 4,
    }
)


@pytest.mark.parametrize(
    ("term", "columns"),
    [
        ("0 + x + I(x**2)", [X, X**2]),
        ("0 + C(sex)", [1 - B]),
        ("sex:x", [B * X, (1 - B) * X]),
        ("I(a + b)", [A + B]),
        ("I(a - b)", [A - B]),
        ("I((x > 1) + (x > 3))", [[1, 1, 2, 2]]),
        ("I(~a & b)", [(1 - A) * B]),
        ("I(exact**2) + I(mixed**3)", [X**2, X**3]),
        ("exact", [X]),
        ("shift", [X]),
        ("I(shift**2)", [X**2]),
        ("I(shift.dt.seconds)", [3600 * X]),
        ("I(start.dt.year)", [[2001, 2002, 2003, 2004]]),
        ("I(`log.x`**2)", [np.log(X) ** 2]),
        ("Q('log.x'):a", [np.log(X) * A]),
    ],
)
def test_meaning(term, columns):
    np.testing.assert_allclose(build_design(FRAME, [term]).matrix.toarray().T, columns)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(x^2)", r"I\(age\*\*2\)"),
        ("x*x", r"I\(age\*\*2\)"),
        ("sex:x:x", r"I\(age\*\*2\)"),
        ("factor(sex)", r"C\(year\)"),
        ("I(log.x**2)", r"'I\(`log.x`\*\*2\)'"),
        ("log(my x)", r"'log\(`my x`\)'"),
        ("I((start - x)**2)", r"start\.dt\.year"),
        ("start", r"start\.dt\.year"),
        ("lists", r"'lists' holds .* such as \[1\]"),
    ],
)
def test_refusal(term, message):
    with pytest.raises(bk.DataError, match=message):
        build_design(FRAME, [term])
