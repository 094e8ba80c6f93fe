"""Each faulty plugin fails the check that is meant for its fault."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

FAULTS = {
    "UsesGlobalRandomness": ("continuous", "global random generator"),
    "RemembersOtherSearches": ("seed_alone", "Two searches with one seed differ"),
    "Prints": ("continuous", "The backend printed"),
    "Writes": ("continuous", "The backend wrote files"),
    "LeavesTheCube": ("continuous", "outside the unit cube"),
    "ExpectsMargins": ("errors_and_rejections", "KeyError: 'low'"),
    "KeepsArrays": ("continuous", "notes() must be made of JSON's types"),
    "SteersWithArrays": ("seed_alone", "Proposal.steer must be made of JSON's types"),
    "FitsNothing": ("budget_of_two", "fits none of the kit's tests"),
    "BrakesByItself": ("hides_a_collision", "assert (trace.time[-1]"),
    "DropsWhatItLacks": ("bend", "math.sin(1)"),
    "Drifts": ("leaks", "AssertionError"),
    "DeclinesEverything": ("following_a_car", "not today"),
}
SIMULATORS = ("BrakesByItself", "DropsWhatItLacks", "Drifts", "DeclinesEverything")


def test_each_fault_is_caught_and_a_sound_plugin_passes(pytester):
    pytester.makeconftest((Path(__file__).parent / "faulty_plugins.py").read_text())
    module = "from pytest_adsearch.conformance import BackendConformance, SimulatorConformance\n"
    for name in ["Sound", *FAULTS]:
        kit = "Simulator" if name in SIMULATORS else "Backend"
        module += f"class Test{name}({kit}Conformance): {kit.lower()}, budget = {name!r}, 20\n"
    pytester.makepyfile(module)
    chosen = " or ".join(["TestSound", *(f"(Test{name} and {check})" for name, (check, _) in FAULTS.items())])
    result = pytester.runpytest_subprocess("-k", chosen, "--tb=short", "--junitxml=out.xml")
    assert result.ret == pytest.ExitCode.TESTS_FAILED
    cases = ElementTree.parse(pytester.path / "out.xml").findall(".//testcase")
    failures = {case.get("classname").rpartition(".Test")[2]: case[0].text for case in cases if len(case)}
    assert len(cases) > len(FAULTS)
    assert failures.keys() == FAULTS.keys()
    for name, (_, message) in FAULTS.items():
        assert message in failures[name], name
