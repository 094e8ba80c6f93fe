"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WALKS = [ROOT / "README.md", ROOT / "docs" / "tutorial.md"]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def shape(line):
    """A search's counts and cases may differ between processors, so they are left out. The baseline's may not."""
    if "of 500 cases" in line or "of 500," in line:
        return line.strip()
    line = re.sub(r"(differs from nominal in|  nominal): .*|(replay=)\w+", r"\1\2", line)
    line = re.sub(r"^( +new .*?\d +[a-z_+]+)  .*", r"\1", line)
    return " ".join(re.sub(r"-?\d[\d.,]*|_{3,}", "#", line).split())


@pytest.mark.parametrize("page", WALKS, ids=name_of)
def test_the_commands_print_what_is_shown(page, pytester, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    text = page.read_text(encoding="utf-8")
    file = pytester.path / re.search(r"test_\w+\.py", text)[0]
    file.write_text("\n\n".join(examples(page)), encoding="utf-8")
    checked = 0
    for kind, block in re.findall(r"^```(console|diff)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if kind == "diff":
            old, new = (line[1:] for line in block.splitlines())
            file.write_text(file.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
        for command, shown in re.findall(r"^\$ pytest (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE):
            if "=ID" not in command:
                arguments = shlex.split(command.replace("-n auto", ""))
                printed = set(map(shape, pytester.runpytest_subprocess("-p", "no:randomly", *arguments).outlines))
                expected = {shape(line) for line in shown.splitlines() if line != "..."}
                assert expected <= printed, command
                checked += len(expected)
    assert checked > 5


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page) and page not in WALKS], ids=name_of)
def test_the_examples_run(page, pytester):
    pytester.makepyfile(test_page="\n\n".join(examples(page)))
    result = pytester.runpytest_subprocess("-p", "no:randomly")
    # A page of plain scripts has no tests, and runs as it is imported.
    has_tests = any("def test_" in example or "class Test" in example for example in examples(page))
    assert result.ret == (pytest.ExitCode.OK if has_tests else pytest.ExitCode.NO_TESTS_COLLECTED)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
