"""A value that moves, two filters that follow it, and exponential averages."""

import math
from typing import Any

import numpy as np

from distest_cli.theory.loops.compiling import compiled, vectorised

NEGLIGIBLE = 1e-13  # a node's probability that is not worth moving


@compiled
def autoregressive(shocks: np.ndarray, correlation: float) -> np.ndarray:
    """Return the series in which each value is its shock plus a share of the last value."""
    for step in range(1, len(shocks)):
        shocks[step] += correlation * shocks[step - 1]
    return shocks


@vectorised
def bayes_filter(
    belief: np.ndarray,
    resets: np.ndarray,
    likelihoods: np.ndarray,
    patterns: np.ndarray,
    prior: np.ndarray,
    motion: tuple[np.ndarray, np.ndarray, float],
    powers: np.ndarray,
) -> np.ndarray:
    """Return each step's sums of ``powers`` [terms, N] under the ``belief`` [N].

    ``patterns`` [steps] picks each step's row of ``likelihoods``. ``motion`` is as in ``Motion``.
    """
    (offsets, chances, renewal), size = motion, len(belief)
    sums, ahead = np.empty((len(resets), len(powers))), np.empty(2 * size)
    for step in range(len(resets)):
        first, last = 0, 0 if resets[step] else size
        while first < last and belief[first] < NEGLIGIBLE:
            first += 1
        while first < last and belief[last - 1] < NEGLIGIBLE:
            last -= 1
        ahead[:] = 0
        for move in range(len(offsets)):
            shift = np.uint64(offsets[move])  # an unsigned index is not checked for wrapping
            for index in range(first, last):
                node = np.uint64(index)
                ahead[node + shift] += belief[node] * chances[move, node]
        pattern, total, anew = patterns[step], 0.0, 1.0 if resets[step] else renewal
        for index in range(size):
            predicted = ahead[index] + ahead[np.uint64(size + index)] + anew * prior[index]
            belief[index] = predicted * likelihoods[pattern, index]
            total += belief[index]
        factor = 1 / total
        for index in range(size):
            belief[index] *= factor
        for term in range(len(powers)):
            total = 0.0
            for index in range(size):
                total += belief[index] * powers[term, index]
            sums[step, term] = total
    return sums


@compiled
def sign_innovations(
    readings: np.ndarray, turns: np.ndarray, noises: np.ndarray, model: tuple[float, float, float]
) -> np.ndarray:
    """Return the estimates of the Kalman filter of Ribeiro, Giannakis and Roumeliotis (2006).

    Each sensor in turn is told the estimate, and says on which side its reading lies. ``turns``
    [steps, sensors] multiply those signs: -1 is a flip and 0 a loss. ``model`` is the true value's
    mean, variance and correlation, and ``noises`` are the sensors' variances.
    """
    centre, spread, correlation = model
    estimates, mean, variance = np.empty(len(readings)), centre, spread
    for step in range(len(readings)):
        mean = centre + correlation * (mean - centre)
        variance = spread + correlation**2 * (variance - spread)
        for sensor in range(len(noises)):
            sign = turns[step, sensor] * (1 if readings[step, sensor] >= mean else -1)
            move = sign * variance * math.sqrt(2 / math.pi / (variance + noises[sensor] + 1e-300))
            mean, variance = mean + move, variance - move**2
        estimates[step] = mean
    return estimates


@compiled
def averages(state: np.ndarray, resets: np.ndarray, values: np.ndarray, rates: np.ndarray) -> Any:
    """Return exponential averages [steps, rates, channels]. The state's last column counts steps.

    Until there have been enough steps for its rate, an average is the plain mean.
    """
    channels = values.shape[1]
    means = np.empty((len(values), len(rates), channels))
    for step in range(len(values)):
        for index in range(len(rates)):
            age = 1.0 if resets[step] else state[index, channels] + 1
            state[index, channels], rate = age, max(rates[index], 1 / age)
            for one in range(channels):
                mean = (1 - rate) * state[index, one] + rate * values[step, one]
                state[index, one] = means[step, index, one] = mean if abs(mean) > 1e-30 else 0.0
    return means
