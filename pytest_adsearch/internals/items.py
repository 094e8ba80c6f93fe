"""Making pytest's items, and ending them."""

import dataclasses
from typing import Any, NoReturn, TypeVar

import pytest
from _pytest import python
from _pytest._code.code import ExceptionChainRepr, ReprFileLocation

_CallSpec: Any = getattr(python, "CallSpec", None) or vars(python)["CallSpec2"]  # Renamed in pytest 9.2.
ItemT = TypeVar("ItemT", bound=pytest.Function)


class PlainFailureItem(pytest.Function):
    """An item whose failure may be a text alone, with no traceback and no name of an exception."""

    def failure_text(self, error: BaseException) -> str | None:
        """Return None to show the error as pytest would."""
        raise NotImplementedError

    def _repr_failure_py(self, excinfo: pytest.ExceptionInfo[BaseException], style: Any = None) -> Any:
        text = self.failure_text(excinfo.value)
        if text is None:
            return super()._repr_failure_py(excinfo, style)
        shown = pytest.ExceptionInfo.from_exc_info((Exception, Exception(text), excinfo.tb))
        traceback = shown.getrepr(style="value", chain=False).reprtraceback
        path, line, _ = self.location
        return ExceptionChainRepr([(traceback, ReprFileLocation(path, (line or 0) + 1, text), None)])


def with_extra_id(kind: type[ItemT], test: pytest.Function, name: str, extra_id: str) -> ItemT:
    """Return an item like the test, as if it had one more parameter with this id."""
    base = getattr(test, "callspec", None) or _CallSpec()
    callspec = dataclasses.replace(base, _idlist=[*base._idlist, extra_id])
    return kind.from_parent(
        test.parent,
        name=name,
        callspec=callspec,
        fixtureinfo=test._fixtureinfo,
        keywords={callspec.id: True},
        originalname=test.originalname,
    )


def without_parameters(test: pytest.Function) -> pytest.Function:
    return pytest.Function.from_parent(test.parent, name=test.originalname, fixtureinfo=test._fixtureinfo)


def argument_names(test: pytest.Function) -> tuple[str, ...]:
    return tuple(test._fixtureinfo.argnames)


def skip(reason: str) -> NoReturn:
    """Skip, and give the test's own line as the place."""
    raise pytest.skip.Exception(reason, _use_item_location=True) from None


def probe(test: pytest.Function) -> None:
    with_extra_id(PlainFailureItem, test, test.name, "probe")
    pytest.skip.Exception("", _use_item_location=True)
