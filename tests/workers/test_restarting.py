"""Simulators that wear out or keep state, and errors that no restart may hide."""

import os

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="isolation needs fork")

SERVER = """
@pytest.fixture(scope="session")
def server():
    log("up", "fixture")
    state = {{"runs": 0}}
    yield state
    assert not state.get("collided"), "the monitor saw a collision"
    if state.get("broken"):
        raise ConnectionError("it does not answer")

@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.adsearch(PLANE, RULES[2:], budget=15, {marker})
def test_a(case, server, n):
    server["runs"] += 1
    log(server["runs"])
    {fault}
    return trace(case)
"""


def serve(project, fault, marker=""):
    project.write(SERVER.format(fault=fault, marker=marker))


def statuses(project):
    return [outcome[0] for *_, outcome in project.journal()]


@pytest.mark.parametrize(
    ("fault", "argument"),
    [
        ("raise RuntimeError('no answer')", "-n0"),
        ("raise ConnectionError", "-n0"),
        ("assert False", "--adsearch-isolation=none"),
        ("return None", "-n0"),
        ("os.abort()", "-n0"),
    ],
)
def test_no_case_is_blamed_for_a_worn_out_simulator(project, fault, argument):
    serve(project, f"if server['runs'] > 12: {fault}")
    run = project.search(argument)
    assert (run.code, statuses(project)) == (0, ["done"] * 30)
    assert "lasted about 12 simulations" in run.output
    assert any("restart_every=9" in warning for search in project.searches() for warning in search["warnings"])


def test_the_warning_can_be_made_an_error(project):
    serve(project, "assert server['runs'] <= 12")
    assert project.search("-W", "error::pytest_adsearch.AdsearchWarning").code == 1


def test_a_worn_out_simulator_that_hangs(project):
    serve(project, "if server['runs'] > 20: time.sleep(600)")
    assert project.search("--adsearch-timeout=1").code == 0
    assert statuses(project) == ["done"] * 30


def test_a_fixture_that_needs_the_worn_out_simulator(project):
    project.write("""
        @pytest.fixture(scope="session")
        def server(): return []

        @pytest.fixture
        def client(server):
            server.append(1)
            assert len(server) == 1

        @pytest.mark.parametrize("n", [1, 2])
        @pytest.mark.adsearch(PLANE, RULES[2:], budget=5)
        def test_a(case, client, n): return trace(case)
    """)
    run = project.search()
    assert (run.code, "A restart helped" in run.output) == (0, True)


def test_only_the_case_that_breaks_the_simulator_is_blamed(project):
    serve(project, "server['broken'] = server.get('broken') or case.x > 0.8; assert not server['broken']")
    assert project.search().named("error") == set()
    assert all((outcome[0] == "error") == (values["x"] > 0.8) for _, values, outcome in project.journal())


def test_a_cases_own_error_costs_no_restart(project):
    serve(project, "assert case.x < 0.7")
    assert "raised an error on used" not in project.search().output
    assert project.log("fixture") == ["up"]
    assert len(project.log()) <= 30 + 2 * 5


@pytest.mark.parametrize("fault", ["assert False", "1 / 0"])
def test_an_error_that_does_not_recur_counts_while_the_simulator_works(project, fault):
    serve(project, f"if log('', 'calls') == 10: {fault}")
    assert project.search().code == 1
    assert statuses(project).count("error") == 1


def test_crashes_that_do_not_recur_count_unless_they_come_like_wear(project):
    serve(project, "if log('', 'calls') in (10, 14): os.abort()")
    run = project.search()
    assert run.code == 1
    assert "irregular intervals" in run.texts["test_a[1-error=Crash]"]
    assert "Crash: The simulation's process was ended by SIGABRT" in project.searches()[0]["warnings"][0]


def test_a_violation_that_only_a_check_meets_is_no_pass(project):
    project.write("""
        @pytest.mark.adsearch(PLANE, RULES[2:], budget=5)
        def test_a(case): return {"x": [9 if log("") == 6 else 0]}
    """)
    run = project.search()
    assert (run.code, run.items) == (1, {"test_a[calm]": "skipped", "test_a[error=repeat]": "failed"})
    assert "violated calm only when it ran again" in run.texts["test_a[error=repeat]"]


