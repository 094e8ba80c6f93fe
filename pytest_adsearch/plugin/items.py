"""The items that pytest shows. Each only states a verdict that was reached at the end of collection."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pytest
from _pytest._code.code import ExceptionChainRepr, ReprFileLocation, TerminalRepr
from _pytest.python import CallSpec

from pytest_adsearch.errors import AdsearchError, AdsearchWarning
from pytest_adsearch.plugin.messages import XFAIL
from pytest_adsearch.plugin.naming import item_name
from pytest_adsearch.plugin.witness import WITNESS

if TYPE_CHECKING:
    from _pytest.nodes import Node

    from pytest_adsearch.plugin.declaration import Declaration


class VerdictItem(pytest.Function):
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
    document: Mapping[str, Any] | None = None
    verdict: Mapping[str, Any] | None = None
    warnings: tuple[str, ...] = ()
    exempt_from_xfail = False

    @classmethod
    def of(cls, carrier: pytest.Function, declaration: "Declaration | None", part: str) -> "VerdictItem":
        base = getattr(carrier, "callspec", None) or CallSpec()
        callspec = dataclasses.replace(base, _idlist=[*base._idlist, part])
        item = cls.from_parent(
            carrier.parent,
            name=item_name(carrier.name, part),
            callspec=callspec,
            fixtureinfo=carrier._fixtureinfo,
            keywords={callspec.id: True},
            originalname=carrier.originalname,
        )
        item.carrier, item.declaration, item.part = carrier, declaration, part
        return item

    def iter_markers_with_node(self, name: str | None = None) -> "Iterator[tuple[Node, pytest.Mark]]":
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
            raise pytest.skip.Exception("Not run, because of errors during collection.", _use_item_location=True)
        if self.config.getoption("allure_report_dir", None):
            from pytest_adsearch.report.allure import annotate

            annotate(dict(document), dict(verdict))
        if verdict["outcome"] == "skipped" and verdict["reason"].startswith(XFAIL):
            raise pytest.xfail.Exception(verdict["reason"].removeprefix(XFAIL), pytrace=False)
        if verdict["outcome"] == "skipped":
            raise pytest.skip.Exception(verdict["reason"], _use_item_location=True)
        if verdict["outcome"] == "xfailed":
            raise pytest.xfail.Exception(verdict["reason"], pytrace=False)
        if verdict["outcome"] == "failed":
            raise self._failure(document, verdict)

    def teardown(self) -> None:
        for text in self.warnings:
            self.warn(AdsearchWarning(text))

    def _failure(self, document: Mapping[str, Any], verdict: Mapping[str, Any]) -> BaseException:
        """Allure shows an assertion as failed, and any other exception as broken."""
        if not verdict["findings"]:
            return AdsearchError(verdict["text"])
        finding = document["findings"][verdict["findings"][0]]
        if verdict["kind"] != "requirement":
            self.add_report_section("call", "stdout", finding["output"])
        failure = (AdsearchError if finding["error"] else AssertionError)(verdict["text"])
        witness = self.carrier.stash.get(WITNESS, None)
        return failure.with_traceback(witness.traceback_of(finding) if witness else None)

    def _repr_failure_py(self, excinfo: pytest.ExceptionInfo[BaseException], style: Any = None) -> TerminalRepr:
        """Show the text alone, with no traceback and no name of an exception."""
        if not (self.verdict and self.verdict["outcome"] == "failed") and excinfo.type is not AdsearchWarning:
            return super()._repr_failure_py(excinfo, style)
        text = str(excinfo.value) if excinfo.type is AdsearchWarning or not self.verdict else self.verdict["text"]
        shown = pytest.ExceptionInfo.from_exc_info((AdsearchError, AdsearchError(text), excinfo.tb))
        traceback = shown.getrepr(style="value", chain=False).reprtraceback
        path, line, _ = self.location
        return ExceptionChainRepr([(traceback, ReprFileLocation(path, (line or 0) + 1, text), None)])
