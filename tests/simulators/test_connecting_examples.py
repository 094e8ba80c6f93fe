"""The examples of docs/connecting.md do more than run: a search finds each one's fault."""

import re
import runpy
from pathlib import Path

import pytest

from pytest_adsearch import search

PAGE = Path(__file__).parents[2] / "docs" / "connecting.md"


@pytest.mark.parametrize(("example", "backend"), [("function", "random"), ("gymnasium", "morlot")])
def test_a_search_finds_a_violation(tmp_path, example, backend):
    module = tmp_path / "page.py"
    module.write_text("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)), "utf-8")
    body = runpy.run_path(module)[f"test_{example}"]
    result = search(body, *body.pytestmark[0].args, backend=backend, budget=100)
    assert not result.errors
    assert not result.evaluations[0].pattern
    assert result.patterns
