"""A Parquet file as a table, through pyarrow."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError, MissingExtra
from pytest_adsearch.formats.csv_cells import Cells, decoded, text_array
from pytest_adsearch.formats.csv_time import read_seconds, seconds_from_numbers
from pytest_adsearch.formats.logs.log import check_size, reporting_damage
from pytest_adsearch.formats.logs.table import Table, is_text
from pytest_adsearch.signals.stamps import unrounded
from pytest_adsearch.signals.time_names import read_heading
from pytest_adsearch.signals.trace import Series

_KIND = "Parquet file"
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class ParquetFile(Table):
    """The fields of a struct are columns, as in `pose.x`. Lists are left out."""

    format = "Parquet"

    def __init__(self, path: str) -> None:
        try:
            import pyarrow
            import pyarrow.parquet
        except ImportError:
            raise MissingExtra(f"Reading the Parquet file {path}", "parquet") from None
        self._arrow = pyarrow
        with reporting_damage(_KIND):
            self._file = pyarrow.parquet.ParquetFile(path)
            self._fields = list(self._leaves(self._file.schema_arrow, ()))
            self._ranges = self._add_range_indexes()
        self._columns: dict[int, Any] = {}
        self.headings = tuple(read_heading(".".join(names)) for names, _ in self._fields)
        if not len(self):
            raise InputError("it has no rows, so the trace is empty.")
        check_size(len(self), 1)

    def close(self) -> None:
        self._file.close()

    def __len__(self) -> int:
        return int(self._file.metadata.num_rows)

    def load(self, positions: Iterable[int]) -> None:
        missing = [position for position in positions if position not in self._columns]
        check_size(len(self), len(missing) + len(self._columns))
        for position in missing:
            names = self._fields[position][0]
            if position in self._ranges:
                start, step = self._ranges[position]
                self._columns[position] = self._arrow.array(start + step * np.arange(len(self)))
                continue
            with reporting_damage(_KIND):
                # Without threads, so that a process that forks afterwards is safe.
                column = self._file.read([".".join(names)], use_threads=False).column(names[0]).combine_chunks()
                for name in names[1:]:
                    column = column.flatten()[column.type.get_field_index(name)]
                is_coded = self._arrow.types.is_dictionary(column.type)
                self._columns[position] = column.dictionary_decode() if is_coded else column

    def values(self, position: int) -> NDArray[Any]:
        column, types = self._column(position), self._arrow.types
        kind = column.type
        if types.is_boolean(kind) and not column.null_count:
            return np.asarray(column.to_numpy(zero_copy_only=False))
        if self.holds_dates(position):
            ticks = column.view(self._arrow.int64() if kind.bit_width == 64 else self._arrow.int32())
            counts = ticks.fill_null(0).to_numpy()
            filled = ticks.is_valid().to_numpy(zero_copy_only=False)
            origin = counts[filled].min() if filled.any() and not types.is_duration(kind) else 0
            return np.where(filled, (counts - origin) / _TICKS_PER_SECOND[kind.unit], np.nan)
        if any(test(kind) for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)):
            return np.asarray(column.cast(self._arrow.float64(), safe=False).to_numpy(zero_copy_only=False))
        return self.texts(position)

    def texts(self, position: int) -> NDArray[Any]:
        coded = self._column(position).dictionary_encode(null_encoding="encode")
        return np.asarray(text_array(map(_text, coded.dictionary.to_pylist()))[coded.indices.to_numpy()])

    def blanks(self, position: int) -> NDArray[np.bool_]:
        values = self.values(position)
        return np.asarray(values == "" if is_text(values) else np.isnan(values))

    def seconds(self, position: int, unit: str) -> tuple[Series, float | None]:
        values = self.values(position)
        with self.locating(position):
            if is_text(values):
                return read_seconds(Cells(values.tolist()), unit, frozenset("."), None)
            if self._column(position).type == self._arrow.float32():
                values = unrounded(values.astype(np.float32))
            unit = "s" if self.holds_dates(position) else unit
            return seconds_from_numbers(values.astype(np.float64), unit, lambda row: self.cell(position, row))

    def cell(self, position: int, row: int) -> str:
        return _text(self._column(position)[row].as_py())

    def row_number(self, row: int) -> int:
        return row + 1

    def holds_dates(self, position: int) -> bool:
        types, kind = self._arrow.types, self._fields[position][1]
        return bool(types.is_timestamp(kind) or types.is_duration(kind) or types.is_time(kind))

    def _column(self, position: int) -> Any:
        self.load([position])
        return self._columns[position]

    def _add_range_indexes(self) -> dict[int, tuple[int, int]]:
        """pandas stores an index of evenly spaced whole numbers, such as frames, only as its start and step."""
        ranges = {}
        for index in (self._file.schema_arrow.pandas_metadata or {}).get("index_columns", ()):
            if not isinstance(index, dict) or not index["name"] or (index["name"],) in dict(self._fields):
                continue
            if len(range(index["start"], index["stop"], index["step"])) == len(self):
                ranges[len(self._fields)] = index["start"], index["step"]
                self._fields.append(((str(index["name"]),), self._arrow.int64()))
        return ranges

    def _leaves(self, fields: Any, parents: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
        for field in fields:
            if self._arrow.types.is_struct(field.type):
                yield from self._leaves(field.type, (*parents, field.name))
            elif not self._arrow.types.is_nested(field.type):
                yield (*parents, field.name), field.type


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return decoded(value)
    return "" if value is None else str(value)
