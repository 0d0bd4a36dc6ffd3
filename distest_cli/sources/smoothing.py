"""Let neighbouring nodes share their samples, whose accidents a searched design would exploit."""

from dataclasses import replace

import numpy as np
from scipy import fft

from distest_cli.base.devices import array, tensor_like
from distest_cli.sources.source import Source

LEAST_STEPS = 2  # of the grid in a standard deviation; narrower rows cannot be slid along it
MOST_CLIPPED = 0.01  # share of the readings at an end of the grid, which sliding would wrap round
PRIOR_DETAIL = 16  # the prior's shape is kept down to its standard deviation over this


def _kernel(nodes: np.ndarray, width: float) -> np.ndarray:
    return np.exp(np.maximum(-0.5 * ((nodes - nodes[:, None]) / width) ** 2, -60))


def _state(
    nodes: np.ndarray, weights: np.ndarray, matrix: np.ndarray, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return smoothed weights and matrix. Rows are slid onto one mean before they are averaged.

    The window is as wide as the noise: the law of the readings changes little over less.
    """
    means, step = matrix @ grid, grid[1] - grid[0]
    noise = np.sqrt(weights @ (matrix @ grid**2 - means**2) / weights.sum())
    if noise < LEAST_STEPS * step or matrix[:, [0, -1]].mean() > MOST_CLIPPED:
        return weights, matrix
    spread = float(np.cov(nodes, aweights=weights, bias=True)) ** 0.5
    near = _kernel(nodes, min(noise, spread / PRIOR_DETAIL + 1 / len(nodes)))
    prior = (weights / near.sum(1)) @ near

    near, offsets = _kernel(nodes, noise) * weights, nodes - nodes[:, None]
    s0, s1, s2 = ((near * offsets**j).sum(1, keepdims=True) for j in range(3))
    line = near * (s2 - s1 * offsets + 1e-6 * noise**2 * s0)  # a local linear fit
    turns = np.outer(line @ means / line.sum(1) / step, 2j * np.pi * fft.rfftfreq(len(grid)))
    centred = fft.rfft(matrix) * (slides := np.exp(turns))
    averaged = (near / s0 @ centred.view(float)).view(complex)
    rows = fft.irfft(averaged / slides, len(grid)).clip(0)
    return prior, rows / rows.sum(1, keepdims=True)


def smoothed(source: Source) -> Source:
    kinds = []
    for rows in source.matrix:
        states = (np.split(array(x), source.states) for x in (source.nodes, source.weights, rows))
        parts = [_state(n, w, m, array(source.grid)) for n, w, m in zip(*states, strict=True)]
        kinds.append([np.concatenate(x) for x in zip(*parts, strict=True)])
    weights, matrix = (tensor_like(np.stack(x), source.grid) for x in zip(*kinds, strict=True))
    return replace(source, weights=weights.mean(0), matrix=matrix)
