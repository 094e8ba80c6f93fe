"""Every scenario in a folder of OpenSCENARIO files, as the parameters of one test."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pytest

from pytest_adsearch import InputError, Requirement, load_openscenario
from pytest_adsearch.formats.openscenario.document import Document
from pytest_adsearch.formats.openscenario.parameters import Source


def files_in(folder: Path) -> list[Path]:
    """Return each variation file, and each scenario file that no variation names."""
    roots = {file: Document(file).root for file in sorted(folder.rglob("*.xosc"))}
    variations = [file for file, root in roots.items() if root.find("ParameterValueDistribution")]
    varied = {Source(file).scenario.path.resolve() for file in variations}
    alone = [file for file, root in roots.items() if root.find("Storyboard") and file.resolve() not in varied]
    return sorted(variations + alone)


def each_file(variable: str, repository: str, requirements: Sequence[Requirement], budget: int) -> Any:
    """Return a mark that searches each file in the folder that an environment variable names. It gives `file`."""
    if not (named := os.environ.get(variable)):
        reason = f"Get the catalogue from https://github.com/{repository}, and set {variable} to its folder."
        return pytest.mark.skip(reason=reason)
    if not (files := files_in(Path(named))):
        raise InputError(f"{variable} is {named!r}, which holds no scenario files. Give the folder of {repository}.")
    parameters = []
    for file in files:
        mark = pytest.mark.adsearch(load_openscenario(file, continuous=True), requirements, budget=budget)
        is_unique = sum(other.stem == file.stem for other in files) == 1
        parameters.append(
            pytest.param(file, marks=mark, id=file.stem if is_unique else f"{file.parent.name}-{file.stem}")
        )
    return pytest.mark.parametrize("file", parameters)
