"""The evidence on whether a test's errors come from its cases, or from a simulator that wears out."""

import dataclasses
import re
import statistics
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

from pytest_adsearch.spec.evaluation import Fault, Inputs
from pytest_adsearch.workers.messages import Excused

FAILED_SETUP = "Setup"
"""The kind of a fault in a fixture, which cuts no simulation off."""

_TIME_OUT = re.compile(r"Timed?[Oo]ut|^Empty$")
_BROKEN_LINK = re.compile(r"Connect(ion|ed|Error|Fail)|(?i:disconnect)|BrokenPipe|EOF|Memory(Error)?$|OSError|Rpc")
_CHECKS_OF_A_CAUSE = 3
_ERRORS_IN_A_ROW_PER_CHECK = 5
_WIDEST_RATIO_OF_LIFETIMES = 2
_NO_TEARDOWN = " A process that ends tears no fixture down, so any check in a teardown missed the cases before."
_AT_RANDOM = " The intervals suggest that. If the part that failed is your driving system, treat it as a bug."


def ends_the_process(fault: Fault) -> bool:
    return fault.kind in ("Crash", "Timeout")


def is_time_out(fault: Fault) -> bool:
    """Ours, or a client library's own. Either may leave a request unanswered."""
    return bool(_TIME_OUT.search(fault.kind))


def cut_a_case_off(fault: Fault | None) -> bool:
    return fault is not None and fault.kind != FAILED_SETUP


def is_outage(fault: Fault) -> bool:
    """Whether it speaks of the process or of a connection, where a failed assertion speaks of the case."""
    return ends_the_process(fault) or is_time_out(fault) or bool(_BROKEN_LINK.search(fault.kind))


class Wear:
    """One test on one worker. An `age` is the number of simulations since the last restart.

    `earlier` outlives the test. It has the assertions that did not fail on fresh fixtures, each with its age.
    """

    def __init__(self, earlier: dict[Hashable, int]) -> None:
        self._earlier = earlier
        self._asserted: dict[Hashable, int] = {}
        self._blamed: Counter[Hashable] = Counter()
        self._harmful: set[Hashable] = set()
        self.excused: list[Excused] = []
        self._errors_in_a_row = 0
        self._lifetime = self.longest_lifetime = 0

    def count(self, raised: bool) -> None:
        """Note one simulation."""
        self._errors_in_a_row = self._errors_in_a_row + 1 if raised else 0
        self._lifetime += 1
        self.longest_lifetime = max(self.longest_lifetime, self._lifetime)

    def restarted(self) -> None:
        self._lifetime = 0

    def needs_a_check(self, fault: Fault) -> bool:
        """A cause that was the case's own each time is believed, unless nothing but errors come."""
        unproven = self._blamed[_cause(fault)] < _CHECKS_OF_A_CAUSE
        return unproven or self._errors_in_a_row % _ERRORS_IN_A_ROW_PER_CHECK == 0

    def is_regular(self, age: int) -> bool:
        """Wear comes after about the same number of simulations each time. A fault that strikes at random does not."""
        return _are_alike(self.longest_lifetime, [age, *(each.age for each in self.excused)])

    def note_harm(self, fault: Fault) -> None:
        """The simulator did not answer as before after this error."""
        self._harmful.add(_cause(fault))

    def needs_a_restart(self, fault: Fault) -> bool:
        return is_outage(fault) or _cause(fault) in self._harmful

    def blame(self, fault: Fault) -> None:
        self._blamed[_cause(fault)] += 1

    def excuse(self, inputs: Inputs, fault: Fault, age: int) -> None:
        self._blamed[_cause(fault)] = 0
        headline = fault.message.partition("\n")[0]
        error = f"{fault.kind}: {headline}"
        gist = _cause(fault), re.sub(r"\d+", "", headline)  # One assert may report several things.
        usual = self._earlier.get(gist, 0)
        is_proven = 0 < max(age, usual) <= _WIDEST_RATIO_OF_LIFETIMES * min(age, usual)
        if fault.asserted:
            self._asserted[gist] = age
        self.excused.append(Excused(str(inputs.values), error, age, (fault.asserted or age == 0) and not is_proven))

    def account(self) -> tuple[Excused, ...]:
        self._earlier |= self._asserted
        return tuple(dataclasses.replace(each, longest_lifetime=self.longest_lifetime) for each in self.excused)


def unexplained_assertions(excused: Sequence[Excused]) -> Iterator[str]:
    """An assertion speaks of the case, such as a collision that a sensor remembers. Only its rhythm shows wear.

    An error on fresh fixtures is never wear.
    """
    if asserted := [each for each in excused if each.asserted]:
        shortest = min(each.age for each in asserted)
        if len(asserted) == 1 or shortest == 0 or not _are_regular(asserted):
            yield (
                f'The case {asserted[0].values} gave "{asserted[0].error}" in one run, and not in another. That did not'
                " come at regular intervals, as wear does, so it depends on chance or on what ran before. If the"
                f" simulator does wear out, add restart_every={max(1, shortest * 4 // 5)} to the marker."
            )


def _are_regular(excused: Sequence[Excused]) -> bool:
    return _are_alike(max(each.longest_lifetime for each in excused), [each.age for each in excused])


def _are_alike(longest_lifetime: int, ages: Sequence[int]) -> bool:
    return longest_lifetime <= _WIDEST_RATIO_OF_LIFETIMES * (min(ages) + 1)


def warning_about(excused: Sequence[Excused]) -> str:
    age, count = statistics.median_low(each.age for each in excused), len(excused)
    return (
        f"{count} simulation{'s' * (count != 1)} raised an error on used fixtures and not on fresh ones, so no case is"
        f' blamed. One had {excused[0].values} and gave "{excused[0].error}". The fixtures lasted about {age}'
        f" simulation{'s' * (age != 1)}. If the simulator wears out, add restart_every={max(1, age * 4 // 5)} to the"
        f" marker. If it does not, the error comes at random.{'' if _are_regular(excused) else _AT_RANDOM}"
        f"{_NO_TEARDOWN * any(each.error.startswith(('Crash:', 'Timeout:')) for each in excused)}"
    )


def _cause(fault: Fault) -> Hashable:
    """All crashes by one signal have one place, as have all time-outs, so their stacks tell them apart."""
    return fault.kind, fault.place, fault.traceback if ends_the_process(fault) else ""
