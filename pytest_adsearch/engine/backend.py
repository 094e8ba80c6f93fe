"""What a search backend is given, and what it implements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from pytest_adsearch.engine.steering import Briefing
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Points, Space

if TYPE_CHECKING:
    from pytest_adsearch.analysis.regions import RegionWork


class Proposal(NamedTuple):
    """A case that needs more than a point.

    `actions` replaces the point's held segments with one action per step. With `steer`, the backend's policy chooses
    the actions on the worker, and is handed this value, which must be made of JSON's types.
    """

    point: Points
    actions: tuple[str, ...] | None = None
    steer: Any = None


@dataclass(frozen=True)
class Task:
    """`budget` is for planning: under a time budget it is a guess, and a search may stop sooner or run longer.

    `batch` is the user's wish for at least that many cases per `ask`, to feed many workers; 1 if there is none.
    `learned` is what `Backend.learned` returned in the run that the option `load` names.
    """

    problem: Problem
    space: Space
    budget: int
    batch: int
    options: Any
    rng: np.random.Generator
    learned: Any = None


class Backend:
    """Proposes cases and hears their results. It never simulates, prints or writes, and draws only from `task.rng`.

    Its proposals must follow from the seed and the results alone: resuming a run replays them. The constructor raises
    `Unsupported` if the backend does not fit the test, and `InputError` for options that do not.
    """

    @dataclass(frozen=True)
    class Options:
        """A backend replaces this with a frozen dataclass of its options, each with a default.

        Types may be bool, int, float, str, a Literal, or one of those or None. `engine.options.bounded` adds limits.
        """

    exhaustive: ClassVar[bool] = False
    """True if it lists its cases itself, so that the engine adds none, not even the nominal one."""

    overlaps: ClassVar[bool] = False
    """True if `ask` may be called again before earlier batches are told, so that no worker waits for a slow case.

    Batches are still told one by one, oldest first, on a schedule that depends on neither the workers nor timing.
    `recall` then comes before the first `tell`, and an empty batch ends the search only if none is left to tell.
    A backend with a `briefing` is always told before it is asked again.
    """

    briefing: Briefing | None = None
    """What workers need to know for proposals with `steer`."""

    def __init__(self, task: Task) -> None:
        self.task = task

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # A subclass or mixin with its own `ask` or `tell` may count on their taking turns, whatever its parent can do.
        nearest = next(each for each in cls.__mro__ if vars(each).keys() & {"overlaps", "ask", "tell", "recall"})
        if "overlaps" not in vars(nearest):
            cls.overlaps = False

    @classmethod
    def delegate(cls, problem: Problem, budget: int) -> str | None:
        """Return the name of another backend to run in this one's place."""
        return None

    def recall(self, evaluations: Sequence[Evaluation]) -> None:
        """Hear, once and before the first `ask`, of the nominal case and of stored cases under `warm_start`."""

    def ask(self) -> Points | Sequence[Points | Proposal]:
        """Return the next batch, whose cases run in parallel. An empty batch ends the search."""
        raise NotImplementedError

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        """Hear one result for each proposal, in order. A batch that the search's end cuts short is not told.

        The engine moves invalid points, and replaces repeats once little else comes, so read `evaluation.point`. A
        repeat is otherwise answered free, with its first evaluation. One that is not `judged` has no margins.
        """

    def notes(self) -> Mapping[str, Any]:
        """Return facts for the report, made of JSON's types. Those that are there from the start go in its header."""
        return {}

    def learned(self) -> Any:
        """Return what a later search may start from, made of JSON's types, or None."""
        return None


class TakesAnyCase:
    """Marks a backend that can be told of other cases than it proposed, so that it resumes an older version's run."""


class MapsRegions:
    """Marks a backend that does its own work on the critical regions."""

    def region_work(self) -> "RegionWork":
        raise NotImplementedError
