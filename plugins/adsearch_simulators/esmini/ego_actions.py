"""Editing a scenario so that nothing in it drives the ego car, and noting what that leaves out.

The car's pose only ever comes from our own model. These edits keep the other entities and the triggers from seeing a
different one, and keep the storyboard from ending early.
"""

from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from adsearch_simulators.esmini.scenario_file import ScenarioFile, Scope
from pytest_adsearch.formats.openscenario.document import add

AT_THE_START = 0.25  # Seconds. A trajectory that begins so soon is no reaction, whatever its trigger.
_HARMLESS = ("AppearanceAction", "VisibilityAction")
_ROUTES = ("AssignRouteAction", "AcquirePositionAction", "RandomRouteAction")
_TRAJECTORY = "FollowTrajectoryAction"
_CONTROLLERS = ("ControllerAction", "ActivateControllerAction")
_GROUPS = ("LongitudinalAction", "LateralAction", "RoutingAction")


@dataclass(frozen=True)
class LeftOut:
    """An action that would have moved the ego car. `speed` is the speed that it sets, if it names one."""

    name: str
    kind: str
    speed: float | None = None


@dataclass
class EgoActions:
    """`initial` and `later` are the actions left out of <Init> and the stories.

    `routing` names those that may give a path, and `reactions` the trajectories among them that wait for others.
    """

    initial: list[LeftOut] = field(default_factory=list)
    later: list[LeftOut] = field(default_factory=list)
    routing: list[str] = field(default_factory=list)
    reactions: set[str] = field(default_factory=set)
    has_controller: bool = False
    is_timed: bool = False  # A trajectory in <Init> has times, and so sets the speed.

    @property
    def has_trajectory(self) -> bool:
        """Whether a story has one. If that begins at once, the car starts on it."""
        return any(each.kind == _TRAJECTORY for each in self.later)

    @property
    def first_speed(self) -> float:
        return next((each.speed for each in (*self.initial, *self.later) if each.speed), 0.0)


def remove_ego_actions(file: ScenarioFile, ego: str, *, keep_path: bool = False) -> EgoActions:
    """With `keep_path`, the car still follows the trajectories that are no reactions, and the file never ends."""
    found = EgoActions()
    entity = file.entities()[ego]
    for controller in entity.findall("ObjectController"):
        entity.remove(controller)
        found.has_controller = True
    _edit_init(file, ego, found)
    shortened = _edit_stories(file, ego, found, keep_path)
    for storyboard in file.root.findall("Storyboard"):
        for parent in (storyboard, *storyboard.findall("Story/Act")):
            for trigger in parent.findall("StopTrigger"):
                for group in trigger.findall("ConditionGroup"):
                    if _waits_for(group, shortened, file.scope) or (keep_path and parent is storyboard):
                        trigger.remove(group)
                if trigger.find("ConditionGroup") is None:
                    parent.remove(trigger)
    return found


def start_at(file: ScenarioFile, ego: str, x: float, y: float, z: float, heading: float, speed: float) -> None:
    """Replace the trajectory in <Init> by the pose and speed with which it begins."""
    for private in _initial(file, ego):
        for action in list(private):
            if _motion(action).tag == _TRAJECTORY:
                action.clear()
                add(action, "TeleportAction/Position/WorldPosition", x=x, y=y, z=z, h=heading)
                change = add(private, "PrivateAction/LongitudinalAction/SpeedAction")
                add(change, "SpeedActionDynamics", dynamicsShape="step", dynamicsDimension="time", value=0)
                add(change, "SpeedActionTarget/AbsoluteTargetSpeed", value=speed)


def _initial(file: ScenarioFile, ego: str) -> list[Element]:
    privates = file.root.findall("Storyboard/Init/Actions/Private")
    return [private for private in privates if file.scope.text(private, "entityRef") == ego]


def _edit_init(file: ScenarioFile, ego: str, found: EgoActions) -> None:
    for private in _initial(file, ego):
        for action in private.findall("*"):
            motion = _motion(action)
            if motion.tag == _TRAJECTORY:
                found.routing.append(f"Init {ego} RoutingAction")  # esmini's name for it.
                found.is_timed |= motion.find("TimeReference/Timing") is not None
            elif _is_instant(motion, file.scope):
                for part in motion.iter():
                    if "continuous" in part.attrib:
                        part.set("continuous", "false")
            elif motion.tag not in (*_HARMLESS, *_ROUTES):
                private.remove(action)
                if motion.tag not in _CONTROLLERS:
                    found.initial.append(_left_out("Init", motion, file.scope))


