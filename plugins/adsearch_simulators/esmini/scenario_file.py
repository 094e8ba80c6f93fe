"""A scenario file with one case's values, ready to be edited and played from another folder."""

import copy
import functools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from adsearch_simulators.esmini.player import MAP, Player
from adsearch_simulators.esmini.road_map import RoadMap, read_map
from pytest_adsearch.formats.openscenario.concrete import spelled_values
from pytest_adsearch.formats.openscenario.document import Document
from pytest_adsearch.formats.openscenario.parameters import Source, resolve
from pytest_adsearch.formats.openscenario.terms import WHOLE_TYPES, case_name, read_term
from pytest_adsearch.spec.expression import Expression

_LARGEST_INT = WHOLE_TYPES["int"][1]
_documents: dict[Path, tuple[bytes, Document]] = {}


class Scope:
    """The parameters that an element can read, as text."""

    def __init__(self, values: Mapping[str, str]) -> None:
        self._values = dict(values)

    def text(self, element: Element | None, attribute: str) -> str:
        """Return an attribute with its parameters filled in. What cannot be worked out here is left to esmini."""
        written = "" if element is None else element.get(attribute, "")
        if not written.startswith("${"):
            return self._values.get(case_name(written), written) if written.startswith("$") else written
        try:
            return str(_expression(written, tuple(self._values))(self._values))
        except (ValueError, ArithmeticError):
            return written

    def number(self, element: Element | None, attribute: str) -> float | None:
        try:
            return float(self.text(element, attribute))
        except ValueError:
            return None

    def inside(self, element: Element, reference: Element | None = None) -> "Scope":
        """Add an element's own parameters. `reference` is the <CatalogReference> that led to it."""
        declarations = element.findall("ParameterDeclarations/ParameterDeclaration")
        if not declarations:
            return self
        assignments = [] if reference is None else reference.findall("ParameterAssignments/ParameterAssignment")
        assigned = {case_name(each.get("parameterRef", "")): self.text(each, "value") for each in assignments}
        inner = Scope(self._values)
        for declaration in declarations:
            name = case_name(declaration.get("name", ""))
            inner._values[name] = assigned[name] if name in assigned else inner.text(declaration, "value")
        return inner


