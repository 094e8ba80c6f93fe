"""The class that users call."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adsearch_simulators.esmini.library import find
from adsearch_simulators.esmini.run import Run
from adsearch_simulators.esmini.scenario_file import ScenarioFile
from adsearch_simulators.esmini.settings import Settings
from adsearch_simulators.esmini.version_check import load_checked
from pytest_adsearch.driving import CompiledController, Controller, Ego, Sensor
from pytest_adsearch.engine.case import Case, scenario_of
from pytest_adsearch.errors import InputError
from pytest_adsearch.formats.openscenario.loader import FileScenario
from pytest_adsearch.signals.trace import Trace


class Esmini:
    """The OpenSCENARIO player. `library` is its shared library or that one's folder, by default from ESMINI_PATH."""

    def __init__(self, library: str | os.PathLike[str] | None = None) -> None:
        self.library = find(library)
        load_checked(self.library)

    def run(
        self,
        case: Case | str | os.PathLike[str],
        controller: Controller | CompiledController | None = None,
        *,
        ego: str | None = None,
        duration: float | None = None,
        dt: float = 0.05,
        sensor: Sensor | None = None,
        car: Ego | None = None,
        stop_at_collision: bool | None = None,
        values: Mapping[str, Any] | None = None,
    ) -> Trace:
        """Play a case of a scenario from `load_openscenario`, or a file. `values` replace those of its parameters.

        With no controller the file plays as written, to its end. A controller alone drives the entity named `ego`, by
        default "Ego" in any letter case, until the file's end or a collision. No drive lasts longer than `duration`.
        `car` gives the actuators' limits and lags, the target speed and a sensor; `sensor` replaces that one.
        """
        if isinstance(case, Case):
            scenario = scenario_of(case)
            if not isinstance(scenario, FileScenario):
                raise InputError(
                    f"The case's scenario, {scenario!r}, does not come from load_openscenario. Name the file and its "
                    "values, as in esmini.run('cut_in.xosc', controller, values=case.values)."
                )
            path, given, seed = scenario.path, _with_values(scenario, case.values, values), case.seed
        elif isinstance(case, str | os.PathLike):
            path, given, seed = Path(case).absolute(), values or {}, 0
        else:
            raise InputError(f"esmini.run takes a case or a file's path, and then a controller, but got {case!r:.80}.")
        settings = Settings(ego, duration, dt, sensor, car or Ego(), stop_at_collision, seed)
        run = Run(load_checked(self.library), ScenarioFile(path, given), settings)
        return run.as_written() if controller is None else run.driven_by(controller)


def _with_values(
    scenario: FileScenario, own: Mapping[str, Any], changed: Mapping[str, Any] | None
) -> Mapping[str, Any]:
    """What follows from a changed value is worked out again."""
    if not changed:
        return own
    return {**{name: value for name, value in own.items() if name not in scenario.derived}, **changed}
