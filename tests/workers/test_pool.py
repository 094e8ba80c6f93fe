from types import SimpleNamespace

import pytest

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.spec.evaluation import Inputs
from pytest_adsearch.workers.messages import Closed, Excused, Interrupted
from pytest_adsearch.workers.pool import Pool


def is_abrupt(press):
    try:
        press()
    except KeyboardInterrupt:
        return True
    return False


def test_a_workers_word_of_ctrl_c_is_not_counted_as_a_press():
    crew = SimpleNamespace(send=lambda *_: None, receive=lambda: ("gw0", Interrupted()), interrupt=lambda: None)
    pool = Pool(crew, ["gw0"], isolated=True)
    with pytest.raises(KeyboardInterrupt):
        list(pool.run([Job(Inputs({}))], None))
    assert [is_abrupt(pool.interrupt), is_abrupt(pool.interrupt)] == [False, True]


def test_the_closing_words_of_several_workers_are_told_once():
    answers = iter(
        (
            name,
            Closed(doubts=(f"Order matters in {{'x': {age}}}",), excused=(Excused("{'x': 1}", "OSError: gone", age),)),
        )
        for name, age in (("gw0", 10), ("gw1", 12), ("gw2", 11))
    )
    crew = SimpleNamespace(send=lambda *_: None, receive=lambda: next(answers))
    order, wear = Pool(crew, ["gw0", "gw1", "gw2"], isolated=True).close(None).doubts
    assert order == "Order matters in {'x': 10}"
    assert wear.startswith("3 simulations raised")
    assert "lasted about 11 simulations" in wear
