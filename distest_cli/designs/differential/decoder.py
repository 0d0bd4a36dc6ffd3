"""From messages to each group's mean reading, by a Kalman filter on the decoded levels."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distest_cli.designs.differential.coder import ONE, STATE, Coder
from distest_cli.designs.differential.monitor import STATE_ROWS, Monitor
from distest_cli.theory.angles import on_circles
from distest_cli.theory.loops import RATES
from distest_cli.theory.loops.compiling import compiled, vectorised

COVARIATE_RATES = np.array([1, 0.1])  # of the averages of the covariates
STRAIN_ROWS = 5
# A channel's drift is capped at this share of its variance given the other channels. The share is
# below 1 because the loadings are fitted to drifts, which the decoder underestimates.
TOLD = 0.5
# Each [steps, sensors]: the messages, the two results of ``Coder.follow``, and the suspects.
Heard = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
LOGISTIC = 1.6  # the slope at which it matches the normal law in the middle
RECENT = 0.04  # the smoothing factor of the share of overloaded sensors
WIDEST = 100.0  # variance of a mean reading, in its units


class Decoded(NamedTuple):
    """What a decoder makes of some steps.

    ``past`` [steps, rates, channels] are the channels' averages. The ``covariates`` of the variance
    are averages of each group's drift, of the share of silent sensors, and of the filters'
    variance. ``followed`` is as in ``Coder.follow``, and the last three as in ``Monitor.run``.
    """

    past: np.ndarray
    covariates: np.ndarray
    followed: tuple[np.ndarray, np.ndarray]
    suspects: np.ndarray
    doubts: np.ndarray
    doubted: np.ndarray


@dataclass(frozen=True)
class Decoder:
    """The map from messages to channels: each group's mean reading, on a standard scale.

    An angle has two, its cosine and its sine. ``units`` [G] are the standard deviations, or
    radians, in a count, and ``shares`` are as in ``track_groups``. A channel may drift once a
    message is missed, and is then drawn towards what the others predict for it. ``links`` is their
    precision matrix. With no shares, a channel is just the mean level, as in the baseline. A sensor
    that the ``monitor`` suspects is left out.
    """

    units: np.ndarray
    shares: np.ndarray
    links: np.ndarray
    monitor: Monitor | None = None

    STATE = STATE  # of a level

    def start(self, sensors: int) -> list[np.ndarray]:
        """Return the state of the levels, of the groups and their drifts, and of what follows."""
        channels, groups = len(self.links), len(self.units)
        averaged = [(len(RATES), channels + 1), (len(COVARIATE_RATES), groups + 3)]
        shapes: list[tuple[int, ...]] = [(groups, 2), (sensors,), (channels,), *averaged]
        return [np.zeros(sensors, self.STATE), *map(np.zeros, [*shapes, (STATE_ROWS, sensors)])]

    def standardised(self, levels: np.ndarray) -> np.ndarray:
        return levels * np.resize(self.units, levels.shape[1])

    def watched(self, coder: Coder, levels: np.ndarray) -> np.ndarray:
        """Return the values [steps, sensors] that the monitor tests."""
        return self.standardised(levels)

    def strain(
        self, coder: Coder, state: np.ndarray, resets: np.ndarray, heard: Heard
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each step's surprise, and the share of the prior's variance to add to its own.

        A value that outruns the coders makes them repeat their outermost messages. The surprise is
        the recent odds of such a repeat. ``state`` is [STRAIN_ROWS, sensors].
        """

        last = coder.scheme.num_messages - 1
        shares, doubts = overloads(state, resets, heard[0], last, coder.fading)
        return shares / (1.001 - shares), doubts

    def _tracked(
        self, coder: Coder, state: tuple[np.ndarray, np.ndarray], resets: np.ndarray, heard: Heard
    ) -> tuple[np.ndarray, ...]:
        """Return each group's mean, drift and variance [steps, G], and which sensors are silent."""

        last = coder.scheme.num_messages - 1
        tracked = track_groups(state, resets, heard, coder.rules, self.units, self.shares, last)
        return *tracked, (heard[0] < 0) | heard[3]

    def run(
        self, coder: Coder, state: list[np.ndarray], resets: np.ndarray, messages: np.ndarray
    ) -> Decoded:
        from distest_cli.theory.loops.filters import averages

        coded, tracks, drifts, filled, past, recent, watched = state
        levels, beside = coder.follow(coded, resets, messages)
        found = [np.zeros(levels.shape, bool), np.zeros(len(levels)), np.zeros(len(levels), bool)]
        if self.monitor:
            values = self.watched(coder, levels)
            *found, _ = self.monitor.run(watched, resets, values, messages >= 0)
        if self.shares.any():
            heard = (messages, levels, beside, found[0])
            means, left, variances, silent = self._tracked(coder, (tracks, drifts), resets, heard)
        else:
            members = [levels[:, group :: coder.groups] for group in range(coder.groups)]
            means = self.units * np.column_stack([each.mean(1) for each in members])
            left, variances, silent = np.zeros_like(means), np.zeros_like(means), messages < 0
        # What the other sensors tell of a channel bounds the harm of its drift and its silence.
        told = TOLD / self.links.diagonal()[: coder.groups]
        harm = np.minimum(left, told + left.min(1)[:, None])
        shares = (harm + 1e-12) / (left + 1e-12)
        variances = variances * shares
        silent = silent * shares[:, np.arange(len(drifts)) % coder.groups]
        both = (silent, variances / (1 + variances))
        overall = [np.einsum("ij->i", each, dtype=float) / each.shape[1] for each in both]
        covariates = np.column_stack([harm / (1 + harm), *overall])
        if (angles := coder.rules["period"] > 0).any():
            means, left = on_circles(means, angles), np.c_[left, left[:, angles]]
        fill_in(filled, resets, means, left, self.links)
        covariates = averages(recent, resets, covariates, COVARIATE_RATES).reshape(len(means), -1)
        return Decoded(averages(past, resets, means, RATES), covariates, (levels, beside), *found)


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
