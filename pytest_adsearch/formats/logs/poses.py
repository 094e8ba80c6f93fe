"""Each vehicle's box and velocity, from the columns and conventions of the tool that wrote a table."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pytest_adsearch.errors import InputError
from pytest_adsearch.formats.logs.options import ANY_VEHICLE, Size
from pytest_adsearch.formats.logs.table import Table, bare_name
from pytest_adsearch.formats.logs.vehicles import Traffic, Vehicle
from pytest_adsearch.signals.time_names import Heading
from pytest_adsearch.signals.trace import Series

# Bare names, the surest first. In a pair, {} stands for x and for y.
_POSITIONS = (
    *("{}center", "center{}", "worldposition{}", "{}", "position{}", "pos{}", "location{}", "loc{}", "vehicle{}"),
    *("local{}", "{}pos", "{}position", "{}m", "p{}", "pose{}", "poseposition{}", "translation{}", "global{}"),
)
_VELOCITIES = ("v{}", "{}velocity", "velocity{}", "vel{}", "{}vel")
_HEADINGS = (
    *("worldheadingangle", "heading", "yaw", "psirad", "psi", "h", "theta", "rotationyaw", "orientation", "angle"),
    *("headingrad", "headingdeg", "yawrad", "yawdeg", "vehicleangle"),
)
_SPEEDS = ("speed", "currentspeed", "vehiclespeed", "vvel", "velocity", "v")
_LENGTHS = ("length", "bblength", "vlength", "vehiclelength", "lengthm")
_WIDTHS = ("width", "bbwidth", "vwidth", "vehiclewidth", "widthm")
_PAIRS = (*_POSITIONS, *_VELOCITIES, "bb{}", "extent{}")
_POSE_NAMES = {*(pair.format(axis) for pair in _PAIRS for axis in "xy"), *_HEADINGS, *_SPEEDS, *_LENGTHS, *_WIDTHS}

_FOOT = 0.3048
_IN_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": _FOOT, "feet": _FOOT}
_IN_METRES |= {"m/s": 1.0, "km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "ft/s": _FOOT}
_PEDESTRIAN = 0.5  # Metres, as in the simulators. Data sets give pedestrians no size.
_MOVING = 0.5  # Below this speed in m/s, noise decides the direction of travel.
_FASTEST = 150.0  # m/s
_WORST_RATIO = 10  # Between the speed and the positions. A speed in km/h stays below it.
_WORST_MISFIT = 0.35  # Radians between the usual heading and the direction of travel.


class Poses(NamedTuple):
    """`boxes` has a row for each stamp: the centre's x and y, heading, length, width, vx and vy."""

    time: Series
    boxes: Series


def may_be_pose(heading: Heading) -> bool:
    return bare_name(heading) in _POSE_NAMES or heading.name == "height"


def has_positions(table: Table) -> bool:
    return _pair(table, _POSITIONS) is not None


