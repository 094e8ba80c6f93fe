"""Refusing a library whose structures would be misread, which would otherwise go unnoticed."""

import ctypes
import functools
import re
from pathlib import Path

import numpy as np

from adsearch_simulators.esmini.library import NO_JUNCTION, SPOT, STATE, WHEEL, Spot, State, load, unknown_version
from adsearch_simulators.esmini.player import MAIN, MAP, Files, Player, play

_MAJOR = 3
_STATED = re.compile(r"esmini GIT REV: (v(\d+)\.\S*)")
_UNTOUCHED = 0xA5
_ROAD = """<OpenDRIVE><header revMajor="1" revMinor="6"/><road id="7" junction="-1" length="40">
<planView><geometry s="0" x="100" y="200" hdg="0" length="40"><line/></geometry></planView>
<lanes><laneSection s="0"><center><lane id="0" type="none"/></center>
<right><lane id="-1" type="driving"><width sOffset="0" a="4" b="0" c="0" d="0"/></lane></right>
</laneSection></lanes></road></OpenDRIVE>"""
_ONE_CAR = f"""<OpenSCENARIO><FileHeader revMajor="1" revMinor="2" description="" author=""/>
<RoadNetwork><LogicFile filepath="{MAP}"/></RoadNetwork>
<Entities><ScenarioObject name="car"><Vehicle name="car" vehicleCategory="car">
<BoundingBox><Center x="1.5" y="0.25" z="0.7"/><Dimensions length="4.5" width="1.75" height="1.4"/></BoundingBox>
<Performance maxSpeed="70" maxAcceleration="5" maxDeceleration="10"/><Axles>
<FrontAxle maxSteering="0.5" wheelDiameter="0.6" trackWidth="1.5" positionX="2.75" positionZ="0.3"/>
<RearAxle maxSteering="0" wheelDiameter="0.6" trackWidth="1.5" positionX="0" positionZ="0.3"/></Axles>
</Vehicle></ScenarioObject></Entities>
<Storyboard><Init><Actions><Private entityRef="car"><PrivateAction><TeleportAction><Position>
<WorldPosition x="0" y="0"/></Position></TeleportAction></PrivateAction></Private></Actions></Init></Storyboard>
</OpenSCENARIO>"""


def one_car_on(road_network: str, origin: Path) -> Files:
    """Return a scenario with entity 0 alone, to be moved about on a map."""
    return Files(origin, {MAIN: _ONE_CAR, MAP: road_network})


@functools.cache
def load_checked(name: str) -> ctypes.CDLL:
    """A build may not state its version, so the library must also report a known car on a known road correctly."""
    library, files = load(name), one_car_on(_ROAD, Path("the check of its version"))
    with play(library, files):
        pass
    if (stated := _STATED.search(files.log)) and int(stated[2]) != _MAJOR:
        raise unknown_version(name, f"it is {stated[1]}")
    with play(library, files) as player:
        if not _reports_correctly(player):
            raise unknown_version(name, "its structures differ from those of version 3")
    return library


def _reports_correctly(player: Player) -> bool:
    player.place(0, 110.0, 198.5, 0.125, 6.0)
    readings = (
        (lambda: player.wheel(0, 0), WHEEL, (2.75, 1.0)),
        (lambda: player.state(0), STATE, State(110, 198.5, 0, 0.125, 0, 6, 1.5, 0.25, 1.75, 4.5, 1, 255)),
        (lambda: player.spot(0) or (), SPOT, Spot(110, 198.5, 0, 7, NO_JUNCTION, -1, 0.5, 10)),
    )
    for read, layout, expected in readings:
        ctypes.memset(player.buffer, _UNTOUCHED, len(player.buffer))
        found = read()
        fits = set(player.buffer.raw[layout.size :]) == {_UNTOUCHED}
        if not (fits and len(found) == len(expected) and np.allclose(found, expected, rtol=0, atol=1e-6)):
            return False
    return True
