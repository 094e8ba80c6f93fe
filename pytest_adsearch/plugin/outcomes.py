"""What pytest reported for each item. Every report takes its verdicts from here, as the exit code and JUnit do."""

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from pytest_adsearch.report.records import Document, Ending, ItemRecord


class Outcomes:
    def __init__(self) -> None:
        self._by_id: dict[str, str] = {}

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        # xdist's --dist loadgroup puts the group's name after the id.
        head, bracket, tail = report.nodeid.rpartition("]@")
        item = f"{head}]" if bracket and "]" not in tail else report.nodeid
        if report.failed:
            self._by_id[item] = "failed"
        elif report.skipped or report.when == "call":
            expected = "xfailed" if report.skipped else "xpassed"
            self._by_id.setdefault(item, expected if hasattr(report, "wasxfail") else report.outcome)

    def revised(self, documents: "list[Document]", exit_code: int, reason: str, complete: bool) -> "list[Document]":
        """Unless the run is `complete`, an item that never ran keeps the verdict that it was given."""
        from pytest_adsearch.plugin.naming import ERROR, PATTERN, item_name, part_of

        unclaimed = dict(self._by_id)
        items: dict[str, list[ItemRecord]] = {}
        for document in documents:
            items[document["test"]] = []
            for item in document["items"]:
                outcome = unclaimed.pop(item_name(document["test"], item["name"]), None)
                items[document["test"]].append(
                    {**item, "outcome": outcome or ("deselected" if complete else item["outcome"])}
                )
        absent = [each for each in unclaimed if PATTERN in each or ERROR in each]
        for document in documents:
            for each in absent:
                if (
                    (part := part_of(document["test"], each))
                    and part.startswith((PATTERN, ERROR))
                    and each in unclaimed
                ):
                    items[document["test"]].append({**document["absent"], "name": part, "outcome": unclaimed.pop(each)})
        if not reason and (others := sum(outcome == "failed" for outcome in unclaimed.values())):
            reason = f"{others} other test{'s' * (others != 1)} failed"
        ours_failed = any(item["outcome"] == "failed" for each in items.values() for item in each)
        if exit_code and not (reason or ours_failed):
            reason = f"pytest ended with exit code {exit_code}"
        ending: Ending = {"exit_code": exit_code, "reason": reason}
        return [{**document, "items": items[document["test"]], "ending": ending} for document in documents]
