from types import SimpleNamespace

import pytest

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.plugin.lead import Lead
from pytest_adsearch.plugin.messages import Interrupted
from pytest_adsearch.plugin.pool import Pool
from pytest_adsearch.spec.evaluation import Inputs


def is_abrupt(press):
    try:
        press()
    except KeyboardInterrupt:
        return True
    return False


def test_a_workers_word_of_ctrl_c_is_not_counted_as_a_press():
    crew = SimpleNamespace(send=lambda *_: None, receive=lambda: ("gw0", Interrupted()), interrupt=lambda: None)
    lead = Lead(None, None)
    lead._pool = Pool(crew, ["gw0"], isolated=True)
    with pytest.raises(KeyboardInterrupt):
        list(lead._pool.run([Job(Inputs({}))], None))
    assert [is_abrupt(lead.interrupt), is_abrupt(lead.interrupt)] == [False, True]
