"""From messages to each group's mean reading, by a Kalman filter on the decoded levels."""

from dataclasses import dataclass

import numpy as np

from distest_cli.designs.differential.coder import STATE, Coder
from distest_cli.theory.angles import on_circles
from distest_cli.theory.loops import RATES

COVARIATE_RATES = np.array([1, 0.1])  # of the averages of the covariates


@dataclass(frozen=True)
class Decoder:
    """The map from messages to channels: each group's mean reading, on a standard scale.

    An angle has two, its cosine and its sine. ``units`` [G] are the standard deviations, or
    radians, in a count, and ``shares`` are as in ``track_groups``. A channel may drift once a
    message is missed, and is then drawn towards what the others predict for it. ``links`` is their
    precision matrix. With no shares, a channel is just the mean level, as in the baseline.
    """

    units: np.ndarray
    shares: np.ndarray
    links: np.ndarray

    def start(self, sensors: int) -> list[np.ndarray]:
        """Return the state of the levels, of the groups and their drifts, and of what follows."""
        channels, groups = len(self.links), len(self.units)
        averaged = [(len(RATES), channels + 1), (len(COVARIATE_RATES), groups + 3)]
        shapes: list[tuple[int, ...]] = [(groups, 2), (sensors,), (channels,), *averaged]
        return [np.zeros(sensors, STATE), *map(np.zeros, shapes)]

    def run(
        self, coder: Coder, state: list[np.ndarray], resets: np.ndarray, messages: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the channels' averages [steps, rates, channels], and the variance's covariates.

        Those are averages of each group's drift, the share of silent sensors, and the filters'
        variance.
        """
        from distest_cli.designs.differential.decoding_loops import fill_in, track_groups
        from distest_cli.theory.loops.filters import averages

        coded, tracks, drifts, filled, past, recent = state
        levels, step_sizes = coder.follow(coded, resets, messages)
        heard, last = (messages, levels, step_sizes), coder.scheme.num_messages - 1
        if self.shares.any():
            means, left, variances = track_groups(
                (tracks, drifts), resets, heard, coder.rules, self.units, self.shares, last
            )
        else:
            members = [levels[:, group :: coder.groups] for group in range(coder.groups)]
            means = self.units * np.column_stack([each.mean(1) for each in members])
            left = variances = np.zeros_like(means)
        both = (messages < 0, variances / (1 + variances))
        overall = [np.einsum("ij->i", each, dtype=float) / each.shape[1] for each in both]
        covariates = np.column_stack([left / (1 + left), *overall])
        if (angles := coder.rules["period"] > 0).any():
            means, left = on_circles(means, angles), np.c_[left, left[:, angles]]
        fill_in(filled, resets, means, left, self.links)
        covariates = averages(recent, resets, covariates, COVARIATE_RATES)
        return averages(past, resets, means, RATES), covariates.reshape(len(means), -1)
