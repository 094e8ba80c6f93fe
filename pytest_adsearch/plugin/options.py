"""The flags and their ini options."""

import dataclasses
import math
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast, get_args

import pytest

from pytest_adsearch.durations import seconds_in
from pytest_adsearch.errors import AdsearchError, InputError, nearest
from pytest_adsearch.workers.hosts import Isolation

if TYPE_CHECKING:
    from pytest_adsearch.store.cases import StoredCase

T = TypeVar("T")

REPORTS = ("json", "markdown", "html")
_LARGEST_BASELINE = 100_000
# From pytest 9.2 on, an option in TOML may be declared to take a number as well as a text.
_INI_VALUE: Any = str | int | float if pytest.version_tuple >= (9, 2) else None
# A flag with no placeholder is a switch.
_FLAGS = {
    "adsearch": ("NAME", "Search with this backend, such as auto, emood or random. 'off' only replays stored cases."),
    "adsearch_budget": ("N", "Simulations per test (default 2000), or a time such as 10m."),
    "adsearch_deadline": ("TIME", "End the whole command within this time, such as 20m."),
    "adsearch_seed": ("N", "The seed of the search (default 0)."),
    "adsearch_opt": ("KEY=VALUE", "An option of the backend. May be repeated."),
    "adsearch_sim": ("NAME", "The simulator behind the `simulator` fixture (default builtin)."),
    "adsearch_replay": ("CASE", "Run one stored case, given as its id or file, in this process."),
    "adsearch_shrink": (
        "N",
        "Simulations per pattern for simplifying its case (default: a quarter of the budget in all).",
    ),
    "adsearch_json": ("FILE", "Write a JSON report."),
    "adsearch_markdown": ("FILE", "Write a Markdown summary."),
    "adsearch_html": ("FILE", "Write an HTML report."),
    "adsearch_timeout": ("S", "The most seconds that one simulation may take."),
    "adsearch_isolation": (
        "MODE",
        "Simulate in a child process where safe ('process', default), always ('fork') or 'none'.",
    ),
    "adsearch_resume": ("", "Go on with an interrupted run."),
    "adsearch_accept": ("", "Record the patterns found as known. Known patterns are xfail."),
    "adsearch_baseline": ("N", "With --adsearch-accept, also record N evenly spread cases to judge later builds by."),
    "adsearch_check": ("", "Run the nominal, stored and baseline cases, with no search."),
    "adsearch_fail_level": ("N", "Only requirements of this level and above fail the run."),
    "adsearch_worse": ("FACTOR", "Known violations fail at this multiple of their depth (2; with a baseline 1.5)."),
    "adsearch_dir": ("DIR", "Where cases, known patterns and journals are kept (default .adsearch)."),
}


@dataclass(frozen=True)
class Layers(Generic[T]):
    """A setting that a marker can override in the ini file, but not on the command line."""

    flag: T
    ini: T


@dataclass(frozen=True)
class Settings:
    backend: Layers[str | None]
    budget: Layers[str | None]
    options: Layers[Mapping[str, str]]
    seed: int
    simulator: str
    shrink: int | None
    timeout: float | None
    deadline: float | None
    isolation: Isolation
    resume: bool
    accept: bool
    fail_level: int | None
    worse: float | None
    baseline: int | None
    check: bool
    directory: Path
    reports: Mapping[str, Path]
    replay: "StoredCase | None" = None

    @property
    def searching(self) -> bool:
        return not self.replay and (self.backend.flag or self.backend.ini or "off").lower() != "off"

    @property
    def gating(self) -> bool:
        """Whether fresh cases were asked for, so that a run which simulates nothing is no pass."""
        return self.searching or (self.check and not self.replay)

    @property
    def journalled(self) -> bool:
        return self.gating or self.accept


def add_options(parser: pytest.Parser) -> None:
    group = parser.getgroup("adsearch", "searching for violations of requirements")
    for name, (placeholder, text) in _FLAGS.items():
        if not placeholder:
            group.addoption(_flag(name), action="store_true", help=text)
            parser.addini(name, text, type="bool", default=False)
        elif name == "adsearch_opt":
            group.addoption(_flag(name), action="append", metavar=placeholder, help=text)
            parser.addini(name, text, type="linelist")
        else:
            group.addoption(_flag(name), metavar=placeholder, help=text)
            parser.addini(name, text, type=_INI_VALUE, default=None)


def read_settings(config: pytest.Config) -> Settings:
    try:
        settings = _read(config)
        if not hasattr(config, "workerinput"):
            _check_reports(settings.reports)
            settings = _with_replay(config, settings)
        if config.option.adsearch_resume and not (settings.gating or settings.accept):
            raise InputError("--adsearch-resume needs the interrupted run's flags too, such as --adsearch=auto.")
    except AdsearchError as error:
        raise pytest.UsageError(str(error)) from None
    return settings


