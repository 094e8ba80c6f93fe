"""Finding and loading esmini's shared library, and the layout of its C interface in version 3."""

import cmath
import ctypes
import ctypes.util
import functools
import os
import struct
from ctypes import c_bool, c_char_p, c_double, c_int, c_uint, c_void_p
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pytest_adsearch.errors import InputError, Unsupported

RELEASES = "https://github.com/esmini/esmini/releases"
_FILES = ("libesminiLib.so", "libesminiLib.dylib", "esminiLib.dll")
NO_JUNCTION = 0xFFFFFFFF
VEHICLE, PEDESTRIAN = 1, 2
SEEN_BY_SENSORS = 4


class State(NamedTuple):
    """An entity. The pose is that of its reference point, and the box's centre is `ahead` and `left` of that."""

    x: float
    y: float
    z: float
    heading: float
    pitch: float
    speed: float
    ahead: float
    left: float
    width: float
    length: float
    kind: int
    visibility: int

    @property
    def centre(self) -> complex:
        return complex(self.x, self.y) + complex(self.ahead, self.left) * cmath.rect(1, self.heading)


class Spot(NamedTuple):
    """A place on the map. `heading` is that of the road's own line, and `lane_offset` is to the left of that."""

    x: float
    y: float
    heading: float
    road: int
    junction: int
    lane: int
    lane_offset: float
    s: float


# SE_ScenarioObjectState, SE_RoadInfo and SE_WheelData. An x skips a byte that is not needed.
STATE = struct.Struct("=24x5d8x40xd2d8x2d8xi20xi4x")
# The same for compiled code. `present` is ours, and lies after what the library writes.
STATE_RECORD = np.dtype(
    {
        "names": [*State._fields, "present"],
        "formats": [*["f8"] * 10, "i4", "i4", "i8"],
        "offsets": [24, 32, 40, 48, 56, 112, 120, 128, 144, 152, 168, 192, STATE.size],
    }
)
SPOT = struct.Struct("=2d40xd40xIIi4x2d32x")
WHEEL = struct.Struct("=d40xd8x")  # Metres ahead of the reference point, and the road's friction there.

ON_CHANGE = ctypes.CFUNCTYPE(None, c_char_p, c_int, c_int, c_char_p)
_FUNCTIONS: dict[str, tuple[Any, ...]] = {  # The result, then the arguments.
    "SE_Init": (c_int, c_char_p, c_int, c_int, c_int, c_int),
    "SE_Close": (None,),
    "SE_StepDT": (c_int, c_double),
    "SE_AddPath": (c_int, c_char_p),
    "SE_ClearPaths": (None,),
    "SE_SetSeed": (None, c_uint),
    "SE_SetOptionPersistent": (c_int, c_char_p),
    "SE_SetOptionValue": (c_int, c_char_p, c_char_p),
    "SE_UnsetOption": (c_int, c_char_p),
    "SE_RegisterStoryBoardElementStateChangeCallback": (None, ON_CHANGE),
    "SE_GetQuitFlag": (c_int,),
    "SE_GetODRFilename": (c_char_p,),
    "SE_GetNumberOfObjects": (c_int,),
    "SE_GetId": (c_int, c_int),
    "SE_GetObjectName": (c_char_p, c_int),
    "SE_GetObjectGhostId": (c_int, c_int),
    "SE_GetObjectState": (c_int, c_int, c_void_p),
    "SE_GetObjectNumberOfWheels": (c_int, c_int),
    "SE_GetObjectWheelData": (c_int, c_int, c_int, c_void_p),
    "SE_GetRoadInfoAlongRoute": (c_int, c_int, c_double, c_void_p, c_int, c_bool),
    "SE_GetRoadInfoAtDistance": (c_int, c_int, c_double, c_void_p, c_int, c_bool),
    "SE_GetRoadIdString": (c_char_p, c_uint),
    "SE_GetRoadIdFromString": (c_uint, c_char_p),
    "SE_ReportObjectPosXYH": (c_int, c_int, c_double, c_double, c_double),
    "SE_ReportObjectRoadPos": (c_int, c_int, c_uint, c_int, c_double, c_double),
    "SE_ReportObjectSpeed": (c_int, c_int, c_double),
    "SE_ReportObjectVel": (c_int, c_int, c_double, c_double, c_double),
}


def find(given: str | os.PathLike[str] | None) -> str:
    """Return a name by which the library loads."""
    source = "Esmini(library=...)" if given else "ESMINI_PATH"
    if named := given or os.environ.get("ESMINI_PATH"):
        path = Path(named).expanduser()
        for candidate in (path, *(path / folder / name for folder in ("", "bin", "lib") for name in _FILES)):
            if candidate.is_file():
                return str(candidate.resolve())
        raise InputError(  # No skip: with a mistyped path, a build would pass with nothing played.
            f"{source} is {str(named)!r}, but {' or '.join(_FILES)} is not there. Give the library or its folder. "
            f"Get esmini 3 from {RELEASES}."
        )
    for name in _on_search_path():
        try:
            ctypes.CDLL(name)
        except OSError:
            continue
        return name
    raise Unsupported(
        f"esmini's library is not found. Get esmini 3 from {RELEASES}, and set ESMINI_PATH to its folder."
    )


def _on_search_path() -> list[str]:
    folders = [Path(folder) for folder in os.get_exec_path()]  # A release keeps the library beside its programs.
    beside = [str(folder / name) for folder in folders for name in _FILES if os.path.isfile(folder / name)]
    return [*_FILES, *beside, *filter(None, [ctypes.util.find_library("esminiLib")])]


@functools.cache
def load(name: str) -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(name)
    except OSError as error:
        raise InputError(f"{name} does not load: {error}. Get esmini 3 for this system from {RELEASES}.") from None
    for function, (result, *arguments) in _FUNCTIONS.items():
        if not hasattr(library, function):
            raise unknown_version(name, f"it has no function {function}")
        getattr(library, function).restype = result
        getattr(library, function).argtypes = arguments
    return library


def unknown_version(name: str, reason: str) -> InputError:
    return InputError(f"{name} is not a version of esmini whose layout is known: {reason}. Get 3.6 from {RELEASES}.")
