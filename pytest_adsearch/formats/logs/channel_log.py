"""A log whose signals each have their own time stamps."""

import contextlib
from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from pytest_adsearch.errors import InputError
from pytest_adsearch.formats.logs.hold import Channel, hold, is_long, usual_step
from pytest_adsearch.formats.logs.log import Log, make_trace, plain_spellings
from pytest_adsearch.formats.logs.options import Options, Use
from pytest_adsearch.signals.reading import Reading
from pytest_adsearch.signals.trace import Trace


class ChannelLog(Log):
    def __init__(self, options: Options, expected: Sequence[Use] | None) -> None:
        self._options, self._expected = options, expected or ()
        self._channels: dict[str, Channel | InputError] = {}
        self._notes: dict[str, list[str]] = {}  # By channel.

    @abstractmethod
    def _key(self, name: str) -> str:
        """Return the log's own name for a signal, or refuse it."""

    @abstractmethod
    def _read(self, keys: Sequence[str]) -> dict[str, Channel | InputError]:
        """Read channels in one pass. One that cannot be a signal comes back as the reason."""

    @abstractmethod
    def _span(self) -> tuple[float, float]:
        """The first and the last time in the whole log."""

    def has(self, name: str) -> bool:
        try:
            self._key(name)
        except InputError:
            return False
        return True

    def trace(self, uses: Sequence[Use] | None) -> Trace:
        names = self.names() if uses is None else [use.name for use in uses if use.name != "time"]
        keys = {name: self._key(name) for name in names}
        self._load(list(keys.values()))
        channels, notes = {}, list(self._unused_options())
        for name, key in keys.items():
            try:
                channels[name] = self._checked(name, self._channels[key], strict=uses is not None)
            except InputError:
                if uses is not None:
                    raise
            notes += self._notes.get(key, [])
        if uses is None and not channels:
            raise InputError("it has no signal with numbers or text.")
        start, end = self._span()
        # A signal that is only logged when it changes lasts to the end of the log.
        ends = [end] * all(is_long(end - each.time[-1], usual_step(each.time)) for each in channels.values())
        # A window counts from the start of the log, also for a signal that starts much later.
        ends += [start] * all(is_long(each.time[0] - start, usual_step(each.time)) for each in channels.values())
        time, columns, starts, gaps = hold(channels, (start, end), [np.unique(np.array(ends, dtype=float))])
        units = {name: channel.unit for name, channel in channels.items()}
        aliases = plain_spellings(list(columns)) if uses is None else {}
        return make_trace(time, columns, units, uses, Reading((*notes, *gaps), aliases, starts, (start, end)))

    def _unused_options(self) -> Iterator[str]:
        for name in ("time", "time_unit", "rate"):
            if getattr(self._options, name) is not None:
                yield f"--{name.replace('_', '-')} is not used, because each signal has its own time stamps."

    def _load(self, keys: list[str]) -> None:
        expected, self._expected = self._expected, ()
        for use in expected:
            with contextlib.suppress(InputError):
                keys.append(self._key(use.name))
        if missing := [key for key in dict.fromkeys(keys) if key not in self._channels]:
            self._channels |= self._read(missing)

    def _checked(self, name: str, channel: Channel | InputError, *, strict: bool) -> Channel:
        if isinstance(channel, InputError):
            raise channel
        time, values, unit = channel
        if values.dtype.kind == "f" and (holes := np.isnan(values)).any():
            if self._options.hold:
                time, values = time[~holes], values[~holes]
            elif strict:
                raise InputError(
                    f"`{name}` has a hole: it has no number at {time[holes.argmax()]:.10g} s. "
                    "Pass --hold to keep its last value."
                )
        if not len(time):
            raise InputError(f"`{name}` has no samples.")
        if not np.isfinite(time).all():
            raise InputError(f"the time of `{name}` is not a number at sample {np.isfinite(time).argmin()}.")
        if len(backwards := np.flatnonzero(time[1:] < time[:-1])):
            before, after = time[backwards[0] :][:2]
            raise InputError(f"the time of `{name}` runs backwards: {after:.10g} s follows {before:.10g} s.")
        return Channel(time, values, unit)