def _edit_stories(file: ScenarioFile, ego: str, found: EgoActions, keep_path: bool) -> set[str]:
    """Return the names of the storyboard's elements that now end sooner than they did."""
    shortened: set[str] = set()
    actors_to_remove: dict[Element, Element] = {}
    for parents, outer, holder, manoeuvre, scope in list(file.manoeuvres()):
        actors = [(each, actor) for each in parents[-1].findall("Actors") for actor in each.findall("EntityRef")]
        others = {actor: each for each, actor in actors if outer.text(actor, "entityRef") != ego}
        own = {actor: each for each, actor in actors if actor not in others}
        if not own and not any(_deletes(action, ego, scope) for action in manoeuvre.iter("Action")):
            continue
        # In a group with several actors, the others still act.
        is_shared = bool(own and others and not keep_path)
        if own and others:
            actors_to_remove |= own if is_shared else others
        manoeuvre = file.editable(holder, manoeuvre)
        for event in manoeuvre.findall("Event"):
            for action in event.findall("Action"):
                name, private = scope.text(action, "name"), action.find("PrivateAction")
                if _deletes(action, ego, scope):
                    found.later.append(LeftOut(name, "DeleteEntityAction"))
                    _do_nothing(action, is_private=False)
                if private is None or not own or (motion := _motion(private)).tag in _HARMLESS:
                    continue
                if motion.tag in (*_ROUTES, _TRAJECTORY):
                    found.routing.append(name)
                if motion.tag == _TRAJECTORY and (_reacts(parents[1], ego, outer) or _reacts(event, ego, scope)):
                    found.reactions.add(name)
                if motion.tag == _TRAJECTORY and keep_path:
                    if name in found.reactions:
                        _only_at_the_start(event)
                elif motion.tag not in _ROUTES:
                    if motion.tag not in _CONTROLLERS:
                        found.later.append(_left_out(name, motion, scope))
                        shortened |= {scope.text(each, "name") for each in (*parents, manoeuvre, event, action)}
                    if not is_shared:
                        _do_nothing(action, is_private=True)
    for actor, parent in actors_to_remove.items():
        parent.remove(actor)
    return shortened


def _motion(private: Element) -> Element:
    """Return the element that says what a <PrivateAction> does, such as its <SpeedAction>."""
    for action in private.findall("*"):
        return next(iter(action.findall("*")), action) if action.tag in _GROUPS else action
    return private


def _is_instant(motion: Element, scope: Scope) -> bool:
    """Say whether an action only sets where, or how fast, the car starts."""
    if motion.tag in ("LongitudinalDistanceAction", "LateralDistanceAction"):
        return motion.find("DynamicConstraints") is None
    dynamics = motion.find(f"{motion.tag}Dynamics")
    takes_no_time = scope.text(dynamics, "dynamicsDimension") != "rate" and scope.number(dynamics, "value") == 0
    return motion.tag == "TeleportAction" or scope.text(dynamics, "dynamicsShape") == "step" or takes_no_time


def _left_out(name: str, motion: Element, scope: Scope) -> LeftOut:
    speed = scope.number(motion.find("SpeedActionTarget/AbsoluteTargetSpeed"), "value")
    entries = [scope.number(entry, "speed") or 0.0 for entry in motion.findall("SpeedProfileEntry")]
    return LeftOut(name, motion.tag, max(entries, key=abs, default=speed))


def _deletes(action: Element, ego: str, scope: Scope) -> bool:
    return scope.text(action.find("GlobalAction/EntityAction[DeleteEntityAction]"), "entityRef") == ego


def _do_nothing(action: Element, *, is_private: bool) -> None:
    """The action stays, since conditions may name it. A private one ends at once, as under an outside controller."""
    del action[:]
    if is_private:
        add(action, "PrivateAction/VisibilityAction", graphics=True, traffic=True, sensors=True)
    else:
        add(action, "UserDefinedAction/CustomCommandAction", type="nothing")


def _reacts(element: Element, ego: str, scope: Scope) -> bool:
    """Say whether an act or event waits for anything but the time, or the ego car's own place and motion."""
    for trigger in element.findall("StartTrigger"):
        if any(each.tag != "SimulationTimeCondition" for each in trigger.findall(".//ByValueCondition/*")):
            return True
        named = {scope.text(each, "entityRef") for each in trigger.findall(".//*[@entityRef]")}
        if named - {ego} or trigger.find(".//CollisionCondition") is not None:
            return True
    return False


def _only_at_the_start(event: Element) -> None:
    trigger = event.find("StartTrigger")
    if trigger is None:
        trigger = add(event, "StartTrigger")
    for group in trigger.findall("ConditionGroup") or [add(trigger, "ConditionGroup")]:
        condition = add(group, "Condition", name="adsearch_at_the_start", delay=0, conditionEdge="none")
        add(condition, "ByValueCondition/SimulationTimeCondition", rule="lessOrEqual", value=AT_THE_START)


def _waits_for(group: Element, names: set[str], scope: Scope) -> bool:
    return any(
        scope.text(condition, "storyboardElementRef").rpartition("::")[2] in names
        and scope.text(condition, "state") not in ("startTransition", "runningState")
        for condition in group.iter("StoryboardElementStateCondition")
    )
