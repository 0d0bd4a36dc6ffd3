"""The map from true values to points whose distances are their errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from distest_cli.theory.angles import short_way

UNIFORM_STD = math.pi / math.sqrt(3)  # of an angle about which nothing is known, in radians
NO_DIRECTION = 1e-6  # a mean this near the circle's centre is rounding, and gives the middle angle


@dataclass(frozen=True)
class Space:
    """The map between the user's units and the unit scale, where sums keep their precision.

    Each array has an entry for each of D components. One plain number is mapped to [-1, 1], and
    arrays of it keep their shape.

    An angle (a period above 0) becomes a point on a circle: its cosine takes its place, and its
    sine follows the D. So fusion only ever averages points. ``weights`` multiply squared errors,
    and a squared distance between near points, times ``half`` squared, is their weighted sum.
    """

    centres: np.ndarray
    periods: np.ndarray
    weights: np.ndarray
    half: float

    @classmethod
    def spanning(cls, low: float, high: float) -> Self:
        """Return the space of one plain number."""
        return cls(np.array([low + high]) / 2, np.zeros(1), np.ones(1), float(high - low) / 2)

    @cached_property
    def is_number(self) -> bool:
        """Whether the true value is one plain number, and neither a vector nor an angle."""
        return len(self.centres) == 1 and not self.periods[0]

    @property
    def centre(self) -> float:
        return float(self.centres[0])

    @property
    def halves(self) -> np.ndarray:
        return self.half / np.sqrt(self.weights)

    @property
    def _radians(self) -> np.ndarray:
        """The user's units in a radian, for each angle."""
        return self.periods[self.periods > 0] / (2 * math.pi)

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        """Return points [rows, D + angles] for true values [rows] or [rows, D]."""
        if self.is_number:
            return (values - self.centre) / self.half
        offsets, angles = values.reshape(len(values), -1) - self.centres, self.periods > 0
        points, turns = offsets / self.halves, offsets[:, angles] / self._radians
        radii = self._radians / self.halves[angles]
        points[:, angles] = radii * np.cos(turns)
        return np.c_[points, radii * np.sin(turns)]

    def to_user(self, points: np.ndarray) -> np.ndarray:
        """Return true values [rows, D] for points, where there are no angles."""
        if self.is_number:
            return self.centre + self.half * points
        return self.centres + self.halves * points

    def restore(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return estimates and their std from the mean and variance of points.

        An angle's std is that of the wrapped normal law with the same variance on the circle.
        """
        if self.is_number:
            return self.to_user(mean), self.half * np.sqrt(variance)
        size, angles = len(self.centres), self.periods > 0
        offsets, std = mean[:, :size] * self.halves, np.sqrt(variance[:, :size]) * self.halves
        points = mean[:, :size][:, angles] + 1j * mean[:, size:]
        turns = np.angle(np.where(abs(points) > NO_DIRECTION, points, 1))
        offsets[:, angles] = np.where(turns < math.pi, turns, -math.pi) * self._radians
        spread = variance[:, size:] + variance[:, :size][:, angles]
        spread = (spread * (self.halves[angles] / self._radians) ** 2).clip(max=0.999)
        std[:, angles] = np.sqrt(-np.log1p(-spread)).clip(max=UNIFORM_STD) * self._radians
        shape = (len(mean), size) if size > 1 else (len(mean),)
        return (self.centres + offsets).reshape(shape), std.reshape(shape)

    def squares(self, means: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return squared errors [rows, coordinates], which are within 2 std if under 4 variances.

        An angle's is shared between its two coordinates, in the form that ``restore`` undoes.
        """
        squares, angles = (means - points) ** 2, np.flatnonzero(self.periods > 0)
        sines = len(self.centres) + np.arange(len(angles))
        turns = np.angle(
            (means[:, angles] + 1j * means[:, sines]) * (points[:, angles] - 1j * points[:, sines])
        )
        radii = self._radians / self.halves[angles]
        squares[:, angles] = squares[:, sines] = -2 * np.expm1(-(turns**2) / 4) * radii**2
        return squares

    def errors(self, estimates: np.ndarray, truth: np.ndarray) -> np.ndarray:
        """Return errors [rows, D]; an angle's go the short way round."""
        columns = (estimates - truth).reshape(len(truth), -1).T
        return np.stack(list(map(short_way, columns, self.periods)), 1)


def points_of(scale: Space, truth: np.ndarray) -> np.ndarray:
    """Return true values on the unit scale, as [rows, coordinates] even for one coordinate."""
    return scale.to_unit(truth).reshape(len(truth), -1)


def space_of(truth: np.ndarray, periods: Sequence[float], weights: Sequence[float]) -> Space:
    """Return the map that puts these true values within [-1, 1].

    An angle is reported from 0 to its period, or about 0 if it was given that way.
    """
    columns, period = truth.reshape(len(truth), -1), np.array(periods, dtype=float)
    low, high = columns.min(0), columns.max(0)
    signed = (low < 0) & (high < 0.75 * period)
    centres = np.where(period > 0, np.where(signed, 0, period / 2), (low + high) / 2)
    reach = np.where(period > 0, period / (2 * math.pi), (high - low) / 2) * np.sqrt(weights)
    return Space(centres, period, np.array(weights, dtype=float), float(reach.max()))
