"""How pytest selects items: by the ids on the command line, by -k, and by skip and xfail marks."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
from _pytest.mark import KeywordMatcher, expression
from _pytest.skipping import evaluate_skip_marks, evaluate_xfail_marks

_PARSE_ERROR: type[Exception] = getattr(expression, "ParseError", SyntaxError)  # Until pytest 9.


def arguments_with_brackets(session: pytest.Session) -> Iterator[tuple[Path, list[str], str]]:
    """Yield the file, the names and the brackets of each argument such as `a.py::Class::test[x]`."""
    argument: Any
    for argument in session._initial_parts:
        path, parts = argument if isinstance(argument, tuple) else (argument.path, argument.parts)
        if parts:
            # Older versions leave the brackets on the last name.
            name, bracket, rest = parts[-1].partition("[")
            if brackets := bracket + rest or getattr(argument, "parametrization", None):
                yield path, [*parts[:-1], name], brackets


class Keywords:
    """The expression of -k."""

    def __init__(self, text: str) -> None:
        self._expression = expression.Expression.compile(text)

    @staticmethod
    def of(config: pytest.Config) -> "Keywords | None":
        try:
            return Keywords(text) if (text := config.option.keyword.strip()) else None
        except _PARSE_ERROR:  # pytest reports it.
            return None

    def match(self, item: pytest.Item, *more_names: str) -> bool:
        return self._expression.evaluate(KeywordMatcher({*KeywordMatcher.from_item(item)._names, *more_names}))


def will_run(item: pytest.Item) -> bool:
    with contextlib.suppress(pytest.fail.Exception):  # A malformed condition is reported when the item is set up.
        xfail = None if item.config.option.runxfail else evaluate_xfail_marks(item)
        return not evaluate_skip_marks(item) and (xfail is None or xfail.run)
    return False


def is_expected_to_fail(item: pytest.Item) -> bool:
    return will_run(item) and not item.config.option.runxfail and evaluate_xfail_marks(item) is not None


def probe(test: pytest.Function) -> None:
    list(arguments_with_brackets(test.session))
    Keywords("probe").match(test)
