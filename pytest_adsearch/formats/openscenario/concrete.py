"""Writing a scenario file again, with one case's values."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.files import write_atomically
from pytest_adsearch.formats.openscenario.deterministic import is_label
from pytest_adsearch.formats.openscenario.document import serialise, to_text
from pytest_adsearch.formats.openscenario.loader import build_scenario
from pytest_adsearch.formats.openscenario.parameters import Source, resolve
from pytest_adsearch.formats.openscenario.terms import case_name, literal
from pytest_adsearch.spec.expression import Expression
from pytest_adsearch.spec.variables import Values


def export_values(source: str | os.PathLike[str], values: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Write the scenario of a scenario or variation file, with `values` as its parameters' values.

    A parameter that `values` lacks is worked out as `load_openscenario` would. Relative paths to roads and catalogues
    are changed so that they hold from the new file's folder.
    """
    files, target = Source(Path(source)), Path(path)
    if target.exists() and any(map(target.samefile, (source, files.scenario.path))):
        raise InputError(f"Exporting to {target} would overwrite the source. Choose another file.")
    spelled = spelled_values(files, values)
    for name, parameter in files.parameters.items():
        parameter.node.element.set("value", spelled[name])
    _move_paths(files, spelled, target.resolve().parent)
    write_atomically(target, serialise(files.scenario.root.element, *files.scenario.preamble))


def spelled_values(files: Source, values: Mapping[str, Any]) -> dict[str, str]:
    """Return every parameter's value in this case, as the text of its declaration."""
    full, spelled = _complete(files, values), {}
    for name, parameter in files.parameters.items():
        with parameter.node.blamed():
            spelled[name] = _spell(literal(_spell(full[name]), parameter.type))
    return spelled


def _spell(value: object) -> str:
    if not isinstance(value, float):
        return to_text(value)
    # esmini pastes a value's text into expressions, and cannot read an exponent there.
    return np.format_float_positional(value, trim="0").replace("inf", "INF")


def _complete(files: Source, values: Mapping[str, Any]) -> Values:
    for name in values:
        if name not in files.parameters and not is_label(name):
            raise InputError(
                f"{files.scenario.path} declares no parameter {name!r}, so the case does not come from it. "
                + nearest(name, files.parameters)
            )
    full = dict(values)
    if files.parameters.keys() <= full.keys():
        return full
    scenario = build_scenario(files, continuous=True)
    for name in scenario.variables:
        full.setdefault(name, scenario.range_of(name, {}).nominal)
    for name, text in scenario.derived.items():
        if name not in full:
            try:
                full[name] = Expression(text, full, f"{name} =")(full)
            except ArithmeticError as error:
                raise files.parameters[name].node.error(f"it has no value in this case ({error}). Give one.") from None
    return full


def _move_paths(files: Source, values: Mapping[str, str], folder: Path) -> None:
    home = files.scenario.path.parent
    for element in files.scenario.root.element.iter():
        for attribute in {"filepath", "path", "model3d"} & element.attrib.keys():
            written = element.attrib[attribute]
            if written.startswith("$"):
                written = values.get(case_name(written), "")
            meant = resolve(home, written)
            # What is not beside the source is a name that the player looks up, such as one of its maps.
            if written and not Path(written).is_absolute() and os.path.exists(meant):
                try:
                    moved = Path(os.path.relpath(meant.resolve(), folder))
                except ValueError:  # On Windows, no relative path leads to another drive.
                    moved = meant.resolve()
                element.set(attribute, moved.as_posix())
