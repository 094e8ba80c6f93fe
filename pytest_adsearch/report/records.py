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
    """`systems` has the "old" and the "new" margins of a comparison.

    `by_end` names the requirements that the case violates only because its trace ended.
    """

    values: dict[str, Any]
    actions: list[list[Any]]
    seed: int
    differs: list[Difference]
    timeline: list[HeldAction]
    margins: dict[str, float]
    systems: dict[str, dict[str, float]] | None
    causes: dict[str, Cause]
    objectives: dict[str, float]
    by_end: list[str]


class ClosestCall(CaseRecord):
    margin: float


class ErrorRecord(TypedDict):
    kind: str
    place: str
    message: str
    traceback: str


class FindingRecord(CaseRecord):
    """A pattern or a cause of errors. It is not `searched` if only a replay, the baseline or shrinking met it."""

    name: str
    violated: list[str]
    status: Status
    reason: str
    level: int | None
    criticality: float | None
    count: int
    first_at: int
    searched: bool
    in_baseline: int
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


class RegressionRecord(FindingRecord):
    """The clearest case of a requirement that fails although its patterns are allowed. `name` is the requirement's."""

    rule: str
    before: float | None
    now: float


class Count(TypedDict):
    violations: int
    cases: int


class RateRecord(Count):
    low: float
    high: float


class Flip(TypedDict):
    values: dict[str, Any]
    seed: int
    violated: bool
    before: float
    now: float


class ChangeRecord(TypedDict):
    """A requirement on the same cases, before and now. The depths are averages over those that violate it in both."""

    cases: int
    before: int
    now: int
    newly: int
    mended: int
    depth_average: str
    depth_before: float
    depth_now: float
    regression: str | None
    evidence: str | None
    p: float | None
    flips: list[Flip]


class Axis(TypedDict):
    """With `choices`, the values are places in that list."""

    name: str
    unit: str
    choices: list[Any]
    values: list[float]


class FlipMap(TypedDict):
    """`states` has a letter for each case: it holds, is still violated, newly fails, or was mended."""

    requirement: str
    axes: list[Axis]
    states: str


class Ending(TypedDict):
    """How pytest's run ended, and why if the items do not tell."""

    exit_code: int
    reason: str


class RequirementRecord(TypedDict):
    """`accepted` is its count in the baseline's file before this run. `cut_short` counts traces that ended early."""

    name: str
    text: str
    level: int
    violations: int
    worst: float | None
    by_predicate: dict[str, int]
    closest: ClosestCall | None
    vacuous: str | None
    cut_short: int
    rate: RateRecord | None
    change: ChangeRecord | None
    accepted: Count | None
    first_accepted: Count | None


class ItemRecord(TypedDict):
    """`findings` are places in the document's list. `text` is what the item shows if it fails.

    Once pytest has run the items, `outcome` is what it reported, or "deselected".
    """

    name: str
    kind: ItemKind
    outcome: str
    reason: str
    findings: list[int]
    text: str


class Document(TypedDict):
    """`findings` lists the patterns from the most critical, then the errors.

    `tally` pairs each pattern, the empty one too, with its number of simulations. `absent` is the item of a pattern
    that was asked for by its id, and did not occur. `regions`, `tree` and `cloud` are described where they are made.
    `baseline` counts the baseline's simulations.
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
    baseline: int
    rejected: int
    resumed: int
    seconds: float
    notes: dict[str, Any]
    compares: bool
    critical: str | None
    units: dict[str, str]
    requirements: list[RequirementRecord]
    findings: list[FindingRecord]
    regressions: list[RegressionRecord]
    flip_maps: list[FlipMap]
    fixed: list[list[str]]
    problems: list[str]
    tally: list[list[Any]]
    regions: list[dict[str, Any]]
    tree: dict[str, Any] | None
    cloud: dict[str, Any] | None
    warnings: list[str]
    remarks: list[str]
    items: list[ItemRecord]
    absent: ItemRecord
    ending: Ending | None
