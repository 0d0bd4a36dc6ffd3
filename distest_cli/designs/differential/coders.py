"""From a few hyperparameters for each group of sensors, to a coder in whole numbers."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from distest_cli.designs.differential.coder import MOST_COUNTS, ONE, RULES, Coder
from distest_cli.models.quantizer import Scheme
from distest_cli.theory.angles import short_way

# Each one's start and bounds; the search moves their logarithms. A step size is in standard
# deviations of the readings, and what it gains or loses in a step is in octaves. The least leaks
# bound the time that the two ends take to meet again.
HYPERPARAMETERS = {
    "step_size": (1.0, 1e-5, 2.0),
    "level_leak": (0.01, 1 / 512, 1.0),
    "longer": (0.3, 0.005, 1.5),
    "shorter": (0.3, 0.005, 1.5),
    "stride_leak": (0.05, 1 / 64, 1.0),
    "quickness": (1.0, 0.05, 1.0),
    "move": (1.0, 0.02, 20.0),
    "noise": (0.3, 0.02, 50.0),
    "loss_drift": (0.3, 0.02, 5.0),  # never 0, so that a dead sensor's level is given up in the end
}
OWN = range(5)  # those by which a level can follow its own readings better
FOLLOWING = range(6, 9)  # the fusion centre's, which are the same for every group
START, *_BOUNDS = np.log(list(HYPERPARAMETERS.values())).T
BOUNDS = np.array(_BOUNDS)
SPAN = 1 << 24  # counts, at most, from the lowest reading of training to the highest
REACH = 2  # such spans beyond those, up to which a reading is followed
FIRST, WIDEST = 0.5, 4.0  # standard deviations: the longest move at a start, and ever
FLOAT_PLACES = 1 << 12  # standard deviations from 0, up to which a float resolves a reading


@dataclass(frozen=True)
class Coders:
    """A map from hyperparameters to coders. ``spreads`` [G] are standard deviations, in counts."""

    blank: Coder
    spreads: np.ndarray

    @classmethod
    def over(
        cls, scheme: Scheme, groups: list[np.ndarray], periods: np.ndarray, limits: np.ndarray
    ) -> Self:
        """Take each group's readings, its period or 0, and any ``limits`` [2, G] on a reading."""
        facts = []
        for readings, period in zip(groups, periods, strict=True):
            values = readings[np.isfinite(readings)]
            values = values if len(values) else np.zeros(1)
            centre, span = values.mean(), np.ptp(values) or 1.0
            if period:  # the level wraps opposite the usual direction, where it is seldom
                turn = np.angle(np.exp(2j * math.pi / period * values).sum()) / (2 * math.pi)
                centre, span = turn * period, period
                values = centre + short_way(values - centre, period)
            facts.append((centre, span, values.std() or span, values.min(), values.max()))
        centres, spans, spreads, lows, highs = np.transpose(facts)
        single = (np.abs(centres) < FLOAT_PLACES * spreads) & (np.abs(np.log10(spans)) < 25)
        real = np.float32 if single.all() else np.float64
        centres, gains = centres.astype(real).astype(float), 2 ** np.floor(np.log2(SPAN / spans))
        rules = np.zeros(len(groups), RULES)
        rules["low"] = (np.maximum(lows - REACH * spans, limits[0]) - centres) * gains
        rules["high"] = (np.minimum(highs + REACH * spans, limits[1]) - centres) * gains
        rules["period"] = np.round(periods * gains)
        return cls(Coder(scheme, centres, gains, rules, real), spreads * gains)

    def of_group(self, group: int) -> Self:
        one, blank = slice(group, group + 1), self.blank
        parts = (blank.centres[one], blank.gains[one], blank.rules[one])
        return type(self)(Coder(blank.scheme, *parts, blank.real), self.spreads[one])

    @property
    def units(self) -> np.ndarray:
        """The standard deviations in a count or, for an angle, the radians."""
        periods = self.blank.rules["period"]
        return np.where(periods, 2 * math.pi / periods.clip(1), 1 / self.spreads)

    def __call__(self, params: np.ndarray) -> Coder:
        """Return the coder for the logarithms of the hyperparameters, [G, hyperparameters]."""
        blank, named = self.blank, dict(zip(HYPERPARAMETERS, np.exp(params).T, strict=True))
        rules, most = blank.rules.copy(), blank.scheme.num_messages - 1  # step sizes in a move
        widest = np.minimum(WIDEST * self.spreads / most, MOST_COUNTS >> blank.scheme.bits)
        widest = np.minimum(widest, np.where(rules["period"], rules["period"] / 4 / most, np.inf))
        rest = named["step_size"] * self.spreads
        step_sizes = {
            "widest": widest,
            "rest": rest,
            "first": np.maximum(FIRST * self.spreads / most, rest),
        }
        for name, counts in step_sizes.items():
            rules[name] = ONE * np.log2(np.minimum(counts, widest).clip(2))
        for name in ("level_leak", "stride_leak", "quickness"):
            rules[name] = np.round(ONE * named[name])
        rules["shrink"] = ONE * named["shorter"]
        rules["grow"] = ONE * (named["longer"] + named["shorter"])
        return Coder(blank.scheme, blank.centres, blank.gains, rules, blank.real)
