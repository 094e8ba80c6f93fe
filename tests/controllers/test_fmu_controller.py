import math
import pickle
import subprocess
import sys
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest

from adsearch_controllers.fmu import FmuController, FmuError
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import InputError, Real, Requirement, Scenario, search
from pytest_adsearch.driving import Command, Ego, Road, Vehicle, World

pytest.importorskip("fmpy")

MODEL = """
from {package} import Boolean, Fmi{v}Causality as Causality, Fmi{v}Slave, Fmi{v}Variability as Variability
from {package} import {real} as Real, {integer} as Integer


class Brake{v}(Fmi{v}Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.gap = self.v_ego = self.a_cmd = self.time = 0.0
        self.headway, self.fail_at = 1.5, 1e9
        self.enabled, self.braking, self.steps = False, False, 0
        {time}
        for name in ("gap", "v_ego"):
            self.register_variable(Real(name, causality=Causality.input))
        for name in ("headway", "fail_at"):
            self.register_variable(Real(name, causality=Causality.parameter, variability=Variability.fixed))
        self.register_variable(Boolean("enabled", causality=Causality.input, variability=Variability.discrete))
        self.register_variable(Real("a_cmd", causality=Causality.output))
        self.register_variable(Boolean("braking", causality=Causality.output, variability=Variability.discrete))
        self.register_variable(Integer("steps", causality=Causality.output, variability=Variability.discrete))

    def do_step(self, time, dt):
        if time >= self.fail_at:
            raise RuntimeError("the solver diverged")
        self.steps += 1
        self.braking = bool(self.braking or (self.enabled and self.gap < self.headway * self.v_ego))
        self.a_cmd = -8.0 if self.braking else 0.0
        return True
"""
DIALECTS = {
    2: {"package": "pythonfmu", "real": "Real", "integer": "Integer", "time": ""},
    3: {
        "package": "pythonfmu3",
        "real": "Float64",
        "integer": "Int32",
        "time": 'self.register_variable(Real("time", causality=Causality.independent))',
    },
}
WIRING = {
    "inputs": {"v_ego": "speed", "enabled": True},
    "outputs": {"a_cmd": "accel", "braking": "braking", "steps": "steps"},
}


@pytest.fixture(scope="module", params=DIALECTS, ids="fmi{}".format)
def fmu(request, tmp_path_factory):
    dialect, folder = DIALECTS[request.param], tmp_path_factory.mktemp("fmu")
    pytest.importorskip(dialect["package"])
    script = folder / f"brake{request.param}.py"
    script.write_text(MODEL.format(v=request.param, **dialect))
    subprocess.run([sys.executable, "-m", dialect["package"], "build", "-f", script, "-d", folder], check=True)
    return folder / f"Brake{request.param}.fmu"


def drive(controller, speed=20.0):
    return Builtin().run(World(Road(), Ego(speed=speed), [Vehicle("lead", s=84.8)], duration=6), controller)


def in_python(headway):
    braking = False

    def control(ego, others):
        nonlocal braking
        braking |= ego.gap < headway * ego.speed
        return Command(-8.0 * braking, signals={"braking": braking})

    return control


def test_it_drives_as_the_same_logic_in_python_and_starts_afresh_each_time(fmu):
    controller = FmuController(fmu, **WIRING, parameters={"headway": 2.0})
    for each, speed in [(controller, 20), (controller, 30), (pickle.loads(pickle.dumps(controller)), 20)]:  # noqa: S301
        trace, expected = drive(each, speed), drive(in_python(2.0), speed)
        assert (trace["braking"][0], trace["braking"][-1]) == (0, 1)
        assert trace["steps"][:3].tolist() == [1, 2, 3]
        for signal in ("x", "speed", "braking"):
            np.testing.assert_array_equal(trace[signal], expected[signal])


