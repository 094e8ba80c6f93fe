"""Sharing a search's cases among the processes that simulate, whichever of them come and go."""

import math
import time
from collections import Counter, deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.faults import crash, time_limit_of
from pytest_adsearch.engine.pace import OutOfTime, Pace
from pytest_adsearch.engine.steering import Briefing
from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.report.wording import duration
from pytest_adsearch.spec.evaluation import Inputs, Outcome
from pytest_adsearch.workers.messages import (
    Broken,
    Close,
    Closed,
    Host,
    Interrupted,
    Joined,
    Left,
    Lost,
    Ready,
    Reply,
    Request,
    Result,
    Run,
    Stale,
)
from pytest_adsearch.workers.wear import unexplained_assertions, warning_about

_SECONDS_PER_CHUNK = 0.02
_LARGEST_CHUNK = 256
_OUTPUTS_PER_CAUSE = 300
_SECONDS_TO_WIND_DOWN = 15.0
_HANGS_AFTER_TIMES_USUAL, _HANGS_AFTER_SECONDS = 30, 3.0
_HANGS_AFTER_TIMES_LONGEST = 10
_MAY_HANG_AFTER_TIMES_USUAL, _MAY_HANG_AFTER_SECONDS = 4, 0.5


class FixtureError(AdsearchError):
    """No case is to blame."""


class Transport(Protocol):
    def send(self, name: str, request: Request) -> None: ...

    def receive(self) -> tuple[str, Reply | Joined | Left] | None:
        """Return None now and then, if nothing comes. Raise `AdsearchError` if nothing ever will."""

    def interrupt(self) -> None: ...


