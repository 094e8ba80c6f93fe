"""One run of a scenario file, from its first sample to its trace."""

import cmath
import ctypes
import dataclasses
import math
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from adsearch_simulators.esmini.actor_slots import ActorSlots
from adsearch_simulators.esmini.declared import controller_types, read_declared
from adsearch_simulators.esmini.drive import EsminiDrive, Frame, PlayedDrive
from adsearch_simulators.esmini.ego_actions import LeftOut, remove_ego_actions, start_at
from adsearch_simulators.esmini.lane_sampling import BEHIND, LaneSampler, Station
from adsearch_simulators.esmini.library import PEDESTRIAN, State
from adsearch_simulators.esmini.player import MAIN, MAP, Files, Player, play
from adsearch_simulators.esmini.prescribed_path import not_at_the_start, record_path, reverses
from adsearch_simulators.esmini.reference_line import ReferenceLine, stays_beside
from adsearch_simulators.esmini.road_map import RoadMap
from adsearch_simulators.esmini.scenario_file import ScenarioFile
from adsearch_simulators.esmini.scene import scene
from adsearch_simulators.esmini.smoothing import smoothed
from pytest_adsearch.driving import CompiledController, Controller, Ego, Pedestrian, Sensor, Vehicle, Weather, World
from pytest_adsearch.driving.checks import POSITIVE, check_numbers, check_part
from pytest_adsearch.driving.world import MAX_SAMPLES
from pytest_adsearch.errors import AdsearchWarning, InputError, Unsupported, nearest
from pytest_adsearch.formats.openscenario.document import serialise
from pytest_adsearch.signals.trace import Trace

_USUAL_LIMIT = 600.0  # Seconds after which a drive ends if `duration` is not given.
_FASTEST = 60.0  # m/s, to tell how much road a drive can need.
_LONGEST_ROAD = 30_000.0  # Metres.
_SMALLEST = 1e-3  # Metres that stand for a size of 0, where a World needs more.
_PATH_SPACING = 0.4  # Metres.
_STANDING = 0.01  # m/s


@dataclasses.dataclass(frozen=True)
class Settings:
    ego: str | None
    duration: float | None
    dt: float
    sensor: Sensor | None
    car: Ego
    stop_at_collision: bool | None
    seed: int

    def __post_init__(self) -> None:
        try:
            check_numbers(self, dt=POSITIVE, **({} if self.duration is None else {"duration": POSITIVE}))
            check_part(self, "ego", str, optional=True)
            check_part(self, "sensor", Sensor, optional=True)
            check_part(self, "car", Ego)
        except InputError as error:
            raise InputError(str(error).replace("Settings.", "In esmini.run, ", 1)) from None


