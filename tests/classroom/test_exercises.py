"""What `check` says, and an audit of every tolerance in the lessons' key."""

import numpy as np
import pytest

from bikit.classroom import check
from bikit.classroom._exercises import answer_key

KEY = answer_key()
FUNCTIONS = sorted(number for number, entry in KEY.items() if "cases" in entry)
TOLERANT = sorted(number for number, entry in KEY.items() if "tolerance" in entry)


@pytest.mark.parametrize(
    ("answer", "start"),
    [
        ([0.51, " Yes"], "Correct. Well done."),
        ([0.6, "yes"], "Not yet. Hint: Halve it."),
        ([float("nan"), "yes"], "Not yet"),
        (0.5, "Not yet"),
        (..., "Not attempted"),
    ],
)
def test_check(tmp_path, answer, start):
    key = tmp_path / "key.toml"
    key.write_text(
        '[a]\nanswer=[0.5, "yes"]\ntolerance=0.02\nhint="Halve it."\nremark="Well done."'
    )
    feedback = check("a", answer, key)
    assert repr(feedback).startswith(start) and bool(feedback) == start.startswith("Correct")


VARIANCE = """
[v]
hint = "Centre first."
on_mistake = "Divide by n, and not by n - 1."
cases = [{arguments = [[1, 3]], answer = 1, mistake = 2}, {arguments = [[5, 5, 5]], answer = 0}]
"""


@pytest.mark.parametrize(
    ("function", "said"),
    [
        (lambda x: x.var(), "Correct"),
        (lambda x: x.var(ddof=1), "Divide by n"),
        (lambda x: 1, "Centre first"),
        (lambda x: x[7], "raised IndexError"),
        (lambda x: ..., "Not attempted"),
        (lambda x: print(x.var()), "returns nothing"),
        (1.0, "without calling it"),
    ],
)
def test_a_function_is_tried_on_unseen_inputs(tmp_path, function, said):
    (key := tmp_path / "key.toml").write_text(VARIANCE)
    feedback = check("v", function, key)
    assert said in feedback.message and feedback.correct == (said == "Correct")


@pytest.mark.parametrize(
    ("number", "answer", "said"),
    [
        ("3.3", 0.05, "both tails"),
        ("6.1", -0.0008, "more digits"),
        ("11.1", np.float64(0.69), "more digits"),
        ("6.3", 78, "in percent"),
        ("3.1", "1", "is text"),
        ("2.2", "['twfe', 'seriation']", "is text"),
        ("5.3", "NYY", "Hint"),
        ("1.2", 100, "Hint"),  # a count is never in percent
        ("0.1", 1100, "Hint"),  # and never rounded
        ("6.1", np.zeros((2, 2)), "Hint"),
    ],
)
def test_a_wrong_value_is_told_what_is_wrong_with_it(number, answer, said):
    feedback = check(number, answer)
    assert not feedback and said in feedback.message


@pytest.mark.parametrize("number", TOLERANT)
def test_no_tolerance_admits_a_usual_mistake(number):
    """A key with a tolerance must list the mistakes against which it was set."""
    for mistake in KEY[number]["mistakes"]:
        assert check(number, mistake["answer"]).message == f"Not yet. {mistake['hint']}"
        if np.ndim(mistake["answer"]) == 0:
            assert not check(number, float(f"{mistake['answer']:.2g}")), "rounded, it passes"


@pytest.mark.parametrize("number", TOLERANT)
def test_no_tolerance_admits_a_slip_of_sign_or_scale(number):
    right = np.array(KEY[number]["answer"])
    for slip in (-right, 2 * right, right / 2, 100 * right, right**2, 1 - right, 0 * right):
        assert np.array_equal(slip, right) or not check(number, slip), slip


@pytest.mark.parametrize("number", FUNCTIONS)
def test_a_functions_cases_tell_its_usual_mistake_from_the_answer(number):
    values = iter(case.get("mistake", case["answer"]) for case in KEY[number]["cases"])
    feedback = check(number, lambda *arguments: next(values))
    assert feedback.message == f"Not yet. {KEY[number]['on_mistake']}"
