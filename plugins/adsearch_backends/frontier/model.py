"""A cheap model of every margin, fitted afresh to the cases around each batch."""

import numpy as np

from adsearch_backends.frontier.cube import Array


class Model:
    """Multiquadric interpolation, with a metric for each requirement.

    The metric is the mean outer product of the model's own slopes, as in "Mechanism for feature learning in neural
    networks and backpropagation-free machine learning models". It shrinks the directions that a margin ignores.
    """

    def __init__(self, features: int, requirements: int) -> None:
        self._metric = np.tile(np.eye(features, dtype=np.float32), (requirements, 1, 1))

    def fit(self, features: Array, heights: Array) -> None:
        count, size = features.shape
        self._origin = features.mean(axis=0)
        self._centres = features - self._origin
        self._stretched = self._centres @ self._metric
        self._lengths = (self._stretched * self._centres).sum(axis=2)
        self._round = np.float32(0.3**2)
        radii = self._radii(self._centres)[0]
        system = np.subtract(30.0, radii, dtype=float)
        system[:, np.arange(count), np.arange(count)] += 0.003
        self._weights = (
            np.linalg.solve(system, heights.T[:, :, None].astype(float)).astype(np.float32).transpose(0, 2, 1)
        )
        slopes = self._slopes(radii, self._stretched)
        outer = slopes.transpose(0, 2, 1) @ slopes
        outer *= 0.7 + (1 - 0.7) * np.eye(size, dtype=np.float32)
        if 1:
            values, vectors = np.linalg.eigh(outer)
            outer = (vectors * np.maximum(values, 0)[:, None] ** 0.7) @ vectors.transpose(0, 2, 1)
        outer += np.eye(size, dtype=np.float32) * (
            0.01 * np.trace(outer, axis1=1, axis2=2)[:, None, None] / size + 1e-12
        )
        outer *= size / np.trace(outer, axis1=1, axis2=2)[:, None, None]
        self._learned = self._metric + np.float32(0.3) * (outer - self._metric)

    def learn(self) -> None:
        self._metric = self._learned

    def predict(self, features: Array) -> Array:
        """Return heights up to a constant for each requirement: only differences are meant."""
        return -(self._radii(features - self._origin)[0] @ self._weights.transpose(0, 2, 1))[:, :, 0].T

    def linearize(self, features: Array) -> tuple[Array, Array]:
        """Return heights, and slopes by case, requirement and feature."""
        radii, stretched = self._radii(features - self._origin)
        heights = -(radii @ self._weights.transpose(0, 2, 1))[:, :, 0].T
        return heights, self._slopes(radii, stretched).transpose(1, 0, 2)

    def _radii(self, offsets: Array) -> tuple[Array, Array]:
        stretched = offsets @ self._metric
        squares = stretched @ (-2 * self._centres.T)
        squares += self._lengths[:, None]
        squares += (stretched * offsets).sum(axis=2)[:, :, None] + self._round
        return np.sqrt(squares, out=squares), stretched

    def _slopes(self, radii: Array, stretched: Array) -> Array:
        pulls = np.divide(self._weights, radii, out=radii)
        return pulls @ self._stretched - pulls.sum(axis=2, keepdims=True) * stretched
