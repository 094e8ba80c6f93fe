"""The items that pytest shows. Each only states a verdict that was reached at the end of collection."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pytest

from pytest_adsearch.errors import AdsearchError, AdsearchWarning
from pytest_adsearch.internals.items import PlainFailureItem, skip, with_extra_id
from pytest_adsearch.plugin.naming import item_name
from pytest_adsearch.workers.messages import XFAIL
from pytest_adsearch.workers.pdb_frames import PDB_FRAMES

if TYPE_CHECKING:
    from pytest_adsearch.report.records import Document, ItemRecord
    from pytest_adsearch.workers.declaration import Declaration


class ResultItem(PlainFailureItem):
    """`part` ends the id: a requirement's name, `violates=...` or `error=...`.

    An item with a `mistake` stops the run if it is selected. A `named` one was asked for by its id. A `prospect` only
    keeps its test selected under -k.
    """

    carrier: pytest.Function
    declaration: "Declaration | None"
    part: str
    mistake: str | None = None
    named = False
    prospect = False
    document: "Document | None" = None
    verdict: "ItemRecord | None" = None
    warnings: tuple[str, ...] = ()
    exempt_from_xfail = False

    @classmethod
    def of(cls, carrier: pytest.Function, declaration: "Declaration | None", part: str) -> "ResultItem":
        item = with_extra_id(cls, carrier, item_name(carrier.name, part), part)
        item.carrier, item.declaration, item.part = carrier, declaration, part
        return item

    def iter_markers_with_node(self, name: str | None = None) -> Iterator[tuple[Any, pytest.Mark]]:
        marks = super().iter_markers_with_node(name)
        return (pair for pair in marks if not (self.exempt_from_xfail and pair[1].name == "xfail"))

    def setup(self) -> None:
        """No fixture is set up again."""
        if self.verdict and self.verdict["name"].startswith(("error=setup", "error=teardown")):
            raise AdsearchError(self.verdict["text"])

    def runtest(self) -> None:
        __tracebackhide__ = True
        document, verdict = self.document, self.verdict
        if document is None or verdict is None:
            skip("Not run, because of errors during collection.")
        if self.config.getoption("allure_report_dir", None):
            from pytest_adsearch.report.allure import annotate

            annotate(document, verdict)
        if verdict["outcome"] == "skipped" and verdict["reason"].startswith(XFAIL):
            raise pytest.xfail.Exception(verdict["reason"].removeprefix(XFAIL), pytrace=False)
        if verdict["outcome"] == "skipped":
            skip(verdict["reason"])
        if verdict["outcome"] == "xfailed":
            raise pytest.xfail.Exception(verdict["reason"], pytrace=False)
        if verdict["outcome"] == "failed":
            raise self._failure(document, verdict)

    def teardown(self) -> None:
        for text in self.warnings:
            self.warn(AdsearchWarning(text))

    def _failure(self, document: "Document", verdict: "ItemRecord") -> BaseException:
        """Allure shows an assertion as failed, and any other exception as broken."""
        if not verdict["findings"]:
            return AdsearchError(verdict["text"])
        finding = document["findings"][verdict["findings"][0]]
        if verdict["kind"] != "requirement":
            self.add_report_section("call", "stdout", finding["output"])
        failure = (AdsearchError if finding["error"] else AssertionError)(verdict["text"])
        frames = self.carrier.stash.get(PDB_FRAMES, None)
        return failure.with_traceback(frames.traceback_of(finding) if frames else None)

    def failure_text(self, error: BaseException) -> str | None:
        if isinstance(error, AdsearchWarning):
            return str(error)
        return self.verdict["text"] if self.verdict and self.verdict["outcome"] == "failed" else None
