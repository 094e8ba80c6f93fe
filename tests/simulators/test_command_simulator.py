import json
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

from adsearch_simulators.command import Program, ProgramError
from pytest_adsearch import InputError, Real, Requirement, Scenario, search

CASE = SimpleNamespace(values={"speed": 12.5, "wet": True, "note": "a b; $(echo c) {speed} 'd' *"}, seed=7)
FAMILY = """
import os, subprocess, sys, time
nap = [sys.executable, "-S", "-c", "import time; time.sleep(60)"]
children = [subprocess.Popen(nap), subprocess.Popen(nap, start_new_session=sys.argv[2] == "hang")]
with open(sys.argv[1], "w") as file:
    print(os.getpid(), *[child.pid for child in children], file=file)
print("time,x\\n0,1", flush=True)
if sys.argv[2] == "hang":
    time.sleep(60)
"""


@pytest.fixture
def program(tmp_path):
    def build(code, *arguments, **options):
        script = tmp_path / "my {sim}.py"
        script.write_text(code)
        return Program([sys.executable, "-S", script, *arguments], **options)

    return build


def survivors(path):
    def alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    pids, deadline = list(map(int, path.read_text().split())), time.monotonic() + 10
    assert len(pids) == 3
    while any(map(alive, pids)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return list(filter(alive, pids))


def test_a_search_finds_where_the_program_stops_too_late(program):
    code = "import sys; print('time,gap'); print('0,50'); print(f'1,{50 - float(sys.argv[1]) ** 2 / 16}')"
    scenario = Scenario("stop", {"speed": Real(10, 40, step=5)})
    result = search(program(code, "{speed}"), scenario, [Requirement("stops", "always(gap > 0)")], backend="grid")
    assert sorted(each.values["speed"] for each in result.evaluations if each.pattern) == [30, 35, 40]


def test_values_arrive_unchanged_as_arguments_and_as_a_file(program, tmp_path):
    code = """
import json, os, sys
json.dump([sys.argv[3:], json.load(open(sys.argv[1])), os.environ["MODE"]], open("seen.json", "w"))
print("chatter that is not the trace")
open(sys.argv[2], "w").write("time,gap\\n0,3\\n0.5,2\\n")
"""
    arguments = "{case.json}", "{trace.csv}", "--v={speed:.2f}", "{wet}", "{wet:d}", "{note}", "{seed}", "{{x}}"
    trace = program(code, *arguments, cwd=tmp_path, env={"MODE": "fast"})(CASE)
    assert (trace.time.tolist(), trace["gap"].tolist()) == ([0, 0.5], [3, 2])
    assert json.loads((tmp_path / "seen.json").read_text()) == [
        ["--v=12.50", "true", "1", CASE.values["note"], "7", "{x}"],
        {"format": 1, "seed": 7, "values": CASE.values},
        "fast",
    ]


def test_a_player_is_given_the_concrete_openscenario_file(program, tmp_path):
    source = tmp_path / "base.xosc"
    declaration = '<ParameterDeclaration name="speed" parameterType="double" value="1"/>'
    source.write_text(f"<OpenSCENARIO><ParameterDeclarations>{declaration}</ParameterDeclarations></OpenSCENARIO>")
    code = (
        "import sys, xml.etree.ElementTree as E; print('time,v\\n0,' + E.parse(sys.argv[1]).find('*/*').get('value'))"
    )
    trace = program(code, "{case.xosc}", source=source)(SimpleNamespace(values={"speed": 12.5}, seed=0))
    assert trace["v"].tolist() == [12.5]


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("print('time,x\\n0,1'); import sys; sys.stderr.write('no licence'); sys.exit(3)", ["status 3", "no licence"]),
        ("import os; print('x' * 10**6, '\\nlast words', flush=True); os.kill(os.getpid(), 9)", ["signal 9", "words"]),
        ("import os; os.write(2, b'caf\\xe9')", ["wrote no trace to standard output", "caf"]),
        ("print('time,x\\n1,1\\n0,1')", ["cannot be read: trace.csv", "0,1"]),
        ("input()", ["status 1", "EOFError"]),
    ],
)
def test_a_failure_shows_the_status_and_the_last_output(program, code, expected):
    with pytest.raises(ProgramError) as raised:
        program(code)(CASE)
    assert all(part in str(raised.value) for part in expected), raised.value
    assert len(str(raised.value)) < 4000


def test_a_time_out_ends_every_process(program, tmp_path):
    with pytest.raises(ProgramError, match=r"(?s)timed out after 3 s.*0,1"):
        program(FAMILY, tmp_path / "pids", "hang", timeout=3)(CASE)
    assert not survivors(tmp_path / "pids")


def test_children_do_not_outlive_a_program_that_succeeds(program, tmp_path):
    assert program(FAMILY, tmp_path / "pids", "exit")(CASE)["x"].tolist() == [1]
    assert not survivors(tmp_path / "pids")


def test_the_plugins_time_out_ends_them_too(pytester):
    pytester.makepyfile(
        family=FAMILY,
        test_hang="""
        import sys, pytest
        from adsearch_simulators.command import Program
        from pytest_adsearch import Requirement, Scenario

        @pytest.mark.adsearch(Scenario("hang", {}), [Requirement("positive", "always(x > 0)")])
        def test_hang(case):
            return Program([sys.executable, "-S", "family.py", "pids", "hang"])(case)
        """,
    )
    assert pytester.runpytest_subprocess("--adsearch-timeout=3").ret == pytest.ExitCode.TESTS_FAILED
    assert not survivors(pytester.path / "pids")


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ("sim --speed {speed}", {}, "no shell is used"),
        (["sim", 5], {}, "Write '5'"),
        (["sim", "{"], {}, "for a brace itself"),
        (["sim", "{sped}"], {}, "Did you mean 'speed'"),
        (["sim", "{note:.2f}"], {}, "does not fit the format"),
        (["sim", "{case.xosc}"], {}, "source="),
        (["sim"], {"timeout": 0}, "timeout=0"),
    ],
)
def test_a_bad_command_is_refused(arguments, options, cause):
    with pytest.raises(InputError, match=cause):
        Program(arguments, **options)(CASE)


def test_a_missing_program_is_named(tmp_path):
    with pytest.raises(ProgramError, match="absent cannot be started: No such file"):
        Program([tmp_path / "absent"])(CASE)


def test_the_readers_options_reach_the_log(program):
    code = "print('frame,id,v'); print('0,a,1'); print('0,b,2'); print('1,a,3'); print('1,b,4')"
    with pytest.raises(ProgramError, match=r"--ego ID: a, b.*--ego is ego="):
        program(code)(CASE)
    trace = program(code, ego="b", rate=10)(CASE)
    assert (trace.time.tolist(), trace["v"].tolist(), trace["a_v"].tolist()) == ([0, 0.1], [2, 4], [1, 3])


def test_a_binary_log(program, tmp_path):
    arrow = pytest.importorskip("pyarrow")
    pytest.importorskip("pyarrow.parquet").write_table(arrow.table({"time": [0, 1], "gap": [4, 3]}), tmp_path / "log")
    copying = program("import shutil, sys; shutil.copy(*sys.argv[1:])", tmp_path / "log", "{trace.parquet}")
    assert copying(CASE)["gap"].tolist() == [4, 3]