def test_a_steered_case_runs_again_with_all_that_was_learned(project):
    source = """
        WALK, RUNS = Scenario("walk", {{}}, actions=Actions(["stay", "up"], steps=8, state={{"x": 0.1}})), []

        @pytest.mark.adsearch(WALK, RULES[:1], budget=40)
        def test_a(case):
            RUNS.append(1)
            assert len(RUNS) < {}
            xs = [0.0]
            for _ in range(8):
                xs.append(xs[-1] + 0.11 * (case.act({{"x": xs[-1]}}) == "up"))
            return {{"x": xs}}
    """
    for lifetime, folder in ((15, ".adsearch"), (1000, "calm")):
        project.write(source.format(lifetime))
        project.search("--adsearch=morlot", f"--adsearch-dir={folder}")
    assert statuses(project) == ["done"] * 40
    assert project.journal() == project.journal("calm")


@pytest.mark.parametrize("marker", ["", "compare={'old': 0, 'new': 1}"])
def test_restart_every(project, marker):
    serve(project, "case.system", f"restart_every=10, {marker}")
    run = project.search()
    assert (run.code, max(map(int, project.log()))) == (0, 10)
    assert "used fixtures" not in run.output


BRAKE = """
COLD = {{"warm": False}}

@pytest.fixture(scope="session")
def model(): log("up", "model")

@pytest.fixture(scope="{scope}")
def brake(model, tmp_path_factory):
    yield dict(COLD)
    log("down", "fixture")

class TestBrake:
    @pytest.mark.adsearch(PLANE, RULES[:1], budget=10, {marker})
    def test_a(self, case, brake, tmp_path):
        case.system
        was_warm, {state}["warm"] = {state}["warm"], True
        log(was_warm)
        return {{"x": [case.x / (1 + was_warm)]}}
"""


@pytest.mark.parametrize(
    ("scope", "state", "marker", "argument", "advice"),
    [
        ("function", "brake", "", "-n0", "fresh_fixtures=True"),
        ("session", "brake", "fresh_fixtures=True", "-n0", "a fixture of wider scope"),
        ("function", "COLD", "", "-n0", "restart_every=1"),
        ("function", "COLD", "", "--adsearch-isolation=none", "Fresh fixtures did not undo it"),
    ],
)
def test_results_that_depend_on_order_get_one_warning(project, scope, state, marker, argument, advice):
    project.write(BRAKE.format(scope=scope, state=state, marker=marker))
    run = project.search(argument)
    (warning,) = [each for each in project.searches()[0]["warnings"] if "depend on what ran before" in each]
    assert advice in warning
    assert "depend on what ran before" in run.output


@pytest.mark.parametrize(
    ("state", "marker", "argument"),
    [
        ("brake", "fresh_fixtures=True", "-n0"),
        ("vars(self)", "fresh_fixtures=True", "--adsearch-isolation=none"),
        ("brake", "fresh_fixtures=True, compare={'old': 0, 'new': 1}", "-n0"),
        ("COLD", "restart_every=1", "-n0"),
    ],
)
def test_fresh_state_for_each_simulation(project, state, marker, argument):
    source = BRAKE.format(scope="function", state=state, marker=marker)
    project.write(source.replace('= vars(self)["warm"]', '= vars(self).get("warm", False)'))
    run = project.search(argument)
    assert run.code == (0 if "compare" in marker else 1)
    assert set(project.log()) == {"False"}
    assert len(project.log("fixture")) == len(project.log()) >= 10
    assert len(project.log("model")) == (1 if "fresh" in marker else len(project.log()))
    assert "ran before" not in run.output


@pytest.mark.parametrize("keyword", ["restart_every=0", "restart_every='9'", "workers=True", "fresh_fixtures='no'"])
def test_a_wrong_keyword_is_named(project, keyword):
    project.write(f"@pytest.mark.adsearch(PLANE, RULES, {keyword})\ndef test_a(case): ...")
    run = project.run()
    assert run.code == 4
    assert f"{keyword} must be" in run.output


