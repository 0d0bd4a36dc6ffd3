"""Reduce samples (D1), samples with a known noise (D2), or a known model to a source, once."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from scipy import fft

from distest_cli.base.devices import array, tensor, tensor_like
from distest_cli.base.seeds import stream
from distest_cli.base.settings import MOST_SNR_LEVELS, Settings
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.noise import MeasuredNoise, Noise
from distest_cli.sources.source import Source, share_out

NODES = 1024  # enough to follow a design down to an MSE of about 1e-6
FEWER_NODES = 256  # for each of many states, for the sake of memory
MOST_POINTS = 768  # of the grid of readings; a step's cost grows with them
POINTS_PER_SIGMA = 16  # sharing a reading between two points then adds under 0.1% to the noise
FINEST_STEP = 1 / 256  # two nodes' widths: a finer grid would see the gaps between them
WIDEST_MARGIN = 5.0  # that a noisy kind may claim, at the cost of a quiet kind's resolution
SUBCELLS = 2  # parts of a step over which the noise is integrated
CHUNK = 1 << 18  # readings drawn at once
MEASURED_CHUNKS = 4  # a million readings, which show the middle of the noise to 0.1% of its width
LEAST_STEPS = 2  # of the grid in a standard deviation; narrower rows cannot be slid along it
MOST_CLIPPED = 0.01  # share of the readings at an end of the grid, which sliding would wrap round
PRIOR_DETAIL = 16  # the prior's shape is kept down to its standard deviation over this


def reading_grid(worlds: list[AdditiveWorld]) -> np.ndarray:
    """Return an even grid that covers the noisiest readings and resolves the quietest."""
    reaches = [
        [min(n.reach(1e-5), 10 * n.sigma) for n in world.noises] + abs(world.offset) * world.scales
        for world in worlds
    ]
    end = 1 + max(min(max(kinds), max(min(kinds), WIDEST_MARGIN)) for kinds in reaches)
    least = min(noise.sigma for world in worlds for noise in world.noises)
    step = max(least / POINTS_PER_SIGMA, FINEST_STEP)
    return np.linspace(-end, end, min(2 * round(end / step), MOST_POINTS))


def density_matrix(nodes: np.ndarray, grid: np.ndarray, noise: Noise) -> np.ndarray:
    """Return P(grid point | node) [nodes, grid] under a known noise."""
    if noise.sigma < (grid[1] - grid[0]) / 4:
        return share_out(np.arange(len(nodes)), nodes[:, None], len(nodes), grid)
    edges = np.linspace(grid[0], grid[-1], SUBCELLS * (len(grid) - 1) + 1)
    below = noise.cdf(edges - nodes[:, None])
    cells = np.diff(below).reshape(len(nodes), -1, SUBCELLS)
    right = cells @ ((np.arange(SUBCELLS) + 0.5) / SUBCELLS)
    return np.c_[cells.sum(2) - right, 1 - below[:, -1]] + np.c_[below[:, 0], right]


def draw_samples(
    s: Settings, world: AdditiveWorld, state: int = 0
) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    """Return the training samples of θ, and their readings in consecutive chunks [rows, kinds, Q].

    As with a sensor function, each of several kinds needs only Q / √kinds readings.
    """
    rng = stream(s.seed, "samples", state)
    theta = world.prior.sample(s.samples, rng)
    repeats = math.ceil(s.readings_per_sample / math.sqrt(world.kinds))
    shape = (world.kinds, repeats if world.noise.sigma else 1)
    chunks = np.array_split(theta, min(len(theta), max(1, len(theta) * math.prod(shape) // CHUNK)))
    errors = (world.offset + world.noise.sample((len(part), *shape), rng) for part in chunks)
    return theta, (
        part[:, None, None] + world.scales[:, None] * error
        for part, error in zip(chunks, errors, strict=True)
    )


def measured(s: Settings, world: AdditiveWorld, state: int) -> AdditiveWorld:
    """Return the world with its noise as the samples show it, however fine that is."""
    theta, chunks = draw_samples(s, world, state)
    readings = np.concatenate(list(itertools.islice(chunks, MEASURED_CHUNKS)))
    errors = readings - theta[: len(readings), None, None] - world.offset * world.scales[:, None]
    noise = MeasuredNoise.of(errors.swapaxes(0, 1).reshape(world.kinds, -1), world.noise.settings)
    return replace(world, noise=noise)


def density_matrices(nodes: np.ndarray, grid: np.ndarray, world: AdditiveWorld) -> np.ndarray:
    kinds = zip(world.noises, world.offset * world.scales, strict=True)
    return np.stack([density_matrix(nodes + shift, grid, noise) for noise, shift in kinds])


def _reduce_world(
    s: Settings, world: AdditiveWorld, state: int, grid: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    centres, weights = world.prior.nodes(size)
    if s.knowledge == "model":
        return centres, weights, density_matrices(centres, grid, world)
    theta, chunks = draw_samples(s, world, state)
    cells = np.minimum(((theta + 1) * (size / 2)).astype(np.intp), size - 1)
    sizes = np.bincount(cells, minlength=size)
    nodes = np.where(sizes > 0, np.bincount(cells, theta, size) / sizes.clip(1), centres)
    if s.knowledge == "noise":
        return nodes, sizes / len(theta), density_matrices(nodes, grid, world)
    totals, done = np.zeros((world.kinds, size, len(grid))), 0
    for readings in chunks:
        for kind, total in enumerate(totals):
            total += share_out(cells[done : done + len(readings)], readings[:, kind], size, grid)
        done += len(readings)
    # An empty cell has no weight; a neighbour's row keeps the law free of false jumps.
    filled = np.flatnonzero(sizes)
    totals = totals[:, filled[np.searchsorted(filled, np.arange(size)).clip(max=len(filled) - 1)]]
    return nodes, sizes / len(theta), totals / totals.sum(2, keepdims=True)


def reduce_knowledge(
    worlds: list[tuple[float, AdditiveWorld]], s: Settings, device: torch.device
) -> Source:
    """Return what training knows. Its size does not depend on the number of samples."""
    grid = reading_grid([world for _, world in worlds])
    parts, size = [], NODES if len(worlds) <= MOST_SNR_LEVELS else FEWER_NODES
    for state, (share, world) in enumerate(worlds):
        nodes, weights, matrix = _reduce_world(s, world, state, grid, size)
        parts.append((nodes, share * weights, matrix))
    theta, prior, rows = (
        tensor(np.concatenate(part, axis), device)
        for part, axis in zip(zip(*parts, strict=True), (0, 0, 1), strict=True)
    )
    first, rows = worlds[0][1], rows.clamp_min(0)
    source = Source(theta, prior, tensor(grid, device), rows, not first.noise.sigma, len(worlds))
    return replace(source, shifted=bool(first.offset))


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
