"""Finding the path that a file prescribes. esmini does not reveal a trajectory, so a car is sent along it first."""

import cmath
import ctypes
from typing import NamedTuple

from adsearch_simulators.esmini.ego_actions import AT_THE_START, EgoActions
from adsearch_simulators.esmini.lane_sampling import CLOSEST, LaneSampler, Station
from adsearch_simulators.esmini.library import State
from adsearch_simulators.esmini.player import Files, play
from adsearch_simulators.esmini.scenario_file import ScenarioFile
from adsearch_simulators.esmini.smoothing import smoothed
from pytest_adsearch.errors import Unsupported

_SPACING = 0.5  # Metres between the path's points.
_LONGEST_STEP = 0.1  # Seconds.
_SLOWEST = 2.0  # m/s at which a car that starts at rest is sent along.
_JUMP = 2.0  # Metres by which a trajectory may begin away from the car.


class PrescribedPath(NamedTuple):
    start: State
    path: list[Station]
    followed: set[str]  # The actions that gave the path.


def record_path(
    library: ctypes.CDLL, file: ScenarioFile, files: Files, ego: str, actions: EgoActions, seconds: float, reach: float
) -> PrescribedPath:
    running: dict[str, bool] = {}

    def on_action(name: str, is_running: bool) -> None:
        if name in actions.routing and (is_running or name in running):
            running[name] = is_running

    trajectories = {each.name for each in actions.later}
    routes = set(actions.routing) - trajectories
    with play(library, files, on_action) as player:
        start = state = player.entities().get(ego)
        if start is None or state is None:
            raise not_at_the_start(files, ego)
        number = player.number(ego)
        sampler = LaneSampler(player, number, file.map_in(player))
        if 0 <= start.speed < _SLOWEST:
            player.library.SE_ReportObjectSpeed(number, _SLOWEST)
        path, time, metres = [sampler.here(start)], 0.0, 0.0
        while time < seconds and metres < reach:
            is_settled = not any(running.values()) and routes <= running.keys()
            if is_settled and time > AT_THE_START:
                break
            # While the car only waits for a route, it may go far. Longer steps then save time.
            spacing = _SPACING if any(running.values()) or time <= AT_THE_START else 4 * _SPACING
            step = min(spacing / max(abs(state.speed), _SLOWEST), _LONGEST_STEP)
            player.step(step)
            before, state, time = state, player.state(number), time + step
            move = complex(state.x - before.x, state.y - before.y)
            if abs(move) > abs(state.speed) * step + _SPACING and time <= AT_THE_START + 2 * _LONGEST_STEP:
                path.clear()
                if abs(move) > abs(state.speed) * step + _JUMP:
                    raise Unsupported(
                        f"{files.origin.name}: the trajectory of {ego!r} begins {abs(move):.0f} m away from it, and a "
                        "controller cannot jump there. Place the car on it in <Init>."
                    )
            elif (move / cmath.rect(1, state.heading)).real < -0.01 * step:
                raise reverses(files, ego)
            metres += abs(move)
            if not path or abs(state.centre - path[-1].point) > _SPACING / 2:
                path.append(sampler.here(state))
        path = smoothed(path)
        end = path[-1].point
        path += [each for each in sampler.onward(state, reach - metres) if abs(each.point - end) > CLOSEST]
    return PrescribedPath(start, path if running else [], set(running))


def reverses(files: Files, ego: str) -> Unsupported:
    return Unsupported(f"{files.origin.name}: {ego!r} must reverse, and a controller can only drive forward.")


def not_at_the_start(files: Files, ego: str) -> Unsupported:
    return Unsupported(f"{files.origin.name}: {ego!r} is not there from the start. Place it in <Init>.")
