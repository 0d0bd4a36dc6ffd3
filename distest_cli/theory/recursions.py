"""The loops over steps, which no array operation can stand in for, compiled by numba.

Importing numba takes a third of a second, so only the code that runs a loop imports this module.
Each loop changes its state in place, and resets it at the steps that are marked ``afresh``.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

ONE = 1 << 16  # a share of 1, and an octave of the logarithm of a stride
MANTISSA = 12  # bits
LOGISTIC = 1.6  # the slope at which it matches the normal law in the middle
WIDEST = 100.0  # variance of a mean reading, in its units
NEGLIGIBLE = 1e-13  # a node's probability that is not worth moving


def _compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    try:
        return numba.njit(function, cache=True, error_model="numpy", **options)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(function, error_model="numpy", **options)


def _vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    return _compiled(function, fastmath={"reassoc", "contract"})


@_compiled
def autoregressive(shocks: np.ndarray, correlation: float) -> np.ndarray:
    """Return the series in which each value is its shock plus a share of the last value."""
    for step in range(1, len(shocks)):
        shocks[step] += correlation * shocks[step - 1]
    return shocks


@_vectorised
def bayes_filter(
    belief: np.ndarray,
    afresh: np.ndarray,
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
    sums, ahead = np.empty((len(afresh), len(powers))), np.empty(2 * size)
    for step in range(len(afresh)):
        first, last = 0, 0 if afresh[step] else size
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
        pattern, total, anew = patterns[step], 0.0, 1.0 if afresh[step] else renewal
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


@_compiled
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


@_compiled
def _part(value: int, share: int) -> int:
    """Return a share of a whole number, rounded towards 0 as C does."""
    product = value * share
    return product // ONE if product >= 0 else -(-product // ONE)


@_compiled
def _wrapped(value: int, period: int) -> int:
    return (value + period // 2) % period - period // 2 if period else value


@_compiled
def _stride(log: int) -> int:
    """Return 2 to the power log / ONE, taken as linear within each octave."""
    mantissa = (ONE + log % ONE) >> (16 - MANTISSA)
    return (mantissa << (log // ONE)) >> MANTISSA


@_compiled
def _restart(coder: Any, state: Any) -> None:
    state.level, state.log, state.sign, state.smooth = 0, coder.first, 0, 0


@_compiled
def _move(coder: Any, state: Any, message: int, half: int) -> None:
    """Do what both ends do with one of 2 × ``half`` messages."""
    sign = 1 if message >= half else -1
    strides = 2 * (message - half) + 1
    level = state.level - _part(state.level, coder.level_leak) + strides * _stride(state.log)
    state.level = min(max(_wrapped(level, coder.period), coder.low), coder.high)
    change = coder.grow * (sign == state.sign)
    if half > 1:
        change = coder.grow * (abs(strides) // 2) ** 2 // (half - 1) ** 2
    log = state.log - _part(state.log - coder.rest, coder.stride_leak) + change - coder.shrink
    state.log, state.sign = min(max(log, ONE), coder.widest), sign


@_compiled
def send_differences(
    states: np.ndarray, afresh: np.ndarray, counts: np.ndarray, coders: np.ndarray, half: int
) -> np.ndarray:
    """Return the messages for readings [steps, sensors] in counts, and -1 where one is NaN."""
    messages = np.full(counts.shape, -1, np.int8)
    for step in range(len(counts)):
        group = 0
        for sensor in range(len(states)):
            coder, state = coders[group], states[sensor]
            group = 0 if group + 1 == len(coders) else group + 1
            if afresh[step]:
                _restart(coder, state)
            if math.isnan(counts[step, sensor]):
                continue
            news = _wrapped(int(counts[step, sensor]) - state.smooth, coder.period)
            news = _part(news, coder.quickness) if state.sign else news
            state.smooth = _wrapped(state.smooth + news, coder.period)
            ahead = state.level - _part(state.level, coder.level_leak)
            difference, size = _wrapped(state.smooth - ahead, coder.period), 0
            if half > 1:
                size = min(abs(difference) // (2 * _stride(state.log)), half - 1)
            message = half + size if difference >= 0 else half - 1 - size
            _move(coder, state, message, half)
            messages[step, sensor] = message
    return messages


@_compiled
def follow_differences(
    states: np.ndarray, afresh: np.ndarray, messages: np.ndarray, coders: np.ndarray, half: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fusion centre's new levels [steps, sensors], and the strides that led there.

    Silence changes nothing.
    """
    levels, strides = np.empty(messages.shape), np.empty(messages.shape)
    for step in range(len(messages)):
        group = 0
        for sensor in range(len(states)):
            coder, state = coders[group], states[sensor]
            group = 0 if group + 1 == len(coders) else group + 1
            if afresh[step]:
                _restart(coder, state)
            strides[step, sensor] = _stride(state.log)
            if messages[step, sensor] >= 0:
                _move(coder, state, messages[step, sensor], half)
            levels[step, sensor] = state.level
    return levels, strides


