"""What passes between the process that leads the searches and the processes that simulate."""

import math
import pickle
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

if TYPE_CHECKING:
    from pytest_adsearch.engine.evaluator import Job
    from pytest_adsearch.engine.steering import News
    from pytest_adsearch.report.records import Document
    from pytest_adsearch.spec.evaluation import Fault, Outcome

XFAIL = "xfail: "
"""Begins the reason of a skip that was a call of `pytest.xfail`."""
Identity: TypeAlias = tuple[str, str, str, str]
"""A marked test's id, its file, its scenario's name and a digest of its body."""


@dataclass(frozen=True)
class Offered:
    """A selected test, with its marker's keywords. `timeout` is pytest-timeout's, `workers` the most to use.

    `selected` are the requirements that its selected items speak for.
    """

    id: str
    problem: Mapping[str, Any]
    budget: str | None
    backend: str | None
    options: Mapping[str, Any]
    timeout: float | None
    expected_to_fail: bool
    workers: int | None
    selected: tuple[str, ...]


@dataclass(frozen=True)
class Offer:
    """What collection found. `conftests` register backends or simulators, and are relative to the root directory.

    `marked` has every marked test that was collected, selected or not. `sources` has a digest of each of the
    project's modules that is imported. `skipped` are the marked tests, files and folders that pytest skips.
    """

    tests: tuple[Offered, ...] = ()
    mistakes: tuple[str, ...] = ()
    conftests: tuple[str, ...] = ()
    collected: bool = True
    marked: tuple[Identity, ...] = ()
    sources: Mapping[str, str] = field(default_factory=dict, compare=False)
    skipped: tuple[str, ...] = ()

    def needs_coordinator(self, searching: bool) -> bool:
        """A run that has nothing to do with us must import nothing heavy."""
        return bool(self.tests or self.mistakes or (self.collected and searching))


@dataclass(frozen=True)
class RunResults:
    """Each judged test's report. Under -x, `cut_short` says that a failure ended the searches.

    If `pytest.exit` interrupted them, `exit_reason` and `exit_code` are its arguments.
    """

    documents: "Mapping[str, Document]" = field(default_factory=dict)
    cut_short: bool = False
    interrupted: bool = False
    refusal: str | None = None
    exit_reason: str | None = None
    exit_code: int | None = None


@dataclass
class RunState:
    """What the process that the user started knows of its searches. `failure` is a fault that no item reports."""

    results: RunResults = field(default_factory=RunResults)
    collected: bool = False
    failure: str | None = None


@dataclass(frozen=True)
class Run:
    """Set the test's fixtures up if need be, and simulate. Any reply but a `Result` that is not final ends it.

    No simulation may go on after `seconds_left`. Once the host is interrupted, it waits no longer than `patience`.
    With `swapped`, a comparison's two systems change places.
    """

    test: str
    jobs: "list[Job]"
    news: "News | None"
    timeout: float | None
    seconds_left: float = math.inf
    patience: float = math.inf
    swapped: bool = False


@dataclass(frozen=True)
class Close:
    """Tear down the fixtures that the upcoming test does not share. The reply is `Closed`.

    With `check_order`, the first case runs again beforehand. `after_error` is the kind of an error that led to a
    restart. The teardown may then fail too.
    """

    upcoming: str | None
    check_order: bool = False
    after_error: str | None = None


@dataclass(frozen=True)
class Ready:
    """The fixtures are up, and the first job starts. The `problems` of earlier teardowns must outlive a crash."""

    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class Result:
    """The next job's outcome, and what it printed if that may be shown. After a `final` one, the rest are left."""

    outcome: "Outcome"
    output: str
    final: bool


@dataclass(frozen=True)
class Stale:
    """The policy has missed updates."""


@dataclass(frozen=True)
class Broken:
    """The fixtures, or the policy, could not be set up."""

    message: str


@dataclass(frozen=True)
class Lost:
    """The process ended, and the next job may not be to blame. After `chances` such ends it is; with 0, never."""

    outcome: "Outcome"
    chances: int


@dataclass(frozen=True)
class Interrupted:
    """Ctrl-C, or `pytest.exit` with its `reason` and `code`. As a request, it passes a Ctrl-C on."""

    reason: str | None = None
    code: int | None = None


@dataclass(frozen=True)
class Excused:
    """A case whose error came after `age` simulations on the same fixtures, and did not come on fresh ones.

    If it is `asserted`, only a regular interval shows that it is wear.
    """

    values: str
    error: str
    age: int
    asserted: bool = False
    longest_lifetime: int = 0


@dataclass(frozen=True)
class Closed:
    """`warnings` are those that the test raised: category, message, file and line. `doubts` are about its results.

    `violations` were seen only in the extra runs of a check: a requirement, and the case's values.
    Each of the `unrepeatable` says why the results cannot be trusted.
    """

    problems: tuple[str, ...] = ()
    warnings: tuple[tuple[str, str, str, int], ...] = ()
    doubts: tuple[str, ...] = ()
    excused: tuple[Excused, ...] = ()
    violations: tuple[tuple[str, str], ...] = ()
    unrepeatable: tuple[str, ...] = ()

    @staticmethod
    def merged(closings: "Sequence[Closed]") -> "Closed":
        """Keep the first problem, each warning once, and one doubt of each kind: each worker names other cases."""
        problems = tuple(problem for each in closings for problem in each.problems)
        warnings = dict.fromkeys(warning for each in closings for warning in each.warnings)
        doubts = {_kind_of(doubt): doubt for each in reversed(closings) for doubt in each.doubts}
        excused = tuple(case for each in closings for case in each.excused)
        violations = dict(violation for each in reversed(closings) for violation in each.violations)
        texts = tuple(text for each in closings for text in each.unrepeatable)[:1]
        return Closed(problems[:1], tuple(warnings), tuple(doubts.values()), excused, tuple(violations.items()), texts)


def _kind_of(doubt: str) -> str:
    return re.split("[{:]", doubt)[0]


@dataclass(frozen=True)
class Joined:
    """A worker has collected, and takes requests."""

    offer: Offer


@dataclass(frozen=True)
class Left:
    """A worker is gone."""


@dataclass(frozen=True)
class AllureFile:
    name: str
    content: bytes


Request: TypeAlias = Run | Close
Reply: TypeAlias = Ready | Result | Stale | Broken | Lost | Interrupted | Closed


class Host(Protocol):
    """Answers requests, one at a time."""

    def answer(self, request: Request) -> Iterator[Reply]: ...

    def interrupt(self) -> None:
        """Stop simulating, for good. It may be called from a signal handler or another thread."""

    def shut_down(self) -> None: ...


class RestartableHost(Host, Protocol):
    """An error is always its final result."""

    def restart(self, after: "Fault | None") -> Closed:
        """Tear every fixture down, so that the next case starts afresh. `after` is the error that led to this."""


def pack(message: object) -> bytes:
    """execnet's own serializer is many times slower."""
    return pickle.dumps(message, protocol=5)


def unpack(data: bytes) -> Any:
    return pickle.loads(data)  # noqa: S301 - the two ends of an execnet channel run each other's code anyway.
