"""ROS 1 bags, and ROS 2 bags as SQLite or MCAP, through rosbags."""

import contextlib
import functools
import re
import struct
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pytest_adsearch.errors import InputError, MissingExtra, nearest
from pytest_adsearch.formats.csv_cells import text_array
from pytest_adsearch.formats.logs.channel_log import ChannelLog
from pytest_adsearch.formats.logs.hold import Channel
from pytest_adsearch.formats.logs.log import (
    Contents,
    SignalEntry,
    check_size,
    listed,
    plain_spellings,
    reporting_damage,
)
from pytest_adsearch.formats.logs.options import NO_ID, Options, Use
from pytest_adsearch.formats.logs.vehicles import names_vehicles, takes_turns
from pytest_adsearch.signals.time_names import signal_name

_KIND = "bag"
_REMEDY = "If its recording was interrupted, `rosbag reindex`, `ros2 bag reindex` or `mcap recover` may repair it."
_BYTES = ("uint8", "int8", "byte", "octet", "char")
_KINDS = {"bool": "Boolean", "string": "text", "wstring": "text"}
_INDEX = re.compile(r"\[(\d+)\]")
_MOST_LISTED_ITEMS = 36  # A covariance.


class RosBag(ChannelLog):
    """A signal is a topic and a field, as in `/odom.twist.twist.linear.x` or `/radar.objects[0].range`.

    Time is when the bag received a message, in seconds since its first.
    """

    def __init__(self, path: str, suffix: str, options: Options, expected: Sequence[Use] | None) -> None:
        """`suffix` is the one that rosbags expects of such a file."""
        super().__init__(options, expected)
        try:
            from rosbags.highlevel import AnyReader
        except ImportError:
            raise MissingExtra(f"Reading the ROS bag {path}", "ros") from None
        with contextlib.ExitStack() as stack, reporting_damage(_KIND, _REMEDY):
            source = Path(path)
            for database in source.glob("*.db3") if source.is_dir() else [source] * (suffix == ".db3"):
                _check_database(database)
            # rosbags goes by the suffix, and puts the path into a URI.
            if (source.suffix != suffix and (suffix or source.suffix == ".bag")) or re.search("[?#%]", path):
                link = Path(stack.enter_context(tempfile.TemporaryDirectory()), f"log{suffix}")
                link.symlink_to(source.resolve())
                source = link
            standard: Any = _StandardTypes()
            self._reader: Any = stack.enter_context(AnyReader([source], default_typestore=standard))
            self._topics = {name: topic for name, topic in self._reader.topics.items() if topic.msgcount}
            self._stack = stack.pop_all()
        self._format = "ROS 2 bag" if self._reader.is2 else "ROS 1 bag"
        self._fields = {
            f"{name}.{field}": (name, field, kind)
            for name, topic in self._topics.items()
            for field, kind in self._leaves(topic.msgtype, "")
        }

    def close(self) -> None:
        self._stack.close()

    def names(self) -> list[str]:
        """Topics with images or point clouds are left out, as reading them is what takes the time."""
        heavy = {topic for topic, _, kind in self._fields.values() if kind == "bytes"}
        return [name for name, (topic, field, _) in self._fields.items() if topic not in heavy and "[" not in field]

    def contents(self) -> Contents:
        start, end = self._span()
        signals = []
        for name, (topic, _, kind) in self._fields.items():
            count = self._topics[topic].msgcount
            rate = (count - 1) / end if end and count > 1 else None
            signals.append(SignalEntry(name.replace("[]", "[0]"), name.replace("[]", "[0]"), kind, "", count, rate))
        notes = [self._undefined(name) for name, topic in self._topics.items() if not self._is_defined(topic.msgtype)]
        return Contents(self._format, start, end, signals, [], notes)

    def _span(self) -> tuple[float, float]:
        return 0.0, max(self._reader.end_time - 1 - self._reader.start_time, 0) / 1e9

    def _is_defined(self, message_type: str | None) -> bool:
        return message_type in self._reader.typestore.fielddefs

    def _undefined(self, topic: str) -> str:
        return (
            f"the bag does not define the messages of {topic} ({self._topics[topic].msgtype or 'several types'}). "
            "Convert it to MCAP with `ros2 bag convert`, where that type is installed."
        )

    def _leaves(self, message_type: str | None, prefix: str) -> Iterator[tuple[str, str]]:
        """Yield each field that holds single values, and their kind. `[]` stands for an index."""
        for name, (node, detail) in self._reader.typestore.fielddefs.get(message_type, ((), ()))[1]:
            field, is_array = prefix + name, node.name in ("ARRAY", "SEQUENCE")
            if is_array:
                (node, detail), length = detail
                field += "[]"
            if node.name == "NAME":
                yield from self._leaves(detail, f"{field}.")
            elif is_array and detail[0] in _BYTES and name == "data" and not 0 < length <= _MOST_LISTED_ITEMS:
                yield field, "bytes"
            elif name != "structure_needs_at_least_one_member":
                yield field, _KINDS.get(detail[0], "number")

    def _key(self, name: str) -> str:
        for spelling in (name, f"/{name}"):
            if _INDEX.sub("[]", spelling) in self._fields and "[]" not in spelling:
                return spelling
        if key := self._spellings.get(signal_name(name.replace(".", "/"))):
            return key
        for topic, details in self._topics.items():
            if name.startswith(f"{topic}.") and not self._is_defined(details.msgtype):
                raise InputError(self._undefined(topic))
        known = [each.replace("[]", "[0]") for each in self._fields]
        on_topic = [each for each in known if each.startswith(f"{name.partition('.')[0]}.")]
        raise InputError(f"no topic and field hold {name!r}. {nearest(name, on_topic or known)}")

    @functools.cached_property
    def _spellings(self) -> dict[str, str]:
        """PlotJuggler writes `/radar/gap/data`, and that is also `radar_gap_data`."""
        slashed = {name.replace(".", "/"): name for name in self._fields if "[" not in name}
        return {plain: slashed[name] for plain, name in plain_spellings(list(slashed)).items()}

    def _read(self, keys: Sequence[str]) -> dict[str, Channel | InputError]:
        wanted: dict[str, list[str]] = {}
        for key in keys:
            wanted.setdefault(self._fields[_INDEX.sub("[]", key)][0], []).append(key)
        check_size(max(self._topics[topic].msgcount for topic in wanted), len(keys))
        id_keys = {topic: self._id_key(topic) for topic in wanted}
        columns: dict[str, list[Any]] = {key: [] for key in (*keys, *filter(None, id_keys.values()))}
        paths = {
            topic: [(_steps(key[len(topic) + 1 :]), columns[key]) for key in {*members, id_keys[topic]} if key]
            for topic, members in wanted.items()
        }
        stamps: dict[str, list[int]] = {topic: [] for topic in wanted}
        with reporting_damage(_KIND, _REMEDY):
            connections = [each for topic in wanted for each in self._topics[topic].connections]
            for connection, stamp, raw in self._reader.messages(connections):
                message = self._reader.deserialize(raw, connection.msgtype)
                stamps[connection.topic].append(stamp)
                for steps, column in paths[connection.topic]:
                    column.append(_follow(message, steps))
            for topic in wanted:
                if len(stamps[topic]) < self._topics[topic].msgcount:
                    raise EOFError(f"{len(stamps[topic]):,} of {self._topics[topic].msgcount:,} messages of {topic}")
        channels: dict[str, Channel | InputError] = {}
        for topic, members in wanted.items():
            time = (np.array(stamps[topic], dtype=np.int64) - self._reader.start_time) / 1e9
            order = np.argsort(time, kind="stable")
            try:
                if id_key := id_keys[topic]:
                    order = order[self._of_the_ego(id_key, text_array(map(str, columns[id_key]))[order], members)]
            except InputError as error:
                channels |= dict.fromkeys(members, error)
                continue
            if id_key is None and self._options.ego is not None:
                note = f"no field of {topic} tells vehicles apart, so all its messages are used, whatever --ego is."
                self._notes |= {key: [note] for key in members}
            time = time[order]
            channels |= {key: Channel(time, self._values(key, columns[key])[order]) for key in members}
        return channels

    def _values(self, key: str, items: list[Any]) -> Any:
        """An index beyond the end of a list gives a hole, or an empty text."""
        kind = self._fields[_INDEX.sub("[]", key)][2]
        if kind == "text":
            return text_array(item or "" for item in items)
        return np.array(items, dtype=bool if kind == "Boolean" and None not in items else np.float64)

    def _id_key(self, topic: str) -> str | None:
        """A field that may tell whose message it is, if several vehicles share the topic."""
        chosen = self._options.id_column
        for name, (owner, field, _) in self._fields.items() if chosen != NO_ID else ():
            if owner == topic and (field == chosen if chosen else names_vehicles(field.replace("_", ""))):
                return name.replace("[]", "[0]")
        return None

    def _of_the_ego(self, id_key: str, ids: Any, keys: list[str]) -> Any:
        distinct, ego = list(dict.fromkeys(ids.tolist())), self._options.ego
        if ego is not None and str(ego) in distinct:
            return ids == str(ego)
        if len(distinct) > 1 and (takes_turns(ids) or self._options.id_column):
            raise InputError(
                f"the topic holds {len(distinct):,} vehicles, told apart by `{id_key}`. Choose the one to check with "
                f"--ego ID: {listed(distinct)}. If the messages are all one vehicle's, pass --id-column {NO_ID}."
            )
        if ego is not None or 1 < len(distinct) < len(ids):
            note = f"all messages are used, whatever `{id_key}` is: {listed(distinct)}. --ego ID takes one of these."
            self._notes |= {key: [note] for key in keys}
        return slice(None)


