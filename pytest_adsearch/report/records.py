"""The types of a test's document. It is made of JSON's types, since it is stored in journals and sent to workers."""

from typing import Any, Literal, TypeAlias, TypedDict

from pytest_adsearch.gate.rules import Status

ItemKind: TypeAlias = Literal["requirement", "pattern", "error", "problem"]


class Difference(TypedDict):
    name: str
    value: Any
    nominal: Any
    unit: str


class HeldAction(TypedDict):
    """`start` and `end` are seconds, where the body gave `case.act` a time."""

    action: str
    first_step: int
    steps: int
    start: float | None
    end: float | None


class Cause(TypedDict):
    predicate: str
    time: float


class CaseRecord(TypedDict):
    """`systems` has the "old" and the "new" margins of a comparison."""

    values: dict[str, Any]
    actions: list[list[Any]]
    seed: int
    differs: list[Difference]
    timeline: list[HeldAction]
    margins: dict[str, float]
    systems: dict[str, dict[str, float]] | None
    causes: dict[str, Cause]
    objectives: dict[str, float]


class ClosestCall(CaseRecord):
    margin: float


class ErrorRecord(TypedDict):
    kind: str
    place: str
    message: str
    traceback: str


class FindingRecord(CaseRecord):
    """A pattern or a cause of errors. It is not `searched` if only a replay or shrinking met it."""

    name: str
    violated: list[str]
    status: Status
    reason: str
    level: int | None
    criticality: float | None
    count: int
    first_at: int
    searched: bool
    worst: dict[str, float]
    original: CaseRecord | None
    repeatable: bool
    replays: int
    recurred: int
    error: ErrorRecord | None
    id: str | None
    case: str | None
    replay: str | None
    case_text: str | None
    recording: dict[str, Any] | None
    output: str


class RequirementRecord(TypedDict):
    name: str
    text: str
    level: int
    violations: int
    worst: float | None
    by_predicate: dict[str, int]
    closest: ClosestCall | None
    vacuous: str | None


class ItemRecord(TypedDict):
    """`findings` are places in the document's list. `text` is what the item shows if it fails."""

    name: str
    kind: ItemKind
    outcome: str
    reason: str
    findings: list[int]
    text: str


class Document(TypedDict):
    """`findings` lists the patterns from the most critical, then the errors.

    `tally` pairs each pattern, the empty one too, with its number of simulations. `absent` is the item of a pattern
    that was asked for by its id, and did not occur. `regions` and `cloud` are described where they are made.
    """

    format: int
    test: str
    scenario: str
    backend: str | None
    requested: str | None
    seed: int
    simulator: str | None
    budget: str | None
    stop: str
    detail: str
    simulations: int
    replays: int
    shrinks: int
    rejected: int
    resumed: int
    seconds: float
    notes: dict[str, Any]
    compares: bool
    critical: str | None
    units: dict[str, str]
    requirements: list[RequirementRecord]
    findings: list[FindingRecord]
    fixed: list[list[str]]
    problems: list[str]
    tally: list[list[Any]]
    regions: list[dict[str, Any]]
    cloud: dict[str, Any] | None
    warnings: list[str]
    items: list[ItemRecord]
    absent: ItemRecord