@_compiled
def _logistic(score: float) -> float:
    """Stands in for the normal distribution function."""
    return 1 / (1 + math.exp(-LOGISTIC * score))


@_compiled
def _within_a_turn(angle: float) -> float:
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@_compiled
def track_groups(
    state: tuple[np.ndarray, np.ndarray],
    afresh: np.ndarray,
    heard: tuple[np.ndarray, np.ndarray, np.ndarray],
    coders: np.ndarray,
    units: np.ndarray,
    shares: np.ndarray,
    last: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each group's mean reading [steps, groups] in its ``units``, its doubt and variance.

    A message puts a reading within a stride of the new level, or beyond if it is 0 or ``last``.
    A Kalman filter takes that in, as the Gaussian nearest to the true posterior. ``shares`` of a
    squared stride are a step's move, a reading's noise, and the doubt that a silence adds to a
    level. The state is each group's mean and variance, and each sensor's doubt.
    """
    (tracks, doubts), (messages, levels, strides), (move, noise, caution) = state, heard, shares
    means = np.empty((len(levels), len(coders)))
    left, variances = np.empty_like(means), np.empty_like(means)
    for step in range(len(levels)):
        for group in range(len(coders)):
            unit, coder = units[group], coders[group]
            if afresh[step]:
                tracks[group, 0], tracks[group, 1], doubts[group :: len(coders)] = 0, 1, 0
            squares, members, trust = 0.0, 0, 0.0
            for sensor in range(group, len(doubts), len(coders)):
                squares, members = squares + (unit * strides[step, sensor]) ** 2, members + 1
            square = squares / members
            mean, variance = tracks[group, 0], min(tracks[group, 1] + move * square, WIDEST)
            for sensor in range(group, len(doubts), len(coders)):
                message, stride = messages[step, sensor], unit * strides[step, sensor]
                doubt = doubts[sensor] if doubts[sensor] > 1e-30 else 0.0
                if message < 0:
                    doubt += caution * stride**2
                else:
                    doubt *= (1 - coder.level_leak / ONE) ** 2
                    gap = mean - unit * levels[step, sensor]
                    gap = _within_a_turn(gap) if coder.period else gap
                    scale = 1 / math.sqrt(variance + noise * square + doubt)
                    above = _logistic(scale * (gap + stride)) if message > 0 else 1.0
                    beyond = _logistic(scale * (gap - stride)) if message < last else 0.0
                    sureness = LOGISTIC**2 * (above * (1 - above) + beyond * (1 - beyond))
                    mean += variance * scale * LOGISTIC * (1 - above - beyond)
                    variance -= (variance * scale) ** 2 * min(sureness, 1.0)
                doubts[sensor], trust = doubt, trust + square / (square + doubt)
            mean = _within_a_turn(mean) if coder.period else mean
            tracks[group, 0], tracks[group, 1], means[step, group] = mean, variance, mean
            left[step, group], variances[step, group] = square * (1 / trust - 1 / members), variance
    return means, left, variances


@_vectorised
def fill_in(
    filled: np.ndarray, afresh: np.ndarray, means: np.ndarray, doubts: np.ndarray, links: np.ndarray
) -> None:
    """Draw each doubted mean [steps, channels] towards what the other channels predict for it.

    ``links`` is their precision matrix. A step makes one sweep of Gauss and Seidel.
    """
    for step in range(len(means)):
        if afresh[step]:
            filled[:] = means[step]
        for one in range(len(filled)):
            filled[one], doubt, pull = means[step, one], doubts[step, one], 0.0
            if doubt > 0:
                for other in range(len(filled)):
                    pull += links[one, other] * filled[other]
                filled[one] -= doubt * pull / (1 + doubt * links[one, one])
            means[step, one] = filled[one]


@_compiled
def averages(state: np.ndarray, afresh: np.ndarray, values: np.ndarray, rates: np.ndarray) -> Any:
    """Return exponential averages [steps, rates, channels]. The state's last column counts steps.

    Until there have been enough steps for its rate, an average is the plain mean.
    """
    channels = values.shape[1]
    means = np.empty((len(values), len(rates), channels))
    for step in range(len(values)):
        for index in range(len(rates)):
            age = 1.0 if afresh[step] else state[index, channels] + 1
            state[index, channels], rate = age, max(rates[index], 1 / age)
            for one in range(channels):
                mean = (1 - rate) * state[index, one] + rate * values[step, one]
                state[index, one] = means[step, index, one] = mean if abs(mean) > 1e-30 else 0.0
    return means
