"""Small neural networks. torch or scikit-learn trains them; their weights are plain arrays, whichever did."""

import contextlib
import functools
import importlib.util
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import ThreadpoolController

from adsearch_backends.torch_threads import on_one_thread
from pytest_adsearch.errors import MissingExtra
from pytest_adsearch.spec.space import Points

Library: TypeAlias = Literal["torch", "scikit-learn"]
Layers: TypeAlias = list[tuple[Points, Points]]


class Design(NamedTuple):
    """Two hidden layers of `width` neurons. `decay` is the penalty on squared weights."""

    width: int
    activation: Literal["tanh", "relu"]
    decay: float


def choose_library(wanted: str) -> Library:
    try:
        installed = importlib.util.find_spec("torch") is not None
    except (ImportError, ValueError):
        installed = False
    if wanted == "torch" and not installed:
        raise MissingExtra("The option library=torch", "torch")
    return "torch" if installed and wanted != "scikit-learn" else "scikit-learn"


@dataclass(frozen=True)
class Network:
    """Maps features to objectives in their own units."""

    design: Design
    layers: Layers

    def __call__(self, features: Points) -> Points:
        for weights, biases in self.layers[:-1]:
            sums = features @ weights + biases
            features = np.tanh(sums) if self.design.activation == "tanh" else np.maximum(sums, 0)
        return features @ self.layers[-1][0] + self.layers[-1][1]


def train(
    start: Design | Network, features: Points, targets: Points, steps: int, library: Library, rng: np.random.Generator
) -> Network:
    """Fit a new network of a design, or go on fitting one, by L-BFGS on standardized data."""
    centre, scale = features.mean(axis=0), np.maximum(features.std(axis=0), 0.02)
    level, swing = targets.mean(axis=0), np.maximum(targets.std(axis=0), 1e-9 * np.abs(targets).max(axis=0) + 1e-100)
    if isinstance(start, Network):
        design, layers = start.design, _rescaled(start.layers, -centre / scale, 1 / scale, -level / swing, 1 / swing)
    else:
        design, sizes = start, (features.shape[1], start.width, start.width, targets.shape[1])
        layers = [
            (rng.normal(0, ins**-0.5, (ins, outs)), rng.normal(0, 0.1, outs)) for ins, outs in itertools.pairwise(sizes)
        ]
    fit = _fit_in_torch if library == "torch" else _fit_in_scikit_learn
    with quietly():
        layers = fit(design, layers, (features - centre) / scale, (targets - level) / swing, steps)
    return Network(design, _rescaled(layers, centre, scale, level, swing))


def _rescaled(layers: Layers, centre: Points, scale: Points, level: Points, swing: Points) -> Layers:
    """Return the layers of `x -> level + swing * network((x - centre) / scale)`."""
    (first, first_biases), *middle, (last, last_biases) = layers
    entry = (first / scale[:, None], first_biases - (centre / scale) @ first)
    return [entry, *middle, (last * swing, level + swing * last_biases)]


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """One thread gives the same sums whatever the number of cores, and a fit that ends early needs no warning."""
    with _thread_pools().limit(limits=1), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def _fit_in_torch(design: Design, layers: Layers, features: Points, targets: Points, steps: int) -> Layers:
    import torch

    arrays = [array for layer in layers for array in layer]
    sizes = [array.size for array in arrays]
    activation = torch.tanh if design.activation == "tanh" else torch.relu
    penalties = np.concatenate([np.full(each.size, (each.ndim == 2) * design.decay / len(features)) for each in arrays])

    def loss_and_gradient(flat: Points) -> tuple[float, Points]:
        parameters = torch.from_numpy(flat.astype(np.float32)).requires_grad_()
        parts, signal = parameters.split(sizes), inputs
        for place in range(0, len(parts), 2):
            signal = activation(signal) if place else signal
            signal = torch.addmm(parts[place + 1], signal, parts[place].view(arrays[place].shape))
        loss = torch.nn.functional.mse_loss(signal, outputs) / 2
        (gradient,) = torch.autograd.grad(loss, parameters)
        return loss.item() + float(penalties @ flat**2) / 2, gradient.numpy() + penalties * flat

    with on_one_thread():
        inputs, outputs = (torch.from_numpy(each.astype(np.float32)) for each in (features, targets))
        start = np.concatenate([array.ravel() for array in arrays])
        limits = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 0, "gtol": 1e-7}
        best = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=limits).x
    fitted = [part.reshape(old.shape) for part, old in zip(np.split(best, np.cumsum(sizes)), arrays, strict=False)]
    return list(zip(fitted[::2], fitted[1::2], strict=True))


def _fit_in_scikit_learn(design: Design, layers: Layers, features: Points, targets: Points, steps: int) -> Layers:
    from sklearn.neural_network import MLPRegressor

    model = MLPRegressor(
        hidden_layer_sizes=(design.width, design.width),
        activation=design.activation,
        solver="lbfgs",
        alpha=design.decay,
        max_iter=1,
        tol=1e-7,
        warm_start=True,
        random_state=0,
    )
    wanted = targets[:, 0] if targets.shape[1] == 1 else targets
    model.fit(features[:2], wanted[:2])  # A model must have been fitted before it can start from given weights.
    model.coefs_, model.intercepts_ = ([array.copy() for array in arrays] for arrays in zip(*layers, strict=True))
    model.set_params(max_iter=steps, max_fun=2 * steps).fit(features, wanted)
    return list(zip(model.coefs_, model.intercepts_, strict=True))