class Run:
    def __init__(self, library: ctypes.CDLL, file: ScenarioFile, settings: Settings) -> None:
        self._library, self._file, self._settings = library, file, settings
        self._name = file.path.name
        self._map: RoadMap | None = None

    def as_written(self) -> Trace:
        self._prepare(is_driven=False)
        files = self._files(self._file)
        with play(self._library, files) as player:
            first, number, sampler = self._begin(player, files)
            lane = sampler.lane(first[0], BEHIND, self._reach)
            frames = [first]
            while len(frames) <= self._duration / self._settings.dt + 1 and player.step(self._settings.dt):
                if (frame := self._frame(player)) is None:
                    break
                frames.append(frame)
            path = self._path_taken(player, number, sampler, [frame[0] for frame in frames], lane)
        reference = ReferenceLine(lane, path)
        world = self._world(reference, first, first[0].speed, bool(self._settings.stop_at_collision))
        drive = PlayedDrive(world, lambda ego, others: 0.0, reference, first, iter(frames[1:]))
        return self._trace(drive, drive.finish(), files)

    def driven_by(self, controller: Controller | CompiledController) -> Trace:
        self._prepare(is_driven=True)
        original = self._file.copy()
        actions = remove_ego_actions(self._file, self._ego)
        path: Sequence[Station] = ()
        followed: set[str] = set()
        if actions.routing:
            remove_ego_actions(original, self._ego, keep_path=True)
            files = self._files(original)
            start, path, followed = record_path(
                self._library, self._file, files, self._ego, actions, self._duration, self._reach
            )
            if actions.is_timed:
                start_at(self._file, self._ego, start.x, start.y, start.z, start.heading, start.speed)
        begun: set[str] = set()
        files = self._files(self._file)
        with play(self._library, files, (lambda name, _: begun.add(name)) if actions.later else None) as player:
            first, number, sampler = self._begin(player, files)
            if first[0].speed < 0:
                raise reverses(files, self._ego)
            reference = ReferenceLine(sampler.lane(first[0], BEHIND, self._reach), path)
            wanted = next((each.speed for each in (*actions.initial, *actions.later) if each.speed), 0.0)
            speed = (
                first[0].speed if first[0].speed > _STANDING and not actions.initial else max(wanted, first[0].speed)
            )
            world = self._world(reference, first, speed, self._settings.stop_at_collision is not False)

            def frames() -> Iterator[Frame]:
                while True:
                    drive.report(player, number, has_wheels=self._wheelbase is not None)
                    if not player.step(world.dt):
                        return
                    yield self._frame(player) or (first[0], self._slots.assign(player.entities()))

            drive = EsminiDrive(world, controller, reference, first, frames())
            trace = drive.finish()
        if len(trace.time) == 1 and drive.has_stopped:
            raise InputError(
                f"{self._name} stops before its first step, so nothing is tested. Check its <StopTrigger>."
            )
        left_out = [*actions.initial, *(each for each in actions.later if each.name in begun - followed)]
        self._check_left_out(left_out, trace, files)
        return self._trace(drive, trace, files)

    def _prepare(self, *, is_driven: bool) -> None:
        self._ego = self._find_ego(is_driven)
        self._declared = read_declared(self._file, self._ego)
        if is_driven and self._declared.has_trailer:
            raise Unsupported(f"{self._name}: {self._ego!r} pulls a trailer, which our model of a car cannot.")

    def _find_ego(self, is_driven: bool) -> str:
        names, wanted = list(self._file.entities()), self._settings.ego
        if not names:
            raise InputError(f"{self._file.path} has no entities to play. Add a <ScenarioObject> to <Entities>.")
        if (wanted or "Ego") in names:
            return wanted or "Ego"
        alike = [name for name in names if name.casefold() == (wanted or "ego").casefold()]
        if len(alike) == 1:
            return alike[0]
        if not (wanted or alike or is_driven):
            return names[0]
        raise InputError(
            f"{self._name} has no entity named {wanted or 'Ego'!r}. Name the car under test with ego=. "
            + nearest(wanted or "Ego", names)
        )

    def _files(self, file: ScenarioFile) -> Files:
        if "UDPDriverController" in controller_types(file):
            raise Unsupported(f"{self._name} has a UDPDriverController, which opens a network port and cannot repeat.")
        texts = {name: serialise(root) for name, root in file.catalogues.items()}
        if file.road_map:
            texts[MAP] = file.road_map.text
        return Files(file.path, {**texts, MAIN: serialise(file.root)}, self._settings.seed)

    def _begin(self, player: Player, files: Files) -> tuple[Frame, int, LaneSampler]:
        entities = player.entities()
        if self._ego not in entities:
            raise not_at_the_start(files, self._ego)
        declared = self._file.entities()
        made = len(entities.keys() - declared.keys())
        others = [name for name in (*declared, *entities) if name != self._ego]
        self._slots = ActorSlots(others, max(self._declared.extra_entities - made, 0))
        self._map, number = self._file.map_in(player), player.number(self._ego)
        axles = [player.wheel(number, index)[0] for index in range(player.wheels(number))]
        self._wheelbase = max(axles) - min(axles) if axles else None
        first = entities.pop(self._ego), self._slots.assign(entities)
        return first, number, LaneSampler(player, number, self._map)

    def _frame(self, player: Player) -> Frame | None:
        entities = player.entities()
        own = entities.pop(self._ego, None)
        return None if own is None else (own, self._slots.assign(entities))

    @property
    def _duration(self) -> float:
        entities = len(self._file.entities()) + self._declared.extra_entities
        most = (MAX_SAMPLES // entities - 1) * self._settings.dt
        return self._settings.duration or min(_USUAL_LIMIT, most)

    @property
    def _reach(self) -> float:
        return min(self._duration * _FASTEST + BEHIND, _LONGEST_ROAD)

    def _path_taken(
        self, player: Player, number: int, sampler: LaneSampler, states: Sequence[State], lane: Sequence[Station]
    ) -> list[Station]:
        """Return where the file has sent the ego car, up to any jump or reversal, if that is away from its lane."""
        kept = [states[0]]
        for state in states:
            move = (state.centre - kept[-1].centre) / cmath.rect(1, state.heading)
            if abs(move) > _PATH_SPACING:
                if move.real < 0 or abs(move) > abs(state.speed) * self._settings.dt + 4 * _PATH_SPACING:
                    break
                kept.append(state)
        if len(kept) < 2 or stays_beside([state.centre for state in kept], lane) or self._frame(player) is None:
            return []
        path = []
        for state in kept:
            player.place(number, state.x, state.y, state.heading, 0.0, 0.0, 0.0)
            path.append(sampler.here(state))
        return smoothed(path) + sampler.onward(kept[-1], BEHIND)

    def _world(self, reference: ReferenceLine, first: Frame, target_speed: float, stop_at_collision: bool) -> World:
        (own, others), settings, car = first, self._settings, self._settings.car
        s, offset, heading = reference.place(own.centre, reference.start)
        limits = {name: min(limit, getattr(car, name)) for name, limit in self._declared.limits.items()}
        ego = dataclasses.replace(
            car,
            s=s,
            offset=offset,
            heading=math.remainder(own.heading - heading, math.tau),
            speed=abs(own.speed),
            target_speed=abs(target_speed) if car.target_speed is None else car.target_speed,
            length=max(own.length, _SMALLEST),
            width=max(own.width, _SMALLEST),
            wheelbase=self._wheelbase or car.wheelbase,
            sensor=settings.sensor or car.sensor,
            **limits,
        )
        return World(
            reference.road_at(s),
            ego,
            [_actor(name, state, reference, s) for name, state in zip(self._slots.names, others, strict=True)],
            weather=Weather(visibility=self._declared.visibility),
            duration=self._duration,
            dt=settings.dt,
            stop_at_collision=stop_at_collision,
        )

    def _check_left_out(self, actions: Sequence[LeftOut], trace: Trace, files: Files) -> None:
        if any(action.speed and action.speed < 0 for action in actions):
            raise reverses(files, self._ego)
        named = ", ".join(dict.fromkeys(f"{action.name!r} ({action.kind})" for action in actions))
        if actions and trace["speed"].max() <= _STANDING and not trace["collision"].any():
            raise Unsupported(
                f"{self._name}: {self._ego!r} never moved. It starts at rest, the file's action {named} is left out, "
                "and the controller does not drive off."
            )
        if actions:
            _warn(f"{self._name}: only the controller drives {self._ego!r}, so the file's action {named} is left out.")

    def _trace(self, drive: EsminiDrive, trace: Trace, files: Files) -> Trace:
        if errors := files.logged("error"):
            _warn(f"{self._name}: esmini plays it, but reports: {'; '.join(errors)}")
        if self._settings.duration is None and len(trace.time) > drive.world.steps and not drive.has_stopped:
            _warn(f"{self._name} has not ended after {self._duration:g} s, and is cut off there. Give duration=.")
        names = self._slots.names
        present: dict[str, Any] = {f"{name}_present": np.isfinite(trace[f"{name}_x"]) for name in names}
        states = dict(zip(("ego", *names), (drive.frame[0], *drive.last_known), strict=True))
        return Trace(trace.with_signals(present), scene=partial(scene, self._library, self._map, trace, states))


def _actor(name: str, state: State | None, reference: ReferenceLine, ego_s: float) -> Vehicle | Pedestrian:
    if state is None:
        return Vehicle(name, s=ego_s + _LONGEST_ROAD)
    centre, length, width = state.centre, max(state.length, _SMALLEST), max(state.width, _SMALLEST)
    speed = abs(state.speed)
    if state.kind == PEDESTRIAN:
        return Pedestrian(
            name, x=centre.real, y=centre.imag, heading=state.heading, speed=speed, length=length, width=width
        )
    s, offset, heading = reference.place(centre, ego_s)
    oncoming = math.cos(state.heading - heading) < 0
    return Vehicle(name, s=s, offset=offset, speed=speed, oncoming=oncoming, length=length, width=width)


def _warn(message: str) -> None:
    warnings.warn(message, AdsearchWarning, stacklevel=5)
