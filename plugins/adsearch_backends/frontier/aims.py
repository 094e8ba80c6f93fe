"""Choosing what each new case aims at, and which known case it starts from."""

from typing import NamedTuple

import numpy as np

from adsearch_backends.frontier.archive import Archive, least
from adsearch_backends.frontier.cube import Array
from adsearch_backends.frontier.targets import FAMILIES, Targets

_ELITE = 8
_ELITE_BIAS = 3  # A uniform draw to this power picks the parent, so the best of the elite is picked half the time.
_FAMILY_PATIENCE = 6  # Tries that double a family's distance.
_WEAR = 0.07  # What each child adds to its parent's distance, as a share.
_RARITY_POWER = 0.3
_JITTER = 0.25
_FLOOR = 0.05  # Added to each distance, so that handicaps count among very near cases too.
_STUCK = 40  # Tries.
_ROOM = 0.5  # Families whose best cases lie closer than this are taken to share a pit.
_LEAST_ROOM = 0.01
_PLATEAU_SHARE, _PLATEAU_HANDICAP = 0.3, 10


class Aims(NamedTuple):
    """A row for each new case. `records` is the least distance to its target that its parent's family has reached."""

    targets: Array
    wanted: Array
    parents: Array
    elites: Array
    records: Array

    def take(self, rows: Array) -> "Aims":
        return Aims(*(column[rows] for column in self))


def draw_aims(targets: Targets, odds: Array, archive: Archive, count: int, rng: np.random.Generator) -> Aims:
    """A target's elite are the cases nearest to it.

    A family counts as farther the longer it has come no nearer. So a search that is stuck starts again from another
    family, and returns if that one does no better. A case counts as farther if its pattern is common, because cases
    of that pattern have had many chances to lead to the target.
    """
    chosen = rng.choice(len(targets), count, p=odds / odds.sum())
    distinct, places = np.unique(chosen, return_inverse=True)
    distances = archive.distances(targets.wanted[distinct])
    handicaps = 1 + targets.stale[distinct] / _FAMILY_PATIENCE
    verdicts = np.count_nonzero(targets.wanted[distinct], axis=1) == 1
    for row in np.flatnonzero(verdicts & (targets.stale[distinct].sum(axis=1) > _STUCK)):
        handicaps[row] *= _crowding(archive, distances[row])
    handicaps = handicaps[:, archive.families]
    for row in np.flatnonzero(verdicts):
        # Where most cases tie, the margin is flat, and the few that have left the plateau are the only lead.
        if (tied := distances[row] == np.median(distances[row])).mean() > _PLATEAU_SHARE:
            handicaps[row, tied] *= _PLATEAU_HANDICAP
    handicaps *= (1 + _WEAR * archive.uses) * (1 + _JITTER * rng.random(len(archive), dtype=np.float32))
    handicaps *= archive.pattern_counts() ** _RARITY_POWER
    elites = least((distances + _FLOOR) * handicaps, _ELITE)[places]
    parents = elites[np.arange(count), (rng.random(count) ** _ELITE_BIAS * elites.shape[1]).astype(int)]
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
    to_better = np.where(distances < distances[best, None], squares, np.inf).min(axis=1)
    room = np.sqrt(to_better.clip(_LEAST_ROOM**2, _ROOM**2))
    crowding = np.ones(FAMILIES, dtype=np.float32)
    crowding[families] = _ROOM / room
    return crowding
