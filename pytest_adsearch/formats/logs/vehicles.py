"""Tell a table's vehicles apart."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.formats.logs.log import LocatedError, listed
from pytest_adsearch.formats.logs.options import NO_ID
from pytest_adsearch.formats.logs.stacked_table import StackedTable
from pytest_adsearch.formats.logs.table import Table, bare_name, is_text
from pytest_adsearch.signals.time_names import Heading
from pytest_adsearch.signals.trace import Series

Rows = NDArray[np.intp]

_ROAD_USER = "track|vehicle|veh|car|actor|agent|entity|entitity|participant|person|pedestrian|ped"  # Old esmini's typo.
_SURE_ID = re.compile(rf"(?:field)?(?:(?:{_ROAD_USER})(?:id|uuid|no|nr|number)|id(?:{_ROAD_USER})?|uuid)")
_NAME = re.compile(rf"(?:field)?(?:(?:{_ROAD_USER}|role|object)?name|vehicle|actor|agent|entity)")
# These also name what one vehicle sees, such as its radar's target.
_UNSURE_ID = re.compile(r"(?:field)?(?:object|obj|instance)(?:id|token)|.*childframeid")
_ANY_ID = re.compile(rf".*id|id[_.].*|.*[_.]id[_.].*|{_ROAD_USER}|object")
_LABEL = re.compile(rf"{_ANY_ID.pattern}|.*(?:name|label|role|source|type|token)")
_RECORDINGS = ("caseid", "scenarioid", "recordingid", "sceneid")
_LEAST_SHARE_OF_REPEATS = 0.25


@dataclass(frozen=True, eq=False)
class Vehicle:
    id: str
    name: str
    rows: Rows

    @property
    def label(self) -> str:
        return self.name or self.id

    def __str__(self) -> str:
        return f"{self.name} (id {self.id})" if self.name not in ("", self.id) else self.id


@dataclass(frozen=True)
class Traffic:
    """`column` is the heading that tells the vehicles apart. With none, the table is one vehicle without an id."""

    vehicles: list[Vehicle]
    column: str | None = None
    notes: tuple[str, ...] = ()

    def ego(self, wanted: str | int | None) -> Vehicle:
        if wanted is None and len(self.vehicles) == 1:
            return self.vehicles[0]
        if wanted is None:
            raise InputError(
                f"it holds {len(self.vehicles):,} vehicles, told apart by {self.column!r}. Choose the one to check "
                f"with --ego ID: {listed([str(each) for each in self.vehicles])}. "
                f"If the rows are all one vehicle's, pass --id-column {NO_ID}."
            )
        if self.column is None:
            raise InputError(f"no column tells vehicles apart, so --ego {wanted} names none. Pass --id-column COLUMN.")
        return self.named(str(wanted), "--ego")

    def named(self, wanted: str, option: str) -> Vehicle:
        found = [each for each in self.vehicles if wanted in (each.id, each.name)]
        found = found or [each for each in self.vehicles if wanted.casefold() == each.label.casefold()]
        if len(found) > 1:
            found = [each for each in found if each.id == wanted] or found
        if len(found) != 1:
            labels = [each.label for each in self.vehicles]
            raise InputError(f"{option} {wanted} names no single vehicle. {nearest(wanted, labels)}")
        return found[0]


def may_be_id(heading: Heading) -> bool:
    bare = bare_name(heading)
    return names_vehicles(bare) or bare in _RECORDINGS or _LABEL.fullmatch(heading.name) is not None


def names_vehicles(bare: str) -> bool:
    return any(pattern.fullmatch(bare) for pattern in (_SURE_ID, _NAME, _UNSURE_ID))


def takes_turns(ids: NDArray[Any]) -> bool:
    """Whether the ids alternate, as when each vehicle reports at its own instants."""
    switches = int((ids[1:] != ids[:-1]).sum())
    return switches >= len(ids) / 10 and switches > len(set(ids.tolist()))


def find_traffic(table: Table, seconds: Series | None, id_column: str | None) -> Traffic:
    alone = [Vehicle("", "", np.arange(len(table)))]
    if id_column == NO_ID:
        return Traffic(alone)
    if id_column is not None:
        return _traffic(table, table.position(id_column))
    notes, single = [], None
    for position in _id_columns(table):
        ids = _ids(table, position)
        filled = ids != ""
        count = len(set(ids[filled].tolist()))
        time = None if seconds is None else seconds[filled]
        bare = bare_name(table.headings[position])
        if count == 1 and single is None:
            single = position
        elif count > 1 and _are_vehicles(ids[filled], count, time, is_sure=bool(_SURE_ID.fullmatch(bare))):
            return _traffic(table, position)
        elif 1 < count < filled.sum():
            name = table.headings[position].written
            notes.append(f"{name!r} changes, but all rows are taken as one vehicle's. If not, pass --id-column {name}.")
    if seconds is not None and overlaps_much(seconds):
        if (splitting := _column_that_splits(table, seconds)) is not None:
            return _traffic(table, splitting)
        notes.append("many rows share their time. If they are several vehicles', pass --id-column COLUMN and --ego ID.")
    notes += [] if notes else list(_alternating_labels(table))
    if single is None:
        return Traffic(alone, notes=tuple(notes))
    vehicle = _traffic(table, single, keeps_nameless=True).vehicles
    return Traffic(vehicle, table.headings[single].written, tuple(notes))


def _alternating_labels(table: Table) -> Iterator[str]:
    """Vehicles that report at their own instants share no time, so only their taking turns gives them away."""
    positions = [at for at, heading in enumerate(table.headings) if _LABEL.fullmatch(heading.name)]
    table.load(positions)
    for position in positions:
        labels, name = table.texts(position), table.headings[position].written
        labels = labels[labels != ""]
        if (labels[1:] != labels[:-1]).sum() > max(len(labels) / 2, 2 * len(np.unique(labels))):
            yield f"{name!r} alternates, but all rows are taken as one vehicle's. If not, pass --id-column {name}."


def _id_columns(table: Table) -> Iterator[int]:
    for pattern in (_SURE_ID, _NAME, _UNSURE_ID):
        for position, heading in enumerate(table.headings):
            is_block = heading.exact.startswith("#") and heading.name[:1].isdigit()
            if pattern.fullmatch(bare_name(heading)) and not is_block and position not in table.repeated:
                yield position


def _ids(table: Table, position: int) -> NDArray[Any]:
    """pandas writes the id 7 as 7.0 if the column has a hole."""
    ids = table.texts(position)
    distinct, codes = np.unique(ids, return_inverse=True)
    tidy = [re.sub(r"^(-?\d+)\.0+$", r"\1", each) for each in distinct.tolist()]
    return np.array(tidy, dtype=ids.dtype)[codes]


def _are_vehicles(ids: NDArray[Any], count: int, time: Series | None, *, is_sure: bool) -> bool:
    if count == len(ids):  # It numbers the rows, unless they are one instant's.
        return time is not None and time.min() == time.max()
    overlaps = time is not None and bool(((np.diff(time) <= 0) & (ids[1:] != ids[:-1])).any())
    return is_sure or overlaps or takes_turns(ids)


def overlaps_much(seconds: Series) -> bool:
    return len(seconds) > 2 and len(np.unique(seconds)) <= (1 - _LEAST_SHARE_OF_REPEATS) * len(seconds)


def _column_that_splits(table: Table, seconds: Series) -> int | None:
    """Find ids under any heading: text or whole numbers that leave each instant at most once to each of them."""
    table.load(range(len(table.headings)))
    instants = len(np.unique(seconds))
    for position, heading in enumerate(table.headings):
        try:
            values = table.values(position)
        except LocatedError:
            continue
        if not is_text(values) and not _ANY_ID.fullmatch(heading.name):
            continue
        groups = _groups(_ids(table, position))
        rises = all((np.diff(seconds[rows]) > 0).all() for rows in groups.values())
        if rises and "" not in groups and 1 < len(groups) <= len(seconds) / min(2, instants):
            return position
    return None


def _groups(ids: NDArray[Any]) -> dict[str, Rows]:
    """In the order of their first rows."""
    order = np.argsort(ids, kind="stable")
    in_order = ids[order]
    groups = np.split(order, np.flatnonzero(in_order[1:] != in_order[:-1]) + 1)
    return {str(ids[rows[0]]): rows for rows in sorted(groups, key=lambda rows: int(rows[0]))}


def _traffic(table: Table, position: int, *, keeps_nameless: bool = False) -> Traffic:
    groups = _groups(_ids(table, position))
    nameless = groups.pop("", None)
    if not groups:
        raise table.fault(position, None, "it is empty, so it tells no vehicles apart.")
    if nameless is not None and (filled := _first_row_with_values(table, nameless)) is not None:
        if not keeps_nameless:
            raise table.fault(position, filled, "the row has values, but no id says whose they are.")
        groups = {key: np.arange(len(table)) for key in groups}
    if len(groups) > 1:
        _refuse_several_recordings(table)
    names = _names(table, groups)
    return Traffic(
        [Vehicle(key, names.get(key, ""), rows) for key, rows in groups.items()], table.headings[position].written
    )


def _first_row_with_values(table: Table, rows: Rows) -> int | None:
    """SUMO writes a row with only the time for a step without vehicles, and a block may be unused."""
    if isinstance(table, StackedTable):
        return None
    table.load(range(len(table.headings)))
    cells = sum(table.texts(position)[rows] != "" for position in range(len(table.headings)))
    filled = rows[np.asarray(cells) > 1]
    return int(filled[0]) if len(filled) else None


def _names(table: Table, groups: dict[str, Rows]) -> dict[str, str]:
    """A name counts if it is one vehicle's alone."""
    for position, heading in enumerate(table.headings):
        if _NAME.fullmatch(bare_name(heading)):
            texts = table.texts(position)
            names = {key: str(texts[rows[0]]) for key, rows in groups.items() if (texts[rows] == texts[rows[0]]).all()}
            counts = dict(zip(*np.unique(list(names.values()), return_counts=True), strict=True))
            return {key: name for key, name in names.items() if counts[name] == 1}
    return {}


def _refuse_several_recordings(table: Table) -> None:
    for position, heading in enumerate(table.headings):
        if bare_name(heading) in _RECORDINGS and len(found := _groups(_ids(table, position))) > 1:
            raise table.fault(
                position, None, f"the vehicles are those of {len(found):,} recordings. Save each in a file of its own."
            )
