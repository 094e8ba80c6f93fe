"""The errors that users see, and help with wording them."""

import difflib
import shlex
import sys
from collections.abc import Iterable

_OLDEST_MINOR = 10  # Of Python 3.


class AdsearchError(Exception):
    """A fault whose message is complete: it is shown without a traceback."""


class InputError(AdsearchError, ValueError):
    """Something that the user wrote is wrong. The message names the value and the remedy."""


class Unsupported(AdsearchError):
    """A simulator cannot express a world, or a backend does not fit a test. The test skips with this reason."""


class AdsearchWarning(UserWarning):
    """A result says less than it seems to."""


class MissingExtra(InputError):
    """An optional dependency is not installed."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(feature, extra)

    def __str__(self) -> str:
        feature, extra = self.args
        return f"{feature} needs the extra {extra!r}, which is not installed. {_how_to_install(extra)}"


def _how_to_install(extra: str) -> str:
    """Name the extra's own packages: this project is not on PyPI, so its name could fetch a stranger's package."""
    for minor in range(sys.version_info.minor, _OLDEST_MINOR - 1, -1):
        if packages := _packages_of(extra, f"3.{minor}"):
            where = "" if minor == sys.version_info.minor else f" in Python 3.{minor} or older"
            return f"Run{where}: {shlex.join(['pip', 'install', *packages])}"
    return f"Run: pip install 'path/to/pytest-adsearch[{extra}]'"


def _packages_of(extra: str, python: str) -> list[str]:
    from importlib import metadata

    from packaging.requirements import Requirement

    try:
        required = [Requirement(line) for line in metadata.requires("pytest-adsearch") or ()]
    except metadata.PackageNotFoundError:
        return []
    return [
        each.name + (f"[{','.join(sorted(each.extras))}]" if each.extras else "") + str(each.specifier)
        for each in required
        if each.marker
        and each.marker.evaluate({"extra": extra, "python_version": python})
        and not each.marker.evaluate({"extra": "", "python_version": python})
    ]


def nearest(name: object, known: Iterable[str]) -> str:
    """Return the sentence that follows "unknown name": the nearest valid name, and the valid ones."""
    names = list(known)
    if not names:
        return "There are none."
    folded = {candidate.casefold(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    listed = ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
    return (f"Did you mean {folded[close[0]]!r}? " if close else "") + f"Choose from: {listed}."
