"""Which entity is which actor of the trace."""

import itertools
import re
from collections.abc import Iterable, Mapping

from adsearch_simulators.esmini.library import State
from pytest_adsearch.driving.tracing import layout
from pytest_adsearch.errors import InputError, Unsupported


class ActorSlots:
    """The file's own entities each have an actor. Those that esmini makes during a drive share the spare ones."""

    def __init__(self, entities: Iterable[str], spare: int) -> None:
        self._places = {entity: place for place, entity in enumerate(dict.fromkeys(entities))}
        self._named = len(self._places)
        self.names: tuple[str, ...] = ()
        for wanted in (*self._places, *(f"traffic{number + 1}" for number in range(spare))):
            self.names += (_free_name(wanted, self.names),)

    def assign(self, entities: Mapping[str, State]) -> list[State | None]:
        """Return each actor's state, or None while it is absent."""
        states: list[State | None] = [None] * len(self.names)
        for entity, state in entities.items():
            if entity not in self._places:
                self._places[entity] = self._spare_place(entity)
            states[self._places[entity]] = state
        if len(self._places) > self._named:
            for entity in list(itertools.islice(self._places, self._named, None)):
                if entity not in entities:
                    del self._places[entity]
        return states

    def _spare_place(self, entity: str) -> int:
        for place in range(self._named, len(self.names)):
            if place not in self._places.values():
                return place
        raise Unsupported(f"esmini has added the entity {entity!r}, which is more than the file declares.")


def _free_name(entity: str, taken: tuple[str, ...]) -> str:
    """An actor's name starts its signals' names, so it must be an identifier, and no two signals may be alike."""
    name = re.sub(r"\W", "_", entity, flags=re.ASCII)
    name = name if name.isidentifier() else f"_{name}"
    while True:
        if name != "ego":
            try:
                layout((*taken, name), True, ())
                return name
            except InputError:
                pass
        name += "_"
