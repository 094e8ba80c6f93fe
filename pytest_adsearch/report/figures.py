"""Which drawings explain a finding. Allure and the HTML report show the same ones."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pytest_adsearch.report.animation import Film
from pytest_adsearch.report.plots import Curve, action_plot, moving_cursor, signal_plot
from pytest_adsearch.report.records import (
    Document,
    FindingRecord,
)
from pytest_adsearch.report.svg import below, beside, size_of, standalone
from pytest_adsearch.report.topview import top_views
from pytest_adsearch.report.wording import Plain
from pytest_adsearch.signals.trace import Trace

_MOST_OTHER_PREDICATES = 3
_MOST_SIGNALS = 6


class Figure(NamedTuple):
    title: str
    svg: str


@dataclass
class Figures:
    """`plots` decided the verdicts, and `context` has more. `missing` says what could not be drawn, and why."""

    film: Film | None = None
    step: float = 0.0
    views: list[Figure] = field(default_factory=list)
    plots: list[Figure] = field(default_factory=list)
    context: list[Figure] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)


def draw(document: Document, finding: FindingRecord) -> Figures:
    """Never raises: a trace's scene is the user's own data, and a drawing is not worth a report."""
    figures = Figures()

    @contextlib.contextmanager
    def attempt(what: str) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:
            figures.missing.append(f"The {what} could not be drawn: {type(error).__name__}: {error}")

    span = None
    if finding["recording"]:
        with attempt("trace"):
            run = _Run(document, finding)
            figures.film, figures.step, span = run.film, run.step, run.span
            with attempt("top view"):
                figures.views += run.views()
            figures.plots += run.deciding_plots()
            (figures.context if figures.plots else figures.plots).extend(run.other_plots())
    if finding["timeline"]:
        with attempt("actions"):
            figures.plots.append(Figure("actions", action_plot(finding["timeline"], span)))
    return figures


def picture(figures: Figures) -> str:
    """Return one animated SVG file: the top view, and the deciding plots beside it."""
    plots, film = [plot.svg for plot in figures.plots], figures.film
    cursor = moving_cursor(film, sum(size_of(plot)[1] for plot in plots)) if film and film.end > film.start else ""
    return standalone(beside([below([view.svg for view in figures.views]), below(plots, cursor)]))


class _Run:
    """A finding's recording, and the old system's if there is one."""

    def __init__(self, document: Document, finding: FindingRecord) -> None:
        self._recording, self._causes = finding["recording"] or {}, finding["causes"]
        self._trace = Trace.from_plain(self._recording["trace"])
        self._old = Trace.from_plain(self._recording["old"]["trace"]) if "old" in self._recording else None
        levels = {requirement["name"]: requirement["level"] for requirement in document["requirements"]}
        self._violated = sorted(finding["violated"], key=lambda name: -levels[name])
        self._drawn = {"time"}
        time = self._trace.time
        times = np.concatenate([time, self._old.time if self._old else []])
        self.span = start, end = float(times.min()), float(times.max())
        self.step = float(np.median(np.diff(time))) if len(time) > 1 else 0.0
        moments = (self._causes[name]["time"] for name in self._violated if name in self._causes)
        self.film = Film(start, end, min(max(next(filter(math.isfinite, moments), end), start), end))

    def views(self) -> list[Figure]:
        traces = [("old", self._old), ("new", self._trace)] if self._old else [("", self._trace)]
        traces = [(caption, trace) for caption, trace in traces if trace.scene and trace.scene.get("actors")]
        views = top_views(traces, self.film) if traces else []
        actors = [actor for _, trace in traces for actor in (trace.scene or {})["actors"]]
        self._drawn |= {actor.get(key) for actor in actors for key in ("x", "y", "heading")}
        return [Figure(f"top view {caption}".strip(), view) for (caption, _), view in zip(traces, views, strict=True)]

    def deciding_plots(self) -> Iterator[Figure]:
        for name, predicate in self._predicates():
            cause = self._causes.get(name)
            if cause and cause["predicate"] == predicate["text"]:
                yield self._predicate_plot(name, predicate, cause["time"])

    def other_plots(self) -> Iterator[Figure]:
        """The other sides of the formulas, and the speed. A function's verdict may rest on any signal."""
        others = [(name, each) for name, each in self._predicates() if each["left_label"] not in self._drawn]
        # Where a check names an actor before each predicate, the actor that decided comes first.
        deciders = {cause["predicate"].rpartition(": ")[0] for cause in self._causes.values()}
        others.sort(key=lambda each: each[1]["text"].rpartition(": ")[0] not in deciders)
        for name, predicate in others[:_MOST_OTHER_PREDICATES]:
            yield self._predicate_plot(name, predicate, None)
        trace = self._trace
        opaque = any(name not in self._recording["predicates"] for name in self._violated)
        wanted = [name for name in trace if (opaque or name == "speed") and name not in self._drawn]
        numeric = [name for name in wanted if trace[name].dtype.kind in "fb"]
        varying = [name for name in numeric if (trace[name] != trace[name][0]).any()]
        for name in (varying or numeric * opaque)[:_MOST_SIGNALS]:
            old = _signal(self._old, name) if self._old and name in self._old else None
            yield Figure(name, signal_plot(name, _signal(trace, name), self.span, trace.units.get(name, ""), None, old))

    def _predicates(self) -> Iterator[tuple[str, Plain]]:
        for name in self._violated:
            distinct = {each["text"]: each for each in self._recording["predicates"].get(name, ())}
            yield from ((name, each) for each in distinct.values())

    def _predicate_plot(self, name: str, predicate: Plain, moment: float | None) -> Figure:
        signal, title, old = predicate["left_label"], f"{name}: {predicate['text']}", None
        self._drawn.add(signal)
        if self._old:
            same = (each for each in self._recording["old"]["predicates"][name] if each["text"] == predicate["text"])
            old = next((_sides(self._old, each) for each in same), None)
        unit = self._trace.units.get(re.sub(r"^abs\((.*)\)$", r"\1", signal), "")
        return Figure(title, signal_plot(title, _sides(self._trace, predicate), self.span, unit, moment, old))


def _signal(trace: Trace, name: str) -> Curve:
    return Curve(name, trace.time, trace[name].astype(float))


def _sides(trace: Trace, predicate: Plain) -> Curve:
    left, right = (np.asarray(predicate[side], dtype=float) for side in ("left", "right"))
    return Curve(predicate["left_label"], trace.time, left, right, predicate["right_label"])
