"""A requirement's result on one trace."""

from typing import Any, NamedTuple

CAVEATS = ("untimed", "cut_short", "by_end")


class _Result(NamedTuple):
    margin: float
    holds: bool
    predicate: str
    time: float
    vacuous: str | None = None


class Verdict(_Result):
    """A formula's result on a trace.

    `margin` is positive if it holds and negative if not; at 0, `holds` tells. `predicate` at `time` gave the margin.
    `vacuous` is the reason if the formula held without demanding anything of the trace. A verdict is a tuple of these
    five, and has three caveats by name only:

    - `untimed`: a window in seconds ran over several samples of a trace that has no time.
    - `cut_short`: the trace ended before a bounded window did, and the rest of that window could change the verdict.
    - `by_end`: the formula is violated only because the trace ended.
    """

    untimed: bool = False
    cut_short: bool = False
    by_end: bool = False

    def __new__(
        cls,
        margin: float,
        holds: bool,
        predicate: str,
        time: float,
        vacuous: str | None = None,
        untimed: bool = False,
        cut_short: bool = False,
        by_end: bool = False,
    ) -> "Verdict":
        verdict = tuple.__new__(cls, (margin, holds, predicate, time, vacuous))
        if untimed or cut_short or by_end:
            vars(verdict).update(untimed=untimed, cut_short=cut_short, by_end=by_end)
        return verdict

    def _replace(self, /, **changes: Any) -> "Verdict":
        return Verdict(**{**self._asdict(), **vars(self), **changes})

    __replace__ = _replace

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Verdict cannot be changed. Use verdict._replace({name}=...).")

    def __repr__(self) -> str:
        return super().__repr__()[:-1] + "".join(f", {name}=True" for name in CAVEATS if getattr(self, name)) + ")"
