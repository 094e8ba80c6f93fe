import contextlib
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_adsearch import Formula, InputError
from pytest_adsearch.signals.grammar import MAX_LENGTH, MAX_NESTING, FormulaError

WORDS = [
    *("always", "G", "F", "once", "next", "sY", "until", "S", "W", "release", "not", "!", "and", "|", "->", "iff"),
    *("(", "(", ")", ")", "[", "]", "[0,1]", "(0,k]", "[1:2ms)", ",", ";", "=", "==", "<", ">=", "!==", "+", "-", "/"),
    *("**", "a", "a", "k", "X", "0", "1e999", "inf", "true", "'x'", "`a`", "abs", "log", "min", "rise", "out", "#"),
    *("const", "float", "\n"),
]


@pytest.mark.parametrize(
    ("text", "column", "advice"),
    [
        ("", 1, "empty"),
        ("always(gap >", 13, "a signal, a number or"),
        ("always(gap > 0", 15, r"'\)' should follow"),
        ("gap > 0)", 8, "closes nothing"),
        ("alwyas(gap > 0)", 1, "Did you mean 'always'"),
        ("a and eventualy[0,1](b)", 7, "Did you mean 'eventually'"),
        ("a > 0 untill b > 0", 7, "Did you mean 'until'"),
        ("a and and b", 7, "expected a signal"),
        ("always(gap = 0)", 12, "=="),
        ("gap = 0", 5, "=="),
        ("gear = 1 -> speed < 5", 6, "=="),
        ("always[2,1](a)", 7, "must start before it ends"),
        ("always[-1,1](a)", 7, "below 0"),
        ("always[1](a)", 7, "two bounds"),
        ("always[0,1 a", 7, "not closed"),
        ("always[0,T](a)", 7, "'T' is no constant"),
        ("a > abs(b, c)", 5, "takes 1 argument, not 2"),
        ("a > 0 / 0", 5, "not a number"),
        ("a < 'x'", 1, "text can only"),
        ("k = 1; k = 2; a > k", 8, "defined twice"),
        ("p = a > k; k = 2; p", 12, "before it is defined"),
        ("k = 1;\np = a > k b > k", 11, "line 2.*';'"),
        ("__import__('os').getcwd()", 17, "expected an operator"),
    ],
)
def test_an_error_points_at_the_column(text, column, advice):
    with pytest.raises(FormulaError, match=advice) as caught:
        Formula(text)
    assert caught.value.column == column
    assert str(caught.value).endswith("\n    " + " " * (column - 1) + "^")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)  # noqa: S301


@settings(derandomize=True, deadline=None, max_examples=1000, database=None)
@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=9).map(" ".join))
def test_any_text_gives_a_formula_or_an_error_with_a_column(text):
    try:
        formula = Formula(text)
    except FormulaError as error:
        message = str(error)
        formula, column = None, error.column
    if formula is None:
        assert 1 <= column <= len(text) + 1
        assert f"column {column}" in message
        return
    with contextlib.suppress(InputError):
        margin = formula.evaluate(dict.fromkeys(("time", *formula.signals), (0, 1, 2))).margin
        assert margin == margin


def test_the_limits_are_reached_without_recursion():
    assert Formula("(" * MAX_NESTING + "a" + ")" * MAX_NESTING).evaluate({"a": 2}).margin == 2
    assert Formula("not " * 3001 + "a").evaluate({"a": 2}).margin == -2
    assert Formula(" and ".join(f"(a > {i} -> a < 0)" for i in range(1500))).evaluate({"a": -1}).vacuous
    with pytest.raises(FormulaError, match=f"limit of {MAX_NESTING}"):
        Formula("(" * (MAX_NESTING + 1) + "a" + ")" * (MAX_NESTING + 1))
    with pytest.raises(FormulaError, match="longer than") as caught:
        Formula("a" * (MAX_LENGTH + 1))
    assert len(str(caught.value)) < 400


def test_definitions_that_double_do_not_explode():
    doubling = "".join(f"p{i + 1} = p{i} and next p{i};" for i in range(60))
    assert Formula(f"p0 = a > 5 -> a < 0; {doubling} p60").evaluate({"a": range(4)}).margin == 2
