"""MDF 3 and 4, through asammdf."""

import contextlib
import gc
import logging
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError, MissingExtra, nearest
from pytest_adsearch.formats.csv_cells import decoded, text_array
from pytest_adsearch.formats.logs.channel_log import ChannelLog
from pytest_adsearch.formats.logs.hold import Channel
from pytest_adsearch.formats.logs.log import Contents, SignalEntry, check_size, plain_spellings, reporting_damage
from pytest_adsearch.formats.logs.options import Options, Use
from pytest_adsearch.signals.stamps import unrounded
from pytest_adsearch.signals.time_names import SECONDS_PER_UNIT, signal_name

_KIND = "MDF file"
_TIME_SYNC = 1
# The data types of channels: texts, and bytes such as a camera's frames.
_TEXT_TYPES = {3: (7,), 4: (6, 7, 8, 9)}
_BYTE_TYPES = {3: (8,), 4: (10, 11, 12)}
_UTF16 = {8: "utf-16-le", 9: "utf-16-be"}
_MOST_BITS_OF_A_NUMBER = 64


class MdfFile(ChannelLog):
    """A name that several channel groups have gets its group's number, as in `Speed@2`."""

    def __init__(self, path: str, options: Options, expected: Sequence[Use] | None) -> None:
        super().__init__(options, expected)
        try:
            import asammdf
        except ImportError:
            raise MissingExtra(f"Reading the MDF file {path}", "mdf") from None
        if options.ego is not None:
            raise InputError(f"an MDF file has channels and no vehicles, so --ego {options.ego} names none.")
        # As a stream, the file is not mapped into memory, and may have any extension.
        self._stream = open(path, "rb")  # noqa: SIM115 (`close` does)
        try:
            with _quietly():
                self._mdf: Any = _opened(asammdf, path if _is_unfinished(self._stream) else self._stream)
        except InputError:
            self._stream.close()
            raise
        self._version = 4 if self._mdf.version >= "4" else 3
        found = [
            (channel.name, group, index)
            for group, each in enumerate(self._mdf.groups)
            for index, channel in enumerate(each.channels)
            if index != self._mdf.masters_db.get(group)
        ]
        counts = Counter(name for name, _, _ in found)
        self._places = {
            name if counts[name] == 1 else f"{name}@{group}": (group, index) for name, group, index in found
        }
        self._spellings = plain_spellings(list(self._places))
        self._spans: dict[int, tuple[float, float]] | None = None

    def close(self) -> None:
        self._mdf.close()
        self._stream.close()

    def names(self) -> list[str]:
        return [name for name in self._places if name != "time" and self._kind(name) != "array"]

    def contents(self) -> Contents:
        signals = []
        for name, (group, index) in self._places.items():
            samples = self._cycles(group)
            start, end = self._group_spans().get(group, (0, 0))
            rate = (samples - 1) / (end - start) if end > start else None
            unit = self._mdf.get_channel_unit(group=group, index=index)
            signals.append(SignalEntry(name, name, self._kind(name), unit, samples, rate))
        return Contents(f"MDF {self._mdf.version}", *self._span(), signals, [], [])

    def _key(self, name: str) -> str:
        key = name if name in self._places else self._spellings.get(signal_name(name))
        if key is not None:
            return key
        twins = [f"`{each}`" for each in self._places if signal_name(each.rpartition("@")[0]) == signal_name(name)]
        if twins:
            raise InputError(f"{name!r} is ambiguous: several channel groups have it. Write {' or '.join(twins)}.")
        raw_frames = any(each.startswith("CAN_DataFrame") for each in self._places)
        hint = " It holds raw CAN frames: decode them first, as asammdf's extract_bus_logging does." * raw_frames
        raise InputError(f"no channel holds {name!r}. {nearest(name, self._places)}{hint}")

    def _kind(self, key: str) -> str:
        group, index = self._places[key]
        channel = self._mdf.groups[group].channels[index]
        if channel.data_type in _TEXT_TYPES[self._version]:
            return "text"
        is_composed = self._mdf.groups[group].channel_dependencies[index]
        if is_composed or channel.data_type in _BYTE_TYPES[self._version] or channel.bit_count > _MOST_BITS_OF_A_NUMBER:
            return "array"
        meanings = (getattr(channel.conversion, "referenced_blocks", None) or {}).values()
        return "text" if meanings and all(isinstance(each, bytes) for each in meanings) else "number"

    def _cycles(self, group: int) -> int:
        return int(self._mdf.groups[group].channel_group.cycles_nr)

    def _seconds_per_count(self, group: int) -> float | None:
        """None if the group is not sampled over time, but over an angle, a distance or nothing."""
        index = self._mdf.masters_db.get(group)
        master = None if index is None else self._mdf.groups[group].channels[index]
        if master is None or getattr(master, "sync_type", _TIME_SYNC) != _TIME_SYNC:
            return None
        return SECONDS_PER_UNIT.get(self._mdf.get_channel_unit(group=group, index=index).lower(), 1.0)

    def _group_spans(self) -> dict[int, tuple[float, float]]:
        if self._spans is None:
            self._spans = {}
            for group in range(len(self._mdf.groups)):
                if (scale := self._seconds_per_count(group)) and (cycles := self._cycles(group)):
                    with reporting_damage(_KIND), _quietly():
                        first, last = (
                            self._mdf.get_master(group, record_offset=at, record_count=1)[0] for at in (0, cycles - 1)
                        )
                    self._spans[group] = float(first) * scale, float(last) * scale
        return self._spans

    def _span(self) -> tuple[float, float]:
        spans = self._group_spans().values()
        return min((start for start, _ in spans), default=0.0), max((end for _, end in spans), default=0.0)

    def _read(self, keys: Sequence[str]) -> dict[str, Channel | InputError]:
        channels: dict[str, Channel | InputError] = {}
        groups: dict[int, list[str]] = {}
        for key in keys:
            group = self._places[key][0]
            if self._kind(key) == "array":
                channels[key] = InputError(f"`{key}` holds arrays or bytes, and a signal is one value at a time.")
            elif self._seconds_per_count(group) is None:
                channels[key] = InputError(f"`{key}` is not sampled over time, so it has no clock.")
            else:
                groups.setdefault(group, []).append(key)
        if groups:
            check_size(max(map(self._cycles, groups)), sum(map(len, groups.values())))
        for group, members in groups.items():
            with reporting_damage(_KIND), _quietly():
                self._check_length(group, members[0])
                signals = self._mdf.select([(None, *self._places[key]) for key in members], copy_master=False)
                time = np.asarray(unrounded(signals[0].timestamps), np.float64) * (self._seconds_per_count(group) or 1)
                channels |= {key: self._channel(key, time, each) for key, each in zip(members, signals, strict=True)}
        return channels

    def _check_length(self, group: int, key: str) -> None:
        """asammdf trusts the count of samples. It makes up those that are missing."""
        stored = self._mdf.groups[group]
        record = stored.channel_group.samples_byte_nr
        if self._version == 4 and not stored.uses_ld:
            record += stored.channel_group.invalidation_bytes_nr
        blocks = stored.get_data_blocks() if self._version == 4 else stored.data_blocks
        count = sum(block.original_size for block in blocks) // record if record else self._cycles(group)
        if count < self._cycles(group):
            raise EOFError(f"{count:,} of the {self._cycles(group):,} samples of {key!r} are there")

    def _channel(self, key: str, time: NDArray[np.float64], signal: Any) -> Channel:
        values = signal.samples
        if values.dtype.kind in "SOU":
            group, index = self._places[key]
            encoding = _UTF16.get(self._mdf.groups[group].channels[index].data_type) if self._version == 4 else None
            distinct, codes = np.unique(
                values.astype(bytes) if values.dtype.kind == "O" else values, return_inverse=True
            )
            values = text_array(_decoded(each, encoding) for each in distinct.tolist())[codes]
        elif values.dtype.kind != "b":
            values = values.astype(np.float64)
        if signal.invalidation_bits is not None and (invalid := np.asarray(signal.invalidation_bits, bool)).any():
            self._notes[key] = [
                f"`{key}` has {invalid.sum():,} samples that are marked invalid, the first at "
                f"{time[invalid.argmax()]:.10g} s. They are left out."
            ]
            time, values = time[~invalid], values[~invalid]
        return Channel(time, values, signal.unit)


