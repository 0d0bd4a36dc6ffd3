"""From messages to each group's mean reading, by a Kalman filter on the decoded levels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distest_cli.designs.differential.coder import STATE, Coder
from distest_cli.designs.differential.monitor import STATE_ROWS, Monitor
from distest_cli.theory.angles import on_circles
from distest_cli.theory.loops import RATES

COVARIATE_RATES = np.array([1, 0.1])  # of the averages of the covariates
STRAIN_ROWS = 5
# A channel's drift is capped at this share of its variance given the other channels. The share is
# below 1 because the loadings are fitted to drifts, which the decoder underestimates.
TOLD = 0.5
# Each [steps, sensors]: the messages, the two results of ``Coder.follow``, and the suspects.
Heard = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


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
        from distest_cli.designs.differential.decoding_loops import overloads

        last = coder.scheme.num_messages - 1
        shares, doubts = overloads(state, resets, heard[0], last, coder.fading)
        return shares / (1.001 - shares), doubts

    def _tracked(
        self, coder: Coder, state: tuple[np.ndarray, np.ndarray], resets: np.ndarray, heard: Heard
    ) -> tuple[np.ndarray, ...]:
        """Return each group's mean, drift and variance [steps, G], and which sensors are silent."""
        from distest_cli.designs.differential.decoding_loops import track_groups

        last = coder.scheme.num_messages - 1
        tracked = track_groups(state, resets, heard, coder.rules, self.units, self.shares, last)
        return *tracked, (heard[0] < 0) | heard[3]

    def run(
        self, coder: Coder, state: list[np.ndarray], resets: np.ndarray, messages: np.ndarray
    ) -> Decoded:
        from distest_cli.designs.differential.decoding_loops import fill_in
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
