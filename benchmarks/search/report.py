"""Print the tables of docs/benchmarks/search.md from the runs that measure.py kept, and draw its plot."""

import argparse
import json
from pathlib import Path

import numpy as np
from measure import RESULTS
from problems import HELD_OUT, HELD_OUT_DRIVING, HELD_OUT_RARE, TUNING_DRIVING
from scipy.stats import gmean

BUDGET = 2000
RELEASE = "frontier@ece3825"
CHECKPOINTS = [300, 1000, 2000]
_RESAMPLES = 2000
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

    def has(self, method: str, problem: str) -> bool:
        return (self._folder / method / problem).is_dir()

    def counts(self, method: str, problem: str, budget: int, checkpoints: list[int]) -> np.ndarray:
        """Return a row for each seed: its patterns after so many simulations."""
        return np.array([np.searchsorted(run, checkpoints, "right") for run in self.runs(method, problem, budget)])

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


def driving_table(results: Results) -> None:
    """Compare with the release. The intervals are from resampling each method's seeds on each problem."""
    rng, ratios, resampled = np.random.default_rng(0), {}, {}
    header("problem", *(f"{count:,}" for count in CHECKPOINTS))
    for name in [*TUNING_DRIVING, *HELD_OUT_DRIVING]:
        counts = [results.counts(method, name, BUDGET, CHECKPOINTS) for method in (RELEASE, "frontier")]
        before, now = (each.mean(axis=0) for each in counts)
        row(name, *(f"{old:.1f} → {new:.1f}" for old, new in zip(before, now, strict=True)))
        drawn_before, drawn_now = (rng.choice(each, (_RESAMPLES, len(each))).mean(axis=1) for each in counts)
        ratios[name], resampled[name] = now / before, drawn_now / drawn_before
    for title, names in (("tuning", TUNING_DRIVING), ("held out", HELD_OUT_DRIVING), ("all", ratios)):
        means = gmean([ratios[name] for name in names])
        lows, highs = np.quantile(gmean([resampled[name] for name in names]), [0.025, 0.975], axis=0)
        cells = [
            f"**{mean:.2f}** ({low:.2f} to {high:.2f})" for mean, low, high in zip(means, lows, highs, strict=True)
        ]
        row(f"ratio, {title}", *cells)


def synthetic_table(results: Results) -> None:
    budget = 1000
    header("problem", "300", f"{budget:,}")
    for name in HELD_OUT:
        row(name, *(f"{count:.1f}" for count in results.curve("frontier", name, budget)[[300, budget]]))


def rare_table(results: Results) -> None:
    methods = [name for name in ("frontier", "cma-es", "psy-taliro-annealing") if results.has(name, "rare-sphere")]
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


TABLES = {"driving": driving_table, "synthetic": synthetic_table, "rare": rare_table, "peers": peers_table}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=TABLES)
    parser.add_argument("--results", type=Path, default=RESULTS)
    parser.add_argument("--plot", type=Path, help="where to write the plot, which needs matplotlib")
    arguments = parser.parse_args()
    results = Results(arguments.results)
    for table in arguments.tables:
        TABLES[table](results)
    if arguments.plot:
        draw(results, arguments.plot)


if __name__ == "__main__":
    main()
