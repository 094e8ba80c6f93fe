"""Two simulators share known.json, and each has a baseline of its own."""

import pytest

from pytest_adsearch.files import StorageError
from pytest_adsearch.gate.baseline_file import baseline_paths
from pytest_adsearch.gate.rules import Gate

RECORD, CHECK = Gate(accept=True, check=True, baseline_size=100), Gate(check=True)


def run(direct, simulator, gate, crashes):
    direct.simulator, direct.body = simulator, lambda case: {"x": 8 * crashes(case), "y": 0}
    return {item.name for item in direct.replay(gate).items if item.outcome == "failed"}


def never(_):
    return False


def mostly(case):
    return case.x > 4


def rarely(case):
    return case.x > 9


def at_nominal(case):
    return case.x == 5


def test_what_one_simulator_showed_excuses_nothing_on_another(direct):
    run(direct, "builtin", RECORD, never)
    run(direct, "sumo", RECORD, mostly)
    assert run(direct, "sumo", CHECK, mostly) == run(direct, "builtin", CHECK, never) == set()
    for _ in range(2):
        assert "low_x" in run(direct, "builtin", CHECK, at_nominal)


@pytest.mark.parametrize("recording", [RECORD, Gate(accept=True)], ids=["baseline", "none"])
def test_accepting_on_one_simulator_leaves_the_other_green(direct, recording):
    run(direct, "builtin", recording, mostly)
    run(direct, "sumo", recording, lambda case: case.x != 5)
    assert run(direct, "builtin", Gate(), mostly) == set()


def test_each_simulator_watches_its_own_nominal_case(direct):
    run(direct, "builtin", RECORD, rarely)
    run(direct, "sumo", RECORD, mostly)
    assert run(direct, "builtin", CHECK, lambda case: rarely(case) or at_nominal(case)) == {"low_x"}


@pytest.mark.parametrize("recording", [RECORD, Gate(accept=True)], ids=["baseline", "none"])
def test_a_fix_on_one_simulator_keeps_the_pattern_of_the_other(direct, recording):
    for simulator in ("builtin", "sumo"):
        run(direct, simulator, recording, mostly)
    direct.simulator, direct.body = "builtin", lambda _: {"x": 0, "y": 0}
    assert direct.search(recording).fixed == (("low_x",),)
    assert run(direct, "sumo", CHECK, mostly) == set()
    assert "violates=low_x" in run(direct, "builtin", Gate(), mostly)


def test_a_baseline_that_has_gone_missing_is_no_pass(direct):
    run(direct, "builtin", RECORD, rarely)
    baseline_paths(direct.directory)[0].unlink()
    assert run(direct, "builtin", CHECK, rarely) == {"error=baseline"}
    run(direct, "builtin", Gate(accept=True), rarely)
    assert run(direct, "builtin", CHECK, rarely) == set()


def test_a_misspelt_flag_of_a_simulator_is_refused(direct):
    run(direct, "builtin", RECORD, rarely)
    path = direct.directory / "known.json"
    path.write_text(path.read_text().replace('"baseline"', '"Baseline"'))
    with pytest.raises(StorageError, match=r"'Baseline'.* must be among"):
        run(direct, "builtin", CHECK, rarely)
