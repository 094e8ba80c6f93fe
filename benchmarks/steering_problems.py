"""Problems with actions, made to differ in actions, steps, state, margins and noise. The learners' defaults were
chosen on `PROBLEMS`. `NEURAL` played no part in that."""

import functools
import math
import random

from adsearch_scenarios import convoy
from adsearch_scenarios.town_following import LENGTH, SHAPES, WIDTH
from adsearch_simulators.metadrive.simulator import MetaDrive
from pytest_adsearch import Actions, Real, Requirement, Scenario
from pytest_adsearch.driving import Ego, Native, Road, Vehicle, World

# Resonance: only pushes in time with the motion build it up. Margins are hundredths of a radian.
TRAILER = Scenario(
    "trailer", {}, actions=Actions(["calm", "gust_left", "gust_right"], steps=200, state={"sway": 0.02, "rate": 0.03})
)
TRAILER_REQUIREMENTS = [
    Requirement("sway", "always(abs(sway) < 0.16)"),
    Requirement("jackknife", "always(abs(sway) < 0.24)"),
    Requirement("rate", "always(abs(rate) < 0.3)"),
]


def trailer(case):
    sway = rate = 0.0
    history = {"sway": [], "rate": []}
    for _ in range(200):
        push = {"calm": 0.0, "gust_left": 0.05, "gust_right": -0.05}[case.act({"sway": sway, "rate": rate})]
        rate += 0.1 * (push - 1.7 * math.sin(sway) - 0.1 * rate)
        sway += 0.1 * rate
        history["sway"].append(sway)
        history["rate"].append(rate)
    return history


# Many actions, most of them of no use; no state; plain functions; margins in thousands; one that cannot be violated.
BATTERY = Scenario(
    "battery",
    {},
    actions=Actions(
        [
            "cruise",
            "climb",
            "descend",
            "sprint",
            "heat",
            "cool",
            "charge",
            "radio",
            "wipers",
            "lights",
            "horn",
            "seats",
        ],
        steps=40,
    ),
)
BATTERY_REQUIREMENTS = [
    Requirement("hot", lambda trace: 62 - trace["temperature"].max()),
    Requirement("empty", lambda trace: trace["charge"].min() - 9000),
    Requirement("plating", lambda trace: 1 - trace["plating"][-1]),
    Requirement("regeneration", lambda trace: 4000 - trace["spilled"][-1]),
    Requirement("voltage", lambda trace: 1e-3 * (1 + trace["charge"].min() / 50_000)),
]


def battery(case):
    charge, temperature, plating, spilled = 40_000.0, 25.0, 0.0, 0.0
    rows = []
    for _ in range(40):
        action = case.act({})
        draw = {"climb": 900, "sprint": 1100, "descend": -600, "charge": -1000, "heat": 400, "cool": 400}.get(
            action, 200
        )
        draw *= 0.4 if draw > 0 and temperature > 45 else 1
        temperature += (draw / 900) ** 2 + {"heat": 1.2, "cool": -1.8}.get(action, 0) - 0.01 * (temperature - 25)
        plating += max(0.0, 5 - temperature) * max(0, -draw) / 100_000
        spilled += max(0.0, charge - draw - 50_000) if action == "descend" else 0
        charge = min(50_000.0, charge - draw)
        rows.append((charge, temperature, plating, spilled))
    return dict(zip(("charge", "temperature", "plating", "spilled"), zip(*rows, strict=True), strict=True))


# Static variables, noise, early ends, a response formula, and signals that are only in the trace.
MERGE = Scenario(
    "merge",
    {"speed": Real(15, 30), "ahead": Real(-20, 40), "grip": Real(0.5, 1.0)},
    actions=Actions(["keep", "faster", "slower", "inward", "outward"], steps=100, state={"ahead": 4.0, "side": 0.5}),
)
MERGE_REQUIREMENTS = [
    Requirement("no_crash", "always(clearance > 0)"),
    Requirement("recovers", "always(headway < 0.6 -> eventually[0, 4](headway > 0.6))"),
    Requirement("flow", "always(speed > 3)"),
    Requirement("smooth", "always(effort < 130)"),
]


def merge(case):
    noise = random.Random(case.seed)
    speed = other = case.speed
    ahead, side, effort = case.ahead, 3.5, 0.0
    rows = []
    for step in range(100):
        action = case.act({"time": step * 0.2, "ahead": ahead, "side": side})
        other = max(0.0, other + {"faster": 0.3, "slower": -0.6}.get(action, 0.0))
        if action == "outward" or (action == "inward" and ahead > 6):
            side = min(3.5, max(0.0, side + (0.15 if action == "outward" else -0.15)))
        accel = min(1.5, 0.5 * (case.speed - speed))
        if side + noise.gauss(0, 0.1) < 2.1 and ahead > 0:
            accel = min(accel, 0.25 * (ahead + noise.gauss(0, 0.5) - 3 - 1.2 * speed) + 0.8 * (other - speed))
        accel = max(accel, -8 * case.grip, -speed / 0.2)
        speed += 0.2 * accel
        ahead += 0.2 * (other - speed)
        effort += 0.2 * accel**2
        clearance = max(ahead, -ahead - 9, side - 1.8)
        headway = ahead / max(speed, 1) if side < 2.1 and ahead > 0 else 5
        rows.append((step * 0.2 + 0.2, clearance, headway, speed, effort))
        if clearance <= 0:
            break
    return dict(zip(("time", "clearance", "headway", "speed", "effort"), zip(*rows, strict=True), strict=True))


