"""Print the tables of docs/benchmarks/search.md from the runs that measure.py kept, and draw its plot."""

import argparse
import json
from pathlib import Path

import numpy as np
from measure import RESULTS
from problems import HELD_OUT, HELD_OUT_RARE

BUDGET = 2000
PLOTTED = ("turn_right", "overtake", "waves", "regimes")
LINES = {
    "frontier": ("#0072b2", "-"),
    "emood": ("#d55e00", "-"),
    "nsga2": ("#e69f00", "-"),
    "random": ("#555555", "-"),
    "psy-taliro-annealing": ("#009e73", "--"),
    "psy-taliro-uniform": ("#009e73", ":"),
    "verifai-cross-entropy": ("#cc79a7", "--"),
    "verifai-bandit": ("#cc79a7", ":"),
}


class Results:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def runs(self, method: str, problem: str, budget: int) -> list[list[int]]:
        """Return, for each seed, the simulations that found a new pattern."""
        paths = sorted((self._folder / method / problem).glob(f"{budget}-*.json"))
        if not paths:
            raise SystemExit(f"No results yet. Run: measure.py {method} --problems {problem} --budget {budget}")
        return [[index for index, _ in json.loads(path.read_text())] for path in paths]

    def curve(self, method: str, problem: str, budget: int) -> np.ndarray:
        """Return the mean number of patterns after 0, 1, ... simulations."""
        runs = self.runs(method, problem, budget)
        return np.bincount([index for run in runs for index in run], minlength=budget + 1).cumsum() / len(runs)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def header(*titles: str) -> None:
    print()
    row(*titles)
    print("|---" + "|--:" * (len(titles) - 1) + "|")


def against(ours: float, theirs: float) -> str:
    return f"{ours:.1f}" if ours >= theirs else f"*{ours:.1f}*"


def matched_at(curve: np.ndarray, level: float) -> str:
    return f"{np.argmax(curve >= level):,}" if curve[-1] >= level else "–"


def patterns_table(results: Results) -> None:
    titles = "`emood` 20,000", "`frontier` 2,000", "`frontier` 1,000", "matches it at", "`random` 1,500"
    header("problem", *titles, "`frontier` 300")
    for name in [*HELD_OUT, "overtake"]:
        ours, early = results.curve("frontier", name, BUDGET), results.curve("frontier", name, 300)[-1]
        emood, random = results.curve("emood", name, 20_000)[-1], results.curve("random", name, 1500)[-1]
        late = against(ours[-1], emood), against(ours[1000], emood)
        row(name, f"{emood:.1f}", *late, matched_at(ours, emood), f"{random:.1f}", against(early, random))


def longer_table(results: Results) -> None:
    header("problem", "`emood` 20,000", "`frontier` 6,000", "matches it at")
    for name in ("turn_right", "overtake"):
        ours, emood = results.curve("frontier", name, 6000), results.curve("emood", name, 20_000)[-1]
        row(name, f"{emood:.1f}", against(ours[-1], emood), matched_at(ours, emood))


def rare_table(results: Results) -> None:
    methods = ("frontier", "cma-es", "psy-taliro-annealing")
    header("problem", *(f"`{method}`" for method in methods))
    for name in HELD_OUT_RARE:
        cells = []
        for method in methods:
            runs = results.runs(method, name, BUDGET)
            misses = sum(not run for run in runs)
            mean = np.mean([run[0] if run else BUDGET for run in runs])
            cells.append(f"{mean:,.0f}" + (f" ({misses})" if misses else ""))
        row(name, *cells)


def peers_table(results: Results) -> None:
    header("method", *PLOTTED)
    for method in LINES:
        row(f"`{method}`", *(f"{results.curve(method, name, BUDGET)[-1]:.1f}" for name in PLOTTED))


def draw(results: Results, path: Path) -> None:
    import matplotlib as mpl
    from matplotlib.figure import Figure

    mpl.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "search", "font.size": 9})
    figure, shown = Figure(figsize=(8.5, 6.2), layout="constrained"), np.arange(0, BUDGET + 1, 25)
    for axes, name in zip(figure.subplots(2, 2).flat, PLOTTED, strict=True):
        for method, (colour, dashes) in LINES.items():
            curve = results.curve(method, name, BUDGET)[shown]
            axes.plot(shown, curve, dashes, color=colour, label=method, linewidth=2.4 if method == "frontier" else 1.3)
        level = results.curve("emood", name, 20_000)[-1]
        axes.axhline(level, color=LINES["emood"][0], linestyle="-.", linewidth=0.8, label="emood after 20,000")
        axes.set(title=name, xlabel="simulations", ylabel="patterns found", xlim=(0, BUDGET), ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, metadata={"Date": None, "Creator": None} if path.suffix == ".svg" else None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=RESULTS)
    parser.add_argument("--plot", type=Path, help="where to write the plot, which needs matplotlib")
    arguments = parser.parse_args()
    results = Results(arguments.results)
    patterns_table(results)
    longer_table(results)
    rare_table(results)
    peers_table(results)
    if arguments.plot:
        draw(results, arguments.plot)


if __name__ == "__main__":
    main()
