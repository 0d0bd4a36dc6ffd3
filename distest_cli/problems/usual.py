"""What a design meets in its own rows, against which new readings and messages are checked."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.models.channel import Channel
from distest_cli.models.design import Design
from distest_cli.models.ends import FitCheck
from distest_cli.sources.calibration.rows import Rows, widened
from distest_cli.sources.calibration.time_series import TimeSeries
from distest_cli.sources.space import points_of

ROWS, LEAST_ROWS, MOST_READINGS = 4000, 100, 400_000
# The limit of a row's surprise is a margin above all but so few of the design's own rows, and at
# least what a normal law gives.
RARE, MARGIN, LEAST_LIMIT = 0.001, 1.1, 3.1
FAR = 0.5  # of a sensor's range; logs that drift for months pass it by less


def rows_wanted(sensors: int) -> int:
    return int(np.clip(MOST_READINGS // sensors, LEAST_ROWS, ROWS))


def value_range(readings: np.ndarray, margin: float = 0) -> list[float | None]:
    """Return the readings' two ends, widened to round numbers so that they are no one's reading."""
    known = readings[np.isfinite(readings)]
    if not len(known):
        return [None, None]
    return list(widened(known.min() - margin * np.ptp(known), known.max() + margin * np.ptp(known)))


def _surprises(design: Design, rows: Rows, s: Settings) -> np.ndarray:
    chain, rng, found = design.chain(), stream(s.seed, "usual"), []
    chain.check = FitCheck(np.inf, [0], [0])
    for piece in rows.pieces if isinstance(rows, TimeSeries) else [slice(None)]:
        readings = rows.readings[piece]
        channel = Channel.drawn(readings.shape, design.bits, s.failure_prob, s.tested_flips, rng)
        chain.restart()
        chain.unit_estimate(chain.encode(readings, rng.random(readings.shape), channel))
        found.append(chain.surprises)
    return np.concatenate(found)


def fit_check(design: Design, samples: list[Rows], s: Settings) -> FitCheck | None:
    """Return a check that the rows of each sample pass. The first shows the prior."""
    if not design.tests_fit:
        return None
    rarest = max(np.quantile(_surprises(design, rows, s), 1 - RARE) for rows in samples)
    points = points_of(design.scale, samples[0].rows.truth)
    limit = max(MARGIN * float(rarest), LEAST_LIMIT)
    return FitCheck(limit, points.mean(0).tolist(), points.var(0).tolist())


@dataclass(frozen=True)
class Usual:
    """The ``check`` of messages, and the ``ranges`` [2, kinds] of readings, where they are known.

    Sensor i is of kind i mod kinds. An angle's range is None.
    """

    check: FitCheck | None = None
    ranges: list[list[float | None]] | None = None

    @classmethod
    def stored(cls, fields: dict[str, Any]) -> Self:
        return cls(fields["check"] and FitCheck(*fields["check"]), fields["ranges"])

    def possible(self, sensors: int) -> np.ndarray:
        """Return the ends [2, sensors] beyond which a reading is none that its sensor can give."""
        lows, highs = (np.resize(x, sensors) for x in np.array(self.ranges or [[None]] * 2, float))
        ends = np.array([lows - FAR * (highs - lows), highs + FAR * (highs - lows)])
        return np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)
