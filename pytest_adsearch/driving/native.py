"""A simulator's own driver as the system under test."""

import math
import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields

from pytest_adsearch.driving.actors import Ego, Sensor
from pytest_adsearch.driving.checks import Range
from pytest_adsearch.driving.world import Weather, World
from pytest_adsearch.errors import InputError, Unsupported, nearest

SWITCH: Range = (0.0, 1.0, "True or False")
COUNT: Range = (0.0, 2**31 - 1, "a whole number from 0 to 2147483647")


@dataclass(frozen=True, init=False, repr=False)
class Native:
    """Given in place of a controller, it lets the simulator's driver of this name have the ego car.

    Keywords set the driver's parameters, under the simulator's names for them.
    """

    name: str
    parameters: tuple[tuple[str, float], ...]

    def __init__(self, name: str, **parameters: float) -> None:
        if not isinstance(name, str):
            raise InputError(f"Native got {name!r}. Give the name of a simulator's driver, such as Native('ACC').")
        for keyword, value in parameters.items():
            if not (isinstance(value, numbers.Real) and math.isfinite(value)):
                raise InputError(f"Native({name!r}) got {keyword}={value!r}. It must be a finite number.")
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "parameters", tuple(sorted(parameters.items())))

    def __repr__(self) -> str:
        keywords = "".join(f", {keyword}={value!r}" for keyword, value in self.parameters)
        return f"Native({self.name!r}{keywords})"


def checked_parameters(driver: Native, known: Mapping[str, Range]) -> dict[str, float]:
    """Return the driver's keywords, spelled as in `known`. Simulators tend to ignore a wrong one in silence."""
    spellings = {name.casefold(): name for name in known}
    checked: dict[str, float] = {}
    for keyword, value in driver.parameters:
        name = spellings.get(keyword.casefold())
        if name is None:
            raise InputError(f"The driver {driver.name!r} has no parameter {keyword!r}. {nearest(keyword, known)}")
        if name in checked:
            raise InputError(f"{driver!r} sets {name} twice. Give it once.")
        low, high, wanted = known[name]
        whole = known[name] in (SWITCH, COUNT)
        if not low <= value <= high or (whole and value != int(value)):
            raise InputError(f"Native({driver.name!r}) got {keyword}={value!r}. It must be {wanted}.")
        checked[name] = int(value) if whole else float(value)
    return checked


def check_offered(driver: Native, offered: Collection[str]) -> None:
    if driver.name not in offered:
        hint = nearest(driver.name, offered) if offered else "It has no drivers of its own."
        raise Unsupported(
            f"This simulator lacks the driver {driver.name!r}. {hint} --adsearch-sim chooses another simulator."
        )


def check_world(driver: Native, world: World) -> None:
    """Decline the parts of a world that reach the ego car through our sensor and actuators, which it bypasses."""
    ego, road = world.ego, world.road
    if ego.sensor != Sensor():
        raise would_ignore(driver, f"the Sensor ({_changes(ego.sensor)})")
    check_weather(driver, world.weather)
    if world.light is not None:
        raise would_ignore(driver, "the TrafficLight")
    if road.grade != 0:
        raise would_ignore(driver, f"Road.grade={road.grade:g}")
    if road.friction != 1:
        raise would_ignore(driver, f"Road.friction={road.friction:g}")
    for name in ("accel_lag", "steer_lag"):
        # The default asks for no car in particular, so the simulator's own will do.
        if getattr(ego, name) not in (0, getattr(Ego, name)):
            raise would_ignore(driver, f"Ego.{name}={getattr(ego, name):g}")


def check_weather(driver: Native, weather: Weather) -> None:
    if weather != Weather():
        raise would_ignore(driver, f"the Weather ({_changes(weather)})")


def would_ignore(driver: Native, part: str) -> Unsupported:
    return Unsupported(f"The driver {driver.name!r} would ignore {part}. Leave that out, or test a controller.")


def _changes(part: Sensor | Weather) -> str:
    changed = (field.name for field in fields(part) if getattr(part, field.name) != field.default)
    return ", ".join(f"{name}={getattr(part, name)!r}" for name in changed)
