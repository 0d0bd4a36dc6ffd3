"""Adaptive differential coding in whole numbers. coder.py says what the rules mean."""

import math
from typing import Any

import numpy as np

from distest_cli.designs.differential.coder import ONE
from distest_cli.theory.loops.compiling import compiled

MANTISSA = 12  # bits


@compiled
def part(value: int, share: int) -> int:
    """Return a share of a whole number, rounded towards 0 as C does."""
    product = value * share
    return product // ONE if product >= 0 else -(-product // ONE)


@compiled
def wrapped(value: int, period: int) -> int:
    return (value + period // 2) % period - period // 2 if period else value


@compiled
def step_size(log: int) -> int:
    """Return 2 to the power log / ONE, taken as linear within each octave."""
    mantissa = (ONE + log % ONE) >> (16 - MANTISSA)
    return (mantissa << (log // ONE)) >> MANTISSA


@compiled
def _restart(coder: Any, state: Any) -> None:
    state.level, state.log, state.sign, state.smooth = 0, coder.first, 0, 0


@compiled
def _move(coder: Any, state: Any, message: int, half: int) -> None:
    """Do what both ends do with one of 2 × ``half`` messages."""
    sign = 1 if message >= half else -1
    multiple = 2 * (message - half) + 1
    level = state.level - part(state.level, coder.level_leak) + multiple * step_size(state.log)
    state.level = min(max(wrapped(level, coder.period), coder.low), coder.high)
    change = coder.grow * (sign == state.sign)
    if half > 1:
        change = coder.grow * (abs(multiple) // 2) ** 2 // (half - 1) ** 2
    log = state.log - part(state.log - coder.rest, coder.stride_leak) + change - coder.shrink
    state.log, state.sign = min(max(log, ONE), coder.widest), sign


@compiled
def send_differences(
    states: np.ndarray, resets: np.ndarray, counts: np.ndarray, coders: np.ndarray, half: int
) -> np.ndarray:
    """Return the messages for readings [steps, sensors] in counts, and -1 where one is NaN."""
    messages = np.full(counts.shape, -1, np.int8)
    for step in range(len(counts)):
        group = 0
        for sensor in range(len(states)):
            coder, state = coders[group], states[sensor]
            group = 0 if group + 1 == len(coders) else group + 1
            if resets[step]:
                _restart(coder, state)
            if math.isnan(counts[step, sensor]):
                continue
            news = wrapped(int(counts[step, sensor]) - state.smooth, coder.period)
            news = part(news, coder.quickness) if state.sign else news
            state.smooth = wrapped(state.smooth + news, coder.period)
            ahead = state.level - part(state.level, coder.level_leak)
            difference, size = wrapped(state.smooth - ahead, coder.period), 0
            if half > 1:
                size = min(abs(difference) // (2 * step_size(state.log)), half - 1)
            message = half + size if difference >= 0 else half - 1 - size
            _move(coder, state, message, half)
            messages[step, sensor] = message
    return messages


@compiled
def follow_differences(
    states: np.ndarray, resets: np.ndarray, messages: np.ndarray, coders: np.ndarray, half: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fusion centre's new levels [steps, sensors], and the step sizes that led there.

    Silence changes nothing.
    """
    levels, step_sizes = np.empty(messages.shape), np.empty(messages.shape)
    for step in range(len(messages)):
        group = 0
        for sensor in range(len(states)):
            coder, state = coders[group], states[sensor]
            group = 0 if group + 1 == len(coders) else group + 1
            if resets[step]:
                _restart(coder, state)
            step_sizes[step, sensor] = step_size(state.log)
            if messages[step, sensor] >= 0:
                _move(coder, state, messages[step, sensor], half)
            levels[step, sensor] = state.level
    return levels, step_sizes
