"""What a fusion centre makes of the levels that it has decoded."""

import math

import numpy as np

from distest_cli.designs.differential.coder import ONE
from distest_cli.theory.loops.compiling import compiled, vectorised

LOGISTIC = 1.6  # the slope at which it matches the normal law in the middle
RECENT = 0.04  # the smoothing factor of the share of overloaded sensors
WIDEST = 100.0  # variance of a mean reading, in its units


@compiled
def _logistic(score: float) -> float:
    """Stands in for the normal distribution function."""
    return 1 / (1 + math.exp(-LOGISTIC * score))


@compiled
def _within_a_turn(angle: float) -> float:
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@compiled
def track_groups(
    state: tuple[np.ndarray, np.ndarray],
    resets: np.ndarray,
    heard: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    coders: np.ndarray,
    units: np.ndarray,
    shares: np.ndarray,
    last: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each group's mean reading [steps, groups] in its ``units``, its drift and variance.

    A message puts a reading within a step size of the new level, or beyond if it is 0 or ``last``.
    A Kalman filter takes that in, as the Gaussian nearest to the true posterior. ``shares`` of a
    squared step size are a step's move, a reading's noise, and the drift that a silence adds to a
    level. The state is each group's mean and variance, and each sensor's drift. A suspect's
    messages are not taken in.
    """
    (tracks, drifts), (messages, levels, step_sizes, suspects), (move, noise, loss_drift) = (
        state,
        heard,
        shares,
    )
    means = np.empty((len(levels), len(coders)))
    left, variances = np.empty_like(means), np.empty_like(means)
    for step in range(len(levels)):
        for group in range(len(coders)):
            unit, coder = units[group], coders[group]
            if resets[step]:
                tracks[group, 0], tracks[group, 1], drifts[group :: len(coders)] = 0, 1, 0
            squares, members, suspected, trust = 0.0, 0, 0, 0.0
            for sensor in range(group, len(drifts), len(coders)):
                squares, members = squares + (unit * step_sizes[step, sensor]) ** 2, members + 1
            square = squares / members
            mean, variance = tracks[group, 0], min(tracks[group, 1] + move * square, WIDEST)
            for sensor in range(group, len(drifts), len(coders)):
                message, step_size = messages[step, sensor], unit * step_sizes[step, sensor]
                drift = drifts[sensor] if drifts[sensor] > 1e-30 else 0.0
                if message < 0:
                    drift += loss_drift * step_size**2
                else:
                    drift *= (1 - coder.level_leak / ONE) ** 2
                if suspects[step, sensor]:
                    suspected += 1
                elif message >= 0:
                    gap = mean - unit * levels[step, sensor]
                    gap = _within_a_turn(gap) if coder.period else gap
                    scale = 1 / math.sqrt(variance + noise * square + drift)
                    above = _logistic(scale * (gap + step_size)) if message > 0 else 1.0
                    beyond = _logistic(scale * (gap - step_size)) if message < last else 0.0
                    sureness = LOGISTIC**2 * (above * (1 - above) + beyond * (1 - beyond))
                    mean += variance * scale * LOGISTIC * (1 - above - beyond)
                    variance -= (variance * scale) ** 2 * min(sureness, 1.0)
                drifts[sensor] = drift
                trust += square / (square + drift + WIDEST * suspects[step, sensor])
            mean = _within_a_turn(mean) if coder.period else mean
            means[step, group] = tracks[group, 0] = mean
            tracks[group, 1] = 1.0 if suspected == members else variance  # to be found anew
            left[step, group], variances[step, group] = square * (1 / trust - 1 / members), variance
    return means, left, variances


@compiled
def overloads(
    state: np.ndarray, resets: np.ndarray, messages: np.ndarray, last: int, fading: float
) -> np.ndarray:
    """Return the recent share of sensors that repeat an outermost message, and the start's doubt.

    The state is each sensor's last message plus 1, and then those two.
    """
    found, before, recent, doubt = np.empty((2, len(messages))), state[0], state[1], state[2]
    for step in range(len(messages)):
        if resets[step]:
            before[:], recent[0], doubt[0] = 0, 0, 1
        repeats = 0
        for one in range(len(before)):
            message = messages[step, one]
            repeats += message >= 0 and message % last == 0 and before[one] == message + 1
            before[one] = message + 1
        found[0, step] = recent[0] = recent[0] + RECENT * (repeats / len(before) - recent[0])
        found[1, step] = doubt[0] = fading * doubt[0] * (doubt[0] > 1e-12)
    return found


@vectorised
def fill_in(
    filled: np.ndarray, resets: np.ndarray, means: np.ndarray, drifts: np.ndarray, links: np.ndarray
) -> None:
    """Draw means [steps, channels] towards what the others predict, as far as they may drift.

    ``links`` is their precision matrix. A step makes one sweep of Gauss and Seidel.
    """
    for step in range(len(means)):
        if resets[step]:
            filled[:] = means[step]
        for one in range(len(filled)):
            filled[one], drift, pull = means[step, one], drifts[step, one], 0.0
            if drift > 0:
                for other in range(len(filled)):
                    pull += links[one, other] * filled[other]
                filled[one] -= drift * pull / (1 + drift * links[one, one])
            means[step, one] = filled[one]
