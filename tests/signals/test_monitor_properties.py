"""The monitor against a naive one that is written from the definitions, with exact times."""

import collections
import math
import operator
import random
from fractions import Fraction

import numpy as np
import pytest

from pytest_adsearch import Formula
from pytest_adsearch.signals import kernels

COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
WINDOWED = ["always", "eventually", "historically", "once", "next", "s_next", "prev", "s_prev"]
BINARY = ["until", "since", "unless", "release", "nonstrict_release"]
PAST = {"historically", "once", "since", "prev", "s_prev"}


def random_window(rng):
    if rng.random() < 0.3:
        return None
    start = rng.choice([0, 0, 1, 2, 3, 7])
    end = start + rng.choice([0, 1, 2, 5, 11, math.inf])
    return ("[", start, end, "]") if start == end else (rng.choice("[[("), start, end, rng.choice("]])"))


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.1:
        return ("compare", rng.choice("abc"), rng.choice(list(COMPARISONS)), rng.randint(-2, 2))
    kind = rng.choice([*WINDOWED, *BINARY, "not", "rise", "fall", "and", "or", "implies", "iff", "xor"])
    window = random_window(rng) if kind in WINDOWED + BINARY else None
    count = 1 if kind in (*WINDOWED, "not", "rise", "fall") else 2
    return (kind, window, *(random_formula(rng, depth - 1) for _ in range(count)))


def spelled(formula):
    if formula[0] == "compare":
        return " ".join(map(str, formula[1:]))
    kind, window, *operands = formula
    name = kind + ("" if window is None else f"{window[0]}{window[1] / 10},{window[2] / 10}{window[3]}")
    texts = [f"({spelled(operand)})" for operand in operands]
    return f"{name}{texts[0]}" if len(texts) == 1 else f"{texts[0]} {name} {texts[1]}"


def reference(formula, ticks, signals, *, boolean):
    """Margins at every sample or, if `boolean`, a sign for the truth. Time is in whole tenths of a second."""
    if formula[0] == "compare":
        _, name, relation, limit = formula
        if boolean:
            return [1 if COMPARISONS[relation](x, limit) else -1 for x in signals[name]]
        margin = {"<": lambda d: -d, ">": lambda d: d, "=": lambda d: -abs(d), "!": abs}[relation[0]]
        return [margin(x - limit) for x in signals[name]]
    kind, window, *operands = formula
    p, *rest = [reference(operand, ticks, signals, boolean=boolean) for operand in operands]
    q = rest[0] if rest else None
    opening, start, end, closing = window or ("[", 0, math.inf, "]")

    def low(values):
        return min(values, default=math.inf)

    def high(values):
        return max(values, default=-math.inf)

    def at(i):
        onwards = list(range(i, -1, -1) if kind in PAST else range(i, len(ticks)))
        delay = {j: abs(ticks[j] - ticks[i]) for j in onwards}
        early = [j for j in onwards if delay[j] < end or (delay[j] == end and closing == "]")]
        inside = [j for j in early if delay[j] > start or (delay[j] == start and opening == "[")]

        def before(j):
            return [p[k] for k in onwards[: abs(j - i)]]

        def until():
            return high(min(q[j], low(before(j))) for j in inside)

        def neighbour(default):
            return p[onwards[1]] if len(onwards) > 1 and onwards[1] in inside else default

        return {
            "not": lambda: -p[i],
            "and": lambda: min(p[i], q[i]),
            "or": lambda: max(p[i], q[i]),
            "implies": lambda: max(-p[i], q[i]),
            "iff": lambda: max(min(p[i], q[i]), min(-p[i], -q[i])),
            "xor": lambda: min(max(p[i], q[i]), max(-p[i], -q[i])),
            "rise": lambda: min(p[i], -p[i - 1]) if i else p[i],
            "fall": lambda: min(-p[i], p[i - 1]) if i else -p[i],
            **dict.fromkeys(["always", "historically"], lambda: low(p[j] for j in inside)),
            **dict.fromkeys(["eventually", "once"], lambda: high(p[j] for j in inside)),
            **dict.fromkeys(["next", "prev"], lambda: neighbour(math.inf)),
            **dict.fromkeys(["s_next", "s_prev"], lambda: neighbour(-math.inf)),
            **dict.fromkeys(["until", "since"], until),
            "unless": lambda: max(until(), low(p[j] for j in early)),
            "release": lambda: low(max(q[j], high(before(j))) for j in inside),
            "nonstrict_release": lambda: low(max(q[j], p[j], high(before(j))) for j in inside),
        }[kind]()

    return [at(i) for i in range(len(ticks))]


