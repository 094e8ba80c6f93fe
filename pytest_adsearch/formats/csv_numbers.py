"""Read a column of text as numbers or Booleans, in whichever way a locale spells them."""

import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.formats.csv_cells import Cells, text_array
from pytest_adsearch.signals.trace import BadSample, Series

BOOLEANS = {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}
MISSING = frozenset({"", "-", "nan", "na", "n/a", "#n/a", "null", "none"})

_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is about one, or over a thousand.
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?|[-+]?inf(?:inity)?",
        re.IGNORECASE,
    )
    for mark, other in _OTHER_MARK.items()
}


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell shows beyond doubt, if any."""
    if _EITHER_WAY.fullmatch(cell):
        return None
    return next((mark for mark in ".," if mark in cell and _SPELLINGS[mark].fullmatch(_tidy(cell))), None)


def read_column(cells: Cells, marks_in_file: frozenset[str], decimal: str | None) -> NDArray[Any]:
    """Return floats with NaN for each hole, or Booleans, or the text itself if it is mostly text."""
    sample = [cell for cell in cells.filled_sample(200) if cell.lower() not in MISSING]
    if sample and 2 * sum(cell.lower() in BOOLEANS for cell in sample) >= len(sample):
        truths = np.array([BOOLEANS.get(cell.lower(), np.nan) for cell in cells], dtype=float)
        return truths if np.isnan(truths).any() else truths.astype(bool)
    if 2 * sum(any(_number(cell, mark, True) == _number(cell, mark, True) for mark in ".,") for cell in sample) < len(
        sample
    ):
        return text_array(cells)
    return read_numbers(cells, marks_in_file, decimal)


def read_numbers(cells: Cells, marks_in_file: frozenset[str], decimal: str | None) -> Series:
    mark = decimal or _mark_of(cells, marks_in_file)
    if not any(cells.any_contains(stray) for stray in (_OTHER_MARK[mark], "_")):
        try:
            return np.fromiter(map(float, cells.replaced(",", ".")), np.float64, len(cells))
        except ValueError:
            pass
    return np.array([_number(cell, mark, decimal is not None) for cell in cells])


def _mark_of(cells: Cells, marks_in_file: frozenset[str]) -> str:
    has_marks = cells.any_contains(",") or cells.any_contains(".")
    doubtful = None
    for sample, cell in enumerate(cells if has_marks else ()):
        if "," not in cell and "." not in cell:
            continue
        if mark := decimal_mark(cell):
            return mark
        if doubtful is None and _EITHER_WAY.fullmatch(cell):
            doubtful = sample
    if doubtful is None:
        return "," if marks_in_file == {","} else "."
    mark = cells[doubtful][-4]
    if marks_in_file == {mark} or (mark == "." and not marks_in_file):
        return mark
    raise BadSample(
        f"{cells[doubtful]!r} is ambiguous: {mark!r} may mark decimals or thousands. "
        "Give the decimal mark, as in --decimal=',' or --decimal='.'.",
        doubtful,
    )


def _tidy(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


def _number(cell: str, mark: str, mark_is_certain: bool) -> float:
    cell, other = _tidy(cell), _OTHER_MARK[mark]
    if not _SPELLINGS[mark].fullmatch(cell) or (not mark_is_certain and other in cell and _EITHER_WAY.fullmatch(cell)):
        return np.nan
    try:
        return float(cell.replace(other, "").replace(" ", "").replace("'", "").replace("’", "").replace(",", "."))
    except ValueError:
        return np.nan
