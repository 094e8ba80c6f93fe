"""One run of a scenario file, from its first sample to its trace."""

import ctypes
import dataclasses
import warnings
from functools import partial
from typing import Any

import numpy as np

from adsearch_simulators.esmini.actor_slots import ActorSlots
from adsearch_simulators.esmini.declared import controller_types, read_declared
from adsearch_simulators.esmini.drive import EsminiDrive, PlayedDrive
from adsearch_simulators.esmini.ego_actions import EgoActions, remove_ego_actions, start_at
from adsearch_simulators.esmini.first_world import placed_actors, placed_ego
from adsearch_simulators.esmini.lane_sampling import BEHIND, LaneSampler
from adsearch_simulators.esmini.library import PEDESTRIAN, State
from adsearch_simulators.esmini.player import MAIN, MAP, Files, Player, play
from adsearch_simulators.esmini.prescribed_path import (
    PrescribedPath,
    not_at_the_start,
    path_taken,
    record_path,
    reverses,
)
from adsearch_simulators.esmini.reference_line import ReferenceLine
from adsearch_simulators.esmini.road_map import RoadMap
from adsearch_simulators.esmini.scenario_file import ScenarioFile
from adsearch_simulators.esmini.scene import scene
from adsearch_simulators.esmini.settings import Settings
from pytest_adsearch.driving import NEVER, CompiledController, Controller, Weather, World
from pytest_adsearch.driving.world import MAX_SAMPLES
from pytest_adsearch.errors import AdsearchWarning, InputError, Unsupported, nearest
from pytest_adsearch.formats.openscenario.document import serialise
from pytest_adsearch.signals.trace import Trace

_USUAL_LIMIT = 600.0  # Seconds after which a drive ends if `duration` is not given.
_FASTEST = 60.0  # m/s, to tell how much road a drive can need.
_LONGEST_ROAD = 30_000.0  # Metres.
_IMMINENT = 1.0  # Seconds to a collision.
_ASTRAY = 1.5  # Metres.
_STANDING = 0.01  # m/s


