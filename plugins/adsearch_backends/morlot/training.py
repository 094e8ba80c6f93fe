"""Training the Q-network: experience replay and a target network. The only module that needs torch."""

import itertools
from collections.abc import Sequence

import numpy as np
import torch

from adsearch_backends.morlot.episode import LIMIT
from adsearch_backends.morlot.learner import Lesson
from adsearch_backends.morlot.network import Array, clock, forward, squash
from adsearch_backends.torch_threads import on_one_thread

MEMORY = 20_000
BATCH = 128
LOOK_AHEAD = 3
OPTIMISM = 0.8
"""The share of the loss's weight on outcomes that beat the estimate: one failure matters more than the mean."""


class Memory:
    """The latest decisions, in a ring. `then` is the row a few decisions later, or -1 past the episode's end."""

    def __init__(self, signals: int, context: int, requirements: int) -> None:
        self.states = np.zeros((MEMORY, signals))
        self.context = np.zeros((MEMORY, context))
        self.ahead = np.zeros((MEMORY, requirements))
        self.actions = np.zeros(MEMORY, dtype=np.int64)
        self.then = np.zeros(MEMORY, dtype=np.int64)
        self.size = 0
        self._next = 0

    def add(self, lesson: Lesson, context: Array) -> None:
        count = min(len(lesson.actions), MEMORY)
        rows = (self._next + np.arange(count)) % MEMORY
        self.states[rows], self.context[rows] = lesson.states[:count], context[:count]
        self.ahead[rows], self.actions[rows] = lesson.ahead[:count], lesson.actions[:count]
        self.then[rows] = -1
        self.then[rows[:-LOOK_AHEAD]] = rows[LOOK_AHEAD:]
        self._next, self.size = (self._next + count) % MEMORY, min(MEMORY, self.size + count)


class Trainer:
    """Learns how close to each violation an action can lead, from the margins that followed it."""

    def __init__(
        self, sizes: Sequence[int], signals: int, requirements: int, rate: float, rng: np.random.Generator
    ) -> None:
        self._rng, self._requirements = rng, requirements
        self._memory = Memory(signals, sizes[0] - signals, requirements)
        self._centre, self._spread = np.zeros(signals), np.ones(signals)
        arrays = []
        for inputs, outputs in itertools.pairwise(sizes):
            arrays += [rng.normal(0, (2 / inputs) ** 0.5, (inputs, outputs)), np.zeros(outputs)]
        arrays[-2] *= 0.1
        with on_one_thread():
            self._layers = [_tensor(array).requires_grad_() for array in arrays]
        self._optimizer = torch.optim.Adam(self._layers, lr=rate, fused=True)

    def remember(self, lesson: Lesson, variables: Sequence[float], decisions: int) -> None:
        phases = clock(decisions)[: len(lesson.actions)]
        self._memory.add(lesson, np.hstack([phases, np.tile(variables, (len(phases), 1))]))

    def train(self, updates: int) -> None:
        memory = self._memory
        known = self._rng.integers(memory.size, size=1000)
        if memory.size < MEMORY // 10:  # Later on, a change of scale would undo more than it gains.
            self._centre, self._spread = _scale(memory.states[known], least=1.0)
        margin_scale = _scale(memory.ahead[known], least=1e-30)
        rows = self._rng.integers(memory.size, size=updates * BATCH)
        with on_one_thread():
            targets = self._targets(rows, margin_scale)
            inputs, actions = self._inputs(rows), torch.from_numpy(memory.actions[rows])
            for batch in zip(inputs.split(BATCH), actions.split(BATCH), targets.split(BATCH), strict=True):
                self._descend(*batch)

    def arrays(self) -> list[Array]:
        return [self._centre, self._spread, *(layer.detach().numpy().astype(float) for layer in self._layers)]

    def _inputs(self, rows: np.ndarray) -> torch.Tensor:
        states = squash(self._memory.states[rows], self._centre, self._spread)
        return _tensor(np.hstack([states, self._memory.context[rows]]))

    def _targets(self, rows: np.ndarray, margin_scale: tuple[Array, Array]) -> torch.Tensor:
        """The network as it stands before a round's updates is the target network.

        A target is the mean of what the episode reached, and of what the best actions would reach a little later.
        """
        memory, then = self._memory, self._memory.then[rows]
        reached, later = (-squash(memory.ahead[each], *margin_scale) for each in (rows, then))
        with torch.no_grad():
            promised = forward(self._layers, self._inputs(then), self._requirements).amax(-1).numpy()
        promised = np.minimum(promised, reached.max(axis=0))
        best = np.where(reached > later, np.maximum(reached, promised), promised)
        return _tensor(np.where(then[:, None] < 0, reached, (reached + best) / 2))

    def _descend(self, inputs: torch.Tensor, actions: torch.Tensor, targets: torch.Tensor) -> None:
        values = forward(self._layers, inputs, self._requirements)
        errors = targets - values.gather(2, actions[:, None, None].expand(-1, self._requirements, 1))[..., 0]
        loss = (torch.where(errors > 0, OPTIMISM, 1 - OPTIMISM) * errors.square()).mean()
        self._optimizer.zero_grad()
        loss.backward()
        self._optimizer.step()


def _scale(values: Array, least: float) -> tuple[Array, Array]:
    """Return each column's centre and spread, infinities left out."""
    centres, spreads = [], []
    for column in values.T:
        finite = column[np.abs(column) < LIMIT]
        centre = np.median(finite) if len(finite) else 0.0
        centres.append(centre)
        spreads.append(max(least, np.abs(finite - centre).mean() if len(finite) else 0.0))
    return np.array(centres), np.array(spreads)


def _tensor(array: Array) -> torch.Tensor:
    return torch.from_numpy(array.astype(np.float32))
