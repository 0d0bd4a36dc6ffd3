"""The paper's small ReLU networks, as functions of one flat vector of weights."""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor_like
from distest_cli.base.settings import NetworkSettings
from distest_cli.models.scheme import Scheme


@dataclass(frozen=True)
class Network:
    """``copies`` separate networks with the layer ``sizes``, fed the same input."""

    sizes: tuple[int, ...]
    copies: int = 1

    @classmethod
    def controller(cls, scheme: Scheme, shape: NetworkSettings) -> Self:
        hidden = (shape.controller_width,) * (shape.layers - 1)
        if scheme.bitwise:
            return cls((1, *hidden, 1), scheme.bits)
        return cls((1, *hidden, scheme.levels))

    @classmethod
    def fusion(cls, scheme: Scheme, shape: NetworkSettings) -> Self:
        return cls((scheme.controls, *(shape.fusion_width,) * (shape.layers - 1), 1))

    @property
    def _layers(self) -> list[tuple[int, int]]:
        return list(itertools.pairwise(self.sizes))

    def __call__(self, weights: Tensor, inputs: Tensor) -> Tensor:
        """Return the last layer's values [rows, copies × outputs], before any squashing."""
        lengths = [size for a, b in self._layers for size in (a * b, b)] * self.copies
        parts, outputs = iter(weights.split(lengths)), []
        for _ in range(self.copies):
            values = inputs
            for index, shape in enumerate(self._layers):
                matrix, bias = next(parts).view(shape), next(parts)
                values = torch.addmm(bias, values.relu_() if index else values, matrix)
            outputs.append(values)
        return outputs[0] if self.copies == 1 else torch.cat(outputs, 1)

    def random_weights(self, rng: np.random.Generator) -> np.ndarray:
        """Return PyTorch's default start: uniform within 1 / sqrt(inputs)."""
        layers = self._layers * self.copies
        return np.concatenate([rng.uniform(-1, 1, (a + 1) * b) / math.sqrt(a) for a, b in layers])

    def fitted_weights(
        self, inputs: Tensor, targets: Tensor, importance: Tensor, rng: np.random.Generator
    ) -> Tensor:
        """Return a start that already gives about ``targets`` [rows, copies × outputs].

        Each hidden unit bends at a point of the data, so that none is dead, and the last layer
        is a ridge regression with row weights ``importance``.
        """
        share = array(importance / importance.sum())
        weights = []
        for target in np.split(array(targets), self.copies, axis=1):
            values = array(inputs)
            for fan_in, width in self._layers[:-1]:
                matrix = rng.standard_normal((fan_in, width))
                sums = values @ matrix
                quantiles = (rng.permutation(width) + rng.random(width)) / width
                bends = np.searchsorted(share.cumsum(), quantiles).clip(max=len(share) - 1)
                bias = -sums[bends, np.arange(width)]
                values = np.maximum(sums + bias, 0)
                size = (
                    np.sqrt(share @ values**2) + 0.05 * np.sqrt(share @ (sums + bias) ** 2) + 1e-4
                )
                weights += [matrix / size, bias / size]
                values = values / size
            values = np.c_[values, np.ones(len(values))]
            gram = values.T @ (share[:, None] * values) + 1e-4 * np.eye(values.shape[1])
            weights.append(np.linalg.solve(gram, values.T @ (share[:, None] * target)))
        return tensor_like(np.concatenate([part.ravel() for part in weights]), inputs)
