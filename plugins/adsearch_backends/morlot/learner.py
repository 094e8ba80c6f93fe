"""MORLOT's outer loop: aim episodes at the requirements not yet violated, learn from them, and keep an archive."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adsearch_backends.morlot import exploration
from adsearch_backends.morlot.episode import LIMIT, Experience, State, Steer, clamp, unpack
from adsearch_backends.morlot.saved import check_fit, damage_reported, signature
from adsearch_backends.morlot.turns import PROGRESS, Turns
from pytest_adsearch.engine.backend import Backend, Proposal, TakesAnyCase, Task
from pytest_adsearch.errors import Unsupported
from pytest_adsearch.spec.actions import to_segments
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.space import Points

_WARM_UP = 48  # Episodes in which random ones give way to learned ones.
_PATIENCE = 100  # Episodes aimed at a requirement, with no progress, until it counts as stuck.
_STUCK_EPSILON = 0.5
_SHIFTS = 0.3  # The share of variations that move the best episode in time.
_PAIRS = 0.15  # The share of episodes aimed at two requirements while some still hold.


@dataclass(frozen=True)
class Settings:
    """The options that both learners have. With `watch`, episodes report their margins at every decision."""

    round: int
    hold: int | None
    epsilon: float
    explore: Literal["spans", "steps"]
    aim: Literal["turns", "closest"]
    watch: bool = False


class Lesson(NamedTuple):
    """A judged episode. `ahead` has a row per decision and a column per requirement.

    `advice` is None if it was all exploration.
    """

    point: Points
    target: int
    advice: Any
    states: list[State]
    actions: list[int]
    ahead: NDArray[np.float64]
    after: list[list[float] | None]


class Closest(NamedTuple):
    """The episode that came closest to violating a requirement, up to the decision that brought it there."""

    margin: float
    point: Points
    actions: list[int]


class Learner(Backend, TakesAnyCase):
    """What `morlot` and `morlot-dqn` share. They differ in how they hold what is learned."""

    name: ClassVar[str]
    decisions_wanted: ClassVar[int]
    """About how many decisions an episode has, unless the option `hold` says otherwise."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        scenario = task.problem.scenario
        if scenario.actions is None:
            raise Unsupported(
                f"{self.name} steers the environment through case.act, and the scenario {scenario.name!r} has no "
                "actions. Search it with emood, or with auto."
            )
        self.actions = scenario.actions
        self.settings = self.settle(task)
        self.hold = self.settings.hold or math.ceil(self.actions.steps / self.decisions_wanted)
        self._longest = 0
        self.requirements = range(len(task.problem.names))
        self.uncovered = list(self.requirements)
        self.archive: dict[int, tuple[int, tuple[str, ...]]] = {}
        self.closest: dict[int, Closest] = {}
        self.scales = [0.0 for _ in self.requirements]
        self.usual = [LIMIT for _ in self.requirements]
        self.episodes = self._simulations = 0
        self._asked: list[Proposal] = []
        self._stalled = [0 for _ in self.requirements]
        self._turns = Turns(len(self.requirements))
        self.begin()
        self._earlier_points: dict[int, Points] = {}
        if task.learned is not None:
            self._load(task.learned)

    @property
    def decisions(self) -> int:
        """The most in one episode."""
        return math.ceil(self.actions.steps / self.hold)

    def settle(self, task: Task) -> Settings:
        raise NotImplementedError

    def begin(self) -> None:
        """Start with nothing learned."""
        raise NotImplementedError

    def learn(self, lessons: Sequence[Lesson]) -> None:
        """Learn from a round's episodes, in order, and brief the workers."""
        raise NotImplementedError

    def advice(self, point: Points, target: int, rehearsal: bool) -> Any:
        """Return what the policy needs to know for one episode. A rehearsal follows what was loaded."""
        raise NotImplementedError

    def form(self) -> dict[str, Any]:
        """Return the settings without which what is saved has no meaning."""
        return {"hold": self.hold}

    def dump(self) -> Any:
        raise NotImplementedError

    def restore(self, dumped: Any) -> None:
        raise NotImplementedError

    def recall(self, evaluations: Sequence[Evaluation]) -> None:
        for evaluation in evaluations:
            self._simulations = max(self._simulations, evaluation.index)
            self._update_archive(evaluation, [len(evaluation.actions) for _ in self.requirements])
        # `steps` is only a limit, and may be far beyond the length of any episode.
        if self._longest and self.settings.hold is None and self.task.learned is None:
            self.hold = min(self.hold, math.ceil(2 * self._longest / self.decisions_wanted))

    def ask(self) -> list[Proposal]:
        # A round that the budget cuts short is never told, and would be missing from the archive.
        size, left = self.settings.round, self.task.budget - self._simulations
        self._asked = [self._next_episode() for _ in range(max(left if 0 < left < size else size, self.task.batch))]
        return self._asked

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        lessons = []
        for proposal, evaluation in zip(self._asked, evaluations, strict=True):
            self._simulations = max(self._simulations, evaluation.index)
            experience: Experience | None = evaluation.outcome.experience
            if not evaluation.judged or experience is None:
                continue
            self._update_archive(evaluation, experience["violated_after"])
            if experience["actions"]:
                lesson = _lesson(proposal.steer, evaluation, experience)
                self._update_closest(lesson)
                lessons.append(lesson)
                self._turns.hear(lesson.target, lesson.ahead[0].tolist())
        self.learn(lessons)

    def notes(self) -> Mapping[str, Any]:
        names = self.task.problem.names
        archive = {
            names[number]: {"episode": index, "steps": len(actions), "actions": [*map(list, to_segments(actions))]}
            for number, (index, actions) in sorted(self.archive.items())
        }
        return {"archive": archive} if archive else {}

    def learned(self) -> Any:
        if not self.closest:
            return self.task.learned
        points = [
            self.closest[number].point[: len(self.task.problem.scenario.variables)] for number in self.requirements
        ]
        return {
            "fits": signature(self.task.problem) | self.form(),
            "points": [point.tolist() for point in points],
            "values": self.dump(),
        }

    def _load(self, learned: Any) -> None:
        with damage_reported(self.name):
            hold = learned["fits"]["hold"]
            if self.settings.hold is None and type(hold) is int and 1 <= hold <= self.actions.steps:
                self.hold = hold
            check_fit(self.name, learned["fits"], signature(self.task.problem) | self.form())
            variables = len(self.task.problem.scenario.variables)
            points = np.array(learned["points"], dtype=float).reshape(len(self.requirements), variables)
            if not ((points >= 0) & (points <= 1)).all():
                raise ValueError("a point lies outside the scenario")
            padding = (0, self.task.space.dimension - variables)
            self._earlier_points = {number: np.pad(point, padding) for number, point in enumerate(points)}
            self.restore(learned["values"])

    def _next_episode(self) -> Proposal:
        rng, settings, count = self.task.rng, self.settings, len(self.actions.names)
        targets, rehearsal = self._targets(), self._rehearses()
        target, epsilon = targets[0], self._epsilon(targets[0])
        if settings.explore == "steps":
            point, explore = self._random_point(), exploration.single_steps(self.decisions, count, epsilon, rng)
        elif rehearsal:
            point = self._earlier_points[target]
            point, explore = (point, []) if self.episodes < len(self.requirements) else self._vary(point, [])
        elif target not in self.closest or rng.random() < epsilon:
            point, explore = self._random_point(), exploration.whole_episode(self._horizon(), count, rng)
            explore[-1][1] = self.decisions
        else:
            point, explore = self._vary(self.closest[target].point, self.closest[target].actions)
        steer = Steer(
            seed=int(rng.integers(2**31)),
            hold=self.hold,
            explore=explore,
            targets=targets,
            scales=[scale or 1.0 for scale in self.scales],
            usual=list(self.usual),
            watch=settings.watch,
            advice=self.advice(point, target, rehearsal),
        )
        self.episodes += 1
        self._stalled[target] += 1
        return Proposal(point, steer=steer)

    def _epsilon(self, target: int) -> float:
        """It falls from 1 in the first fifth of the budget: the share of random steps, or else of random episodes.

        Random episodes teach more than random steps, so it falls sooner. It rises again while a requirement comes no
        closer, and once it is violated, since only a different kind of episode can then bring something new.
        """
        least, decay = self.settings.epsilon, self.task.budget / 5
        if self.settings.explore == "spans":
            stuck = min(1, self._stalled[target] / _PATIENCE) if target in self.uncovered else 1
            least, decay = max(least, min(_STUCK_EPSILON, 2.5 * least) * stuck), min(decay, _WARM_UP)
        return max(least, 1 - (1 - least) * self.episodes / decay)

    def _targets(self) -> list[int]:
        """Once all are violated, and now and then before, aim at two together in the hope of new patterns."""
        rng = self.task.rng
        if self.settings.aim == "closest":
            targets: list[int] = rng.permutation(self.uncovered or self.requirements).tolist()
        elif self.uncovered and (not self.archive or rng.random() > _PAIRS):
            targets = self._turns.targets(self.uncovered[self.episodes % len(self.uncovered)], self.uncovered, rng)
        else:
            targets = rng.permutation(self.requirements)[:2].tolist()
        return targets

    def _rehearses(self) -> bool:
        """What was loaded leads at first, and gives way as this system's own results come in."""
        lead = 4 * len(self.requirements)
        return bool(self._earlier_points) and self.task.rng.random() * self.episodes < lead

    def _horizon(self) -> int:
        """The decisions in the longest episode so far."""
        return math.ceil(self._longest / self.hold) or self.decisions

    def _random_point(self) -> Points:
        point: Points = self.task.space.sample(1, self.task.rng)[0]
        return point

    def _vary(self, point: Points, best: list[int]) -> tuple[Points, exploration.Spans]:
        """Change the static variables, the actions, or both."""
        rng, variables = self.task.rng, len(self.task.problem.scenario.variables)
        if variables and rng.random() < 0.5:
            moved = rng.random(variables) < 1 / variables
            moved[rng.integers(variables)] = True
            point = point.copy()
            point[:variables] += moved * rng.normal(0, 10 ** rng.uniform(-1.3, -0.2), variables)
            point = self.task.space.repair(point[None], rng)[0]
            if rng.random() < 0.5:
                return point, []
        change = exploration.shifted if best and rng.random() < _SHIFTS else exploration.detours
        return point, change(best, self._horizon(), len(self.actions.names), rng)

    def _update_archive(self, evaluation: Evaluation, violated_after: Sequence[int]) -> None:
        outcome, self._longest = evaluation.outcome, max(self._longest, len(evaluation.actions))
        for number, margin in enumerate(outcome.margins):
            self.usual[number] = clamp(margin)
            if math.isfinite(margin):
                self.scales[number] = max(self.scales[number], clamp(margin))
            if outcome.violated[number]:
                actions = evaluation.actions[: violated_after[number]]
                if number not in self.archive or len(actions) < len(self.archive[number][1]):
                    self.archive[number] = evaluation.index, actions
                if number in self.uncovered:
                    self.uncovered.remove(number)

    def _update_closest(self, lesson: Lesson) -> None:
        for number, margins in enumerate(lesson.ahead.T.tolist()):
            margin, best = margins[0], self.closest[number].margin if number in self.closest else math.inf
            if margin < best - PROGRESS * abs(margin):
                self._stalled[number] = 0
            if margin <= best:
                self.closest[number] = Closest(margin, lesson.point, lesson.actions[: margins.count(margin)])
            watched = [margin for margin in lesson.after[number] or () if margin < LIMIT]
            self.scales[number] = max([self.scales[number], *watched])


def _lesson(steer: Steer, evaluation: Evaluation, experience: Experience) -> Lesson:
    """The rest of an episode cannot come closer than all of it did."""
    actions, final = experience["actions"], np.clip(evaluation.outcome.margins, -LIMIT, LIMIT)
    return Lesson(
        point=evaluation.point,
        target=steer["targets"][0],
        advice=steer["advice"] if experience["advised"] else None,
        states=unpack(experience["states"]).reshape(len(actions), -1).tolist(),
        actions=actions,
        ahead=np.maximum(unpack(experience["ahead"]).reshape(len(final), -1).T, final),
        after=[None if series is None else unpack(series).tolist() for series in experience["after"]],
    )