def _decoded(text: bytes | str, encoding: str | None) -> str:
    if isinstance(text, bytes) and encoding:
        text = (text + b"\0" * (len(text) % 2)).decode(encoding, "replace")  # numpy drops the last zero byte.
    return (decoded(text) if isinstance(text, bytes) else text.partition("\0")[0]).strip()


def _is_unfinished(stream: Any) -> bool:
    """A logger that lost power leaves such a file. Given its path, asammdf finishes a copy."""
    start = stream.read(len(b"UnFinMF"))
    stream.seek(0)
    return bool(start == b"UnFinMF")


def _opened(asammdf: Any, source: Any) -> Any:
    try:
        with reporting_damage(_KIND):
            return asammdf.MDF(source, process_bus_logging=False)
    except InputError as error:
        problem = str(error)
    # The half-built object complains when it is deleted, which would follow our message as a traceback.
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise InputError(problem)


class _Complaints(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[str] = []

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            self.messages.append(record.getMessage())
        return False


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """asammdf skips what lies beyond the end of a cut-off file, and only logs that. A verdict must not rest on it."""
    logger, complaints = logging.getLogger("asammdf"), _Complaints()
    level = logger.level
    logger.setLevel(logging.WARNING)
    logger.addFilter(complaints)
    try:
        yield
    finally:
        logger.removeFilter(complaints)
        logger.setLevel(level)
    if cut := next((each for each in complaints.messages if "outside the file" in each or "ncomplete" in each), None):
        raise InputError(f"the {_KIND} is damaged or cut off ({cut:.200}).")
