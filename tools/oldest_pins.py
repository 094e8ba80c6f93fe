"""Print each dependency pinned to its minimum, so that the minimums in pyproject.toml are tested."""

import re
from pathlib import Path

project = (Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8")
# Python 3.10 has no reader for TOML, and this runs before anything is installed.
lists = re.findall(r"^(?:dependencies|pandas) = \[(.*?)\]$", project, re.MULTILINE | re.DOTALL)
for name, version in re.findall(r'"([\w-]+)>=([\d.]+)', "".join(lists)):
    print(f"{name}=={version}")
