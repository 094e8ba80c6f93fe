"""Which failures does a search find between a catalogue's grid points, where all the points around them pass?

python benchmarks/esmini_between_points.py NCAP_FOLDER aeb
python benchmarks/esmini_between_points.py ALKS_FOLDER planner --match '*4_[45]_*'
"""

import argparse
import itertools
import math
from pathlib import Path

from adsearch_controllers.aeb import aeb
from adsearch_controllers.careful import careful_driver
from adsearch_controllers.planner import Weights, planner
from adsearch_scenarios.catalogues import files_in
from adsearch_scenarios.r157_cut_in import SENSOR
from adsearch_simulators.esmini import Esmini
from pytest_adsearch import Real, load_openscenario, search
from pytest_adsearch.driving import Sensor, collision_avoidance

DRIVERS = {  # With their sensors, as in the catalogue suites.
    "aeb": (aeb(), Sensor(range=120, field_of_view=math.radians(100), delay=0.2, occlusion=True)),
    "planner": (planner(Weights(lane=100)), SENSOR),
    "careful": (careful_driver(), SENSOR),
}


def grid_points_around(values, variables):
    """Yield the corners of the grid's cell in which a case lies. A value that is on the grid is kept."""
    sides = []
    for name, variable in variables.items():
        if isinstance(variable, Real) and variable.step:
            steps = (values[name] - variable.low) / variable.step
            sides.append(sorted({variable.low + variable.step * near(steps) for near in (math.floor, math.ceil)}))
        else:
            sides.append([values[name]])
    for corner in itertools.product(*sides):
        yield dict(zip(variables, corner, strict=True))


def searched(esmini, file, driver, budget, seed):
    """Return the number of collisions, and those of them around which no grid point has one."""
    controller, sensor = DRIVERS[driver]

    def drive(case, values=None):
        return esmini.run(case, controller, sensor=sensor, duration=120, values=values)

    found = search(drive, load_openscenario(file, continuous=True), [collision_avoidance()], budget=budget, seed=seed)
    if found.errors:
        raise SystemExit(f"{file}: {found.errors}")
    variables = load_openscenario(file).variables
    collisions = [{name: each.values[name] for name in variables} for each in found.evaluations if each.pattern]
    return len(collisions), [
        values
        for values in collisions
        if not any(drive(file, point)["collision"].any() for point in grid_points_around(values, variables))
    ]


def main(folder, driver, match, budget, seed):
    esmini = Esmini()
    print("| file | collisions | with none at the grid points around | the first of those |\n" + "|---" * 4 + "|")
    for file in files_in(folder):
        if file.match(match) and b"<DistributionRange" in file.read_bytes():
            count, between = searched(esmini, file, driver, budget, seed)
            print(f"| {file.relative_to(folder)} | {count} | {len(between)} | {next(iter(between), '')} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("driver", choices=DRIVERS)
    parser.add_argument("--match", default="*", help="a pattern for the files' names")
    parser.add_argument("--budget", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
