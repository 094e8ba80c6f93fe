"""Print the tables of docs/benchmarks/search.md from the runs that measure.py kept, and draw its plot."""

import argparse
import json
from pathlib import Path

import numpy as np
from measure import RESULTS
from peers import PEERS
from problems import HELD_OUT, HELD_OUT_DRIVING, HELD_OUT_RARE, SLOW_DRIVING, TUNING_DRIVING
from scipy.stats import gmean

RELEASE = "frontier@ece3825"
CHECKPOINTS = [300, 1000, 2000]
BUDGET, SHORT_BUDGET, EMOOD_BUDGET = 2000, 1000, 20_000
COMPARED = ("turn_right", "junction", "roadworks", "cut_out")
_RESAMPLES = 2000
_OURS = {"frontier": "#0072b2", "random": "#555555"}
_TOOLS = {"psy-taliro": "#009e73", "verifai": "#cc79a7", "opensbt": "#e69f00"}


class Results:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def runs(self, method: str, problem: str, budget: int) -> list[list[int]]:
        """Return, for each seed, the simulations that found a new pattern."""
        paths = self._paths(method, problem, budget)
        if not paths:
            raise SystemExit(f"No results yet. Run: measure.py {method} --problems {problem} --budget {budget}")
        return [[index for index, _ in json.loads(path.read_text())] for path in paths]

    def has(self, method: str, problem: str, budget: int) -> bool:
        return bool(self._paths(method, problem, budget))

    def counts(self, method: str, problem: str, budget: int, checkpoints: list[int]) -> np.ndarray:
        """Return a row for each seed: its patterns after so many simulations."""
        return np.array([np.searchsorted(run, checkpoints, "right") for run in self.runs(method, problem, budget)])

    def curve(self, method: str, problem: str, budget: int) -> np.ndarray:
        """Return the mean number of patterns after 0, 1, ... simulations."""
        runs = self.runs(method, problem, budget)
        return np.bincount([index for run in runs for index in run], minlength=budget + 1).cumsum() / len(runs)

    def short_curve(self, method: str, problem: str) -> np.ndarray:
        """A short search of `frontier` is the start of a long one. A peer plans by its budget, so its is not."""
        return self.curve(method, problem, BUDGET if method == "frontier" else SHORT_BUDGET)[: SHORT_BUDGET + 1]

    def _paths(self, method: str, problem: str, budget: int) -> list[Path]:
        return sorted((self._folder / method / problem).glob(f"{budget}-*.json"))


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
    for name in SLOW_DRIVING:
        old, new = (results.curve(method, name, CHECKPOINTS[0])[-1] for method in (RELEASE, "frontier"))
        row(name, f"{old:.1f} → {new:.1f}", "", "")
    header("ratio", *(f"{count:,}" for count in CHECKPOINTS))
    groups = {"tuning": TUNING_DRIVING, "held out": HELD_OUT_DRIVING, "all": ratios}
    for title, names in groups.items():
        means = gmean([ratios[name] for name in names])
        lows, highs = np.quantile(gmean([resampled[name] for name in names]), [0.025, 0.975], axis=0)
        bounded = zip(means, lows, highs, strict=True)
        row(title, *(f"{mean:.2f} ({low:.2f} to {high:.2f})" for mean, low, high in bounded))


def peers_table(results: Results) -> None:
    header("method", *COMPARED)
    for method in [*_OURS, *_measured_peers(results)]:
        row(f"`{method}`", *(f"{results.short_curve(method, name)[-1]:.1f}" for name in COMPARED))


def emood_table(results: Results) -> None:
    header("problem", f"`emood` {EMOOD_BUDGET:,}", f"`frontier` {SHORT_BUDGET:,}", "matches it at")
    for name in [*TUNING_DRIVING, *HELD_OUT_DRIVING, *HELD_OUT]:
        if results.has("emood", name, EMOOD_BUDGET):
            level = results.curve("emood", name, EMOOD_BUDGET)[-1]
            curve = results.curve("frontier", name, SHORT_BUDGET if name in HELD_OUT else BUDGET)
            matched = np.flatnonzero(curve >= level)
            row(name, f"{level:.1f}", f"{curve[SHORT_BUDGET]:.1f}", f"{matched[0]:,}" if len(matched) else "–")


def rare_table(results: Results) -> None:
    methods = ["frontier", *(peer for peer in PEERS if results.has(peer, "rare-sphere", BUDGET))]
    header("problem", *(f"`{method}`" for method in methods))
    for name in HELD_OUT_RARE:
        cells = []
        for method in methods:
            runs = results.runs(method, name, BUDGET)
            misses = sum(not run for run in runs)
            mean = np.mean([run[0] if run else BUDGET for run in runs])
            cells.append(f"{mean:,.0f}" + (f" ({misses})" if misses else ""))
        row(name, *cells)


def draw(results: Results, path: Path) -> None:
    """Each tool is drawn in the mode that did best on that problem."""
    import matplotlib as mpl
    from matplotlib.figure import Figure

    mpl.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "search", "font.size": 9})
    figure, shown = Figure(figsize=(8.5, 6.2), layout="constrained"), np.arange(0, SHORT_BUDGET + 1, 20)
    for axes, name in zip(figure.subplots(2, 2).flat, COMPARED, strict=True):
        for method, colour in _OURS.items():
            axes.plot(shown, results.short_curve(method, name)[shown], color=colour, label=method, linewidth=2)
        for tool, colour in _TOOLS.items():
            modes = [results.short_curve(peer, name) for peer in _measured_peers(results) if peer.startswith(tool)]
            if modes:
                best = max(modes, key=lambda curve: curve[-1])
                axes.plot(shown, best[shown], "--", color=colour, label=f"{tool}, best mode", linewidth=1.3)
        axes.set(title=name, xlabel="simulations", ylabel="patterns found", xlim=(0, SHORT_BUDGET), ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, metadata={"Date": None, "Creator": None} if path.suffix == ".svg" else None)


def _measured_peers(results: Results) -> list[str]:
    return [peer for peer in PEERS if results.has(peer, COMPARED[0], SHORT_BUDGET)]


TABLES = {"driving": driving_table, "peers": peers_table, "emood": emood_table, "rare": rare_table}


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
