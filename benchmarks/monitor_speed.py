"""Time the monitor against sentil and rtamt, and check that all give the same margins.

    pip install sentil
    python -m venv rtamt-env && rtamt-env/bin/pip install rtamt
    python benchmarks/monitor_speed.py --rtamt-python rtamt-env/bin/python

rtamt pins an old ANTLR runtime, so it runs in an environment of its own. A peer that is absent is left out.
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from pytest_adsearch import Formula, Trace
from pytest_adsearch.formats.csv_trace import read_trace

SIZES = (1_000, 10_000, 100_000, 1_000_000)
# Each formula, and the longest traces that sentil and rtamt get: longer ones take them minutes.
FORMULAS = {
    "invariant": ("always(a > -2)", 1_000_000, 1_000_000),
    "response": ("always((a > 1) implies (eventually[0,50](b > 1)))", 1_000_000, 1_000_000),
    "bounded until": ("always((a > -2) until[5,50] (b > 1))", 1_000_000, 10_000),
    "past": ("always((once[0,20](a > 1)) or ((a > -2) since (b > 1)))", 10_000, 100_000),
}
RTAMT = """
import json, sys, time, rtamt
text, signals = json.load(sys.stdin)
spec = rtamt.StlDiscreteTimeOfflineSpecification()
spec.declare_var("a", "float")
spec.declare_var("b", "float")
spec.spec = text
spec.parse()
times = []
while not times or sum(times) < 0.3:
    start = time.process_time()
    margins = spec.evaluate(signals)
    times.append(time.process_time() - start)
json.dump([min(times), [margin for _, margin in margins]], sys.stdout)
"""


def best_time(function: Callable[[], object]) -> float:
    times: list[float] = []
    while not times or (sum(times) < 0.2 and len(times) < 1000):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def random_signals(size: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    return {"time": np.arange(float(size)), "a": rng.normal(size=size), "b": rng.normal(size=size)}


def time_sentil(text: str, signals: dict[str, np.ndarray], expected: np.ndarray) -> list[float]:
    """Time the margins at all samples, and the margin at the first alone."""
    try:
        import sentil
    except ImportError:
        return [0.0, 0.0]
    trace = sentil.Trace(signals["time"], {name: signals[name] for name in "ab"})
    formula = sentil.Formula.parse(text)
    np.testing.assert_allclose(formula.robustness_signal(trace), expected)
    return [best_time(partial(method, trace)) for method in (formula.robustness_signal, formula.robustness)]


def time_rtamt(python: str, text: str, signals: dict[str, np.ndarray], expected: np.ndarray) -> float:
    request = json.dumps([text, {name: values.tolist() for name, values in signals.items()}])
    answer = subprocess.run([python, "-c", RTAMT], input=request, capture_output=True, text=True, check=True)
    seconds, margins = json.loads(answer.stdout)
    np.testing.assert_allclose(margins, expected)
    return float(seconds)


def compare(rtamt_python: str | None) -> None:
    print("| formula | samples | `signal`, ms | `evaluate`, ms | sentil, all | sentil, first | rtamt |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, (text, sentil_limit, rtamt_limit) in FORMULAS.items():
        formula = Formula(text)
        formula.signal(random_signals(100_000))  # Loads the compiled kernels.
        for size in SIZES:
            signals = random_signals(size)
            trace = Trace(signals)
            margins = formula.signal(trace)
            ours, verdict = (best_time(partial(method, trace)) for method in (formula.signal, formula.evaluate))
            every, first = time_sentil(text, signals, margins) if size <= sentil_limit else (0.0, 0.0)
            rtamt = time_rtamt(rtamt_python, text, signals, margins) if rtamt_python and size <= rtamt_limit else 0.0
            ratios = " | ".join(f"{r:,.1f}×" if r else "–" for r in (every / ours, first / verdict, rtamt / ours))
            print(f"| {name} | {size:,} | {ours * 1e3:.3g} | {verdict * 1e3:.3g} | {ratios} |", flush=True)


def other_figures() -> None:
    trace = Trace(random_signals(SIZES[-1]))
    print("\n| case | time |\n|---|--:|")
    for width in (10, 1_000, 100_000):
        seconds = best_time(partial(Formula(f"a > -2 until[{width // 2},{width}] b > 1").signal, trace))
        print(f"| `until` with a window of {width:,} samples, on 1,000,000 | {seconds * 1e3:.0f} ms |")
    formula, short = Formula("always(a > 0)"), Trace(random_signals(200))
    calls = {
        "`always(a > 0)` on 200 samples": partial(formula.evaluate, short),
        "the same on one sample, with making the `Trace`": partial(formula.evaluate, {"a": 1.0}),
    }
    for name, call in calls.items():
        print(f"| {name} | {best_time(lambda call=call: [call() for _ in range(100)]) * 1e4:.1f} µs |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "drive.csv")
        columns = np.column_stack([trace.time / 100, trace["a"], trace["b"]])
        np.savetxt(path, columns, fmt="%.4f", delimiter=",", header="time,a,b", comments="")
        print(f"| reading a CSV file of 1,000,000 rows and 3 columns | {best_time(partial(read_trace, path)):.1f} s |")
        path.write_text(path.read_text().replace(",", ";").replace(".", ","), encoding="utf-16")
        print(f"| the same in UTF-16, with decimal commas | {best_time(partial(read_trace, path)):.1f} s |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rtamt-python", help="the Python of an environment that has rtamt")
    compare(parser.parse_args().rtamt_python)
    other_figures()
