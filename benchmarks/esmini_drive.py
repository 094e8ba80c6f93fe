"""A drive through `Esmini.run`, against the bare library with the same Python controller. Times are CPU time.

python benchmarks/esmini_drive.py NCAP_FOLDER ALKS_FOLDER
"""

import argparse
import ctypes
import math
import os
import statistics
import time
from pathlib import Path

from adsearch_simulators.esmini import Esmini
from adsearch_simulators.esmini.library import STATE, State, load
from pytest_adsearch import load_openscenario

DT = 0.05
FILES = ["*C2C_CCR_2023", "*VRU_CPNA_2023", "*VRU_CBNAO_2023", "*C2C_CCFtap_2023"]
FILES += ["*4_4_1*template", "*4_2_1*template", "*4_1_3*template"]


def follow(speed, target_speed, gap, lead_speed):
    return min(0.5 * (target_speed - speed), 0.2 * (gap - 2 - 1.5 * speed) + 0.6 * (lead_speed - speed))


def ours(esmini, file, values, duration=None):
    def controller(ego, others):
        return follow(ego.speed, ego.target_speed, ego.gap, ego.lead_speed)

    return len(esmini.run(file, controller, values=values, duration=duration).time) - 1


def bare(library, file, steps):
    """Load the file, and at each step read every entity, find the car ahead and set the speed. Nothing is recorded."""
    buffer = ctypes.create_string_buffer(4096)
    library.SE_SetOptionPersistent(b"disable_log")
    if library.SE_Init(os.fsencode(file), 1, 0, 0, 0):
        raise SystemExit(f"esmini refuses {file}")
    target_speed = None
    for _ in range(steps):
        states = []
        for index in range(library.SE_GetNumberOfObjects()):
            library.SE_GetObjectState(library.SE_GetId(index), buffer)
            states.append(State._make(STATE.unpack_from(buffer)))
        ego, *others = states
        target_speed = target_speed or ego.speed
        gap, lead_speed, cos, sin = 1000.0, ego.speed, math.cos(ego.heading), math.sin(ego.heading)
        for other in others:
            dx, dy = other.x - ego.x, other.y - ego.y
            ahead = dx * cos + dy * sin - ego.length
            if 0 < ahead < gap and abs(dy * cos - dx * sin) < ego.width:
                gap, lead_speed = ahead, other.speed
        library.SE_ReportObjectSpeed(0, max(ego.speed + DT * follow(ego.speed, target_speed, gap, lead_speed), 0.0))
        library.SE_StepDT(DT)
    library.SE_Close()


def milliseconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return 1000 * (time.process_time() - start)


def main(folders, rounds):
    esmini = Esmini()
    library = load(esmini.library)
    print("| file | steps | ours, ms | bare, ms | ratio | one step: ours, ms | bare, ms |\n" + "|---" * 7 + "|")
    for pattern in FILES:
        file = next(found for folder in folders for found in folder.rglob(f"{pattern}.xosc"))
        values = load_openscenario(file).complete({})  # As a search would give them.
        steps = ours(esmini, file, values)
        measures = [(ours, esmini, file, values), (bare, library, file, steps)]
        measures += [(ours, esmini, file, values, DT), (bare, library, file, 1)]
        # The four take turns, so that load falls on all alike.
        samples = [[milliseconds(*measure) for measure in measures] for _ in range(rounds)]
        whole, alone, start, start_alone = map(statistics.median, zip(*samples, strict=True))
        cells = f"{steps} | {whole:.0f} | {alone:.0f} | {whole / alone:.2f} | {start:.0f} | {start_alone:.0f}"
        print(f"| {file.stem} | {cells} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    main(arguments.folders, arguments.rounds)