def test_a_search_finds_the_speeds_at_which_it_brakes_too_late(fmu):
    inputs = {"v_ego": lambda ego, others: ego.speed, "enabled": True}
    controller = FmuController(fmu, inputs=inputs, outputs={"a_cmd": "accel"})
    scenario = Scenario("approach", {"speed": Real(5, 35, step=10)})
    requirements = [Requirement("no_crash", "always(distance > 0)")]
    result = search(lambda case: drive(controller, case.speed), scenario, requirements, backend="grid")
    assert sorted(each.values["speed"] for each in result.evaluations if each.pattern) == [25, 35]


def test_a_failing_step_is_an_error_and_the_next_drive_runs(fmu):
    controller = FmuController(fmu, **WIRING, parameters={"fail_at": 2.95})
    with pytest.raises(FmuError, match=r"(?s)fmu failed at 3 s: fmi\dDoStep failed.*the solver diverged"):
        drive(controller)
    assert drive(controller, speed=60)["collision"][-1] == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"inputs": {"enabled": 1}}, "the input 'v_ego' is not fed"),
        ({"inputs": {"v_eg": "speed"}}, "no input 'v_eg'. Did you mean 'v_ego'"),
        ({"inputs": {"v_ego": "sped"}}, "unknown field 'sped'.*Did you mean 'speed'"),
        ({"outputs": {}}, "no output is the acceleration.*a_cmd"),
        ({"outputs": {"a_cmd": "accel", "steps": "accel"}}, "two ports the same signal"),
        ({"parameters": {"head_way": 1}}, "Did you mean 'headway'"),
        ({"parameters": {"headway": "long"}}, "'long' is not"),
        ({"parameters": {"headway": math.nan}}, "nan is not"),
    ],
)
def test_bad_wiring_is_refused_before_any_drive(fmu, change, cause):
    with pytest.raises(InputError, match=cause):
        FmuController(fmu, **WIRING | change)


def test_an_fmu_for_another_platform(fmu, tmp_path):
    with zipfile.ZipFile(fmu) as whole, zipfile.ZipFile(tmp_path / "other.fmu", "w") as part:
        part.writestr("modelDescription.xml", whole.read("modelDescription.xml"))
        part.writestr(f"binaries/win32/{fmu.stem}.dll", "")
    with pytest.raises(InputError, match=r"has no binary for .*, only for win32"):
        FmuController(tmp_path / "other.fmu", **WIRING)


def test_a_missing_file_a_damaged_one_and_the_missing_extra(tmp_path, monkeypatch):
    path = tmp_path / "model.fmu"
    with pytest.raises(InputError, match="No such file"):
        FmuController(path)
    path.write_text("not an archive")
    with pytest.raises(InputError, match="not a readable FMU"):
        FmuController(path)
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(InputError, match=r"pip install 'fmpy>="):
        FmuController(path)


def declaring(fmu, folder, *, units="", step=None, **ports):
    """Return a copy of the FMU whose description gives ports more attributes, such as v_ego={"unit": "km/h"}."""
    with zipfile.ZipFile(fmu) as old, zipfile.ZipFile(folder / "edited.fmu", "w") as new:
        root = ElementTree.fromstring(old.read("modelDescription.xml"))
        is_fmi2 = root.get("fmiVersion").startswith("2")
        for name, attributes in ports.items():
            variable = root.find(f"ModelVariables/*[@name='{name}']")
            typed = variable[0] if is_fmi2 else variable
            typed.attrib |= attributes
            typed.tag = typed.attrib.pop("type", typed.tag)
        root.insert(1, ElementTree.fromstring(f"<UnitDefinitions>{units}</UnitDefinitions>"))
        if step and is_fmi2:
            root.find("CoSimulation").set("canHandleVariableCommunicationStepSize", "false")
            ElementTree.SubElement(root, "DefaultExperiment", stepSize=step)
        elif step:
            root.find("CoSimulation").set("fixedInternalStepSize", step)
        for name in old.namelist():
            new.writestr(name, ElementTree.tostring(root) if name == "modelDescription.xml" else old.read(name))
    return folder / "edited.fmu"


