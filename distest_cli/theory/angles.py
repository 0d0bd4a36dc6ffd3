"""Angles. Fusion averages their points on a circle, and their errors go the short way round."""

import math

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import Values


def short_way(differences: Values, period: float) -> Values:
    """Return the differences, less the nearest multiple of any ``period`` above 0.

    >>> import numpy as np
    >>> from distest_cli.theory.angles import short_way
    >>> short_way(np.array([350.0, 10]), 360).tolist()
    [-10.0, 10.0]
    """
    return (differences + period / 2) % period - period / 2 if period else differences


def points_at(nodes: Tensor, period: float) -> Tensor:
    """Return nodes as [N, coordinates]. Angles lie on a circle whose length is their period.

    >>> import math
    >>> import torch
    >>> from distest_cli.theory.angles import points_at
    >>> points_at(torch.zeros(1), 2 * math.pi).tolist(), points_at(torch.zeros(1), 0).tolist()
    ([[1.0, 0.0]], [[0.0]])
    """
    if not period:
        return nodes.view(len(nodes), -1)
    radius = period / (2 * math.pi)
    return radius * torch.stack([(nodes / radius).cos(), (nodes / radius).sin()], 1)


def on_circles(values: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return the columns with each angle's cosine in its place, and its sine after them all.

    >>> import numpy as np
    >>> from distest_cli.theory.angles import on_circles
    >>> on_circles(np.zeros((1, 2)), np.array([True, False])).tolist()
    [[1.0, 0.0, 0.0]]
    """
    channels = np.c_[values, np.sin(values[:, angles])]
    channels[:, np.flatnonzero(angles)] = np.cos(values[:, angles])
    return channels
