"""A model of the objectives that knows how wrong it tends to be."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adsearch_backends.nsga.cell import as_table
from adsearch_backends.nsga.network import Design, Library, Network, train
from pytest_adsearch.errors import InputError
from pytest_adsearch.spec.space import Points, Space

FORMAT = 1
DESIGNS = (Design(4, "tanh", 1e-2), Design(20, "tanh", 1e-2), Design(28, "relu", 1e-2))
FEWEST_EXAMPLES = 12
_LATEST, _EARLIER = 250, 100  # It learns from this many of the latest cases, and of those before them.
_RECENT_ERRORS = 100
_FIRST_STEPS, _LATER_STEPS = 120, 60
_MOST_SAVED = 1000


class Surrogate:
    """Every example has a held-out prediction: from cross-validation, or from before the example was learned."""

    def __init__(self, space: Space, objectives: list[str], library: Library, folds: int, rng: np.random.Generator):
        self._space, self._names, self._library, self._folds, self._rng = space, objectives, library, folds, rng
        self._points = np.empty((0, space.dimension))
        self._values, self._held_out = np.empty((0, len(objectives))), np.empty((0, len(objectives)))
        self._trained_on = self._chosen_on = 0
        self.network: Network | None = None

    def predict(self, points: Points) -> Points:
        """No prediction lies far outside the values seen."""
        assert self.network is not None
        low, high = _finite_range(self._values)
        return np.clip(self.network(self._features(points)), low - (high - low), high)

    def error(self, confidence: float, recent: bool = True) -> Points:
        """Return, for each objective, the error that this share of the held-out predictions stayed within."""
        values, held_out = self._checked()
        return np.asarray(
            np.quantile(np.abs(values - held_out)[-_RECENT_ERRORS if recent else 0 :], confidence, axis=0)
        )

    def r_squared(self) -> Points:
        """Return each objective's R² on held-out predictions; NaN for one that has never varied."""
        values, held_out = self._checked()
        variance = np.where(np.ptp(values, axis=0) > 0, values.var(axis=0), np.nan)
        with np.errstate(all="ignore"):
            return np.asarray(1 - ((values - held_out) ** 2).mean(axis=0) / variance)

    def add(self, points: Points, values: Points) -> None:
        """`values` may be infinite, but not NaN."""
        predicted = self.predict(points) if self.network else np.full(values.shape, np.nan)
        self._points, self._values = np.concatenate([self._points, points]), np.concatenate([self._values, values])
        self._held_out = np.concatenate([self._held_out, predicted])

    def refresh(self, eager: bool) -> None:
        """Retrain if enough is new: sooner if `eager`. Choose the design anew each time the examples have tripled."""
        count = len(self._points)
        if count < max(FEWEST_EXAMPLES, self._trained_on * (1.04 if eager else 1.3)):
            return
        rows = self._training_rows(_LATEST if self.network else _MOST_SAVED, _EARLIER)
        features, targets = self._features(self._points[rows]), self._targets()[rows]
        if self.network is None or count >= 3 * self._chosen_on:
            start, self._held_out[rows] = self._cross_validate(features, targets)
            self.network, self._chosen_on = start, count
        network = train(self.network, features, targets, _LATER_STEPS, self._library, self._rng)
        if np.isfinite(network(features)).all():
            self.network = network
        self._trained_on = count

    def to_plain(self) -> dict[str, Any] | None:
        if self.network is None:
            return None
        rows = self._training_rows(_MOST_SAVED // 2, _MOST_SAVED // 2)
        return {
            "format": FORMAT,
            **self._subject(),
            "design": list(self.network.design),
            "layers": [[weights.tolist(), biases.tolist()] for weights, biases in self.network.layers],
            "points": self._points[rows].tolist(),
            "values": self._targets()[rows].tolist(),
            "held_out": np.where(np.isnan(self._held_out), None, self._held_out)[rows].tolist(),  # type: ignore[call-overload]
        }

    def load(self, plain: Mapping[str, Any]) -> None:
        try:
            self._load(plain)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, IndexError, OverflowError) as error:
            raise InputError(
                f"The saved surrogate is damaged ({error!r}). Save it again, or drop the option load."
            ) from None

    def _load(self, plain: Mapping[str, Any]) -> None:
        if plain["format"] != FORMAT:
            raise InputError(
                f"The saved surrogate has format {plain['format']!r}, not {FORMAT}. Upgrade pytest-adsearch."
            )
        for part, ours in self._subject().items():
            if plain[part] != ours:
                raise InputError(
                    f"The saved surrogate has other {part} than this test: {plain[part]}, not {ours}. "
                    "Save a new one, or drop the option load."
                )
        design = DESIGNS[DESIGNS.index(Design(*plain["design"]))]
        layers = [
            (np.array(weights, dtype=float), np.array(biases, dtype=float)) for weights, biases in plain["layers"]
        ]
        points, values, held_out = (np.array(plain[part], dtype=float) for part in ("points", "values", "held_out"))
        network, count = Network(design, layers), len(points)
        fitting = (
            points.shape == (count, self._space.dimension)
            and [biases.shape for _, biases in layers] == [(design.width,), (design.width,), (len(self._names),)]
            and (predicted := network(self._features(points))).shape == values.shape == held_out.shape
        )
        if not (fitting and np.isfinite([predicted, values]).all() and np.isfinite(held_out).all(axis=1).any()):
            raise ValueError("its arrays do not fit together")
        self.network, self._points, self._values, self._held_out = network, points, values, held_out
        self._trained_on = self._chosen_on = count

    def examples(self) -> tuple[Points, Points]:
        """Return the examples' points and values."""
        return self._points, self._targets()

    def _subject(self) -> dict[str, list[Any]]:
        scenario = self._space.scenario.to_plain()["variables"]
        ranges = [{key: value for key, value in each.items() if key in _RANGE_KEYS} for each in scenario.values()]
        return {"variables": [axis.name for axis in self._space.axes], "ranges": ranges, "objectives": self._names}

    def _cross_validate(self, features: Points, targets: Points) -> tuple[Network, Points]:
        """Return a network of the design with the least held-out error, and that design's held-out predictions."""
        folds = self._rng.permutation(len(features)) % self._folds
        low, high = _finite_range(targets)
        trials = []
        for design in DESIGNS:
            held_out = np.empty_like(targets)
            for fold in np.unique(folds):
                rest = folds != fold
                network = train(design, features[rest], targets[rest], _FIRST_STEPS, self._library, self._rng)
                held_out[~rest] = np.clip(network(features[~rest]), low - (high - low), high)
            misses = np.abs(held_out - targets).mean(axis=0) / np.maximum(targets.std(axis=0), 1e-100)
            trials.append((misses[high > low].sum(), network, held_out))
        return min(trials, key=lambda trial: trial[0])[1:]

    def _training_rows(self, latest: int, earlier: int) -> NDArray[np.intp]:
        cut = max(0, len(self._points) - latest)
        sparse = np.linspace(0, cut, min(cut, earlier), endpoint=False).astype(np.intp)
        return np.concatenate([sparse, np.arange(cut, len(self._points))])

    def _targets(self) -> Points:
        """An infinite value counts as a little beyond the finite ones."""
        low, high = _finite_range(self._values)
        return np.clip(self._values, low, high)

    def _checked(self) -> tuple[Points, Points]:
        known = np.isfinite(self._held_out).all(axis=1)
        return self._targets()[known], self._held_out[known]

    def _features(self, points: Points) -> Points:
        table, columns = as_table(self._space, points), []
        for values, axis in zip(table.T, self._space.axes, strict=True):
            columns.append(values[:, None] == np.arange(axis.levels or 1) if axis.kind == "choice" else values[:, None])
        return np.concatenate(columns, axis=1, dtype=float)


_RANGE_KEYS = ("low", "high", "step", "choices", "on", "ranges")
_ENDLESS = 1e30


def _finite_range(values: Points) -> tuple[Points, Points]:
    finite = np.abs(values) < _ENDLESS
    seen = finite.any(axis=0)
    low = np.where(seen, values.min(axis=0, where=finite, initial=_ENDLESS), 0)
    high = np.where(seen, values.max(axis=0, where=finite, initial=-_ENDLESS), 0)
    beyond = np.where(high > low, 0.1 * (high - low), 1.0)
    return low - beyond * (values <= -_ENDLESS).any(axis=0), high + beyond * (values >= _ENDLESS).any(axis=0)
