"""Initial weights: PyTorch's default, as in the paper, or ones that already fit a given curve."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from distest_cli.base.devices import array
from distest_cli.designs.paper.networks import Controller, load_weights


def _layers(module: nn.Module) -> list[nn.Linear]:
    return [layer for layer in module.modules() if isinstance(layer, nn.Linear)]


def default_start(module: nn.Module, rng: np.random.Generator) -> None:
    """Draw each weight uniformly within 1 / √inputs, as ``nn.Linear`` does, but from ``rng``."""
    for layer in _layers(module):
        weights = rng.uniform(-1, 1, (layer.in_features + 1) * layer.out_features)
        load_weights(layer, torch.from_numpy(weights / math.sqrt(layer.in_features)))


def fitted_start(
    network: nn.Module,
    inputs: Tensor,
    targets: Tensor,
    importance: Tensor,
    rng: np.random.Generator,
) -> None:
    """Set a perceptron's weights so that it gives about ``targets`` [rows, outputs].

    Each hidden unit bends at a point of the data, so that none is dead, and the last layer is a
    ridge regression with row weights ``importance``.
    """
    share, values = array(importance / importance.sum()), array(inputs)
    *hidden, last = _layers(network)
    for layer in hidden:
        width = layer.out_features
        matrix = rng.standard_normal((layer.in_features, width))
        sums = values @ matrix
        quantiles = (rng.permutation(width) + rng.random(width)) / width
        bends = np.searchsorted(share.cumsum(), quantiles).clip(max=len(share) - 1)
        bias = -sums[bends, np.arange(width)]
        values = np.maximum(sums + bias, 0)
        size = np.sqrt(share @ values**2) + 0.05 * np.sqrt(share @ (sums + bias) ** 2) + 1e-4
        load_weights(layer, torch.from_numpy(np.vstack([matrix, bias]) / size).flatten())
        values = values / size
    values = np.c_[values, np.ones(len(values))]
    gram = values.T @ (share[:, None] * values) + 1e-4 * np.eye(values.shape[1])
    weights = np.linalg.solve(gram, values.T @ (share[:, None] * array(targets)))
    load_weights(last, torch.from_numpy(weights).flatten())


def fit_logits(
    controller: Controller, grid: Tensor, logits: Tensor, shares: Tensor, rng: np.random.Generator
) -> None:
    """Start a controller at about these logits [kinds, grid, controls], weighted by ``shares``."""
    for number, network in enumerate(controller.networks):
        kind, part = divmod(number, controller.per_kind)
        targets = logits[kind].chunk(controller.per_kind, 1)[part]
        fitted_start(network, grid[:, None], targets, shares[kind], rng)
