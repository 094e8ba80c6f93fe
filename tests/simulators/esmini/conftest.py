import itertools
from pathlib import Path

import pytest

from adsearch_simulators.esmini import Esmini
from pytest_adsearch.errors import Unsupported

DATA = Path(__file__).parents[4] / "shared" / "data"
HEADER = '<FileHeader revMajor="1" revMinor="2" date="2025-01-01T00:00:00" description="" author=""/>'


class Xosc:
    """Writes small scenarios. Cars are 4 m by 2 m, with the centre 1 m ahead of the reference point."""

    def __init__(self, folder):
        self.folder, self._numbers = folder, itertools.count()

    def scenario(self, init, *stories, end=8, entities=None, parameters=(), road=None, initially=""):
        """`init` maps each entity to its first actions. `end` is a time, a condition or None."""
        (self.folder / "road.xodr").write_text(road or self.road())
        entities = {name: self.car() for name in init} | (entities or {})
        end = self.after(end) if isinstance(end, int | float) else end
        body = (
            self.parameters(*parameters)
            + '<CatalogLocations><ManeuverCatalog><Directory path="catalogues"/></ManeuverCatalog></CatalogLocations>'
            + '<RoadNetwork><LogicFile filepath="road.xodr"/></RoadNetwork><Entities>'
            + "".join(f'<ScenarioObject name="{name}">{inner}</ScenarioObject>' for name, inner in entities.items())
            + f"</Entities><Storyboard><Init><Actions>{initially}"
            + "".join(f'<Private entityRef="{name}">{actions}</Private>' for name, actions in init.items())
            + f"</Actions></Init>{''.join(stories)}"
            + (f"<StopTrigger><ConditionGroup>{end}</ConditionGroup></StopTrigger>" if end else "")
            + "</Storyboard>"
        )
        return self.write(f"scenario{next(self._numbers)}.xosc", body)

    def variation(self, scenario, name, low, high, step):
        limits = f'<Range lowerLimit="{low}" upperLimit="{high}"/>'
        tag = "DeterministicSingleParameterDistribution"
        return self.write(
            "variation.xosc",
            f'<ParameterValueDistribution><ScenarioFile filepath="{scenario}"/><Deterministic>'
            f'<{tag} parameterName="{name}"><DistributionRange stepWidth="{step}">{limits}</DistributionRange></{tag}>'
            "</Deterministic></ParameterValueDistribution>",
        )

    def write(self, name, body):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"<OpenSCENARIO>{HEADER}{body}</OpenSCENARIO>", encoding="utf-8")
        return path

    def from_catalogue(self, entry, name, **assigned):
        catalogue = f"catalogue{next(self._numbers)}"
        self.write(f"catalogues/{catalogue}.xosc", f'<Catalog name="{catalogue}">{entry}</Catalog>')
        inner = "".join(f'<ParameterAssignment parameterRef="{k}" value="{v}"/>' for k, v in assigned.items())
        inner = f"<ParameterAssignments>{inner}</ParameterAssignments>"
        return f'<CatalogReference catalogName="{catalogue}" entryName="{name}">{inner}</CatalogReference>'

    @staticmethod
    def parameters(*rows):
        lines = (f'<ParameterDeclaration name="{n}" parameterType="{t}" value="{v}"/>' for n, t, v in rows)
        return f"<ParameterDeclarations>{''.join(lines)}</ParameterDeclarations>"

    @staticmethod
    def road(shape="<line/>", widths=(3.5, 3.5), rule="RHT", before="", after="", in_lane=""):
        """400 m from the origin along x, with lanes of these widths on each side."""

        def side(sign):
            lanes = (
                f'<lane id="{sign * number}" type="driving"><width sOffset="0" a="{width}" b="0" c="0" d="0"/>'
                f"{in_lane}</lane>"
                for number, width in enumerate(widths, 1)
            )
            return "".join(sorted(lanes, reverse=sign > 0))

        return (
            f'<OpenDRIVE><header revMajor="1" revMinor="6"/><road id="1" junction="-1" length="400" rule="{rule}">'
            f'{before}<planView><geometry s="0" x="0" y="0" hdg="0" length="400">{shape}</geometry></planView>{after}'
            f'<lanes><laneSection s="0"><left>{side(1)}</left><center><lane id="0" type="none"/></center>'
            f"<right>{side(-1)}</right></laneSection></lanes></road></OpenDRIVE>"
        )

    @staticmethod
    def car(brake=10, extra=""):
        wheels = 'wheelDiameter="0.6" trackWidth="1.5" positionZ="0.3"'
        return (
            '<Vehicle name="car" vehicleCategory="car"><BoundingBox><Center x="1" y="0" z="0.7"/>'
            '<Dimensions length="4" width="2" height="1.4"/></BoundingBox>'
            f'<Performance maxSpeed="100" maxAcceleration="10" maxDeceleration="{brake}"/>'
            f'<Axles><FrontAxle maxSteering="0.7" positionX="2.8" {wheels}/>'
            f'<RearAxle maxSteering="0" positionX="0" {wheels}/></Axles><Properties/>{extra}</Vehicle>'
        )

    @staticmethod
    def controller(kind):
        properties = f'<Property name="esminiController" value="{kind}"/><Property name="model" value="Regulation"/>'
        return f'<Controller name="helper"><Properties>{properties}</Properties></Controller>'

    @staticmethod
    def private(inner):
        return f"<PrivateAction>{inner}</PrivateAction>"

    @staticmethod
    def position(s, lane=-1, road=1, offset=0):
        return f'<Position><LanePosition roadId="{road}" laneId="{lane}" s="{s}" offset="{offset}"/></Position>'

    def teleport(self, *place, **named):
        return self.private(f"<TeleportAction>{self.position(*place, **named)}</TeleportAction>")

    def start(self, s, speed=0, lane=-1, **named):
        return self.teleport(s, lane, **named) + self.speed(speed)

    def speed(self, target, seconds=0):
        shape = "linear" if seconds else "step"
        return self.private(
            f'<LongitudinalAction><SpeedAction><SpeedActionDynamics dynamicsShape="{shape}" value="{seconds}" '
            f'dynamicsDimension="time"/><SpeedActionTarget><AbsoluteTargetSpeed value="{target}"/>'
            "</SpeedActionTarget></SpeedAction></LongitudinalAction>"
        )

    def lane_change(self, lane, seconds=1.5):
        return self.private(
            f'<LateralAction><LaneChangeAction><LaneChangeActionDynamics dynamicsShape="sinusoidal" value="{seconds}" '
            f'dynamicsDimension="time"/><LaneChangeTarget><AbsoluteTargetLane value="{lane}"/></LaneChangeTarget>'
            "</LaneChangeAction></LateralAction>"
        )

    def activate(self):
        return self.private(
            '<ControllerAction><ActivateControllerAction longitudinal="true" lateral="true"/></ControllerAction>'
        )

    def trajectory(self, points):
        """Each point is x and y, and perhaps a time."""
        vertices = "".join(
            f'<Vertex time="{rest[0] if rest else 0}"><Position><WorldPosition x="{x}" y="{y}"/></Position></Vertex>'
            for x, y, *rest in points
        )
        timing = '<Timing domainAbsoluteRelative="absolute" scale="1" offset="0"/>' if points[0][2:] else "<None/>"
        return self.private(
            '<RoutingAction><FollowTrajectoryAction><TrajectoryRef><Trajectory name="way" closed="false">'
            f"<Shape><Polyline>{vertices}</Polyline></Shape></Trajectory></TrajectoryRef>"
            f'<TimeReference>{timing}</TimeReference><TrajectoryFollowingMode followingMode="position"/>'
            "</FollowTrajectoryAction></RoutingAction>"
        )

    def entity_action(self, name, s=None, lane=-1):
        inner = "<DeleteEntityAction/>" if s is None else f"<AddEntityAction>{self.position(s, lane)}</AddEntityAction>"
        return f'<GlobalAction><EntityAction entityRef="{name}">{inner}</EntityAction></GlobalAction>'

    def condition(self, inner):
        name = f"condition{next(self._numbers)}"
        return f'<Condition name="{name}" delay="0" conditionEdge="none">{inner}</Condition>'

    def by_value(self, inner):
        return self.condition(f"<ByValueCondition>{inner}</ByValueCondition>")

    def by_ego(self, inner):
        who = '<TriggeringEntities triggeringEntitiesRule="any"><EntityRef entityRef="Ego"/></TriggeringEntities>'
        return self.condition(f"<ByEntityCondition>{who}<EntityCondition>{inner}</EntityCondition></ByEntityCondition>")

    def after(self, seconds):
        return self.by_value(f'<SimulationTimeCondition value="{seconds - 1e-6}" rule="greaterOrEqual"/>')

    def ended(self, name, kind="action"):
        attributes = f'storyboardElementType="{kind}" storyboardElementRef="{name}" state="completeState"'
        return self.by_value(f"<StoryboardElementStateCondition {attributes}/>")

    def manoeuvre(self, actions, when, name="act", parameters=()):
        actions = [actions] if isinstance(actions, str) else actions
        when = self.after(when) if isinstance(when, int | float) else when
        inner = "".join(f'<Action name="{name}{number or ""}">{each}</Action>' for number, each in enumerate(actions))
        return (
            f'<Maneuver name="{name}_m">{self.parameters(*parameters)}<Event name="{name}_e" priority="parallel">'
            f"{inner}<StartTrigger><ConditionGroup>{when}</ConditionGroup></StartTrigger></Event></Maneuver>"
        )

    def story(self, actors, actions, when=None, name="act"):
        """With no `when`, `actions` is a whole manoeuvre or a reference to one."""
        inner = actions if when is None else self.manoeuvre(actions, when, name)
        actors = "".join(f'<EntityRef entityRef="{actor}"/>' for actor in actors.split())
        return (
            f'<Story name="{name}_s"><Act name="{name}_a"><ManeuverGroup name="{name}_g" maximumExecutionCount="1">'
            f'<Actors selectTriggeringEntities="false">{actors}</Actors>{inner}</ManeuverGroup>'
            f"<StartTrigger><ConditionGroup>{self.after(0)}</ConditionGroup></StartTrigger></Act></Story>"
        )

    def rear_end(self, *stories, ego="", **named):
        """At 20 m/s, the ego car reaches a standing one after 4.82 s."""
        return self.scenario({"Ego": self.start(10, 20) + ego, "Target": self.start(110.4)}, *stories, **named)


@pytest.fixture
def xosc(tmp_path):
    return Xosc(tmp_path)


@pytest.fixture(scope="session")
def player():
    try:
        return Esmini()
    except Unsupported as reason:
        pytest.skip(str(reason))


@pytest.fixture(scope="session")
def data():
    if not (DATA / "euro-ncap").is_dir():
        pytest.skip(f"the public catalogues are not in {DATA}")
    return DATA


@pytest.fixture
def coast():
    return lambda ego, others: 0.0
