"""The `caplog` and `recwarn` fixtures. A body sees its own simulation in them, and a fixture's teardown sees all."""

import contextlib
import warnings
from collections.abc import Hashable, Iterator
from typing import Any

import pytest

from pytest_adsearch.internals.capture import filling_caplog, set_call_records

_MOST_PER_LINE = 100  # Different messages from one line of code.


class Recorders:
    def __init__(self, test: pytest.Function) -> None:
        self._test = test
        # Through `request`, the body may ask for caplog as it runs.
        may_use_caplog = "caplog" in test.fixturenames or "request" in test.fixturenames
        self._caplog = may_use_caplog and test.config.pluginmanager.has_plugin("logging-plugin")
        self._recwarn: Any = test.funcargs.get("recwarn")
        self._records, self._warnings = _Distinct(), _Distinct()

    @classmethod
    def of(cls, test: pytest.Function) -> "Recorders | None":
        """Take a test whose fixtures are set up. Return None if it uses neither."""
        recorders = cls(test)
        return recorders if recorders._caplog or recorders._recwarn is not None else None

    @contextlib.contextmanager
    def for_one_simulation(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if self._caplog:
                stack.callback(self._keep_records, stack.enter_context(filling_caplog(self._test)))
            if self._recwarn is not None:
                self._keep_warnings()
                stack.enter_context(warnings.catch_warnings())  # Python then forgets which ones it has shown.
            yield

    def hand_over_all(self) -> None:
        if self._caplog:
            set_call_records(self._test, self._records.kept)
        if self._recwarn is not None:
            self._keep_warnings()
            self._recwarn.list.extend(self._warnings.kept)

    def _keep_records(self, handler: Any) -> None:
        for record in handler.records:
            line = (record.name, record.levelno, record.pathname, record.lineno)
            self._records.add(record, line, getattr(record, "message", ""))  # One that cannot be formatted has none.

    def _keep_warnings(self) -> None:
        for each in self._recwarn.list:
            self._warnings.add(each, (each.category, each.filename, each.lineno), str(each.message))
        self._recwarn.clear()


class _Distinct:
    """Keeps thousands of simulations from filling the memory."""

    def __init__(self) -> None:
        self.kept: list[Any] = []
        self._messages: dict[Hashable, set[str]] = {}

    def add(self, entry: Any, line: Hashable, message: str) -> None:
        seen = self._messages.setdefault(line, set())
        if message not in seen and len(seen) < _MOST_PER_LINE:
            seen.add(message)
            self.kept.append(entry)
