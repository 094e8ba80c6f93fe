"""The report's files. Each is written whole or not at all."""

from collections.abc import Sequence
from pathlib import Path

from pytest_adsearch.files import to_json, write_atomically
from pytest_adsearch.report.markdown import markdown
from pytest_adsearch.report.records import (
    Document,
)
from pytest_adsearch.report.results import results


def write_json(documents: Sequence[Document], path: Path) -> None:
    write_atomically(path, to_json(results(documents)).encode(errors="backslashreplace"))


def write_markdown(documents: Sequence[Document], path: Path) -> None:
    write_atomically(path, markdown(documents))


def write_html(documents: Sequence[Document], path: Path) -> None:
    from pytest_adsearch.report.page import page  # Only this report needs Jinja and the drawings.

    write_atomically(path, page(documents).encode(errors="backslashreplace"))