KNOTS = '<Unit name="kn"><BaseUnit m="1" s="-1" factor="0.5144"/></Unit>'


@pytest.mark.parametrize(
    ("unit", "per_mps", "override"), [("km/h", 3.6, {}), ("kn", 1 / 0.5144, {}), ("?", 3.6, "kph")]
)
def test_units_are_converted_both_ways(fmu, tmp_path, unit, per_mps, override):
    path = declaring(fmu, tmp_path, units=KNOTS, v_ego={"unit": unit}, a_cmd={"unit": "m.s-2"}, gap={"unit": "m"})
    units = override and {"v_ego": override}
    trace = drive(FmuController(path, **WIRING, parameters={"headway": 2.01 / per_mps}, units=units))
    np.testing.assert_allclose(trace["speed"], drive(in_python(2.01))["speed"])


def test_an_acceleration_in_another_unit(fmu, tmp_path):
    feet = '<Unit name="ft/s2"><BaseUnit m="1" s="-2" factor="0.3048"/></Unit>'
    path = declaring(fmu, tmp_path, units=feet, a_cmd={"unit": "ft/s2"})
    assert drive(FmuController(path, **WIRING))["accel"].min() == pytest.approx(-8 * 0.3048, abs=0.01)


@pytest.mark.parametrize(
    ("ports", "change", "cause"),
    [
        ({"v_ego": {"unit": "rpm"}}, {}, "'v_ego' is in 'rpm'.*m/s, km/h, mph"),
        ({"gap": {"unit": "s"}}, {}, "'gap' is in 's'"),
        ({"a_cmd": {"unit": "%"}}, {}, "'a_cmd' is in '%'"),
        ({}, {"units": {"v_eg": "km/h"}}, "Did you mean 'v_ego'"),
        ({"headway": {"min": "0.5", "max": "3"}}, {"parameters": {"headway": 4}}, "from 0.5 to 3, and 4 is not"),
        ({"v_ego": {"min": "0"}}, {"inputs": {"v_ego": -1, "enabled": True}}, "cannot take -1"),
        ({"gap": {"max": "far"}}, {}, "the range of the input 'gap' is unreadable"),
    ],
)
def test_units_and_values_that_do_not_fit_are_refused_before_any_drive(fmu, tmp_path, ports, change, cause):
    with pytest.raises(InputError, match=cause):
        FmuController(declaring(fmu, tmp_path, **ports), **WIRING | change)


@pytest.mark.parametrize("value", [280, 255.6, -1, math.nan, math.inf])
def test_a_value_that_an_8_bit_port_cannot_hold_never_reaches_it(fmu, tmp_path, value):
    kind = {"type": "UInt8"} if fmu.stem == "Brake3" else {"type": "Integer", "min": "0", "max": "255"}
    inputs = WIRING["inputs"] | {"gap": lambda ego, others: value}
    controller = FmuController(declaring(fmu, tmp_path, gap=kind), **WIRING | {"inputs": inputs})
    with pytest.raises(InputError, match=f"'gap' is of the type .*from 0 to 255, and cannot take {value} at 0 s"):
        drive(controller)


def test_the_worlds_step_must_be_a_multiple_of_a_fixed_one(fmu, tmp_path):
    controller = FmuController(declaring(fmu, tmp_path, step="0.04"), **WIRING)
    for dt, advice in [(0.1, 0.08), (0.01, 0.04)]:
        with pytest.raises(InputError, match=f"fixed steps of 0.04 s, and World.dt is {dt} s.*such as {advice}"):
            Builtin().run(World(Road(), Ego(), dt=dt), controller)
    assert Builtin().run(World(Road(), Ego(), dt=0.12, duration=0.24), controller)["steps"][1] == 2