class Run:
    def __init__(self, library: ctypes.CDLL, file: ScenarioFile, settings: Settings) -> None:
        self._library, self._file, self._settings = library, file, settings
        self._name = file.path.name
        self._map: RoadMap | None = None

    def as_written(self) -> Trace:
        self._prepare(is_driven=False)
        files = self._files(self._file)
        with play(self._library, files) as player:
            start, number, sampler = self._begin(player, files)
            lane, slots = sampler.lane(start, BEHIND, self._reach), self._slots
            samples, own = [slots.states.tobytes()], [start]
            while len(samples) <= self._duration / self._settings.dt + 1 and player.step(self._settings.dt):
                slots.read(player)
                if (state := slots.state(0)) is None:
                    break
                samples.append(slots.states.tobytes())
                own.append(state)
            stranded = slots.at_a_roads_end(player)
            is_there = slots.state(0) is not None
            path = path_taken(player, number, sampler, own, lane, self._settings.dt) if is_there else []
        remaining, memory = iter(samples), slots.states.view(np.uint8).data

        def next_sample() -> bool:
            if sample := next(remaining, b""):
                memory[:] = sample
            return bool(sample)

        next_sample()
        reference = ReferenceLine(lane, path)
        world = self._world(reference, start, start.speed, bool(self._settings.stop_at_collision))
        drive = PlayedDrive(world, lambda ego, others: 0.0, reference, slots.states, next_sample)
        return self._trace(drive, drive.finish(), files, stranded)

    def driven_by(self, controller: Controller | CompiledController) -> Trace:
        self._prepare(is_driven=True)
        actions, prescribed = self._take_ego_from_the_file()
        begun: set[str] = set()
        files = self._files(self._file)
        with play(self._library, files, (lambda name, _: begun.add(name)) if actions.later else None) as player:
            start, number, sampler = self._begin(player, files, prescribed.start if actions.has_trajectory else None)
            if start.speed < 0:
                raise reverses(files, self._ego)
            reference = ReferenceLine(sampler.lane(start, BEHIND, self._reach), prescribed.path)
            target_speed = start.speed
            if start.speed <= _STANDING or actions.initial:  # The file would have brought it up to speed.
                target_speed = max(start.speed, actions.first_speed or prescribed.top_speed)
            world = self._world(reference, start, target_speed, self._settings.stop_at_collision is not False)

            def next_sample() -> bool:
                drive.report(player, number, has_wheels=self._wheelbase is not None)
                if not player.step(world.dt):
                    return False
                self._slots.read(player)
                return True

            drive = EsminiDrive(world, controller, reference, self._slots.states, next_sample)
            trace = drive.finish()
            stranded = self._slots.at_a_roads_end(player)
        self._check_left_out(actions, begun, prescribed.followed, trace, files)
        if not drive.has_steered and drive.farthest_astray > _ASTRAY:
            _warn(
                f"{self._name}: {self._ego!r} strays more than {_ASTRAY:g} m from its lane or path, and may so miss "
                "what the file has there. It is too fast for a bend, or the bend is too tight."
            )
        return self._trace(drive, trace, files, stranded)

    def _take_ego_from_the_file(self) -> tuple[EgoActions, PrescribedPath]:
        original = self._file.copy()
        actions = remove_ego_actions(self._file, self._ego)
        if not actions.routing:
            return actions, PrescribedPath(None, [], set(), 0.0)
        remove_ego_actions(original, self._ego, keep_path=True)
        prescribed = record_path(
            self._library, self._file, self._files(original), self._ego, actions, self._duration, self._reach
        )
        if actions.is_timed and (start := prescribed.start):
            start_at(self._file, self._ego, start.x, start.y, start.z, start.heading, start.speed)
        return actions, prescribed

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
            if len(names) > 1:
                _warn(f"{self._name} has no entity named 'Ego', so the trace is that of {names[0]!r}. Give ego=.")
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

    def _begin(self, player: Player, files: Files, start: State | None = None) -> tuple[State, int, LaneSampler]:
        """Return the ego car's first state and its number. `start` is where a trajectory would have put it."""
        entities, declared = player.entities(), self._file.entities()
        if self._ego not in entities:
            raise not_at_the_start(files, self._ego)
        number = entities[self._ego]
        if start and start != player.state(number):
            player.place(number, start.x, start.y, start.heading, start.speed)
        made = len(entities.keys() - declared.keys())
        self._slots = ActorSlots(self._ego, [*declared, *entities], max(self._declared.extra_entities - made, 0))
        self._slots.read(player)
        self._map = self._file.map_in(player)
        axles = [player.wheel(number, index)[0] for index in range(player.wheels(number))]
        self._wheelbase = max(axles) - min(axles) if axles else None
        return player.state(number), number, LaneSampler(player, number, self._map)

    @property
    def _duration(self) -> float:
        entities = len(self._file.entities()) + self._declared.extra_entities
        most = (MAX_SAMPLES // entities - 1) * self._settings.dt
        return self._settings.duration or min(_USUAL_LIMIT, most)

    @property
    def _reach(self) -> float:
        return min(self._duration * _FASTEST + BEHIND, _LONGEST_ROAD)

    def _world(self, reference: ReferenceLine, start: State, target_speed: float, stop_at_collision: bool) -> World:
        settings, car = self._settings, self._settings.car
        car = dataclasses.replace(
            car,
            target_speed=abs(target_speed) if car.target_speed is None else car.target_speed,
            wheelbase=self._wheelbase or car.wheelbase,
            sensor=settings.sensor or car.sensor,
            **{name: min(limit, getattr(car, name)) for name, limit in self._declared.limits.items()},
        )
        ego = placed_ego(car, start, reference)
        return World(
            reference.road_at(ego.s),
            ego,
            placed_actors(self._slots, reference, ego.s),
            weather=Weather(visibility=self._declared.visibility),
            duration=self._duration,
            dt=settings.dt,
            stop_at_collision=stop_at_collision,
        )

    def _check_left_out(
        self, actions: EgoActions, begun: set[str], followed: set[str], trace: Trace, files: Files
    ) -> None:
        due = [*actions.initial, *(each for each in actions.later if each.name in begun)]
        if any(action.speed and action.speed < 0 for action in due):
            raise reverses(files, self._ego)
        only_stood = trace["speed"].max() <= _STANDING and not trace["collision"].any()
        if only_stood and (due or actions.is_timed):
            raise Unsupported(
                f"{self._name}: {self._ego!r} never moved. It starts at rest, the file's actions may not move it, and "
                "the controller does not drive off."
            )
        if only_stood and actions.has_controller:
            _warn(f"{self._name}: {self._ego!r} never moved. If it should, give car=Ego(target_speed=...).")
        if left_out := [f"{each.name!r} ({each.kind})" for each in due if each.name not in followed]:
            named = ", ".join(dict.fromkeys(left_out))
            _warn(f"{self._name}: only the controller drives {self._ego!r}, so the file's action {named} is left out.")

    def _trace(self, drive: EsminiDrive, trace: Trace, files: Files, stranded: list[str]) -> Trace:
        if len(trace.time) == 1 and drive.has_stopped:
            raise InputError(
                f"{self._name} stops before its first step, so nothing is tested. Check its <StopTrigger>."
            )
        if errors := files.errors():
            _warn(f"{self._name}: esmini plays it, but reports: {'; '.join(errors)}")
        if self._settings.duration is None and len(trace.time) > drive.world.steps and not drive.has_stopped:
            _warn(f"{self._name} has not ended after {self._duration:g} s, and is cut off there. Give duration=.")
        if drive.has_stopped and trace["ttc"][-1] < _IMMINENT and not trace["collision"].any():
            _warn(f"{self._name} stops less than {_IMMINENT:g} s before a collision. Check its <StopTrigger>.")
        for name in stranded:
            moving = np.flatnonzero(trace[f"{name}_speed"] > _STANDING)
            if len(moving) and trace[f"{name}_ttc"][moving[-1] :].min() < NEVER:
                _warn(
                    f"{self._name}: {name!r} comes to the end of the map's road, where esmini stops it at once, in the "
                    f"way of {self._ego!r}. A failure may be due to that. Make the road longer, or the drive shorter."
                )
        names = self._slots.names
        present: dict[str, Any] = {f"{name}_present": np.isfinite(trace[f"{name}_x"]) for name in names}
        is_pedestrian = dict(zip(names, (self._slots.states["kind"][1:] == PEDESTRIAN).tolist(), strict=True))
        drawn = partial(scene, self._library, self._map, trace, is_pedestrian, tuple(drive.caller.plans))
        return Trace(trace.with_signals(present), scene=drawn)


def _warn(message: str) -> None:
    warnings.warn(message, AdsearchWarning, stacklevel=5)
