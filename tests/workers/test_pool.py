from types import SimpleNamespace

import pytest

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.spec.evaluation import Inputs
from pytest_adsearch.workers.messages import Interrupted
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
