"""A table with a block of columns for each vehicle, seen as one with a row for each vehicle."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.formats.logs.table import Table, is_text
from pytest_adsearch.signals.time_names import read_heading
from pytest_adsearch.signals.trace import Series

_ESMINI_BLOCK = re.compile(r"#(\d+)\s+(.+)")
_SUMO_BLOCKS = ("vehicle_", "person_")

Block = dict[str, int]  # From a field's heading to its position.


def esmini_blocks(table: Table) -> list[Block]:
    """esmini's `--csv_logger` heads its columns `#1 Entity_Name [-]`, `#2 Entity_Name [-]` and so on."""
    blocks: dict[str, Block] = {}
    spellings: dict[str, str] = {}  # The blocks differ in their spaces.
    for position, heading in enumerate(table.headings):
        if match := _ESMINI_BLOCK.fullmatch(heading.exact):
            field = spellings.setdefault(read_heading(match[2]).name, match[2])
            blocks.setdefault(match[1], {})[field] = position
    is_named = any(name.endswith("ity_name") for name in spellings)
    return list(blocks.values()) if is_named else []


def sumo_blocks(table: Table) -> list[Block]:
    """SUMO's xml2csv gives persons columns of their own, beside those of vehicles."""
    blocks = [
        {
            _SUMO_BLOCKS[0] + heading.exact.removeprefix(prefix): position
            for position, heading in enumerate(table.headings)
            if heading.exact.startswith(prefix)
        }
        for prefix in _SUMO_BLOCKS
    ]
    is_sumo = any(heading.name in ("timestep_time", "data_timestep") for heading in table.headings)
    return blocks if is_sumo and all("vehicle_id" in block for block in blocks) else []


class StackedTable(Table):
    """Each row of `table` is there once for each block. The blocks' fields are the first columns."""

    def __init__(self, table: Table, blocks: list[Block]) -> None:
        self._table, self._count = table, len(blocks)
        fields = list(dict.fromkeys(field for block in blocks for field in block))
        others = [at for at, heading in enumerate(table.headings) if heading.exact not in fields]
        self._sources = [[block.get(field) for block in blocks] for field in fields]
        self._sources += [[position] * len(blocks) for position in others]
        self.headings = (*map(read_heading, fields), *(table.headings[position] for position in others))
        self.format, self.header_place = table.format, table.header_place
        in_blocks = {position for block in blocks for position in block.values()}
        self.repeated = {at for at, position in enumerate(others, len(fields)) if position in in_blocks}

    def __len__(self) -> int:
        return len(self._table) * self._count

    def load(self, positions: Iterable[int]) -> None:
        self._table.load({source for at in positions for source in self._sources[at] if source is not None})

    def values(self, position: int) -> NDArray[Any]:
        if any(is_text(self._table.values(source)) for source in self._sources[position] if source is not None):
            return self.texts(position)
        return self._stacked(position, self._table.values, np.nan)

    def texts(self, position: int) -> NDArray[Any]:
        return self._stacked(position, self._table.texts, "")

    def blanks(self, position: int) -> NDArray[np.bool_]:
        return self._stacked(position, self._table.blanks, True)

    def seconds(self, position: int, unit: str) -> tuple[Series, float | None]:
        seconds, doubtful_step = self._table.seconds(self._sources[position][0] or 0, unit)
        return seconds.repeat(self._count), doubtful_step

    def cell(self, position: int, row: int) -> str:
        source = self._sources[position][row % self._count]
        return "" if source is None else self._table.cell(source, row // self._count)

    def row_number(self, row: int) -> int:
        return self._table.row_number(row // self._count)

    def _stacked(self, position: int, read: Callable[[int], NDArray[Any]], filler: object) -> NDArray[Any]:
        self.load([position])
        parts = [np.full(len(self._table), filler) if at is None else read(at) for at in self._sources[position]]
        return np.stack(parts, axis=1).ravel()
