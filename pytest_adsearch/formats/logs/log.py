"""What every kind of log offers."""

import contextlib
import dataclasses
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from pytest_adsearch.errors import InputError, MissingExtra, nearest
from pytest_adsearch.formats.logs.options import Use
from pytest_adsearch.signals.reading import Reading
from pytest_adsearch.signals.stamps import TIMED, Timing
from pytest_adsearch.signals.time_names import signal_name
from pytest_adsearch.signals.trace import Series, Trace

MAX_SAMPLES = 20_000_000
MAX_VALUES = 200_000_000
_SHOWN = 20


class SignalEntry(NamedTuple):
    """`name` is what a formula calls it, `heading` what the log does, and `rate` is in Hz."""

    name: str
    heading: str
    kind: str
    unit: str
    samples: int
    rate: float | None


class VehicleEntry(NamedTuple):
    id: str
    name: str
    samples: int
    start: float
    end: float


class Contents(NamedTuple):
    """`start` and `end` are seconds, or None if the log has no clock."""

    format: str
    start: float | None
    end: float | None
    signals: list[SignalEntry]
    vehicles: list[VehicleEntry]
    notes: list[str]


class LocatedError(InputError):
    """A fault whose place in the log is known, such as ", row 7, column 'gap'"."""

    def __init__(self, place: str, problem: object) -> None:
        super().__init__(place, str(problem))

    def __str__(self) -> str:
        return ": ".join(self.args)


class LogError(InputError):
    """A fault whose message starts with the log's path."""


class Log(ABC):
    """An open log. Its signals are read when they are asked for, and only once."""

    @abstractmethod
    def names(self) -> list[str]:
        """The signals that a trace of everything has."""

    @abstractmethod
    def has(self, name: str) -> bool: ...

    @abstractmethod
    def trace(self, uses: Sequence[Use] | None) -> Trace:
        """Return these signals, none of which may have a hole; or all signals, with NaN in their holes."""

    @abstractmethod
    def contents(self) -> Contents: ...

    def place(self, trace: Trace, sample: int) -> str:
        """Where a sample of one of this log's traces is in the file."""
        return ""


@contextlib.contextmanager
def naming_the_file(path: str) -> Iterator[None]:
    try:
        yield
    except (LogError, MissingExtra):
        raise
    except LocatedError as error:
        raise LogError(f"{path}{error}") from None
    except InputError as error:
        raise LogError(f"{path}: {error}") from None


@contextlib.contextmanager
def reporting_damage(kind: str, remedy: str = "") -> Iterator[None]:
    """A library that meets a damaged file may raise anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"the {kind} is damaged or cut off ({cause:.300}). {remedy}".strip()) from None


def check_size(samples: int, signals: int) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(f"it has {samples:,} samples, and the limit is {MAX_SAMPLES:,}. Split the log.")
    if samples * signals > MAX_VALUES:
        raise InputError(
            f"{signals:,} signals of {samples:,} samples are past the limit of {MAX_VALUES:,} values. "
            "Name the signals that you need, or split the log."
        )


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_SHOWN]) + f" and {len(names) - _SHOWN:,} more" * (len(names) > _SHOWN)


def plain_spellings(names: Sequence[str]) -> dict[str, str]:
    """Lead from `lead_speed` to `Lead speed`, unless two names share that spelling."""
    counts = Counter(map(signal_name, names))
    return {signal_name(name): name for name in names if counts[signal_name(name)] == 1}


def make_trace(
    time: Series,
    columns: Mapping[str, NDArray[Any]],
    units: Mapping[str, str],
    uses: Sequence[Use] | None,
    reading: Reading,
    timing: Timing = TIMED,
) -> Trace:
    known_units = {name: unit for name, unit in units.items() if unit and name in columns}
    trace = Trace({**columns, "time": time}, units={**known_units, "time": "s"})
    notes = [*reading.notes, *(note for use in uses or () for note in _absent_texts(use, trace[use.name]))]
    trace.timing, trace.reading = timing, dataclasses.replace(reading, notes=tuple(dict.fromkeys(notes)))
    return trace


def _absent_texts(use: Use, values: NDArray[Any]) -> Iterator[str]:
    if use.texts and values.dtype.kind in "UO":
        present = dict.fromkeys(values.tolist())
        for text in use.texts:
            if text not in present:
                others = nearest(text, [f"{each:.40}" or "''" for each in list(present)[:1000]])
                yield f"`{use.name}` is never {text!r}. {others.replace('Choose from:', 'Its texts are:')}"
