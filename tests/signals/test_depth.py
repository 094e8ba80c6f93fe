import pytest

from pytest_adsearch import Formula, Trace
from pytest_adsearch.signals.formula import depth_of

TRACE = Trace(
    {
        "time": [0, 1, 2],
        "mode": [1, 2, 2],
        "on": [False, True, True],
        "state": ["off", "on", "on"],
        "room": [-90.0, -7.0, 3.0],
    }
)


@pytest.mark.parametrize(
    ("text", "depth"),
    [
        ("always(mode == 2 -> room > 0)", -7),
        ("always(mode >= 2 -> room > 0)", -7),
        ("always(mode > 1.5 -> room > 0)", -7),
        ("always(on -> room > 0)", -7),
        ("always(state == 'on' -> room > 0)", -7),
        ("always(mode != 2 or room > 0)", -7),
        ("always(not on or room > 0)", -7),
        ("not eventually(mode == 2 and room < 0)", -7),
        ("always(mode == 2 -> eventually[0, 1](room > 5))", -2),
        ("always(on -> mode == 6)", -4),
        ("always(room > 0)", -90),
        ("always(room < 0 -> not on)", -1),  # Only a truth value is demanded, so the margin stands.
        ("always(mode == 2 -> room > -7)", 0),
    ],
)
def test_a_trigger_does_not_cap_the_depth(text, depth):
    formula = Formula(text)
    verdict = formula.evaluate(TRACE)
    assert not verdict.holds
    assert depth_of(formula, TRACE, verdict.margin) == depth
