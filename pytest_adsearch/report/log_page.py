"""The verdicts of `adsearch monitor` in words, and as one HTML file with plots."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pytest_adsearch.formats.logs.judging import Judgement
from pytest_adsearch.report.plots import Curve, signal_plot
from pytest_adsearch.report.svg import RULES, escape, palette, tag
from pytest_adsearch.signals.formula import Verdict

_MOST_PLOTS = 6
_STYLE = (
    "body{background:var(--paper);color:var(--ink);font:15px/1.45 system-ui,sans-serif;max-width:1160px;"
    "margin:2em auto;padding:0 1em;overflow-wrap:anywhere}svg{max-width:100%;height:auto}"
    "h2{margin-top:1.8em}h3{font-size:1em;margin:0}p{margin:.3em 0}.note{color:var(--faint)}"
    "section{border-left:4px solid var(--c2);margin:1.2em 0;padding-left:1em}"
    ".violated,.error{border-color:var(--bad)}.violated strong,.error strong{color:var(--bad)}"
    # A plot marks the deciding moment as bad, but here it may only be the closest call.
    ".holds .drawing{--bad:var(--c2)}.holds .band{display:none}"
)


class CheckedLog(NamedTuple):
    """With an `error`, there are no verdicts."""

    file: str
    judgements: list[Judgement]
    error: str | None = None

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for each in self.judgements for note in each.trace.notes))


def verdict_word(verdict: Verdict) -> str:
    return "holds" if verdict.holds else "VIOLATED"


def verdict_details(verdict: Verdict) -> str:
    details = f"margin {verdict.margin:.10g}"
    if verdict.vacuous:
        return f"{details}, but only vacuously: {verdict.vacuous}"
    details += f", decided by `{verdict.predicate}` at {verdict.time:.10g} s" if verdict.predicate else ""
    if verdict.by_end:
        return f"{details}, but only because the log ended"
    return f"{details}, but the log ended before a window did" if verdict.cut_short else details


def page(logs: Sequence[CheckedLog]) -> str:
    verdicts = [each.verdict for log in logs for each in log.judgements]
    held, errors = sum(verdict.holds for verdict in verdicts), sum(log.error is not None for log in logs)
    summary = f"Violated: {len(verdicts) - held}. Held: {held}." + f" Logs with an error: {errors}." * bool(errors)
    parts = [tag("h1", "Recorded drives"), tag("p", summary)]
    for log in logs:
        parts.append(tag("h2", escape(log.file)))
        parts += [tag("p", escape(f"Note: {note}"), css="note") for note in log.notes]
        if log.error is not None:
            parts.append(tag("section", [tag("strong", "Error: "), escape(log.error)], css="error"))
        parts += map(_section, sorted(log.judgements, key=lambda each: each.verdict.holds))
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>adsearch monitor</title>'
    styles = tag("style", palette(":root") + RULES + _STYLE)
    return "<!doctype html>\n" + tag("html", [tag("head", head + styles), tag("body", parts)], lang="en") + "\n"


def _section(judgement: Judgement) -> str:
    name, formula, verdict, _ = judgement
    parts = [tag("h3", escape(name))]
    if formula and " ".join(formula.text.split()) != name:
        parts.append(tag("p", tag("code", escape(formula.text))))
    parts.append(tag("p", [tag("strong", verdict_word(verdict)), escape(f", {verdict_details(verdict)}")]))
    try:
        with np.errstate(all="ignore"):
            parts += _plots(judgement)
    except Exception as error:  # A drawing is not worth a verdict.
        parts.append(tag("p", escape(f"A plot could not be drawn: {type(error).__name__}: {error}"), css="note"))
    return tag("section", parts, css="holds" if verdict.holds else "violated")


def _plots(judgement: Judgement) -> Iterator[str]:
    """Each comparison of a formula, the deciding one first; or the signals that a function used."""
    _, formula, verdict, trace = judgement
    time, span = trace.time, (float(trace.time[0]), float(trace.time[-1]))
    if formula is None:
        for name in [name for name in trace if name != "time" and trace[name].dtype.kind in "fb"][:_MOST_PLOTS]:
            yield signal_plot(name, Curve(name, time, trace[name].astype(float)), span, trace.units.get(name, ""))
        return
    predicates = {each.text: each for each in formula.predicates(trace)}.values()
    for each in sorted(predicates, key=lambda each: each.text != verdict.predicate)[:_MOST_PLOTS]:
        signal = re.sub(r"^abs\((.*)\)$", r"\1", each.left_label).strip("`")
        values = np.where(np.arange(len(time)) < trace.reading.starts.get(signal, 0), np.nan, each.left)
        curve = Curve(each.left_label, time, values, each.right, each.right_label)
        moment = verdict.time if each.text == verdict.predicate else None
        yield signal_plot(each.text, curve, span, trace.units.get(signal, ""), moment)
