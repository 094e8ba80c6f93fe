"""The examples of docs/connecting.md do more than run: a search finds each one's fault."""

import re
import runpy
from pathlib import Path

import pytest

from pytest_adsearch import search
from pytest_adsearch.driving import Detection, EgoState

PAGE = Path(__file__).parents[2] / "docs" / "connecting.md"


@pytest.mark.parametrize(
    ("example", "backend"), [("function", "random"), ("stepped", "random"), ("gymnasium", "morlot")]
)
def test_a_search_finds_a_violation(tmp_path, example, backend):
    module = tmp_path / "page.py"
    module.write_text("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)), "utf-8")
    body = runpy.run_path(module)[f"test_{example}"]
    result = search(body, *body.pytestmark[0].args, backend=backend, budget=100)
    assert not result.errors
    assert not result.evaluations[0].pattern
    assert result.patterns


@pytest.mark.parametrize("told", [EgoState, Detection])
def test_every_field_that_a_controller_is_told_is_listed(told):
    table = PAGE.read_text("utf-8").partition(f"`{told.__name__}` | meaning |")[2].partition("\n\n")[0]
    first_column = "".join(row.split("|")[1] for row in table.strip().splitlines())
    assert sorted(re.findall(r"`(\w+)`", first_column)) == sorted(told._fields)