class LocalTransport:
    """The transport of a run without xdist."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._replies: Iterator[Reply] = iter(())

    def send(self, name: str, request: Request) -> None:
        self._replies = self._host.answer(request)

    def receive(self) -> tuple[str, Reply | Left]:
        return "", next(self._replies, Left())  # Only a second Ctrl-C cuts the replies off.

    def interrupt(self) -> None:
        self._host.interrupt()


@dataclass
class _Member:
    """`positions` are those it has yet to answer, in `batch`. `version` is its policy's.

    `cut_after` is the time limit of its request, if that came from the pace and not from the user.
    """

    positions: deque[int] = field(default_factory=deque)
    batch: int = 0
    version: int = 0
    since: float = 0.0
    answered: int = 0
    cut_after: float | None = None
    set_up: bool = False
    has_skipped: bool = False


class Pool:
    """The `Runner` of each test in turn, from `open` to `close`."""

    def __init__(self, transport: Transport, names: Iterable[str], isolated: bool) -> None:
        self._transport = transport
        self._members = {name: _Member() for name in names}
        # A case that runs in a child can hardly be what killed the worker.
        self._worker_died = Lost(crash("Crash", "Each worker that ran this case died."), 5 if isolated else 2)
        self._batch = 0
        self._give_up_at = math.inf
        self._pressed = self.interrupted = self._expired = False
        self.exit = Interrupted()
        self.open("", None, False)

    def open(self, test: str, timeout: float | None, singly: bool, workers: int | None = None) -> None:
        """With `singly`, no process runs a case before its last one has been looked at.

        Only the first `workers` simulate. They are the same for each test, so a licence stays with those that hold it.
        """
        self._most_workers = workers
        self._test, self._timeout, self._largest = test, timeout, 1 if singly else _LARGEST_CHUNK
        self._seconds_per_job = math.inf
        self._outputs: dict[str, str] = {}
        self._outputs_kept: Counter[object] = Counter()
        self._doubts: tuple[str, ...] = ()
        self.setup_failed = False
        self.pace = Pace()
        for member in self._members.values():
            member.version, member.set_up, member.has_skipped = 0, False, False

    def interrupt(self) -> None:
        """Take a press of Ctrl-C. Results that are on their way still arrive, unless it is pressed again.

        One press reaches the workers too, and their word of it may come first. So only presses are counted.
        """
        if self._expired:  # A host in this process hears of `expire` by the same signal.
            self._transport.interrupt()
            return
        if self._pressed:
            self._give_up_at = 0.0
            raise KeyboardInterrupt
        self._pressed = True
        if not self.interrupted:
            self._wind_down()

    def expire(self) -> None:
        """Stop whatever still runs after the deadline. It may be called from another thread."""
        self._expired = True
        self._transport.interrupt()

    def output_of(self, inputs: Inputs) -> str:
        return self._outputs.get(_key(inputs), "")

    def run(self, jobs: Sequence[Job], briefing: Briefing | None) -> Generator[tuple[int, Outcome], None, None]:
        self._batch += 1
        waiting, deaths, seen = deque[int](), Counter[int](), 0
        while True:
            waiting.extend(range(seen, len(jobs)))
            seen = len(jobs)
            if not (waiting or self._in_flight()):
                return
            if self.interrupted and (not self._in_flight() or time.monotonic() > self._give_up_at):
                raise KeyboardInterrupt
            self._hand_out(waiting, jobs, briefing)
            if not self._in_flight() and time.monotonic() >= self.pace.last_start:
                raise OutOfTime
            if (news := self._listen()) is None:
                continue
            member, reply = news
            current, positions = member.batch == self._batch, member.positions
            if _was_cut_off(member, reply, self.pace):
                if current:
                    self._doubt_if_slow(jobs[positions[0]], member.cut_after or 0.0)
                reply = Interrupted()
            if isinstance(reply, Lost) and current:
                deaths[positions[0]] += reply.chances > 0
                reply = Result(reply.outcome, "", True) if deaths[positions[0]] >= reply.chances > 0 else reply
            position = positions.popleft() if isinstance(reply, Result) else None
            if not isinstance(reply, Result) or reply.final:
                waiting.extendleft(reversed(positions if current else ()))
                positions.clear()
            if isinstance(reply, Broken):
                self.setup_failed = True
                raise FixtureError(reply.message)
            if current and isinstance(reply, Result) and position is not None:
                self._note(member, jobs[position], reply)
                if self._largest > 1 and len(self._members) > 1:  # So that the worker does not wait for the backend.
                    self._hand_out(waiting, jobs, briefing)
                yield position, reply.outcome

    def close(self, upcoming: str | None, check_order: bool = False) -> Closed:
        """Have every process tear down what the upcoming test does not need."""
        unasked, unanswered = set(self._members), set(self._members)
        answers: list[Closed] = []
        while (unanswered := unanswered & self._members.keys()) and time.monotonic() < self._give_up_at:
            for name in [name for name in unasked & unanswered if not self._members[name].positions]:
                unasked.remove(name)
                self._transport.send(name, Close(upcoming, check_order))
            if (news := self._listen()) is None:
                continue
            member, reply = news
            if isinstance(reply, Closed):
                answers.append(reply)
                unanswered = {name for name in unanswered if self._members[name] is not member}
            elif not isinstance(reply, Result) or reply.final:
                member.positions.clear()
        closed = Closed.merged([*answers, Closed(doubts=self._doubts)])
        if unexplained := tuple(unexplained_assertions(closed.excused)):
            return replace(closed, unrepeatable=closed.unrepeatable or unexplained)
        return replace(closed, doubts=(*closed.doubts, warning_about(closed.excused))) if closed.excused else closed

    def _doubt_if_slow(self, job: Job, seconds: float) -> None:
        usual = self.pace.seconds_each or self.pace.longest
        if usual and seconds >= max(_MAY_HANG_AFTER_TIMES_USUAL * usual, _MAY_HANG_AFTER_SECONDS):
            self._doubts = (
                f"The deadline stopped the case {dict(job.inputs.values)} after {duration(seconds)}, where others take"
                f" {duration(usual)}. It may hang, and has no result. Set --adsearch-timeout to find out.",
            )

    def _in_flight(self) -> bool:
        return any(member.positions and member.batch == self._batch for member in self._members.values())

    def _hand_out(self, waiting: deque[int], jobs: Sequence[Job], briefing: Briefing | None) -> None:
        now = time.monotonic()
        if self.interrupted or not waiting or now >= self.pace.last_start:
            return
        allowed = list(self._members)[: self._most_workers]
        self.pace.workers = max(1, len(allowed))
        # A worker that skips answers at once, and would take every case from one that could run the test.
        allowed = [name for name in allowed if not self._members[name].has_skipped] or allowed
        left = max(self.pace.cutoff - now, _SECONDS_PER_CHUNK)
        cut_after = left if left < (self._timeout or math.inf) else None
        idle = [name for name in allowed if not self._members[name].positions]
        undone = len(waiting) + sum(len(member.positions) for member in self._members.values())
        for place, name in enumerate(idle[: len(waiting)]):
            share = min(math.ceil(len(waiting) / (len(idle) - place)), math.ceil(undone / len(allowed)))
            size = max(1, min(int(_SECONDS_PER_CHUNK / self._seconds_per_job), share, self._largest))
            member = self._members[name]
            member.positions.extend(waiting.popleft() for _ in range(size))
            member.batch, member.since, member.answered = self._batch, time.perf_counter(), 0
            news = briefing.since(member.version) if briefing else None
            member.version = briefing.version if briefing else member.version
            member.cut_after = cut_after
            chunk = [jobs[each] for each in member.positions]
            timeout = cut_after or self._timeout
            self._transport.send(name, Run(self._test, chunk, news, timeout, left, self.pace.patience))

    def _listen(self) -> tuple[_Member, Reply] | None:
        """Keep the members up to date, and return the next reply to a request."""
        name, reply = self._transport.receive() or ("", Ready())
        if isinstance(reply, Joined):
            self._members[name] = _Member()
        elif isinstance(reply, Left):
            member = self._members.pop(name, None)
            return (member, self._worker_died) if member and member.positions else None
        elif not isinstance(reply, Ready):
            if isinstance(reply, Stale):
                self._members[name].version = 0
            elif isinstance(reply, Result) and reply.outcome.status == "skipped":
                self._members[name].has_skipped = True
            elif isinstance(reply, Interrupted) and not (self.interrupted or self._expired):
                self.exit = reply
                self._wind_down()
            return self._members[name], reply
        return None

    def _wind_down(self) -> None:
        self.interrupted = True
        self._give_up_at = time.monotonic() + _SECONDS_TO_WIND_DOWN
        self._transport.interrupt()

    def _note(self, member: _Member, job: Job, result: Result) -> None:
        member.answered += 1
        if result.final:
            seconds = time.perf_counter() - member.since
            self._seconds_per_job = max(seconds / member.answered, 1e-6)
            self.pace.note(member.answered, seconds, with_setup=not member.set_up)
            member.set_up = True
        if result.output:
            # Results arrive out of order, so the case that will stand for a cause is only among the first.
            cause = result.outcome.fault and result.outcome.fault[:2]
            self._outputs_kept[cause] += 1
            if job.record or self._outputs_kept[cause] <= _OUTPUTS_PER_CAUSE:
                self._outputs[_key(job.inputs)] = result.output


def _was_cut_off(member: _Member, reply: Reply, pace: Pace) -> bool:
    """A case that was ended at the pace's cutoff did nothing wrong, unless it had run far longer than others do."""
    fault = reply.outcome.fault if isinstance(reply, Result) else None
    if not (member.cut_after and fault and time_limit_of(fault)):
        return False
    limits = (_HANGS_AFTER_TIMES_USUAL * pace.seconds_each, _HANGS_AFTER_TIMES_LONGEST * pace.longest)
    return member.cut_after < max(min(filter(None, limits), default=math.inf), _HANGS_AFTER_SECONDS)


def _key(inputs: Inputs) -> str:
    return repr((inputs.seed, inputs.values))
