"""Which entity is which actor of the trace, and their states at the present sample."""

import itertools
import re
from collections.abc import Iterable

import numpy as np

from adsearch_simulators.esmini.library import STATE_RECORD, State
from adsearch_simulators.esmini.player import Player
from pytest_adsearch.driving.tracing import layout
from pytest_adsearch.errors import InputError, Unsupported

_JUST_AHEAD = 0.1  # Metres.


class ActorSlots:
    """The file's own entities each have a slot. Those that esmini makes during a drive share the spare ones.

    `states` has the ego car in slot 0, and then the actors in the order of `names`.
    """

    def __init__(self, ego: str, others: Iterable[str], spare: int) -> None:
        self._slots = {entity: slot for slot, entity in enumerate(dict.fromkeys([ego, *others]))}
        self._named = len(self._slots)
        self.names: tuple[str, ...] = ()
        for wanted in (*list(self._slots)[1:], *(f"traffic{number + 1}" for number in range(spare))):
            self.names += (_free_name(wanted, self.names),)
        self.states = np.zeros(1 + len(self.names), STATE_RECORD)
        self._numbers: list[int] = []
        self._addresses: dict[int, int] = {}  # Of each entity's record, by the entity's number.

    def read(self, player: Player) -> None:
        """Have the library write into `states`. An absent entity's record stays as it last was."""
        if (numbers := player.numbers()) != self._numbers:
            self._numbers = numbers
            self._assign(player.entities())
        get_state = player.library.SE_GetObjectState
        for number, address in self._addresses.items():
            get_state(number, address)

    def state(self, slot: int) -> State | None:
        *fields, is_present = self.states.item(slot)
        return State(*fields) if is_present else None

    def at_a_roads_end(self, player: Player) -> list[str]:
        """Return the actors that stand where their lane leads no further."""
        slots = {number: self._slots[entity] for entity, number in player.entities().items()}
        standing = {number: slot for number, slot in slots.items() if slot and not self.states["speed"][slot]}
        return [self.names[slot - 1] for number, slot in standing.items() if player.look(number, _JUST_AHEAD)[1]]

    def _assign(self, entities: dict[str, int]) -> None:
        self.states["present"], self._addresses = False, {}
        for entity, number in entities.items():
            if entity not in self._slots:
                self._slots[entity] = self._spare_slot(entity)
            slot = self._slots[entity]
            self.states["present"][slot] = True
            self._addresses[number] = self.states.ctypes.data + slot * STATE_RECORD.itemsize
        # A slot is freed only now, so that no trace shows one entity turning into another.
        for entity in list(itertools.islice(self._slots, self._named, None)):
            if entity not in entities:
                del self._slots[entity]

    def _spare_slot(self, entity: str) -> int:
        for slot in range(self._named, len(self.states)):
            if slot not in self._slots.values():
                return slot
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
