"""A CSV file as a table."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.formats.csv_cells import Cells, text_array
from pytest_adsearch.formats.csv_numbers import MISSING, read_column
from pytest_adsearch.formats.csv_table import CsvText
from pytest_adsearch.formats.csv_time import read_seconds
from pytest_adsearch.formats.logs.options import Options
from pytest_adsearch.formats.logs.table import Table
from pytest_adsearch.signals.trace import Series


class CsvFile(Table):
    format = "CSV"

    def __init__(self, path: str, options: Options) -> None:
        self._text, self._decimal = CsvText(path, options.encoding), options.decimal
        self._marks = self._text.header.decimal_marks
        self._columns: dict[int, Cells] = {}
        self._values: dict[int, NDArray[Any]] = {}
        self.headings = self._text.header.headings
        self.header_place = f"in row {self._text.header.lines}, "

    def __len__(self) -> int:
        self.load(())
        return len(self._text.lines)

    def load(self, positions: Iterable[int]) -> None:
        missing = [position for position in positions if position not in self._columns]
        if missing or not self._text.lines:
            self._columns |= self._text.columns(missing)

    def values(self, position: int) -> NDArray[Any]:
        if position not in self._values:
            with self.locating(position):
                self._values[position] = read_column(self._cells(position), self._marks, self._decimal)
        return self._values[position]

    def texts(self, position: int) -> NDArray[Any]:
        return text_array(self._cells(position))

    def blanks(self, position: int) -> NDArray[np.bool_]:
        return np.fromiter((cell.lower() in MISSING for cell in self._cells(position)), bool, len(self))

    def seconds(self, position: int, unit: str) -> tuple[Series, float | None]:
        cells = self._cells(position)
        dates = [at for at, heading in enumerate(self.headings) if heading.name in ("date", "datum") and at != position]
        if dates and re.match(r"\d\d?:\d\d", cells[0]):
            cells = Cells(map(" ".join, zip(self._cells(dates[0]), cells, strict=True)))
        with self.locating(position):
            return read_seconds(cells, unit, self._marks, self._decimal)

    def cell(self, position: int, row: int) -> str:
        return self._cells(position)[row]

    def row_number(self, row: int) -> int:
        return self._text.lines[row]

    def _cells(self, position: int) -> Cells:
        self.load([position])
        return self._columns[position]