def test_a_simulator_that_answers_for_the_case_before_fails(project):
    project.write("""
        ANSWERS = [0.0]

        @pytest.mark.adsearch(PLANE, RULES[:1], budget=10)
        def test_a(case):
            ANSWERS.append(case.x / 2)
            return {"x": ANSWERS.pop(0)}
    """)
    run = project.search()
    assert (run.named("failed"), "result of the case before" in run.output) == ({"test_a[error=repeat]"}, True)


def test_a_process_that_the_body_forks_ends_at_its_exit(project):
    project.write("""
        import os, sys

        @pytest.mark.adsearch(PLANE, RULES[:1], budget=5)
        def test_a(case):
            if not (pid := os.fork()):
                sys.exit(3)
            assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == 3
            return {"x": 0}
    """)
    assert project.search("--adsearch-timeout=5").code == 0


def test_a_failed_assertion_in_a_teardown_outlives_a_restart(project):
    serve(
        project,
        "if log('', 'calls') == 3: server['collided'] = True\n    if server['runs'] > 12: raise ConnectionError",
    )
    assert "the monitor saw a collision" in project.search().texts["test_a[1-error=teardown]"]


@pytest.mark.parametrize("call", [3, 12, 16], ids=["early", "late", "in the check at the end"])
def test_a_collision_that_a_sensor_remembers_is_not_wear(project, call):
    serve(project, f"server['hit'] = log('', 'calls') == {call} or server.get('hit'); assert not server['hit'], 'hit'")
    run = project.search("test_it.py::test_a[1]")
    assert (run.code, run.items["test_a[1-calm]"]) == (1, "skipped")
    assert "AssertionError: hit" in run.texts["test_a[1-error=repeat]"]


@pytest.mark.parametrize(("name", "code"), [("PipelineError", 1), ("LaneConnectivityError", 1), ("BrokenPipeError", 0)])
def test_only_an_error_of_a_link_is_excused_while_the_simulator_works(project, name, code):
    serve(project, f"if log('', 'calls') == 10: raise type('{name}', (Exception,), {{}})")
    assert project.search().code == code


def test_state_is_noticed_although_a_restart_is_due(project):
    serve(project, "return {'x': [-server['runs']]}", marker="restart_every=5")
    assert "Results depend on what ran before" in project.search("test_it.py::test_a[1]").output


@pytest.mark.parametrize(
    "error",
    ["type('Hit', (AssertionError,), {})()", "pytest.fail.Exception('hit')", "type('Collision', (Exception,), {})()"],
)
def test_any_kind_of_assertion_is_told_from_wear(project, error):
    serve(project, f"if log('', 'calls') == 3 or server.get('hit'): server['hit'] = True; raise {error}")
    assert "test_a[1-error=repeat]" in project.search().named("failed")


@pytest.mark.parametrize("fault", ["assert False", "os.abort()"])
def test_an_error_on_fresh_fixtures_counts_in_an_extra_run_too(project, fault):
    serve(project, f"if log('', 'calls') == 16: {fault}", marker="restart_every=5")
    assert project.search("test_it.py::test_a[1]").named("failed") == {"test_a[1-error=repeat]"}


@pytest.mark.parametrize(
    ("ending", "code"),
    [
        ("raise Unsafe('hits')", 1),
        ("raise Gone('collision sensor fired')", 1),
        ("raise RuntimeError('2 collisions')", 1),
        ("raise RuntimeError('not connected')", 0),
        ("raise RuntimeError('no sensor.other.collision')", 0),
        ("raise OSError('in violation of protocol')", 0),
        ("raise Gone('no link')", 0),
    ],
)
def test_a_teardown_after_wear_is_told_from_a_verdict(project, ending, code):
    project.write(f"""
        class Unsafe(Exception): pass
        class Gone(Exception): pass

        @pytest.fixture
        def server():
            yield (runs := [])
            if len(runs) > 12:
                {ending}

        @pytest.mark.adsearch(PLANE, RULES[2:], budget=15)
        def test_a(case, server):
            server.append(1)
            if len(server) > 12:
                raise Gone
            return trace(case)
    """)
    run = project.search()
    assert (run.code, ending.split("'")[1] in run.output) == (code, True)


