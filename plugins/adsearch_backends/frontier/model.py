"""A cheap model of every margin, fitted afresh to the cases around each batch."""

import numpy as np

from adsearch_backends.frontier.cube import Array

_ROUNDING = 0.7
_SMOOTHING = 0.001
_CONSTANT = 30.0
_LEARNING_RATE = 0.4
_MOST_ROTATED = 48


class Model:
    """Multiquadric interpolation, with a metric for each requirement. Inner arrays have requirements on axis 0.

    From fit to fit, a metric moves toward the mean outer product of the model's own slopes, as in a recursive feature
    machine. That shrinks the directions which a margin ignores, so that a hundred cases say something about it even
    among dozens of variables.
    """

    def __init__(self, features: int, requirements: int) -> None:
        self._next_metric: Array = np.tile(np.eye(features, dtype=np.float32), (requirements, 1, 1))

    def fit(self, features: Array, heights: Array) -> None:
        self._metric = self._next_metric
        self._origin = np.median(features, axis=0)
        self._centres = features - self._origin
        self._stretched = self._centres @ self._metric
        lengths = (self._stretched * self._centres).sum(axis=2)
        # Lengths are relative to the cases' spread, so the model sharpens as they close in.
        spread = np.sqrt(np.median(lengths, axis=1, keepdims=True)) + np.float32(1e-3)
        # The last term keeps rounding errors from making a square negative.
        self._padded = lengths + (_ROUNDING * spread) ** 2 + 1e-5 * lengths.max(axis=1, keepdims=True)
        radii, _ = self._radii(self._centres)
        system, diagonal = np.subtract(_CONSTANT, radii, dtype=float), np.arange(len(features))
        system[:, diagonal, diagonal] += _SMOOTHING * spread
        self._weights = np.linalg.solve(system, (heights - heights.mean(axis=0)).T[:, :, None]).astype(np.float32)
        wanted = _metric_of(self._slopes(radii, self._stretched))
        self._next_metric = self._metric + _LEARNING_RATE * (wanted - self._metric)

    def predict(self, features: Array) -> Array:
        """Return heights up to a constant for each requirement: only their differences are meant."""
        return self._heights(self._radii(features - self._origin)[0])

    def linearize(self, features: Array) -> tuple[Array, Array]:
        """Return heights, and slopes by case, requirement and feature."""
        radii, stretched = self._radii(features - self._origin)
        return self._heights(radii), self._slopes(radii, stretched).transpose(1, 0, 2)

    def relevance(self) -> Array:
        """Return how much each feature matters to the margins. The mean square is 1."""
        relevance: Array = np.sqrt(self._next_metric.diagonal(axis1=1, axis2=2).mean(axis=0))
        return relevance

    def _radii(self, offsets: Array) -> tuple[Array, Array]:
        stretched = offsets @ self._metric
        squares = stretched @ (-2 * self._centres.T)
        squares += self._padded[:, None]
        squares += (stretched * offsets).sum(axis=2, keepdims=True)
        return np.sqrt(squares, out=squares), stretched

    def _heights(self, radii: Array) -> Array:
        heights: Array = -(radii @ self._weights)[:, :, 0].T
        return heights

    def _slopes(self, radii: Array, stretched: Array) -> Array:
        pulls = np.divide(self._weights.transpose(0, 2, 1), radii, out=radii)
        slopes: Array = pulls @ self._stretched - pulls.sum(axis=2, keepdims=True) * stretched
        return slopes


def _metric_of(slopes: Array) -> Array:
    """Return a softened mean outer product, in which no direction vanishes and the diagonal's mean is 1."""
    size = slopes.shape[2]
    identity = np.eye(size)
    outer = (slopes.transpose(0, 2, 1) @ slopes).astype(float)
    if size > _MOST_ROTATED:
        outer = (outer * identity) ** 0.6
    else:
        values, vectors = np.linalg.eigh(outer * (0.7 + 0.3 * identity))
        outer = (vectors * np.maximum(values, 0)[:, None] ** 0.6) @ vectors.transpose(0, 2, 1)
    outer += identity * (0.02 * _mean_diagonal(outer) + 1e-12)
    metric: Array = (outer / _mean_diagonal(outer)).astype(np.float32)
    return metric


def _mean_diagonal(matrices: Array) -> Array:
    means: Array = matrices.diagonal(axis1=1, axis2=2).mean(axis=1)[:, None, None]
    return means
