"""Angles. Fusion averages their points on a circle, and their errors go the short way round."""

import math

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import Values


def short_way(differences: Values, period: float) -> Values:
    """Return the differences, less the nearest multiple of any ``period`` above 0."""
    return (differences + period / 2) % period - period / 2 if period else differences


def points_at(nodes: Tensor, period: float) -> Tensor:
    """Return nodes as [N, coordinates]. Angles lie on a circle whose length is their period."""
    if not period:
        return nodes.view(len(nodes), -1)
    radius = period / (2 * math.pi)
    return radius * torch.stack([(nodes / radius).cos(), (nodes / radius).sin()], 1)


def on_circles(values: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return the columns with each angle's cosine in its place, and its sine after them all."""
    channels = np.c_[values, np.sin(values[:, angles])]
    channels[:, np.flatnonzero(angles)] = np.cos(values[:, angles])
    return channels
