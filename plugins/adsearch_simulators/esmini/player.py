"""One scenario under way in the library, which is kept silent and leaves no files."""

import contextlib
import ctypes
import locale
import math
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from adsearch_simulators.esmini.library import ON_CHANGE, SPOT, STATE, WHEEL, Spot, State
from pytest_adsearch.errors import InputError

MAIN, MAP = "adsearch_scenario.xosc", "adsearch_map.xodr"
_ACTION, _RUNNING = 7, 2  # A kind of storyboard element, and one of its states.
_LANE_CENTRE, _WHERE_IT_IS = 0, 2  # Ways to look ahead.
_NO_ROAD = -1
_ROOM = 4096  # Bytes for the library to write a structure to, even if it is a version with a larger one.
_ERROR = re.compile(r"\[[-\d.]*\] \[error\] ")
_HARMLESS = re.compile("Unsupported geo reference|Unsupported object type: .* NONE|INFO: |unknown road signal")
_LOCK = threading.RLock()  # The library holds one scenario for the whole process.
_playing = False


@dataclass
class Files:
    """What esmini is given: texts by file name, `MAIN` among them. `origin` is the user's file that they stand for."""

    origin: Path
    texts: Mapping[str, str]
    seed: int = 0
    log: str = field(default="", init=False)  # What esmini has logged, once it is closed.

    def errors(self) -> list[str]:
        """Return the errors in the log, except those about parts of a map that no drive depends on."""
        found = (_ERROR.sub("", line) for line in self.log.splitlines() if _ERROR.match(line))
        messages = dict.fromkeys(line.removeprefix("Exception: ").strip() for line in found)
        return [message for message in messages if not _HARMLESS.match(message)]


class Player:
    def __init__(self, library: ctypes.CDLL) -> None:
        self.library = library
        self.buffer = ctypes.create_string_buffer(_ROOM)
        self._address = ctypes.addressof(self.buffer)

    def step(self, seconds: float) -> bool:
        """Return False, with no time gone by, once the storyboard has stopped."""
        self.library.SE_StepDT(seconds)
        return not self.library.SE_GetQuitFlag()

    def numbers(self) -> list[int]:
        """Return the numbers of all that is in the world now."""
        return list(map(self.library.SE_GetId, range(self.library.SE_GetNumberOfObjects())))

    def entities(self) -> dict[str, int]:
        """Return the same by name, except for ghosts, which only show a controller the way."""
        numbers = self.numbers()
        ghosts = set(map(self.library.SE_GetObjectGhostId, numbers))
        name_of = self.library.SE_GetObjectName
        return {name_of(number).decode(errors="replace"): number for number in numbers if number not in ghosts}

    def state(self, number: int) -> State:
        self.library.SE_GetObjectState(number, self._address)
        return State._make(STATE.unpack_from(self.buffer))

    def wheels(self, number: int) -> int:
        return max(int(self.library.SE_GetObjectNumberOfWheels(number)), 0)

    def wheel(self, number: int, index: int) -> tuple[float, float]:
        """Return how far a wheel is ahead of the reference point, and the road's friction under it."""
        self.library.SE_GetObjectWheelData(number, index, self._address)
        return WHEEL.unpack_from(self.buffer)

    def spot(self, number: int) -> Spot | None:
        """Return where an entity's reference point is, if there is a map."""
        code = self.library.SE_GetRoadInfoAtDistance(number, 0.0, self._address, _WHERE_IT_IS, False)
        return None if code == _NO_ROAD else Spot._make(SPOT.unpack_from(self.buffer))

    def look(self, number: int, metres: float) -> tuple[Spot | None, bool]:
        """Return the lane's centre so far along an entity's lane or route, or else at its end, and whether it ends."""
        code = self.library.SE_GetRoadInfoAlongRoute(number, metres, self._address, _LANE_CENTRE, False)
        return None if code == _NO_ROAD else Spot._make(SPOT.unpack_from(self.buffer)), code < 0

    def place(self, number: int, x: float, y: float, heading: float, speed: float) -> None:
        """Put an entity's reference point somewhere. esmini then does not move it along its lane in the next step."""
        self.library.SE_ReportObjectPosXYH(number, x, y, heading)
        self.library.SE_ReportObjectSpeed(number, speed)
        self.library.SE_ReportObjectVel(number, speed * math.cos(heading), speed * math.sin(heading), 0.0)

    def map_file(self) -> Path | None:
        name = self.library.SE_GetODRFilename()
        return Path(os.fsdecode(name)) if name else None

    def road_name(self, road: int) -> str:
        return str(self.library.SE_GetRoadIdString(road).decode(errors="replace"))


@contextlib.contextmanager
def play(library: ctypes.CDLL, files: Files, on_action: Callable[[str, bool], None] | None = None) -> Iterator[Player]:
    """Start a scenario. `on_action` hears each action's name when its state changes, and whether it runs now."""

    def on_change(name: bytes, kind: int, state: int, path: bytes) -> None:
        if on_action and kind == _ACTION:
            on_action(name.decode(errors="replace"), state == _RUNNING)

    callback = ON_CHANGE(on_change)
    with _alone(), tempfile.TemporaryDirectory(prefix="adsearch-esmini-", ignore_cleanup_errors=True) as folder:
        for name, text in files.texts.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        with open(Path(folder, "log.txt"), "w+b") as log:
            if on_action:
                library.SE_RegisterStoryBoardElementStateChangeCallback(callback)
            try:
                started = _start(library, Path(folder), files)
                # Everything is read by now. Should the process be killed during the drive, nothing stays behind.
                shutil.rmtree(folder, ignore_errors=True)
                if started:
                    yield Player(library)
            finally:
                library.SE_Close()
                library.SE_UnsetOption(b"logfile_path")
                logged = log.read().decode(errors="replace")
                files.log = logged.replace(str(Path(folder, MAIN)), str(files.origin)).replace(folder + os.sep, "")
    if not started:
        reasons = [line for line in files.errors() if line != "Failed to initialize scenario player"]
        raise InputError(f"esmini refuses {files.origin}: {'; '.join(reasons) or 'it gives no reason'}")


@contextlib.contextmanager
def _alone() -> Iterator[None]:
    global _playing
    with _LOCK:
        if _playing:
            raise InputError("esmini plays one scenario at a time in a process. Do not call it from a controller.")
        _playing = True
        previous = locale.setlocale(locale.LC_ALL)  # esmini sets the locale of the whole process.
        try:
            yield
        finally:
            _playing = False
            locale.setlocale(locale.LC_ALL, previous)


def _start(library: ctypes.CDLL, folder: Path, files: Files) -> bool:
    library.SE_SetOptionPersistent(b"disable_stdout")
    library.SE_UnsetOption(b"disable_log")
    library.SE_SetOptionValue(b"logfile_path", os.fsencode(folder / "log.txt"))
    library.SE_SetOptionValue(b"log_level", b"error")
    library.SE_ClearPaths()
    for path in (folder, files.origin.parent):
        library.SE_AddPath(os.fsencode(path))
    library.SE_SetSeed(files.seed % 2**32)
    # A user's own configuration could open windows and servers, write recordings, or switch the controllers off.
    configuration = os.environ.pop("ESMINI_CONFIG_FILE", None)
    try:
        return bool(library.SE_Init(os.fsencode(folder / MAIN), 0, 0, 0, 0) == 0)
    finally:
        if configuration is not None:
            os.environ["ESMINI_CONFIG_FILE"] = configuration
