"""SUMO's car-following models as drivers of the ego car: their parameters, and the worlds that they can take."""

from collections.abc import Mapping

from pytest_adsearch.driving import Native, Vehicle, World
from pytest_adsearch.driving.checks import FINITE, NOT_NEGATIVE, POSITIVE, SHARE, Range
from pytest_adsearch.driving.intent import GRAVITY
from pytest_adsearch.driving.native import COUNT, SWITCH, checked_parameters, would_ignore
from pytest_adsearch.errors import InputError

ACCEL, DECEL = 2.6, 4.5  # Those of SUMO's passenger car, in m/s².

_SHARED = {
    **dict.fromkeys(("accel", "decel", "emergencyDecel", "tau", "actionStepLength"), POSITIVE),
    **dict.fromkeys(("minGap", "startupDelay"), NOT_NEGATIVE),
}
_MODES = ("gapClosingControl", "gapControl", "collisionAvoidance")
_ACC = {
    **{f"{mode}Gain{error}": FINITE for mode in _MODES for error in ("Speed", "Space")},
    "collisionAvoidanceOverride": NOT_NEGATIVE,
}
_COOPERATIVE = {f"{mode}Gain{error}": FINITE for mode in _MODES for error in ("Gap", "GapDot")}
_IDM = {"delta": POSITIVE, "stepping": POSITIVE}

PARAMETERS: Mapping[str, Mapping[str, Range]] = {
    "ACC": {**_SHARED, **_ACC, "speedControlGain": FINITE},
    "CACC": {
        **_SHARED,
        **_ACC,
        **_COOPERATIVE,
        "speedControlGainCACC": FINITE,
        "speedControlMinGap": NOT_NEGATIVE,
        "tauCACCToACC": POSITIVE,
        "connected": SWITCH,
    },
    "IDM": {**_SHARED, **_IDM},
    "EIDM": {
        **_SHARED,
        **_IDM,
        **dict.fromkeys(("tPersDrive", "tPersEstimate", "jerkmax", "Mflatness", "Mbegin"), POSITIVE),
        **dict.fromkeys(("treaction", "sigmaleader", "sigmagap", "sigmaerror", "epsilonacc", "taccmax"), NOT_NEGATIVE),
        "ccoolness": SHARE,
        "seed": COUNT,
    },
    "Krauss": {**_SHARED, "sigma": SHARE, "sigmaStep": POSITIVE, "seed": COUNT},
}


def driver_parameters(driver: Native, world: World) -> dict[str, float]:
    """Return the driver's keywords, with the limits of the ego car filled in."""
    given = checked_parameters(driver, PARAMETERS[driver.name])
    if not given.get("connected") and (unused := sorted(given.keys() & _COOPERATIVE.keys())):
        raise InputError(
            f"{driver!r} would not use {unused[0]}: behind a car that is not connected, CACC drives as ACC does. "
            "Add connected=True."
        )
    ego = world.ego
    if ego.max_accel == 0 or ego.max_brake == 0:
        raise would_ignore(driver, "an Ego.max_accel or Ego.max_brake of 0")
    most_accel, most_brake = min(ego.max_accel, GRAVITY), min(ego.max_brake, GRAVITY)
    emergency = given.get("emergencyDecel", most_brake)
    for name, limit, source in (
        ("accel", most_accel, "Ego.max_accel and the tyres allow"),
        ("emergencyDecel", most_brake, "Ego.max_brake and the tyres allow"),
        ("decel", emergency, "is its emergencyDecel"),
    ):
        if given.get(name, 0) > limit:
            raise InputError(f"{driver!r} asks for more than the {limit:g} m/s² that {source}. Lower {name}.")
    return {"accel": min(ACCEL, most_accel), "decel": min(DECEL, emergency), "emergencyDecel": emergency, **given}


def check_world(driver: Native, world: World) -> None:
    if world.ego.heading != 0:
        raise would_ignore(driver, f"Ego.heading={world.ego.heading:g}")
    for actor in world.actors:
        if isinstance(actor, Vehicle) and actor.oncoming:
            raise would_ignore(driver, f"the oncoming vehicle {actor.name!r}")
