"""What a user settles about a log, and what is wanted of it."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, NamedTuple, TypeAlias

from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.formula import Formula

Sizes: TypeAlias = Sequence[float] | Mapping[str | int, Sequence[float]]

ANY_VEHICLE = "*"
NO_ID = "none"


class Size(NamedTuple):
    """In metres. `ahead` is how far the box's centre is ahead of the logged position."""

    length: float
    width: float
    ahead: float | None = None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read_trace`."""

    time: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    ego: str | int | None = None
    id_column: str | None = None
    rate: float | None = None
    hold: bool = False
    size: Sizes | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is '.' or ','; got {self.decimal!r}.")
        if self.rate is not None and not _is_positive(self.rate):
            raise InputError(f"The rate is the number of frames in a second, such as 25; got {self.rate!r}.")
        checked_sizes(self.size)


def checked_sizes(size: Sizes | None) -> dict[str, Size]:
    given = {} if size is None else size if isinstance(size, Mapping) else {ANY_VEHICLE: size}
    return {str(vehicle): _size(numbers) for vehicle, numbers in given.items()}


class Use(NamedTuple):
    """A signal that is wanted. `texts` are those that it is compared with, and `quoted` means in backticks."""

    name: str
    kind: Literal["number", "text", "any"] = "any"
    texts: tuple[str, ...] = ()
    quoted: bool = False


def uses_of(formulas: Iterable[Formula]) -> list[Use]:
    uses: dict[str, Use] = {}
    for formula in formulas:
        texts = formula.texts
        for name in formula.signals:
            compared = (*uses.get(name, Use(name)).texts, *texts.get(name, ()))
            uses[name] = Use(name, "text" if compared else "number", compared, f"`{name}`" in formula.text)
    return list(uses.values())


def parse_size(text: str) -> tuple[str, tuple[float, ...]]:
    """Read `4.8x1.8`, `Truck=12x2.5` or `5x2+1.4`."""
    match = re.fullmatch(r"(?:(.+)=)?(\d+\.?\d*)[x×,](\d+\.?\d*)([-+]\d+\.?\d*)?", text.strip())
    if not match:
        raise InputError(f"--size {text!r} is no size. Write metres as in 4.8x1.8, or Truck=12x2.5 for one vehicle.")
    return match[1] or ANY_VEHICLE, tuple(float(number) for number in match.groups()[1:] if number)


def _is_positive(number: object) -> bool:
    return isinstance(number, Real) and not isinstance(number, bool) and 0 < float(number) < math.inf


def _size(numbers: object) -> Size:
    if (
        isinstance(numbers, Sequence)
        and len(numbers) in (2, 3)
        and all(map(_is_positive, numbers[:2]))
        and all(isinstance(ahead, Real) and math.isfinite(ahead) for ahead in numbers[2:])
    ):
        return Size(*map(float, numbers))
    raise InputError(f"A size is a length and a width above 0, in metres, such as (4.8, 1.8); got {numbers!r:.60}.")