class PoseReader:
    """`notes` collects what had to be assumed."""

    def __init__(self, table: Table, traffic: Traffic, seconds: Series, is_timed: bool, sizes: dict[str, Size]) -> None:
        self._table, self._seconds, self._is_timed = table, seconds, is_timed
        self.notes: list[str] = []
        self._default_size = sizes.get(ANY_VEHICLE)
        self._sizes = {traffic.named(name, "--size"): size for name, size in sizes.items() if name != ANY_VEHICLE}
        table.load(at for at, heading in enumerate(table.headings) if may_be_pose(heading))
        names = {bare_name(heading) for heading in table.headings}
        self._is_ngsim = {"localx", "vlength", "globaltime"} <= names or {"localx", "vlength", "frameid"} <= names
        self._is_highd = {"x", "width", "height", "xvelocity"} <= names and "length" not in names
        self._is_sumo = {"vehicleangle", "vehiclex"} <= names or {"angle", "x", "pos", "slope"} <= names
        self._is_esmini_record = {"x", "h", "p", "r"} <= names
        self._positions: tuple[int, ...] = _pair(table, _POSITIONS) or ()
        self._x, self._y = map(self._metres, self._positions)
        self._travel = np.full((2, len(table)), np.nan)
        for vehicle in traffic.vehicles:
            self._travel[:, vehicle.rows] = self._differences(vehicle)
        speeds = np.nan_to_num(np.hypot(*self._travel))
        self._moving = speeds > (_MOVING if is_timed else 0.05 * speeds.max())
        self._check_scale(speeds)
        self._heading = self._headings()
        self._velocity = self._velocities()
        self._length, self._width = self._logged_sizes()
        offsets = _pair(table, ("bb{}",))
        self._offsets = None if offsets is None else np.array([self._metres(at) for at in offsets])

    def poses(self, vehicle: Vehicle, ego: Poses | None = None) -> Poses:
        rows = vehicle.rows
        x, y = self._x[rows], self._y[rows]
        for position, values in zip(self._positions, (x, y), strict=True):
            if not np.isfinite(values).all():
                raise self._table.fault(position, int(rows[np.isfinite(values).argmin()]), "the position has a hole.")
        heading = self._completed_heading(vehicle, ego)
        length, width, ahead, left = self._box(vehicle)
        if self._is_highd:  # Its position is a corner of a box that lies along the axes.
            x, y = x + length / 2, y + width / 2
        cos, sin = np.cos(heading), np.sin(heading)
        centre = x + ahead * cos - left * sin, y + ahead * sin + left * cos
        velocity = np.where(np.isnan(self._velocity[:, rows]), self._travel[:, rows], self._velocity[:, rows])
        columns = np.broadcast_arrays(*centre, np.unwrap(heading), length, width, *np.nan_to_num(velocity))
        return Poses(self._seconds[rows], np.stack(columns, axis=1))

    @property
    def knows_velocity(self) -> bool:
        return self._is_timed or not np.isnan(self._velocity).all()

    def _metres(self, position: int) -> Series:
        values, unit = self._table.values(position), self._table.headings[position].unit.lower()
        if values.dtype.kind != "f":
            raise self._table.fault(position, 0, "a pose needs numbers.")
        if unit not in ("", "-", *_IN_METRES):
            raise self._table.fault(
                position, None, f"{unit!r} is no unit of a pose. Use one of {', '.join(_IN_METRES)}."
            )
        metres: Series = values * _IN_METRES.get(unit, _FOOT if self._is_ngsim else 1.0)
        return metres

    def _check_scale(self, travelled: Series) -> None:
        """Positions in degrees or centimetres would make every distance wrong."""
        table, position = self._table, self._positions[0]
        if not self._is_timed or table.headings[position].unit.lower() in _IN_METRES:
            return
        problem = None
        if self._moving.any() and (usual := np.median(travelled[self._moving])) > _FASTEST:
            problem = f"vehicles travel at {usual:.3g} m/s"
        elif (at := _first(table, _SPEEDS)) is not None:
            logged = np.abs(self._metres(at))
            compared = (logged > _MOVING) & (travelled > 0)
            ratio = np.median(travelled[compared] / logged[compared]) if compared.any() else 1
            if not 1 / _WORST_RATIO < ratio < _WORST_RATIO:
                problem = f"vehicles travel {ratio:.3g} times as fast as {table.headings[at].written!r} says"
        if problem:
            remedy = "Give the units of position and time in the headings, as in 'x [cm]'. Project degrees to metres."
            raise table.fault(position, None, f"the positions do not seem to be metres: {problem}. {remedy}")

    def _differences(self, vehicle: Vehicle) -> Series:
        """The velocity that the positions show."""
        time, first, inverse = np.unique(self._seconds[vehicle.rows], return_index=True, return_inverse=True)
        if len(time) == 1:
            return np.full((2, len(vehicle.rows)), np.nan)
        return np.array([np.gradient(axis[vehicle.rows][first], time)[inverse] for axis in (self._x, self._y)])

    def _headings(self) -> Series:
        """Radians from the x axis. Logs also use degrees, and compass bearings: the direction of travel tells which."""
        position = _first(self._table, _HEADINGS)
        if self._is_highd:
            return np.zeros(len(self._table))
        if position is None or self._table.values(position).dtype.kind != "f":
            return np.full(len(self._table), np.nan)
        logged, heading = self._table.values(position), self._table.headings[position]
        radians, degrees = (
            [logged, -logged, math.pi / 2 - logged],
            [np.radians(each) for each in (logged, -logged, 90 - logged)],
        )
        if self._is_sumo:
            return np.asarray(degrees[2])
        unit = (heading.unit or heading.name[-3:]).lower()
        is_large = np.nan_to_num(np.abs(logged)).max() > math.tau + 0.1
        readings = radians if unit.startswith("rad") else degrees if unit.startswith(("deg", "°")) else None
        if readings is None:
            pairs = zip(degrees, radians, strict=True) if is_large else zip(radians, degrees, strict=True)
            readings = [reading for pair in pairs for reading in pair]
        moving = self._moving & np.isfinite(logged)
        if not moving.any():
            return np.asarray(readings[0])
        course = np.arctan2(self._travel[1, moving], self._travel[0, moving])
        # The sine does not mind a vehicle that reverses.
        misfits = [float(np.abs(np.sin(reading[moving] - course)).mean()) for reading in readings]
        if min(misfits) > _WORST_MISFIT:
            self.notes.append(f"{heading.written!r} does not fit the direction of travel, which is used in its place.")
            return np.full(len(self._table), np.nan)
        return np.asarray(
            next(each for each, misfit in zip(readings, misfits, strict=True) if misfit <= 1.5 * min(misfits) + 1e-3)
        )

    def _velocities(self) -> Series:
        """The logged velocity, unless the positions contradict it: it may be in km/h, or in the vehicle's frame."""
        candidates = []
        if pair := _pair(self._table, _VELOCITIES):
            candidates.append(np.array([self._metres(at) for at in pair]))
        if (speed := _first(self._table, _SPEEDS)) is not None:
            direction = np.where(np.isnan(self._heading), np.arctan2(*self._travel[::-1]), self._heading)
            candidates.append(self._metres(speed) * np.array([np.cos(direction), np.sin(direction)]))
        for velocity in candidates:
            compared = self._moving & np.isfinite(velocity).all(axis=0)
            if not self._is_timed or not compared.any():
                return velocity
            errors = np.hypot(*(velocity - self._travel)[:, compared]) / np.hypot(*self._travel[:, compared])
            if np.quantile(errors, 0.75) < 0.25:
                return velocity
        if candidates:
            self.notes.append(
                "the logged speeds do not fit the positions and the time, so `ttc` uses the positions alone. "
                "Check that positions are in metres."
            )
        return np.full((2, len(self._table)), np.nan)

    def _logged_sizes(self) -> tuple[Series | None, Series | None]:
        if extents := _pair(self._table, ("extent{}",)):  # CARLA gives half of each.
            return 2 * self._metres(extents[0]), 2 * self._metres(extents[1])
        names = (("width",), ("height",)) if self._is_highd else (_LENGTHS, _WIDTHS)
        length, width = (_first(self._table, each) for each in names)
        return (None, None) if length is None or width is None else (self._metres(length), self._metres(width))

    def _box(self, vehicle: Vehicle) -> tuple[Series | float, ...]:
        """Return the length, the width, and how far the centre is ahead of the position and to its left."""
        size = self._sizes.get(vehicle)
        length: Series | float
        width: Series | float
        if size is None and self._length is not None and self._width is not None:
            length, width = self._length[vehicle.rows], self._width[vehicle.rows]
            known = (length > 0) & (width > 0)
            if known.any():
                length, width = (np.where(known, each, each[known].max()) for each in (length, width))
            else:
                size = self._default_size or Size(_PEDESTRIAN, _PEDESTRIAN)
                self.notes.append(f"a road user without a size is taken as {size.length:g} m by {size.width:g} m.")
        elif (size := size or self._default_size) is None:
            raise InputError(
                f"it gives no size for {vehicle}, and `distance`, `ttc` and `collision` need one. Pass metres as in "
                f"--size 4.8x1.8 for all vehicles, or --size {vehicle.label}=4.8x1.8 for one."
            )
        if size is not None:
            length, width = size.length, size.width
            if size.ahead is not None:
                return length, width, size.ahead, 0.0
        if self._offsets is not None:
            return length, width, *np.nan_to_num(self._offsets[:, vehicle.rows])
        if self._is_esmini_record:
            self.notes.append(
                "positions are taken as the centres of the vehicles, but esmini's are usually the rear axles. "
                "Add how far ahead the centre is, as in --size 5x2+1.4."
            )
        is_front = self._is_sumo or self._is_ngsim
        return length, width, -length / 2 if is_front else 0.0, 0.0

    def _completed_heading(self, vehicle: Vehicle, ego: Poses | None) -> Series:
        """Without a logged heading, a vehicle points where it last travelled."""
        rows = vehicle.rows
        heading = self._heading[rows]
        if np.isfinite(heading).all():
            return heading
        course = np.where(self._moving[rows], np.arctan2(self._travel[1, rows], self._travel[0, rows]), np.nan)
        heading = np.where(np.isfinite(heading), heading, course)
        known = np.flatnonzero(np.isfinite(heading))
        if len(known):
            return heading[known[np.maximum(known.searchsorted(np.arange(len(rows)), "right") - 1, 0)]]
        self.notes.append("a vehicle that never moves and has no heading is taken as parallel to the ego car.")
        if ego is None:
            return np.full(len(rows), self._main_direction())
        nearest = np.hypot(ego.boxes[:, 0] - self._x[rows[0]], ego.boxes[:, 1] - self._y[rows[0]]).argmin()
        return np.full(len(rows), ego.boxes[nearest, 2])

    def _main_direction(self) -> float:
        vx, vy = np.nansum(self._travel, axis=1)
        return math.atan2(vy, vx)


def _first(table: Table, names: Sequence[str]) -> int | None:
    positions = {bare_name(heading): at for at, heading in reversed(list(enumerate(table.headings)))}
    return next((positions[name] for name in names if name in positions), None)


def _pair(table: Table, pairs: Sequence[str]) -> tuple[int, int] | None:
    for pair in pairs:
        x, y = (_first(table, [pair.format(axis)]) for axis in "xy")
        if x is not None and y is not None:
            return x, y
    return None
