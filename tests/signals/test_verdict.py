import copy
import pickle

import pytest

from pytest_adsearch import Formula
from pytest_adsearch.signals.formula import Verdict

DRIVE = {"time": [0, 1, 2, 3], "gap": [9, 4, 4, 1], "brake": [0, 0, 1, 0]}


@pytest.mark.parametrize(
    ("text", "holds", "cut_short", "by_end"),
    [
        ("always(gap > 0)", True, False, False),
        ("always[0, 3](gap > 0)", True, False, False),
        ("always[0, 10](gap > 0)", True, True, False),
        ("always[5, 10](gap > 0)", True, True, False),
        ("always[5, inf)(gap > 0)", True, True, False),
        ("always[0, 10](gap > 2)", False, False, False),
        ("always(gap == 4 -> eventually[0, 2] brake)", True, False, False),
        ("always(gap < 5 -> eventually[0, 2] brake)", False, True, True),
        ("always(gap > 5 -> eventually[0, 1] brake)", False, False, False),
        ("eventually(gap < 0)", False, False, True),
        ("gap > 0 until gap < 0", False, False, True),
        ("gap > 5 until gap < 0", False, False, False),
        ("eventually(gap < 0) and always(gap > 2)", False, False, False),
    ],
)
def test_what_the_end_of_a_trace_left_open(text, holds, cut_short, by_end):
    verdict = Formula(text).evaluate(DRIVE)
    assert (verdict.holds, verdict.cut_short, verdict.by_end) == (holds, cut_short, by_end)


def test_a_verdict_is_a_tuple_of_five_and_keeps_its_caveats():
    verdict = Verdict(-1.0, False, "a > 0", 2.0, by_end=True)
    margin, _, _, _, vacuous = verdict
    assert (margin, vacuous, verdict) == (-1, None, (-1, False, "a > 0", 2, None))
    for each in (verdict._replace(time=3.0), copy.deepcopy(verdict), pickle.loads(pickle.dumps(verdict))):  # noqa: S301
        assert (type(each), each.untimed, each.cut_short, each.by_end) == (Verdict, False, False, True)
    assert not Verdict._make(verdict).by_end
    assert repr(verdict) == "Verdict(margin=-1.0, holds=False, predicate='a > 0', time=2.0, vacuous=None, by_end=True)"
