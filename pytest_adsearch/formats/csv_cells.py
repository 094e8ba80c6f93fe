"""A column of a CSV file as text, in little more memory than it has in the file."""

import ast
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

CHUNK_ROWS = 2_000
_JOINT = "\0"  # The reader removes this character from a file, so no cell holds it.
_WIDEST_FIXED_TEXT = 24
_BYTES = re.compile(r'''b'(?:[^'\\]|\\.)*'|b"(?:[^"\\]|\\.)*"''')


class Cells:
    """The cells are joined in chunks. An array of text would give every cell the width of the longest."""

    def __init__(self, cells: Iterable[str] = ()) -> None:
        self._chunks: list[str] = []
        self._length = 0
        source = iter(cells)
        while chunk := list(itertools.islice(source, CHUNK_ROWS)):
            self.add_chunk(chunk)

    def add_chunk(self, cells: list[str]) -> None:
        """Every chunk but the last must have CHUNK_ROWS cells."""
        self._chunks.append(_JOINT.join(cells))
        self._length += len(cells)

    def any_contains(self, text: str) -> bool:
        return any(text in chunk for chunk in self._chunks)

    def replaced(self, old: str, new: str) -> Iterator[str]:
        return itertools.chain.from_iterable(chunk.replace(old, new).split(_JOINT) for chunk in self._chunks)

    def filled_sample(self, size: int) -> list[str]:
        """Return about `size` cells that are not empty, spread over the column."""
        filled = [chunk for chunk in self._chunks if chunk.strip(_JOINT)]
        cells = [cell for chunk in filled[:: len(filled) // 20 + 1] for cell in chunk.split(_JOINT) if cell]
        return cells[:: len(cells) // size + 1]

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(chunk.split(_JOINT) for chunk in self._chunks)

    def __getitem__(self, row: int) -> str:
        chunk, within = divmod(row, CHUNK_ROWS)
        return self._chunks[chunk].split(_JOINT)[within]


def text_array(cells: Iterable[str]) -> NDArray[Any]:
    """Return an array of text, or of references to it if a text is long."""
    codes: dict[str, int] = {}
    positions = np.array([codes.setdefault(cell, len(codes)) for cell in cells], dtype=np.intp)
    is_short = max(map(len, codes), default=0) <= _WIDEST_FIXED_TEXT
    return np.array(list(map(_unwrapped, codes)), dtype=str if is_short else object)[positions]


def decoded(text: bytes) -> str:
    """Loggers pad a text with zeros, and not all of them write UTF-8."""
    text = text.partition(b"\0")[0]
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _unwrapped(cell: str) -> str:
    """Python programs such as asammdf write the text Brake as b'Brake'."""
    if not _BYTES.fullmatch(cell):
        return cell
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About an unknown escape.
            return decoded(ast.literal_eval(cell)).strip()
    except (SyntaxError, ValueError):
        return cell[2:-1]
