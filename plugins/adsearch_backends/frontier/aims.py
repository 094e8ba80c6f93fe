"""Choosing what each new case aims at, and which known case it starts from."""

from typing import NamedTuple

import numpy as np

from adsearch_backends.frontier.archive import Archive, least
from adsearch_backends.frontier.cube import Array
from adsearch_backends.frontier.targets import FAMILIES, Targets

_ELITE = 8
_FAMILY_PATIENCE = 6
_WEAR = 0.1
_JITTER = 0.25
_FLOOR = 0.05
_STUCK = 40
_ROOM = 0.5
_PLATEAU = 10


class Aims(NamedTuple):
    """A row for each new case. `records` is the least distance to its target that its parent's family has reached."""

    targets: Array
    wanted: Array
    parents: Array
    elites: Array
    records: Array

    def take(self, rows: Array) -> "Aims":
        return Aims(*(column[rows] for column in self))


def draw_aims(targets: Targets, archive: Archive, count: int, rng: np.random.Generator) -> Aims:
    """A target's elite are the cases nearest to it.

    A family counts as farther the longer it has come no nearer. So a search that is stuck starts again from another
    family, and returns if that one does no better.
    """
    chosen = rng.choice(len(targets), count, p=targets.odds())
    distinct, places = np.unique(chosen, return_inverse=True)
    distances = archive.distances(targets.wanted[distinct])
    handicaps = 1 + targets.stale[distinct] / _FAMILY_PATIENCE
    verdicts = np.count_nonzero(targets.wanted[distinct], axis=1) == 1
    for row in np.flatnonzero(verdicts & (targets.stale[distinct].sum(axis=1) > _STUCK)):
        handicaps[row] *= _crowding(archive, distances[row])
    handicaps = handicaps[:, archive.families]
    for row in np.flatnonzero(verdicts):
        # Where most cases tie, the margin is flat, and the few that have left the plateau are the only lead.
        if (tied := distances[row] == np.median(distances[row])).mean() > 0.3:
            handicaps[row, tied] *= _PLATEAU
    handicaps *= (1 + _WEAR * archive.uses) * (1 + _JITTER * rng.random(len(archive), dtype=np.float32))
    elites = least((distances + _FLOOR) * handicaps, _ELITE)[places]
    parents = elites[np.arange(count), (rng.random(count) ** 3 * elites.shape[1]).astype(int)]
    records = np.empty(count)
    for family in np.unique(archive.families[parents]):
        rows = archive.families[parents] == family
        records[rows] = distances[:, archive.families == family].min(axis=1)[places[rows]]
    return Aims(chosen, targets.wanted[chosen], parents, elites, records)


def _crowding(archive: Archive, distances: Array) -> Array:
    """Return a handicap for each family whose best case lies next to a better one, whose pit it would only share."""
    order = np.argsort(distances)
    families, places = np.unique(archive.families[order], return_index=True)
    best = order[places]
    squares = archive.apart(archive.features[best]) + (archive.features[best] ** 2).sum(axis=1, keepdims=True)
    room = np.sqrt(np.where(distances < distances[best, None], squares, np.inf).min(axis=1).clip(1e-4, _ROOM**2))
    crowding = np.ones(FAMILIES, dtype=np.float32)
    crowding[families] = _ROOM / room
    return crowding