def random_trace(rng):
    ticks = np.cumsum([rng.choice([0, 1, 1, 1, 2, 5]) for _ in range(rng.randint(1, 12))]).tolist()
    origin = rng.choice([0, 0, -3, 1_700_000_000])
    time = [float(origin + Fraction(tick, 10)) if rng.random() < 0.5 else origin + tick * 0.1 for tick in ticks]
    return ticks, np.maximum.accumulate(time), {name: [rng.randint(-3, 3) for _ in ticks] for name in "abc"}


@pytest.mark.parametrize("seed", range(4))
def test_margins_truth_and_causes_follow_the_definitions(seed):
    rng = random.Random(seed)
    for _ in range(300):
        tree = random_formula(rng, rng.randint(1, 3))
        formula = Formula(spelled(tree))
        for _ in range(3):
            ticks, time, signals = random_trace(rng)
            trace = {"time": time, **signals}
            margins = reference(tree, ticks, signals, boolean=False)
            assert formula.signal(trace).tolist() == margins, (formula, trace)
            verdict = formula.evaluate(trace)
            assert verdict.margin == margins[0], (formula, trace)
            assert verdict.holds == (reference(tree, ticks, signals, boolean=True)[0] > 0), (formula, trace)
            assert verdict.holds or not verdict.vacuous
            assert verdict.predicate in [predicate.text for predicate in formula.predicates(trace)]
            if math.isfinite(verdict.margin):
                decided = Formula(verdict.predicate).signal(trace)[time == verdict.time]
                assert abs(verdict.margin) in abs(decided), (formula, trace)


def three_valued(formula, ticks, signals, *, bounded_only):
    """The truth at every sample: 1, -1, or 0 if it depends on what follows the trace."""
    if formula[0] == "compare":
        return reference(formula, ticks, signals, boolean=True)
    kind, window, *operands = formula
    p, q = ([three_valued(each, ticks, signals, bounded_only=bounded_only) for each in operands] * 2)[:2]
    opening, start, end, closing = window or ("[", 0, math.inf, "]")

    def at(i):
        onwards = list(range(i, -1, -1) if kind in PAST else range(i, len(ticks)))
        delay = {j: abs(ticks[j] - ticks[i]) for j in onwards}
        early = [j for j in onwards if delay[j] < end or (delay[j] == end and closing == "]")]
        inside = [j for j in early if delay[j] > start or (delay[j] == start and opening == "[")]
        runs_over = kind not in PAST and ticks[i] + end > ticks[-1]
        is_lenient = bounded_only and end == math.inf
        unknown = [0] if runs_over and not (is_lenient and inside) else []

        def until(left, right):
            reached = [min([right[j], *left[i:j], *left[j + 1 : i + 1]]) for j in inside]
            return max([-1, *reached, *(min([0, *left[i:]]) for _ in unknown)])

        def neighbour(default):
            if len(onwards) > 1:
                return p[onwards[1]] if onwards[1] in inside else default
            return 0 if runs_over and not is_lenient else default

        not_p = [-truth for truth in p]
        return {
            "not": lambda: -p[i],
            "and": lambda: min(p[i], q[i]),
            "or": lambda: max(p[i], q[i]),
            "implies": lambda: max(-p[i], q[i]),
            "iff": lambda: p[i] * q[i],
            "xor": lambda: -p[i] * q[i],
            "rise": lambda: min(p[i], -p[i - 1]) if i else p[i],
            "fall": lambda: min(-p[i], p[i - 1]) if i else -p[i],
            **dict.fromkeys(["always", "historically"], lambda: min([1, *(p[j] for j in inside), *unknown])),
            **dict.fromkeys(["eventually", "once"], lambda: max([-1, *(p[j] for j in inside), *unknown])),
            **dict.fromkeys(["next", "prev"], lambda: neighbour(1)),
            **dict.fromkeys(["s_next", "s_prev"], lambda: neighbour(-1)),
            **dict.fromkeys(["until", "since"], lambda: until(p, q)),
            "unless": lambda: max(until(p, q), min([1, *(p[j] for j in early), *[0] * (runs_over and not is_lenient)])),
            "release": lambda: -until(not_p, [-truth for truth in q]),
            "nonstrict_release": lambda: -until(not_p, [-max(pair) for pair in zip(p, q, strict=True)]),
        }[kind]()

    return [at(i) for i in range(len(ticks))]