class ScenarioFile:
    """`root` is a copy that may be edited. `catalogues` holds edited catalogues by file name."""

    def __init__(self, path: Path, values: Mapping[str, Any]) -> None:
        source = Source(path, _cached_document)
        spelled = spelled_values(source, values)
        self.path = source.scenario.path.absolute()
        self.root = copy.deepcopy(source.scenario.root.element)
        self.scope = Scope(spelled)
        self.catalogues: dict[str, Element] = {}
        self._entries: dict[str, dict[str, Element]] = {}
        self._edited: dict[Element, Element] = {}  # Each reference's own copy of its entry.
        self._set_values(spelled)
        self._fix_paths()
        self.road_map: RoadMap | None = None
        for logic in self.root.findall("RoadNetwork/LogicFile")[:1]:
            if os.path.isabs(written := logic.get("filepath", "")) and os.path.isfile(written):
                self.road_map = read_map(Path(written))
                logic.set("filepath", MAP)

    def copy(self) -> "ScenarioFile":
        """Return a twin of a file that has not been edited yet."""
        twin = copy.copy(self)
        twin.root, twin.catalogues, twin._edited = copy.deepcopy(self.root), {}, {}
        return twin

    def map_in(self, player: Player) -> RoadMap | None:
        """Return the map. esmini may have found one that is not beside the file, such as one of its own."""
        found = None if self.road_map else player.map_file()
        return read_map(found) if found else self.road_map

    def entities(self) -> dict[str, Element]:
        return {self.scope.text(each, "name"): each for each in self.root.findall("Entities/ScenarioObject")}

    def definition(self, holder: Element, tag: str, scope: Scope) -> tuple[Element, Scope] | None:
        """Return the child with this tag, or the catalogue's entry that stands for it, and what that can read."""
        if (child := holder.find(tag)) is not None:
            return child, scope.inside(child)
        reference = holder.find("CatalogReference")
        entry = None if reference is None else self.entry(reference, scope)
        return (entry, scope.inside(entry, reference)) if entry is not None and entry.tag == tag else None

    def entry(self, reference: Element, scope: Scope) -> Element | None:
        """Return what a <CatalogReference> names, not to be edited. If there is none, esmini will say so."""
        if reference in self._edited:
            return self._edited[reference]
        name = scope.text(reference, "catalogName")
        if name not in self._entries:
            file = self._catalogue(name)
            entries = _cached_document(file).root.element.findall("Catalog/*") if file else []
            self._entries[name] = {each.get("name", ""): each for each in reversed(entries)}
        return self._entries[name].get(scope.text(reference, "entryName"))

    def manoeuvres(self) -> Iterator[tuple[list[Element], Scope, Element, Element, Scope]]:
        """Yield each manoeuvre as: its story, act and group; their scope; its element there; itself; its own scope."""
        for story in self.root.findall("Storyboard/Story"):
            scope = self.scope.inside(story)
            for act in story.findall("Act"):
                for group in act.findall("ManeuverGroup"):
                    for inline in group.findall("Maneuver"):
                        yield [story, act, group], scope, inline, inline, scope.inside(inline)
                    for reference in group.findall("CatalogReference"):
                        if (entry := self.entry(reference, scope)) is not None:
                            yield [story, act, group], scope, reference, entry, scope.inside(entry, reference)

    def editable(self, holder: Element, manoeuvre: Element) -> Element:
        """Return a manoeuvre to edit. One from a catalogue is copied to a catalogue that serves `holder` alone."""
        if holder is manoeuvre:
            return manoeuvre
        name, root, own = (
            f"adsearch_catalogue_{len(self.catalogues)}",
            Element("OpenSCENARIO"),
            copy.deepcopy(manoeuvre),
        )
        root.append(Element("Catalog", name=name))
        root[0].append(own)
        self.catalogues[f"{name}.xosc"] = root
        self._edited[holder] = own
        holder.set("catalogName", name)
        return own

    def _set_values(self, spelled: Mapping[str, str]) -> None:
        for declaration in self.root.findall("ParameterDeclarations/ParameterDeclaration"):
            name, type_ = declaration.attrib["name"], declaration.attrib["parameterType"].strip()
            text = spelled[case_name(name)]
            if type_ in WHOLE_TYPES:  # esmini's conditions cannot read the unsigned types, or a date.
                type_ = "int" if int(text) <= _LARGEST_INT else "double"
            elif type_ == "dateTime":
                type_ = "string"
            declaration.attrib.update(name=name.strip().removeprefix("$"), parameterType=type_, value=text)

    def _fix_paths(self) -> None:
        """Name files in full, since esmini would prefer one of the same name in the working directory."""
        for network in self.root.findall("RoadNetwork"):
            for model in network.findall("SceneGraphFile"):
                network.remove(model)
        for tag, attribute in (("LogicFile", "filepath"), ("Directory", "path"), ("File", "filepath")):
            for element in self.root.iter(tag):
                written = self.scope.text(element, attribute)
                if written and os.path.exists(meant := resolve(self.path.parent, written)):
                    element.set(attribute, os.path.realpath(meant))
        self._folders = [each.get("path", "") for each in self.root.findall("CatalogLocations/*/Directory")]
        self._files: dict[str, Path | None] = {}
        for reference in self.root.iter("CatalogReference"):
            if file := self._catalogue(reference.get("catalogName", "")):
                reference.set("catalogName", str(file).removesuffix(".xosc"))

    def _catalogue(self, name: str) -> Path | None:
        if name not in self._files:
            candidates = (self.path.parent / folder / f"{name}.xosc" for folder in (*self._folders, ""))
            self._files[name] = next(filter(os.path.isfile, candidates), None)
        return self._files[name]


def _cached_document(path: Path) -> Document:
    try:
        content = path.read_bytes()
    except OSError:
        return Document(path)  # It has the words for this.
    if path not in _documents or _documents[path][0] != content:
        document = Document(path)
        for parent in list(document.root.element.iter()):  # A comment would be taken for an element.
            parent[:] = [child for child in parent if isinstance(child.tag, str)]
        _documents[path] = content, document
    return _documents[path][1]


@functools.lru_cache(maxsize=1024)
def _expression(written: str, names: tuple[str, ...]) -> Expression:
    term = read_term(written, "double", dict.fromkeys(names, "string"))
    return Expression(term.text, term.uses)
