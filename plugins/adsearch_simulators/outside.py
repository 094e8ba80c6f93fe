"""What the adapters of outside simulators share."""

import importlib
from typing import Any

from pytest_adsearch.driving import Road, Vehicle, World
from pytest_adsearch.errors import InputError, MissingExtra, Unsupported


def require(module: str, simulator: str) -> Any:
    """Import a simulator's library. Its extra has the simulator's name."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and error.name and module.startswith(error.name):
            raise MissingExtra(f"The simulator {simulator!r}", simulator) from None
        raise InputError(f"{module} is installed but does not load: {error}") from error


def vehicles_of(world: World, why_no_pedestrians: str) -> list[Vehicle]:
    for actor in world.actors:
        if not isinstance(actor, Vehicle):
            raise Unsupported(f"{why_no_pedestrians}, and this world has one: {actor.name!r}.")
    return [actor for actor in world.actors if isinstance(actor, Vehicle)]


def turning_of(road: Road) -> float:
    """Return the angle between the road's two most different headings. Up to π, it cannot meet itself."""
    headings = [piece.heading for piece in road.pieces]
    return max(headings) - min(headings)