def test_the_caveats_about_the_end_follow_three_valued_logic():
    rng = random.Random(0)
    seen = collections.Counter()
    for _ in range(500):
        tree = random_formula(rng, rng.randint(1, 3))
        formula = Formula(spelled(tree))
        for _ in range(4):
            ticks, time, signals = random_trace(rng)
            verdict = formula.evaluate({"time": time, **signals})
            cut_short = three_valued(tree, ticks, signals, bounded_only=True)[0] == 0
            by_end = not verdict.holds and three_valued(tree, ticks, signals, bounded_only=False)[0] == 0
            assert (verdict.cut_short, verdict.by_end) == (cut_short, by_end), (formula, ticks, signals)
            seen[verdict.holds, cut_short, by_end] += 1
    assert len(seen) == 5
    assert min(seen.values()) > 10


def test_a_longer_trace_mends_no_violation_but_one_by_the_end():
    rng = random.Random(1)
    mended = 0
    for _ in range(400):
        formula = Formula(spelled(random_formula(rng, 2)))
        ticks = np.cumsum([rng.choice([1, 1, 2, 5]) for _ in range(12)])
        whole = {"time": ticks / 10, **{name: [rng.randint(-3, 3) for _ in ticks] for name in "abc"}}
        length = rng.randint(1, 6)
        early = formula.evaluate({name: values[:length] for name, values in whole.items()})
        if not early.holds and formula.evaluate(whole).holds:
            mended += 1
            assert early.by_end, (formula, whole, length)
    assert mended > 10


def test_a_window_beyond_the_trace_makes_the_signals_irrelevant():
    rng = random.Random(0)
    seen = 0
    for _ in range(600):
        tree = random_formula(rng, 2)
        ticks, time, signals = random_trace(rng)
        verdict = Formula(spelled(tree)).evaluate({"time": time, **signals})
        if verdict.vacuous and "window" in verdict.vacuous and not any(w in spelled(tree) for w in ("implies", "not")):
            seen += 1
            assert verdict.margin == math.inf, (tree, ticks)
    assert seen > 10


@pytest.mark.parametrize("kind", ["always", "once", "until", "since", "nonstrict_release"])
def test_the_compiled_kernels_agree_on_a_long_trace(kind):
    rng = np.random.default_rng(1)
    count = kernels._SAMPLES_BEFORE_COMPILING + 1
    ticks = np.cumsum(rng.integers(1, 4, count))
    signals = {"a": rng.normal(1.5, 1, count), "b": rng.normal(-1, 1, count)}
    operands = [("compare", name, ">", 0) for name in "ab"[: 1 + (kind in BINARY)]]
    tree = (kind, ("(", 3, 25, "]"), *operands)
    margins = Formula(spelled(tree)).signal({"time": ticks * 0.1, **signals})
    for start in (0, count // 2, count - 120):
        part = slice(start, start + 120)
        expected = reference(
            tree, ticks[part].tolist(), {k: v[part].tolist() for k, v in signals.items()}, boolean=False
        )
        whole = slice(0 if start == 0 else 30, None if start == count - 120 else 90)
        assert margins[part][whole].tolist() == expected[whole]
