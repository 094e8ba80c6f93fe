"""Read a CSV file, however it was saved, into columns of text."""

import codecs
import csv
import io
import itertools
import os
import re
from array import array
from collections.abc import Iterable, Iterator

from pytest_adsearch.errors import InputError
from pytest_adsearch.formats.csv_cells import CHUNK_ROWS, Cells
from pytest_adsearch.formats.csv_header import Header, find_header, has_value
from pytest_adsearch.signals.time_names import TIME_NAMES, time_name

MAX_BYTES = 500_000_000
_HEAD_LINES = 300
_TAIL_BYTES, _COMPARED_ROWS = 1_000_000, 100
_LOST_BLOCK = b"\0" * 64
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"PAR1": "a Parquet file in a pipe",
    b"MDF     ": "an MDF recording in a pipe",
}


class CsvText:
    """`lines` has each sample's line in the file, from 1, once any columns have been read."""

    def __init__(self, path: str | os.PathLike[str], encoding: str | None) -> None:
        self._content = _as_utf8(_read(path), encoding)
        self.header = find_header(list(itertools.islice(_lines(self._content), _HEAD_LINES)))
        self.lines = array("q")

    def columns(self, positions: Iterable[int]) -> dict[int, Cells]:
        columns = {position: Cells() for position in positions}
        lines = array("q")
        rows = _data_rows(self._content, self.header, lines)
        while chunk := list(itertools.islice(rows, CHUNK_ROWS)):
            for position, column in columns.items():
                column.add_chunk([row[position].strip() for row in chunk])
        if not lines:
            raise InputError(f"row {self.header.lines} has no rows of values below it, so the trace is empty.")
        self.lines = lines
        self._check_last_row()
        return columns

    def _check_last_row(self) -> None:
        """A writer that was stopped leaves half a row, whose last number may have lost digits."""
        separator = self.header.separator.encode()
        *before, last = self._content[-_TAIL_BYTES:].splitlines(keepends=True)[-_COMPARED_ROWS:]
        if len(self.lines) < 3 or len(before) < 2 or last.endswith((b"\n", b"\r")) or b'"' in b"".join(before):
            return
        counts = {row.count(separator) for row in before[1:]}
        if not last.startswith((b"# ", b"```")) and last.strip() and last.count(separator) < min(counts):
            raise InputError(
                f"row {self.lines[-1]} is cut off: it has fewer cells than the rows above, and no line end. "
                "The rest of the drive may be lost. Delete that row to check what is there."
            )


def _read(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            content = file.read(size + 1 if size else MAX_BYTES + 1) if size <= MAX_BYTES else b""
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.") from None
    if max(size, len(content)) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES // 10**6} MB. Split it, or drop columns.")
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"the file is {kind}, not CSV. Save or unpack it as CSV.")
    if content.startswith(b"<?xml"):
        raise InputError("the file is XML, not CSV. SUMO writes CSV with --fcd-output fcd.csv, or through xml2csv.")
    return content


def _as_utf8(content: bytes, encoding: str | None) -> bytes:
    encoding = encoding or next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    start = content[:400]
    if encoding is None and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        content = content if content.isascii() and not encoding else content.decode(encoding or "utf-8").encode()
    except LookupError:
        raise InputError(f"{encoding!r} is no known encoding. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"the file is not {encoding} text: {error}.") from None
        # Digits and separators are the same in every code page, so a wrong guess here can only garble text.
        text = content.decode("utf-8", "surrogateescape")
        content = re.sub("[\udc80-\udcff]+", _as_windows_text, text).encode()
    if (lost := content.find(_LOST_BLOCK)) >= 0:
        row = content.count(b"\n", 0, lost) + 1
        raise InputError(
            f"the file is damaged or cut off: row {row} has a block of zero bytes, as a loss of power leaves it. "
            "Delete that row to check what is there."
        )
    return content.replace(b"\0", b"").removesuffix(b"\x1a")  # The end-of-file mark of DOS.


def _as_windows_text(undecoded: re.Match[str]) -> str:
    return undecoded[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8-sig", newline="")


def _is_filler(row: list[str], header: Header) -> bool:
    """Whether this is a blank row or a comment. Skipping any other could hide a violation."""
    if not "".join(row).strip():
        return not (row == [""] and len(header.headings) == 1)  # A lone `""` is how one column spells a hole.
    if not row[0].startswith(("# ", "```")):
        return False
    may_start_with_text = time_name(header.headings[0])[0] not in TIME_NAMES
    return not (may_start_with_text and len(row) == len(header.headings) and has_value(row[1:]))


def _remedy(header: Header) -> str:
    if any(heading.exact.startswith("#1 ") for heading in header.headings):
        return "esmini names no columns for a vehicle that is added later. Use --record and dat2csv instead."
    return "With decimal commas, separate the columns by semicolons."


def _data_rows(content: bytes, header: Header, lines: "array[int]") -> Iterator[list[str]]:
    """Yield each row at the header's width, and note its line in `lines`."""
    source = itertools.islice(_lines(content), header.lines, None)
    # Strict, because a quote that is never closed would otherwise swallow the rest of the drive.
    reader = csv.reader(source, delimiter=header.separator, skipinitialspace=True, strict=True)
    width = len(header.headings)
    while width and not header.headings[width - 1].exact:
        width -= 1
    padding = [""] * len(header.headings)
    line = header.lines + 1
    try:
        for row in reader:
            is_plain = len(row) == width == len(padding) and row[0][:1].isdigit()
            if is_plain or not _is_filler(row, header):
                if not is_plain and "".join(row[width:]).strip():
                    raise InputError(
                        f"row {line} has {len(row)} cells, but the header names {width} columns. {_remedy(header)}"
                    )
                lines.append(line)
                yield row if is_plain else row + padding
            line = header.lines + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {line} has a quote that is not closed, or an overlong cell ({error}).") from None
