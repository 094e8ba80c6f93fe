"""The Q-network as plain arrays, so that a worker can act on it without torch."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from adsearch_backends.morlot.episode import Episode, State, Steer
from pytest_adsearch.spec.requirement import Requirement
from pytest_adsearch.spec.scenario import Scenario

Array: TypeAlias = NDArray[np.float64]

PHASES = 8


def squash(values: Array, centre: Array, spread: Array) -> Array:
    """Bring values of any scale, infinite ones included, to a few units around 0."""
    squashed: Array = np.arcsinh((values - centre) / spread).clip(-4, 4)
    return squashed


def clock(decisions: int) -> Array:
    """Return, for each decision, how near it is to each of a few evenly spaced moments of the episode."""
    moments = np.linspace(0, PHASES - 1, decisions)[:, None]
    nearness: Array = np.maximum(0, 1 - np.abs(moments - np.arange(PHASES)))
    return nearness


def forward(layers: Sequence[Any], inputs: Any, requirements: int) -> Any:
    """Return a value for each row, requirement and action. It takes numpy's arrays or torch's tensors.

    The last layer gives a state's value and each action's advantage apart, as in a dueling network.
    """
    *hidden, weights, bias = layers
    for place in range(0, len(hidden), 2):
        inputs = (inputs @ hidden[place] + hidden[place + 1]).clip(0)
    heads = (inputs @ weights + bias).reshape(len(inputs), requirements, -1)
    return heads[..., :1] + heads[..., 1:] - heads[..., 1:].mean(-1)[..., None]


class NetworkPolicy:
    """Each update holds the whole network that is being learned and, while it is in use, that of an earlier search."""

    def __init__(self, scenario: Scenario, requirements: Sequence[Requirement]) -> None:
        assert scenario.actions is not None
        self._actions, self._requirements = scenario.actions, requirements
        self._networks: dict[str, list[Array]] = {}

    def update(self, update: Any) -> None:
        self._networks = {name: [np.array(each, dtype=float) for each in arrays] for name, arrays in update.items()}

    def pilot(self, steer: Steer) -> Episode:
        name, variables = steer["advice"]
        if name not in self._networks:
            return Episode(self._actions, self._requirements, steer, lambda decision, state, requirement: [])
        centre, spread, *layers = self._networks[name]
        phases = clock(-(-self._actions.steps // steer["hold"]))

        def advise(decision: int, state: State, requirement: int) -> list[int]:
            inputs = np.concatenate([squash(np.array(state), centre, spread), phases[decision], variables])
            return [int(forward(layers, inputs[None], len(self._requirements))[0, requirement].argmax())]

        return Episode(self._actions, self._requirements, steer, advise)
