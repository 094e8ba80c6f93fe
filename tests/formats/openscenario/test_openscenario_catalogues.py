"""The public Euro NCAP and ALKS catalogues, against their known counts and a naive reader."""

import itertools
import operator
import re
from decimal import Decimal
from xml.etree import ElementTree

import pytest

from pytest_adsearch import Scenario, load_openscenario
from pytest_adsearch.spec.expression import Expression
from pytest_adsearch.spec.space import Space

NCAP = "ncap/OpenSCENARIO/NCAP/AEB_C2C_2023/Variations/NCAP_AEB_C2C_{}_Variation_2023.xosc"
CUT_IN = "alks/logical_scenarios/alks_scenario_4_4_1_cut_in_no_collision_variation.xosc"
TYPES = {"double": float, "integer": int, "string": str, "boolean": lambda text: text == "true"}
RULES = {
    "equalTo": operator.eq,
    "greaterThan": operator.gt,
    "greaterOrEqual": operator.ge,
    "lessThan": operator.lt,
    "lessOrEqual": operator.le,
}


@pytest.mark.parametrize(("test", "count"), [("CCRs", 45), ("CCRm", 55), ("CCRb", 4)])
def test_grid_runs_each_ncap_combination_once(catalogues, grid, test, count):
    cases = grid(load_openscenario(catalogues / NCAP.format(test)))
    assert len(cases) == len({tuple(case.items()) for case in cases}) == count
    for case in cases:
        assert len(case) == 17
        assert case["Scenario_ID"] == test
        assert case["isCCRbraking"] is (test == "CCRb")
        assert case["_Ego_speed"] == case["Ego_speed_kph"] / 3.6
        offset = {100: 0, 75: 0.40225, 50: 0.856, -75: -0.40225, -50: -0.856}[case["Overlap"]]
        assert case["_GVT_offset"] == pytest.approx(offset)


def test_grid_runs_the_valid_alks_cut_ins(catalogues, grid):
    scenario = load_openscenario(catalogues / CUT_IN)
    assert Space(scenario).size == 52_500
    assert len(grid(scenario)) == 29_750


def test_every_file_gives_the_cases_of_a_naive_reader(catalogues):
    paths = [path for path in catalogues.rglob("*.xosc") if b"<ParameterValueDistribution" in path.read_bytes()]
    assert len(paths) >= 20
    for path in paths:
        if path.match(CUT_IN):
            continue
        scenario = load_openscenario(path)
        assert Scenario.from_plain(scenario.to_plain()) == scenario
        space = Space(scenario)
        cases = filter(scenario.allows, map(space.values, space.combinations()))
        names, expected = naive_cases(path)
        assert sorted(repr([case[name] for name in names]) for case in cases) == sorted(map(repr, expected)), path


def test_every_scenario_file_is_one_case(catalogues, grid):
    for path in [*catalogues.rglob("*_template.xosc"), *catalogues.rglob("*_CCR_2023.xosc")]:
        (case,) = grid(load_openscenario(path))
        assert case.keys() == {each.get("name") for each in ElementTree.parse(path).findall("ParameterDeclarations/*")}


def naive_cases(path):
    variation = ElementTree.parse(path).find("ParameterValueDistribution")
    scenario = ElementTree.parse(path.parent / variation.find("ScenarioFile").get("filepath"))
    declared = {each.get("name"): each for each in scenario.findall("ParameterDeclarations/*")}
    axes = []
    for axis in variation.find("Deterministic"):
        name, limits = axis.get("parameterName"), axis.find("*/Range")
        if limits is not None:
            low, high = Decimal(limits.get("lowerLimit")), Decimal(limits.get("upperLimit"))
            step = Decimal(axis[0].get("stepWidth"))
            axes.append([{name: str(low + n * step)} for n in range(int((high - low) / step) + 1)])
        elif name:
            axes.append([{name: each.get("value")} for each in axis[0]])
        else:
            axes.append([{each.get("parameterRef"): each.get("value") for each in row} for row in axis[0]])
    parsed = {}

    def read(text, name, values):
        if text.startswith("${"):
            if text not in parsed:
                parsed[text] = Expression(re.sub(r"[${}]", "", text), declared)
            return float(parsed[text](values))
        return TYPES[declared[name].get("parameterType")](text)

    cases = []
    for combination in itertools.product(*axes):
        given, values = {name: text for part in combination for name, text in part.items()}, {}
        for name, each in declared.items():
            values[name] = read(given.get(name, each.get("value")), name, values)
        if all(
            any(all(RULES[c.get("rule")](values[name], read(c.get("value"), name, values)) for c in g) for g in each)
            for name, each in declared.items()
            if len(each)
        ):
            cases.append(list(values.values()))
    return list(declared), cases
