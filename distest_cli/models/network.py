"""The paper's small ReLU networks, as functions of one flat vector of weights."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor_like
from distest_cli.base.settings import NetworkSettings
from distest_cli.models.scheme import Scheme


class _Layers(torch.autograd.Function):
    """Linear layers with ReLU between, differentiable in the weights.

    At these sizes autograd's bookkeeping costs more than the sums, so the gradient is written out.
    """

    @staticmethod
    def forward(ctx: Any, weights: Tensor, values: Tensor, layers: list[tuple[int, int]]) -> Tensor:
        parts = weights.split([size for a, b in layers for size in (a * b, b)])
        ctx.layers = []
        for shape, flat, bias in zip(layers, parts[::2], parts[1::2], strict=True):
            ctx.layers.append(
                (values.relu_() if ctx.layers else values, matrix := flat.view(shape))
            )
            values = torch.addmm(bias, values, matrix)
        return values

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        parts: list[Tensor] = []
        for index, (inputs, matrix) in reversed(list(enumerate(ctx.layers))):
            parts = [(inputs.T @ grad).view(-1), grad.sum(0), *parts]
            if index:
                grad = (grad @ matrix.T).mul_(inputs.sign())
        return torch.cat(parts), None, None


@dataclass(frozen=True)
class Network:
    """A multilayer perceptron.

    ``copies`` separate networks with the layer ``sizes``, fed the same input.

    >>> import torch
    >>> from distest_cli.models.network import Network
    >>> Network((1, 1))(torch.tensor([2.0, 1.0]), torch.tensor([[3.0]])).tolist()  # 2 x + 1
    [[7.0]]
    """

    sizes: tuple[int, ...]
    copies: int = 1

    @classmethod
    def controller(cls, scheme: Scheme, shape: NetworkSettings) -> Self:
        hidden = (shape.controller_width,) * (shape.layers - 1)
        if scheme.bitwise:
            return cls((1, *hidden, 1), scheme.bits)
        return cls((1, *hidden, scheme.num_messages))

    @classmethod
    def fusion(
        cls, scheme: Scheme, shape: NetworkSettings, kinds: int = 1, components: int = 1
    ) -> Self:
        hidden = (shape.fusion_width,) * (shape.layers - 1)
        return cls((kinds * scheme.controls, *hidden, components))

    @property
    def _layers(self) -> list[tuple[int, int]]:
        return list(itertools.pairwise(self.sizes))

    def __call__(self, weights: Tensor, inputs: Tensor) -> Tensor:
        """Return the last layer's values [rows, copies × outputs], before any squashing."""
        if self.copies == 1:
            return _Layers.apply(weights, inputs, self._layers)
        parts = weights.chunk(self.copies)
        return torch.cat([_Layers.apply(part, inputs, self._layers) for part in parts], 1)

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
