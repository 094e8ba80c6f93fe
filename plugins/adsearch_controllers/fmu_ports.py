"""What an FMU's model description says about a port: its type, its range and its unit."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pytest_adsearch.errors import InputError

_CASTS: dict[str, Callable[[Any], Any]] = {
    "Real": float,
    "Float32": float,
    "Float64": float,
    "Boolean": bool,
    "String": str,
}
_LARGEST_FLOAT32 = 3.4028234663852886e38
_LIMITS: dict[str, tuple[float, float]] = {
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
    "Integer": (-(2**31), 2**31 - 1),
    "Float32": (-_LARGEST_FLOAT32, _LARGEST_FLOAT32),
}


class Unit(NamedTuple):
    """A value in this unit is `factor * value + offset` in the SI unit `base`."""

    base: str
    factor: float = 1.0
    offset: float = 0.0


_SPELLINGS = {
    Unit("m"): "m meter meters metre metres",
    Unit("m", 0.01): "cm",
    Unit("m", 0.001): "mm",
    Unit("m", 1000): "km",
    Unit("m", 0.3048): "ft",
    Unit("s"): "s sec second seconds",
    Unit("s", 0.001): "ms",
    Unit("m/s"): "m/s m.s-1 m/sec mps",
    Unit("m/s", 1 / 3.6): "km/h km/hr km.h-1 kph kmh",
    Unit("m/s", 0.44704): "mph mi/h",
    Unit("m/s²"): "m/s² m/s2 m/s^2 m.s-2 m/s/s mps2",
    Unit("m/s²", 9.80665): "g gn",
    Unit("rad"): "rad radian radians",
    Unit("rad", math.pi / 180): "deg degree degrees °",
    Unit("1/m"): "1/m m-1 rad/m",
    Unit("1"): "1 -",
    Unit("1", 0.01): "%",
}
UNITS = {name: unit for unit, names in _SPELLINGS.items() for name in names.split()}
# By the exponents of m, s and rad.
_BASES = {
    (1, 0, 0): "m",
    (0, 1, 0): "s",
    (1, -1, 0): "m/s",
    (1, -2, 0): "m/s²",
    (0, 0, 1): "rad",
    (-1, 0, 0): "1/m",
    (-1, 0, 1): "1/m",
}
_FIELDS = {
    "s": "time dt ttc",
    "m": "x y s offset gap light_distance sensor_range right_lane left_lane lane_width length width wheelbase",
    "m/s": "speed s_speed offset_speed lead_speed target_speed speed_limit",
    "m/s²": "accel max_accel max_brake",
    "rad": "heading steer heading_error keep_lane",
    "1/m": "road_curvature",
    "1": "light grade friction",
}
FIELD_UNITS = {field: unit for unit, fields in _FIELDS.items() for field in fields.split()}


class Port(NamedTuple):
    name: str
    reference: int
    type: str
    low: float
    high: float
    unit: str  # As the FMU or the user spells it, or empty.

    def cast(self, value: Any) -> Any:
        return _CASTS.get(self.type, round)(value)

    def takes(self, value: Any) -> bool:
        """Whether the value fits. The FMU would get a whole number that does not as its last bits: 280 as 24."""
        try:
            cast = self.cast(value)
        except (TypeError, ValueError, OverflowError):
            return False
        return self.type in ("Boolean", "String") or self.low <= cast <= self.high

    def describe(self) -> str:
        if (self.low, self.high) == (-math.inf, math.inf):
            return f"of the type {self.type}"
        return f"of the type {self.type}, from {self.low:g} to {self.high:g} {self.unit}".rstrip()


def port_of(variable: Any, fmi_version: str, unit: str | None) -> Port:
    def declared(attribute: str) -> Any:
        own = getattr(variable, attribute)
        return getattr(variable.declaredType, attribute, None) if own is None else own

    kind = variable.type
    if kind == "Enumeration":
        kind = "Integer" if fmi_version.startswith("2") else "Int64"
    low, high = _LIMITS.get(kind, (-math.inf, math.inf))
    if items := [int(item.value) for item in getattr(variable.declaredType, "items", None) or ()]:
        low, high = min(items), max(items)
    if declared("min") is not None:
        low = max(low, float(declared("min")))
    if declared("max") is not None:
        high = min(high, float(declared("max")))
    return Port(variable.name, variable.valueReference, kind, low, high, unit or (declared("unit") or "").strip())


def unit_of(port: Port, field: str, definitions: Any) -> Unit:
    """Return the unit of a port that is wired to a field of `EgoState`. A port with no unit has the field's."""
    wanted = FIELD_UNITS[field]
    if not port.unit:
        return Unit(wanted)
    unit = _defined(port.unit, definitions) or UNITS.get(port.unit.lower().replace(" ", ""))
    if unit is None or unit.base != wanted:
        known = ", ".join(names.split()[0] for each, names in _SPELLINGS.items() if each.base == wanted)
        raise InputError(
            f"the port {port.name!r} is in {port.unit!r}, which cannot be converted to or from {field!r}, in {wanted}. "
            f"Check the wiring, or give its unit in units={{{port.name!r}: ...}}, as one of: {known}."
        )
    return unit


def _defined(name: str, definitions: Any) -> Unit | None:
    """Return what the FMU itself says that a unit is. Some exporters list only its name."""
    base = next((each.baseUnit for each in definitions if each.name == name), None)
    if base is None:
        return None
    exponents = (base.m, base.s, base.rad)
    if any((base.kg, base.A, base.K, base.mol, base.cd)):
        return Unit("another quantity")
    if not any(exponents) or not base.factor:
        return None
    return Unit(_BASES.get(exponents, "another quantity"), base.factor, base.offset)


def fixed_step(model: Any) -> float | None:
    """Return the step of the FMU's own solver, if it declares that this is fixed."""
    step = model.coSimulation.fixedInternalStepSize
    if step is None and not model.coSimulation.canHandleVariableCommunicationStepSize:
        step = getattr(model.defaultExperiment, "stepSize", None)  # FMI 2 has no other place for it.
    return float(step or 0) or None
