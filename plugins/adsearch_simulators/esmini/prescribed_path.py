"""Finding the path that a file prescribes. esmini does not reveal a trajectory, so a car is sent along it first."""

import cmath
import ctypes
from collections.abc import Sequence
from typing import NamedTuple

from adsearch_simulators.esmini.ego_actions import AT_THE_START, EgoActions
from adsearch_simulators.esmini.lane_sampling import BEHIND, CLOSEST, LaneSampler, Station
from adsearch_simulators.esmini.library import State
from adsearch_simulators.esmini.player import Files, Player, play
from adsearch_simulators.esmini.reference_line import stays_beside
from adsearch_simulators.esmini.scenario_file import ScenarioFile
from adsearch_simulators.esmini.smoothing import smoothed
from pytest_adsearch.errors import Unsupported

_SPACING = 0.5  # Metres between the path's points.
_FIRST_STEP, _LONGEST_STEP = 0.1, 0.25  # Seconds, at most.
_SLOWEST = 2.0  # m/s at which a car that starts at rest is sent along.
_JUMP = 2.0  # Metres by which a trajectory may begin away from the car.


class PrescribedPath(NamedTuple):
    start: State | None  # The car's, as the file is written.
    path: list[Station]
    followed: set[str]  # The actions that gave the path.
    top_speed: float  # That of a trajectory with times, or else 0.


def record_path(
    library: ctypes.CDLL, file: ScenarioFile, files: Files, ego: str, actions: EgoActions, seconds: float, reach: float
) -> PrescribedPath:
    running: dict[str, bool] = {}

    def on_action(name: str, is_running: bool) -> None:
        if name in actions.routing and (is_running or name in running):
            running[name] = is_running

    awaited = set(actions.routing) - actions.reactions
    with play(library, files, on_action) as player:
        if (number := player.entities().get(ego)) is None:
            raise not_at_the_start(files, ego)
        start = state = player.state(number)
        sampler = LaneSampler(player, number, file.map_in(player))
        if 0 <= start.speed < _SLOWEST:
            player.library.SE_ReportObjectSpeed(number, _SLOWEST)
        path, time, metres, top_speed = [sampler.here(start)], 0.0, 0.0, 0.0
        while time < seconds and metres < reach:
            following = set(filter(running.get, running))
            if not following and awaited <= running.keys() and time > AT_THE_START:
                break
            # While the car only waits for a route, it may go far. Longer steps then save time.
            spacing = _SPACING if following or time <= AT_THE_START else 4 * _SPACING
            longest = _LONGEST_STEP if time > AT_THE_START else _FIRST_STEP
            step = min(spacing / max(abs(state.speed), _SLOWEST), longest)
            player.step(step)
            before, state, time = state, player.state(number), time + step
            move, travel = complex(state.x - before.x, state.y - before.y), abs(state.speed) * step
            backwards = -(move / cmath.rect(1, state.heading)).real
            if any(running[name] for name in running.keys() - following):
                # esmini puts a car on a trajectory's start. At the start of the drive, a jump ahead changes its timing.
                skipped = -backwards - travel if time <= AT_THE_START + _FIRST_STEP else 0.0
                _check_jump(max(_cut_back(path, state), skipped), files, ego)
            elif backwards > 0.01 * step:
                raise reverses(files, ego)
            metres += abs(move)
            if following and state.speed not in (start.speed, _SLOWEST):
                top_speed = max(top_speed, state.speed)
            if not path or abs(state.centre - path[-1].point) > _SPACING / 2:
                path.append(sampler.here(state))
        path = smoothed(path)
        end = path[-1].point
        path += [each for each in sampler.onward(state, reach - metres) if abs(each.point - end) > CLOSEST]
    return PrescribedPath(start, path if running else [], set(running), top_speed)


def _cut_back(path: list[Station], state: State) -> float:
    """Remove the points that are not behind the car. Return how far the car is to the side of the path."""
    along, nearest = cmath.rect(1, state.heading), path[-1]
    while path and ((state.centre - path[-1].point) / along).real < _SPACING:
        nearest = path.pop()
    return abs(((state.centre - nearest.point) / along).imag)


def _check_jump(metres: float, files: Files, ego: str) -> None:
    if metres > _JUMP:
        raise Unsupported(
            f"{files.origin.name}: the trajectory of {ego!r} begins {metres:.0f} m away from it, and a controller "
            "cannot jump there. Let it begin where the car is."
        )


def path_taken(
    player: Player, number: int, sampler: LaneSampler, states: Sequence[State], lane: Sequence[Station], dt: float
) -> list[Station]:
    """Return where a file has sent the ego car, up to any jump or reversal, if that is away from its lane."""
    kept = [states[0]]
    for state in states:
        move = (state.centre - kept[-1].centre) / cmath.rect(1, state.heading)
        if abs(move) > _SPACING:
            if move.real < 0 or abs(move) > abs(state.speed) * dt + _JUMP:
                break
            kept.append(state)
    if len(kept) < 2 or stays_beside([state.centre for state in kept], lane):
        return []
    path = []
    for state in kept:
        player.place(number, state.x, state.y, state.heading, 0.0)
        path.append(sampler.here(state))
    return smoothed(path) + sampler.onward(kept[-1], BEHIND)


def reverses(files: Files, ego: str) -> Unsupported:
    return Unsupported(f"{files.origin.name}: {ego!r} must reverse, and a controller can only drive forward.")


def not_at_the_start(files: Files, ego: str) -> Unsupported:
    return Unsupported(f"{files.origin.name}: {ego!r} is not there from the start. Place it in <Init>.")