def test_a_teardown_that_ends_its_own_process_is_no_pass(project):
    project.write("""
        @pytest.fixture
        def server():
            yield
            os.kill(os.getpid(), signal.SIGTERM)

        @pytest.mark.adsearch(PLANE, RULES[2:], budget=5)
        def test_a(case, server): return trace(case)
    """)
    assert project.search().named("error") == {"test_a[error=teardown]"}


def test_a_teardown_that_failed_outlives_a_later_crash(project):
    project.write("""
        RUNS = []

        @pytest.fixture
        def sensor():
            yield
            assert log("") != 3, "the sensor fired"

        @pytest.mark.adsearch(PLANE, RULES[2:], budget=15, fresh_fixtures=True)
        def test_a(case, sensor):
            RUNS.append(1)
            return os.abort() if len(RUNS) > 12 else trace(case)
    """)
    assert "the sensor fired" in project.search().texts["test_a[error=teardown]"]


@pytest.mark.parametrize("marker", ["", "restart_every=1"])
@pytest.mark.parametrize(("latches", "items"), [(True, {"test_a[error=repeat]"}), (False, set())])
def test_the_old_system_does_not_inherit_a_crash_unseen(project, marker, latches, items):
    project.write(f"""
        HIT = []

        @pytest.mark.adsearch(PLANE, RULES[2:], budget=12, compare={{"old": "old", "new": "new"}}, {marker})
        def test_a(case):
            if not {latches}:
                HIT.clear()
            if (case.system == "new" or not {latches}) and case.x > 0.7:
                HIT.append(1)
            return {{"x": 9 if HIT else 1}}
    """)
    assert project.search().named("failed") == items


def test_a_collision_in_the_run_that_checks_for_wear_counts(project):
    serve(project, "n = log('', 'calls'); assert n != 6, 'hit'\n    if n == 5: raise ConnectionError")
    assert "AssertionError: hit" in project.search().texts["test_a[1-error=repeat]"]


def test_an_exception_in_the_check_at_the_end_counts_while_the_simulator_works(project):
    serve(project, "if log('', 'calls') == 16: raise ValueError('no path')")
    assert "ValueError: no path" in project.search().texts["test_a[1-error=repeat]"]


@pytest.mark.parametrize("lifetime", [50, 110])
def test_wear_that_spans_short_tests_is_no_alarm(project, lifetime):
    source = SERVER.format(fault=f"assert server['runs'] <= {lifetime}, case.seed", marker="")
    project.write(source.replace("[1, 2]", "range(12)").replace("budget=15", "budget=30"))
    assert project.search().code == 0


def test_wear_is_no_alarm_after_a_long_test_of_other_fixtures(project):
    project.write("""
        @pytest.fixture
        def server(): return []

        @pytest.mark.adsearch(PLANE, RULES[2:], budget=100)
        def test_a(case): return trace(case)

        @pytest.mark.adsearch(PLANE, RULES[2:], budget=15)
        def test_b(case, server):
            server.append(1)
            assert len(server) <= 10
            return trace(case)
    """)
    assert project.search().code == 0


@pytest.mark.parametrize("ending", ["case.reject()", "raise ConnectionError"])
def test_left_over_state_is_noticed_although_the_last_run_has_no_result(project, ending):
    serve(project, f"if server['runs'] > 15: {ending}\n    return {{'x': -server['runs']}}")
    assert "what ran before, so violations may be hidden" in project.search("test_it.py::test_a[1]").output


def test_wear_is_no_alarm_in_plain_pytest(project):
    project.write(SERVER.format(fault="assert server['runs'] <= 12", marker="").replace("[1, 2]", "range(30)"))
    assert project.run().code == 0


def test_proven_wear_excuses_nothing_else_that_the_same_assertion_reports(project):
    fault = """server['hit'] = server.get('hit') or (n == 2 and log('', 'calls') == 8)
    assert server['runs'] <= 12 and not server['hit'], 'hit' if server['hit'] else 'no answer'"""
    serve(project, fault)
    assert project.search().named("failed") == {"test_a[2-error=repeat]"}
