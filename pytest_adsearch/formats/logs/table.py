"""Columns of one length under headings: what CSV and Parquet files have in common."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.formats.logs.log import LocatedError
from pytest_adsearch.signals.time_names import Heading, signal_name
from pytest_adsearch.signals.trace import BadSample, Series


class Table(ABC):
    """A column is known by its position in `headings`. `header_place` is empty, or reads like "in row 3, "."""

    format: str
    headings: tuple[Heading, ...]
    header_place = ""
    repeated: Set[int] = frozenset()  # Columns whose values other columns have too.

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def load(self, positions: Iterable[int]) -> None:
        """Read these columns in one pass. Any other is read when it is first used."""

    @abstractmethod
    def values(self, position: int) -> NDArray[Any]:
        """Floats with NaN for each hole, or Booleans, or text."""

    @abstractmethod
    def texts(self, position: int) -> NDArray[Any]: ...

    @abstractmethod
    def blanks(self, position: int) -> NDArray[np.bool_]:
        """Where the file says that there is no value. A hole elsewhere is a fault."""

    @abstractmethod
    def seconds(self, position: int, unit: str) -> tuple[Series, float | None]:
        """Return a column as time, in any order, and its usual step if that puts its unit in doubt."""

    @abstractmethod
    def cell(self, position: int, row: int) -> str: ...

    @abstractmethod
    def row_number(self, row: int) -> int:
        """As an editor counts it."""

    def close(self) -> None:  # noqa: B027 (few tables hold anything open)
        pass

    def holds_dates(self, position: int) -> bool:
        """Whether the file itself declares the column to be a time."""
        return False

    def find(self, name: str, *, quoted: bool = False) -> int | None:
        """Return the column with this heading, or with this name when it is spelled plainly."""
        headings = self.headings
        found = [at for at, heading in enumerate(headings) if heading.exact == name.strip()]
        if not found or (name.isidentifier() and not quoted):
            plain = signal_name(name)
            found = [at for at, heading in enumerate(headings) if heading.name == plain and plain]
            written = [at for at, heading in enumerate(headings) if heading.written == name]
            # Letter case tells `v [m/s]` from `V [V]`, but `gap` and `Gap [ft]` may well be one signal in two units.
            if written and (len(name) == 1 or not any(headings[at].unit for at in found)):
                found = written
            found = found or [at for at, heading in enumerate(headings) if signal_name(heading.exact) == plain != ""]
        if len(found) > 1:
            first, second = (headings[at].exact for at in found[:2])
            remedy = "Rename one." if first == second else f"Write `{first}` or `{second}`, with the backticks."
            raise InputError(
                f"{name!r} is ambiguous: {self.header_place}columns {found[0] + 1} and {found[1] + 1} both have that "
                f"name. {remedy}"
            )
        return found[0] if found else None

    def position(self, name: str) -> int:
        position = self.find(name)
        if position is None:
            raise InputError(f"no column holds {name!r}. {nearest(name, [h.name for h in self.headings if h.name])}")
        return position

    @contextlib.contextmanager
    def locating(self, position: int) -> Iterator[None]:
        """Give an error the column, and the row if it is known."""
        try:
            yield
        except LocatedError:
            raise
        except InputError as error:
            raise self.fault(position, error.sample if isinstance(error, BadSample) else None, error) from None

    def fault(self, position: int, row: int | None, problem: object) -> LocatedError:
        place = "" if row is None else f", row {self.row_number(row)}"
        return LocatedError(f"{place}, column {self.headings[position].written!r}", problem)


def is_text(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "UO"


def bare_name(heading: Heading) -> str:
    """`trackId`, `Track ID` and `track_id` are all "trackid"."""
    return heading.name.replace("_", "").replace(".", "")
