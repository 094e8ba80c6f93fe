"""Aiming: draw unseen patterns, move toward them from the nearest cases, and keep the most promising candidates."""

from typing import NamedTuple

import numpy as np

from adsearch_backends.frontier.aims import Aims, draw_aims
from adsearch_backends.frontier.archive import Archive
from adsearch_backends.frontier.cube import Array, Cube
from adsearch_backends.frontier.model import Model
from adsearch_backends.frontier.moves import Move, Mover
from adsearch_backends.frontier.rates import Rates
from adsearch_backends.frontier.targets import Targets
from pytest_adsearch.spec.space import Points

_MOVE_ODDS = {Move.FRESH: 0.2, Move.VARY: 0.15, Move.DESCEND: 0.6, Move.LEAP: 1.0, Move.SCREEN: 1.4}
_PRIOR_GAIN, _PRIOR_CASES = 0.3, 3.0
_PRIOR_SUCCESSES = (4.0, 10.0)  # So many, in so many tries.
_MOST_RUNNING = 20
_SPARE_CANDIDATES = 2  # For each case, at full effort.
_SCORE_NOISE = 0.2  # The model cannot be trusted to tell smaller differences.
_SAME_TARGET_PENALTY = 0.45  # One candidate is often enough for a target.
_DISCARDED_TRY = 0.5  # What the model rates poorly counts against its target, though less than a simulation would.
_PROGRESS = 0.95  # A case has come nearer if it is within this share of its family's record.
_PROGRESS_GAIN = 0.2  # A new pattern gains 1.


class Attempts(NamedTuple):
    """What is needed to judge each proposal later. It holds no row numbers, which change while cases run."""

    moves: Array
    wanted: Array
    families: Array
    records: Array

    @property
    def aimed(self) -> Array:
        aimed: Array = self.moves != Move.FRESH
        return aimed


class Aiming:
    def __init__(
        self, cube: Cube, archive: Archive, targets: Targets, model: Model, rng: np.random.Generator, *, guided: bool
    ) -> None:
        self._archive, self._targets, self._rng = archive, targets, rng
        self._mover = Mover(cube, archive, model, rng)
        self._odds = np.array([_MOVE_ODDS[move] if guided or move < Move.DESCEND else 0.0 for move in Move])
        if not len(cube.sloped):
            self._odds[Move.DESCEND] = 0
        self._rates = Rates(len(Move), _PRIOR_GAIN, _PRIOR_CASES)
        self._successes = Rates(1, *_PRIOR_SUCCESSES)

    def success(self) -> float:
        """Return the share of recent tries that came nearer to their targets. It is high where margins are smooth."""
        return float(self._successes.per_case()[0])

    def propose(self, size: int, effort: float) -> tuple[Points, Attempts]:
        count = size + round(size * _SPARE_CANDIDATES * effort)
        # A target needs another case only if those that are running miss it.
        still_needed = (1 - self.success()) ** np.minimum(self._targets.running, _MOST_RUNNING)
        aims = draw_aims(self._targets, self._targets.odds() * still_needed, self._archive, count, self._rng)
        odds = self._odds * self._rates.per_case()
        moves = self._rng.choice(len(Move), count, p=odds / odds.sum())
        points, expected = self._mover.move(aims, moves)
        kept, discarded = np.split(self._best_first(points, aims, moves, expected), [size])

        # Tries are charged now, so that the next batch takes account of the cases that are still running.
        families = self._archive.families[aims.parents]
        aimed, doubted = kept[moves[kept] != Move.FRESH], discarded[moves[discarded] >= Move.DESCEND]
        self._targets.charge(aims.targets[aimed], families[aimed], 1)
        self._targets.charge(aims.targets[doubted], families[doubted], _DISCARDED_TRY)
        np.add.at(self._targets.running, aims.targets[aimed], 1)
        np.add.at(self._archive.uses, aims.parents[aimed], 1)
        return points[kept], Attempts(moves[kept], aims.wanted[kept], families[kept], aims.records[kept])

    def credit(self, attempts: Attempts, usable: Array, rows: Array, gains: Array) -> None:
        """The attempts at the places `usable` are stored in `rows`. `gains` is 1 for each new pattern."""
        reached = np.full(len(gains), np.inf)
        reached[usable] = self._archive.paired_distances(attempts.wanted[usable], rows)
        aimed = attempts.aimed
        nearer = aimed & (reached < _PROGRESS * attempts.records)
        self._targets.finish(attempts.wanted[aimed], attempts.families[aimed], nearer[aimed])
        self._successes.record(np.zeros(aimed.sum(), dtype=int), nearer[aimed])
        self._rates.record(attempts.moves, np.maximum(gains, _PROGRESS_GAIN * nearer))

    def _best_first(self, points: Points, aims: Aims, moves: Array, expected: Array) -> Array:
        """Order by the share of its family's record that a candidate is expected to keep. Repeats come last."""
        scores = expected / aims.records + _SCORE_NOISE * self._rng.random(len(points))
        later = np.ones(len(points), dtype=bool)
        later[np.unique(aims.targets, return_index=True)[1]] = False
        scores[later | (self._targets.running[aims.targets] > 0)] += _SAME_TARGET_PENALTY
        guided = moves >= Move.DESCEND
        if guided.any():  # The model does not judge the moves that are there in case it is wrong.
            scores[~guided] = self._rng.choice(scores[guided], np.count_nonzero(~guided))
        return np.lexsort((scores, self._archive.were_tried(points)))
