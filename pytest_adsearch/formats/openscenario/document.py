"""Reading XML that may come from anywhere, and writing XML that holds users' text."""

import codecs
import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import DefusedXMLParser

from pytest_adsearch.errors import InputError, nearest

MAX_BYTES = 16_000_000
_MAX_DEPTH = 200
_MARKS = {  # UTF-32 comes first, because its marks start like those of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
    **{"<".encode(encoding): encoding for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")},
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([^"']*)""")
_DECLARATION = re.compile(r"\A[\s\ufeff]*<\?xml\s[^>]*>")
_DSL = re.compile(r"^(import +[\"'\w][\w./\"']*\s*$|(scenario|actor|struct|action|extend) +[\w.]+.*:)", re.MULTILINE)
_VERSION_2 = "OpenSCENARIO 2 (the DSL), a different language. Only OpenSCENARIO XML 1.0 to 1.3 (.xosc) can be read."
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class LocatedError(InputError):
    """Its message names the file already."""


@dataclass(frozen=True)
class Node:
    """An element that can say where it stands."""

    element: Element
    document: "Document"

    @property
    def tag(self) -> str:
        return self.element.tag

    @property
    def place(self) -> str:
        shown = ("name", "parameterName", "parameterRef")
        label = "".join(f' {key}="{value}"' for key, value in self.element.items() if key in shown)
        return f"{self.document.path}, line {self.document.lines[self.element]}, <{self.tag}{label}>"

    def error(self, problem: str) -> LocatedError:
        return LocatedError(f"{self.place}: {problem}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this element's place before the message of an `InputError` that has none."""
        try:
            yield
        except LocatedError:
            raise
        except InputError as error:
            raise self.error(str(error)) from None

    def __getitem__(self, attribute: str) -> str:
        if attribute not in self.element.attrib:
            raise self.error(f"the attribute {attribute!r} is missing. Add it.")
        return self.element.attrib[attribute]

    def find(self, tag: str) -> list["Node"]:
        return [Node(child, self.document) for child in self.element.findall(tag)]

    def children(self, *allowed: str, at_least_one: bool = True) -> list["Node"]:
        """Return every child. One that is not `allowed` is an error, since skipping it would skip cases."""
        found = [Node(child, self.document) for child in self.element if isinstance(child.tag, str)]
        for child in found:
            if child.tag not in allowed:
                raise child.error(f"this is not supported in <{self.tag}>. {nearest(child.tag, allowed)}")
        if at_least_one and not found:
            raise self.error(f"it is empty. Add {' or '.join(f'<{tag}>' for tag in allowed)}.")
        return found

    def child(self, *allowed: str) -> "Node":
        first, *more = self.children(*allowed)
        if more:
            raise more[0].error(f"<{self.tag}> takes one element, and has <{first.tag}> already. Remove one.")
        return first


class Document:
    """An OpenSCENARIO file. `preamble` holds the comments before its root, which often carry the licence."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[Element, int] = {}
        self.preamble: list[str] = []
        # The declaration has served, and may name an encoding that expat lacks. Its line breaks keep the numbering.
        text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), _decode(path, _read(path)))
        parser = _Builder(self).parser
        try:
            parser.feed(text)
            self.root = Node(parser.close(), self)
        except ElementTree.ParseError as error:
            if not text.lstrip().startswith("<") and (path.suffix.lower() == ".osc" or _DSL.search(text)):
                raise LocatedError(f"{path} is written in {_VERSION_2}") from None
            raise LocatedError(f"{path} is not well-formed XML: {error}. Fix it there.") from None
        if self.root.tag != "OpenSCENARIO":
            raise self.root.error("the root element must be <OpenSCENARIO>. Give a scenario or variation file (.xosc).")
        for header in self.root.find("FileHeader"):
            if header.element.get("revMajor", "1").strip() == "2":
                raise header.error(f"revMajor is '2', which means {_VERSION_2}")
            if header.element.get("revMajor", "1").strip() != "1":
                raise header.error(f"revMajor is {header['revMajor']!r}. Only OpenSCENARIO 1.0 to 1.3 can be read.")


class _Builder(ElementTree.TreeBuilder):
    def __init__(self, document: Document) -> None:
        super().__init__(insert_comments=True)
        self._document, self._depth = document, 0
        self.parser = DefusedXMLParser(target=self)
        self.parser.parser.StartDoctypeDeclHandler = self._check_doctype

    def start(self, tag: Any, attributes: dict[str, str]) -> Element:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise self._error(f"elements nest deeper than {_MAX_DEPTH} levels. Check that this is a scenario file.")
        element = super().start(tag.rpartition("}")[2], attributes)
        self._document.lines[element] = self.parser.parser.CurrentLineNumber
        return element

    def end(self, tag: str) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])

    def comment(self, text: str | None) -> Any:
        if not self._document.lines:
            self._document.preamble.append(text or "")
        return super().comment(text)

    def _check_doctype(self, name: str, system: str | None, public: str | None, has_declarations: bool) -> None:
        if system or public or has_declarations:
            raise self._error("a <!DOCTYPE> with entities or an external definition is refused, for safety. Remove it.")

    def _error(self, problem: str) -> LocatedError:
        return LocatedError(f"{self._document.path}, line {self.parser.parser.CurrentLineNumber}: {problem}")


def _read(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise LocatedError(f"{path} is not a file. Give a scenario or variation file (.xosc).")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise LocatedError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise LocatedError(
            f"{path} is too large: the size limit is {MAX_BYTES // 10**6} MB. Move long trajectories into a catalogue."
        )
    return data


def _decode(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None:
        declared = _DECLARED.match(data)
        encoding = declared[1].decode("latin-1") if declared else "utf-8"
        if re.match("utf-?(16|32)", encoding, re.IGNORECASE):  # It was just read byte by byte, so it cannot be.
            encoding = "utf-8"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise LocatedError(
            f"{path}, line {line}: the byte {data[error.start]:#04x} is not {encoding}. Save the file as UTF-8, or name"
            ' its encoding in the first line, as in <?xml version="1.0" encoding="windows-1252"?>.'
        ) from None
    except (LookupError, ValueError):
        raise LocatedError(f"{path} declares the unknown encoding {encoding!r}. Save it as UTF-8.") from None


def add(parent: Element, path: str, /, **attributes: object) -> Element:
    """Append the nested elements of a path such as "Shape/Polyline". The last gets the attributes, and is returned."""
    for tag in path.split("/"):
        parent = ElementTree.SubElement(parent, tag)
    parent.attrib.update({name: to_text(value) for name, value in attributes.items()})
    return parent


def to_text(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if _NOT_XML.search(text):
        raise InputError(f"{text!r} has a control character, which XML cannot hold. Remove it.")
    return text


def serialise(root: Element, *comments: str) -> str:
    head = ['<?xml version="1.0" encoding="utf-8"?>', *(f"<!--{comment}-->" for comment in comments)]
    return "\n".join([*head, ElementTree.tostring(root, encoding="unicode"), ""])