def _read(config: pytest.Config) -> Settings:
    def number(name: str, kind: Callable[[str], Any], wanted: str, valid: Callable[[Any], bool]) -> Any:
        if (text := _given(config, name)) is None:
            return None
        try:
            if valid(value := kind(text)):
                return value
        except ValueError:
            pass
        raise InputError(f"{_source(config, name)}={text} must be {wanted}.")

    def path(name: str) -> Path | None:
        text = _given(config, name)
        base = config.invocation_params.dir if config.getoption(name) else config.rootpath
        return None if text is None else Path(os.path.abspath(base / os.path.expanduser(text)))

    if (isolation := _given(config, "adsearch_isolation") or "process") not in get_args(Isolation):
        advice = f"{nearest(isolation, ['process', 'none'])} To fork even where that may be unsafe, choose fork."
        raise InputError(f"Unknown isolation {isolation!r}. {advice}")
    debugging = config.getoption("usepdb", False) or config.getoption("trace", False)
    counting = (int, "a whole number of 0 or more", lambda value: value >= 0)
    backend, given = _layers(config, "adsearch"), config.option
    typed = {str(argument).partition("=")[0] for argument in config.invocation_params.args}
    # A search runs the baseline too, so a check replaces only one that addopts or the ini file asks for.
    if given.adsearch_check and (not backend.flag or ("--adsearch-check" in typed and "--adsearch" not in typed)):
        backend = Layers("off", None)
    accept = given.adsearch_accept or _ini(config, "adsearch_accept")
    if "--adsearch-check" in typed and "--adsearch-accept" not in typed:
        accept = False  # A check that accepted could not fail.
    sizes = f"a number of cases from 1 to {_LARGEST_BASELINE:,}, such as 500"
    return Settings(
        backend=backend,
        budget=_layers(config, "adsearch_budget"),
        options=Layers(_pairs(config.option.adsearch_opt or ()), _pairs(_ini(config, "adsearch_opt"))),
        seed=number("adsearch_seed", *counting) or 0,
        simulator=_given(config, "adsearch_sim") or "builtin",
        shrink=number("adsearch_shrink", *counting),
        timeout=number("adsearch_timeout", float, "a number of seconds above 0", lambda value: 0 < value < 1e8),
        deadline=number("adsearch_deadline", seconds_in, "a time, such as 20m", lambda value: 0 < value < 1e8),
        isolation="none" if debugging else cast(Isolation, isolation),
        resume=config.option.adsearch_resume or _ini(config, "adsearch_resume"),
        accept=accept,
        fail_level=number("adsearch_fail_level", int, "a whole number", lambda _: True),
        worse=number("adsearch_worse", float, "1 or more, or inf", lambda value: 1 <= value <= math.inf),
        baseline=number("adsearch_baseline", int, sizes, lambda value: 1 <= value <= _LARGEST_BASELINE),
        check=bool(given.adsearch_check or given.adsearch_baseline or _ini(config, "adsearch_check")),
        directory=path("adsearch_dir") or config.rootpath / ".adsearch",
        reports={kind: file for kind in REPORTS if (file := path(f"adsearch_{kind}"))},
    )


def _with_replay(config: pytest.Config, settings: Settings) -> Settings:
    if (name := _given(config, "adsearch_replay")) is None:
        return settings
    from pytest_adsearch.store.cases import find_case

    case = find_case(settings.directory, name)
    simulator = config.option.adsearch_sim or case.simulator or settings.simulator
    # The ini file's reports are a search's, and the user may have taken the replay command from one of them.
    reports = {kind: path for kind, path in settings.reports.items() if config.getoption(f"adsearch_{kind}")}
    shrink = settings.shrink if config.option.adsearch_shrink else None
    return dataclasses.replace(
        settings, replay=case, simulator=simulator, isolation="none", reports=reports, shrink=shrink
    )


def _check_reports(reports: Mapping[str, Path]) -> None:
    """Hours of search should not end at a path that cannot be written."""
    for kind, path in reports.items():
        try:
            if list(reports.values()).count(path) > 1:
                raise OSError("another report has the same path")
            if path.is_dir():
                raise OSError("it is a directory")
            if path.is_file() or not path.exists():
                tempfile.TemporaryFile(dir=next(folder for folder in path.parents if folder.exists())).close()
        except OSError as error:
            reason = error.strerror or error
            raise InputError(f"--adsearch-{kind}: cannot write {path}: {reason}. Choose another file.") from None


def _pairs(texts: Iterable[str]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"The option {text!r} must be KEY=VALUE, such as --adsearch-opt population=20.")
        pairs[key.strip().replace("-", "_")] = value.strip()
    return pairs


def _layers(config: pytest.Config, name: str) -> Layers[str | None]:
    # An unset variable in a CI script must not turn a search into a replay.
    if (flag := config.getoption(name)) is not None and not flag.strip():
        raise InputError(f"{_flag(name)} is empty. Give a value: {_flag(name)}={_FLAGS[name][0]}.")
    ini = _ini(config, name)
    return Layers(flag, None if ini in (None, "") else str(ini))


def _given(config: pytest.Config, name: str) -> str | None:
    layers = _layers(config, name)
    return layers.flag or layers.ini


def _ini(config: pytest.Config, name: str) -> Any:
    try:
        return config.getini(name)
    except (TypeError, ValueError) as error:
        raise InputError(f"The ini option {name} is not valid: {error}") from None


def _source(config: pytest.Config, name: str) -> str:
    return _flag(name) if config.getoption(name) else name


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
