"""What a file says that esmini's interface does not pass on."""

import math
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from adsearch_simulators.esmini.scenario_file import ScenarioFile, Scope

_LIMITS = {
    "max_accel": ("Performance", "maxAcceleration"),
    "max_brake": ("Performance", "maxDeceleration"),
    "max_steer": ("Axles/FrontAxle", "maxSteering"),
}


class Declared(NamedTuple):
    limits: dict[str, float]  # The ego car's, by their names in `Ego`.
    has_trailer: bool  # Whether the ego car has.
    visibility: float  # The least that any fog in the file leaves, in metres.
    extra_entities: int  # How many esmini may add to the declared ones, at one time.


def read_declared(file: ScenarioFile, ego: str) -> Declared:
    limits, has_trailer, extra = {}, False, 0
    for name, entity in file.entities().items():
        if found := file.definition(entity, "Vehicle", file.scope):
            vehicle, scope = found
            trailers = _trailers(file, vehicle, scope)
            extra += trailers
            if name == ego:
                given = {key: scope.number(vehicle.find(path), field) for key, (path, field) in _LIMITS.items()}
                limits = {key: value for key, value in given.items() if value is not None and value > 0}
                has_trailer = trailers > 0
    visibility = math.inf
    for part, scope in _parts(file):
        for element in part.iter():
            if element.tag == "EnvironmentAction" and (found := file.definition(element, "Environment", scope)):
                metres = found[1].number(found[0].find("Weather/Fog"), "visualRange")
                visibility = visibility if metres is None else min(visibility, max(metres, 1e-3))
            elif element.tag == "TrafficSwarmAction":
                extra += 2 * int(scope.number(element, "numberOfVehicles") or 0)  # Some of them pull trailers.
    return Declared(limits, has_trailer, visibility, extra)


def controller_types(file: ScenarioFile) -> Iterator[str]:
    """Yield the type of each of esmini's controllers that the file names."""
    for part, outer in _parts(file):
        for holder in (*part.iter("ObjectController"), *part.iter("AssignControllerAction")):
            if found := file.definition(holder, "Controller", outer):
                controller, scope = found
                properties = {scope.text(each, "name"): each for each in controller.findall("Properties/Property")}
                yield scope.text(properties.get("esminiController"), "value") or scope.text(controller, "name")


def _parts(file: ScenarioFile) -> Iterator[tuple[Element, Scope]]:
    for part in (*file.root.findall("Entities"), *file.root.findall("Storyboard/Init")):
        yield part, file.scope
    for *_, manoeuvre, scope in file.manoeuvres():
        yield manoeuvre, scope


def _trailers(file: ScenarioFile, vehicle: Element, scope: Scope, most: int = 10) -> int:
    """Count the trailers that a vehicle defines. One that it only refers to is an entity already, and counts too."""
    holder = vehicle.find("Trailer/Trailer")
    if holder is None or not most:  # esmini's own cars have a reference that is empty unless a file fills it in.
        return int(any(scope.text(each, "entityRef") for each in vehicle.findall("Trailer/*")))
    towed = file.definition(holder, "Vehicle", scope)
    return 1 + (_trailers(file, *towed, most - 1) if towed else 0)