class _StandardTypes:
    """For a bag that defines no types, as those of ROS 2 before Iron. Loading them takes a while, so it is put off."""

    @property
    def fielddefs(self) -> Any:
        from rosbags.typesys import Stores, get_typestore

        return get_typestore(Stores.ROS2_HUMBLE).fielddefs


def _check_database(path: Path) -> None:
    """SQLite reads zeros beyond the end of a file, and rosbags ignores a journal."""
    with path.open("rb") as file:
        page_bytes, pages = struct.unpack(">16xH10xI", file.read(32))
    size, whole = path.stat().st_size, pages * (2**16 if page_bytes == 1 else page_bytes)
    if size < whole:
        raise EOFError(f"{path.name} has {size:,} of its {whole:,} bytes")
    journal = path.with_name(f"{path.name}-wal")
    if journal.is_file() and journal.stat().st_size:
        raise InputError(f"some messages are still in {journal.name}. Stop the recording, or run `ros2 bag reindex`.")


def _steps(field: str) -> list[str | int]:
    return [int(index) if index else name for index, name in re.findall(r"\[(\d+)\]|(\w+)", field)]


def _follow(value: Any, steps: list[str | int]) -> Any:
    for step in steps:
        if isinstance(step, str):
            value = getattr(value, step)
        elif step < len(value):
            value = value[step]
        else:
            return None
    return value