# A second car-following problem: the actions move the lead car's pedal a little, so their effect comes late.
PEDAL = Scenario(
    "pedal",
    {},
    actions=Actions(
        ["wait", "pedal_down", "pedal_up", "more_rain", "less_rain", "darker", "lighter"],
        steps=120,
        state={"gap": 2.0, "closing": 1.0},
    ),
)
PEDAL_REQUIREMENTS = [
    Requirement("no_crash", "always(gap > 0)"),
    Requirement("ttc", "always(ttc > 1.5)"),
    Requirement("in_touch", "always(gap < 110)"),
    Requirement("arrives", "eventually(travelled > 100)"),
]


def pedal(case):
    gap, speed, lead, push, rain, dark, travelled = 35.0, 18.0, 18.0, 0.0, 0.0, 0.0, 0.0
    seen, rows = [], []
    for _ in range(120):
        closing = speed - lead
        now = {
            "gap": gap,
            "closing": closing,
            "ttc": gap / closing if closing > 0 else math.inf,
            "travelled": travelled,
        }
        rows.append(now)
        if gap <= 0:
            break
        action = case.act(now)
        push = max(-5.0, min(2.0, push + {"pedal_down": 0.25, "pedal_up": -0.25}.get(action, 0.0)))
        rain = max(0.0, min(1.0, rain + {"more_rain": 0.04, "less_rain": -0.04}.get(action, 0.0)))
        dark = max(0.0, min(1.0, dark + {"darker": 0.04, "lighter": -0.04}.get(action, 0.0)))
        seen.append((gap, lead))
        old_gap, old_lead = seen[max(0, len(seen) - 2 - round(4 * dark))]
        wanted_gap = 3 + max(0.0, 1.3 * speed + speed * (speed - old_lead) / 4)
        accel = max(-8 + 4 * rain, 2 * (1 - (speed / 28) ** 4 - (wanted_gap / max(old_gap, 0.1)) ** 2))
        speed, lead = max(0.0, speed + 0.2 * accel), max(0.0, min(34.0, lead + 0.2 * push))
        gap += 0.2 * (lead - speed)
        travelled += 0.2 * speed
    return {name: [now[name] for now in rows] for name in rows[0]}


# The driver drifts to one side or the other by chance, so no fixed sequence works: a gust must follow the drift.
DRIFT = Scenario("drift", {}, actions=Actions(["calm", "gust_left", "gust_right"], steps=60, state={"drift": 1.0}))
DRIFT_REQUIREMENTS = [
    Requirement("steering_work", "always(work < 26)"),
    Requirement("motor_heat", "always(work < 36)"),
]


def drift(case):
    noise = random.Random(case.seed)
    side, work, history = 0.5, 0.0, []
    for _ in range(60):
        side = -side if noise.random() < 0.2 else side
        gust = {"calm": 0, "gust_left": 2, "gust_right": -2}[case.act({"drift": side, "work": work})]
        work += gust * side
        history.append(work)
    return {"work": history}


# The paper's case study for MetaDrive's neural policy, less the pedestrian, the light and the weather.
# The cars, the roads and the lead car's gentle braking are those of `town_following`. The left lane starts free.
TOWN = Scenario(
    "town",
    {},
    actions=Actions(
        ["wait", "lead_faster", "lead_slower", "lead_steers_left", "lead_steers_right"],
        steps=28,
        state={"s": 20, "speed": 3, "lead_distance": 10, "lead_speed": 3, "lead_offset": 1.5},
    ),
)
TOWN_REQUIREMENTS = [
    Requirement("on_road", "always(lane_margin >= 0)"),
    Requirement("no_vehicle_hit", "always(lead_distance > 0)", level=2),
    Requirement("no_post_hit", "always(post_distance > 0)", level=2),
    Requirement("arrives", "eventually(s >= 120)"),
]


def town(case, shape):
    ego = Ego(s=1, speed=12, length=LENGTH, width=WIDTH, wheelbase=2.469, max_brake=30, max_steer=0.7)
    lead = Vehicle("lead", s=ego.s + LENGTH + 35, speed=12, length=LENGTH, width=WIDTH)
    post = Vehicle("post", s=100, offset=-3, length=0.3, width=0.3)
    drive = MetaDrive().start(World(Road(shape, lanes=[0, 3.5]), ego, [lead, post], duration=14), Native("ppo"))
    throttle, offset = 0.6, 0.0
    while not drive.done:
        now = drive.signals()
        action = case.act(now)
        throttle = max(0.0, min(0.7, throttle + {"lead_faster": 0.1, "lead_slower": -0.1}.get(action, 0.0)))
        if now["lead_s"] - now["s"] - LENGTH > 2 + max(0, now["speed"] - now["lead_speed"]):  # It is clear ahead.
            offset = max(-0.5, min(3.5, offset + {"lead_steers_left": 0.25, "lead_steers_right": -0.25}.get(action, 0)))
        accel = max(-2.2, min(2.2, 20 * throttle - now["lead_speed"]))
        drive.set_vehicle("lead", accel=accel, offset=offset, duration=0.5)
        drive.step(0.5)
    return drive.trace()


NEURAL = {
    f"ppo_{name}": (functools.partial(town, shape=shape), TOWN, TOWN_REQUIREMENTS) for name, shape in SHAPES.items()
}
PROBLEMS = {
    "convoy": (convoy.simulate, convoy.CONVOY, convoy.REQUIREMENTS),
    "pedal": (pedal, PEDAL, PEDAL_REQUIREMENTS),
    "trailer": (trailer, TRAILER, TRAILER_REQUIREMENTS),
    "battery": (battery, BATTERY, BATTERY_REQUIREMENTS),
    "merge": (merge, MERGE, MERGE_REQUIREMENTS),
    "drift": (drift, DRIFT, DRIFT_REQUIREMENTS),
}
