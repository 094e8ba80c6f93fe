"""The phrases for a requirement's rate in a baseline, and for how it moved."""

import math
from collections.abc import Iterator

from pytest_adsearch.report.records import ChangeRecord, Count, Document, Flip, RateRecord, RequirementRecord
from pytest_adsearch.report.wording import amount, counted, listed, number, verdict

CAVEAT = "Rates are over the declared ranges and weights, not over real traffic, with exact 95 % intervals."
_NOTABLE_DEPTH_CHANGE = 0.1
_OF_ONE_CASE = ("nominal", "this case")


def percent(share: float) -> str:
    """Only all is 100, and only none is 0."""
    value = 100 * share
    if 0 < value < 0.5:
        return f"{value:.{1 - math.floor(math.log10(value))}f}"
    return f"{min(value, 99.9) if share < 1 else value:.1f}".removesuffix(".0")


def rate(record: RateRecord) -> str:
    """Return, for example, "0 of 500, so under 0.7 %" or "26 of 500, 5.2 % (3.4 to 7.5 %)"."""
    count = f"{record['violations']:,} of {record['cases']:,}"
    return f"{count}, {share(record)}" if record["violations"] else f"{count}, so under {percent(record['high'])} %"


def share(record: RateRecord) -> str:
    interval = f"{percent(record['low'])} to {percent(record['high'])} %"
    return f"{percent(record['violations'] / record['cases'])} % ({interval})"


def change(record: ChangeRecord) -> str:
    """Return, for example, "26 → 47 of 500 cases (21 newly fail, 0 mended)"."""
    flips = f"{record['newly']:,} newly fail{'s' * (record['newly'] == 1)}, {record['mended']:,} mended"
    return f"{record['before']:,} → {record['now']:,} of {counted(record['cases'], 'case')} ({flips})"


def depth(record: ChangeRecord) -> str:
    both = counted(record["before"] - record["mended"], "case")
    depths = f"{number(record['depth_before'], 3)} → {number(record['depth_now'], 3)}"
    return f"{record['depth_average']} depth {depths} in {both}"


def chance(record: ChangeRecord) -> str:
    p = record["p"] or 0.0
    shown = "p < 1e-09" if p < 1e-9 else f"p = {p:.2g}"
    return f"{shown} on the paired {record['evidence']}"


def result(document: Document, requirement: RequirementRecord) -> str:
    """Say in one line all that a run showed of a requirement."""
    name, parts = requirement["name"], measured(requirement)
    if closest := requirement["closest"]:
        call = "closest call: " if document["compares"] else "closest "
        parts.append(call + verdict(closest, name, requirement["text"]))
    elif requirement["worst"] is not None and not (requirement["rate"] and requirement["rate"]["violations"]):
        count = requirement["violations"]
        where = f" in {count:,} of {counted(document['simulations'], 'simulation')}" if count else ""
        searched = "the search found it violated" if requirement["rate"] and count else "violated"
        parts.append(f"{searched}{where}, worst margin {number(requirement['worst'])}")
    regressions = (each for each in document["regressions"] if each["name"] == name)
    parts += [each["reason"].removeprefix(f"{name}: ") for each in regressions if each["rule"] in _OF_ONE_CASE]
    if requirement["cut_short"]:
        parts.append(f"{counted(requirement['cut_short'], 'trace')} ended before its window")
    return "; ".join(parts) or "no case was judged"


def measured(requirement: RequirementRecord) -> list[str]:
    """Say what the baseline showed, if it ran."""
    now, moved = requirement["rate"], requirement["change"]
    if now is None:
        return []
    parts = [rate(now)]
    if moved and (moved["newly"] or moved["mended"]):
        parts = [change(moved), share(now) if now["violations"] else rate(now)]
    elif not moved and (accepted := requirement["accepted"]):
        parts.append(f"was {_count(accepted)} on other cases")
    elif moved and now["violations"]:
        parts.append("the same cases as before")
    if moved and not math.isclose(moved["depth_before"], moved["depth_now"], rel_tol=_NOTABLE_DEPTH_CHANGE):
        parts.append(depth(moved))
    if (first := requirement["first_accepted"]) and first != requirement["accepted"]:
        parts.append(f"first accepted at {_count(first)}")
    return parts


def flips(document: Document, requirement: RequirementRecord, most: int) -> Iterator[str]:
    moved = requirement["change"]
    if moved is None:
        return
    yield from (flip(document, each) for each in moved["flips"][:most])
    if (rest := moved["newly"] + moved["mended"] - len(moved["flips"][:most])) > 0:
        yield f"and {counted(rest, 'more flip')}"


def flip(document: Document, record: Flip) -> str:
    values = listed(f"{name} {amount(record['values'][name], unit)}" for name, unit in document["units"].items())
    what = "newly fails" if record["violated"] else "mended"
    return f"{what}, {number(record['before'])} → {number(record['now'])}: {values or 'no variables'}"


def _count(count: Count) -> str:
    return f"{count['violations']:,} of {count['cases']:,}"
