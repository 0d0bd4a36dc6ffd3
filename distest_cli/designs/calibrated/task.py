"""What every part of a calibration is told, and what a search hands back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import torch
from scipy.spatial import cKDTree

from distest_cli.base.link import PERFECT, Link
from distest_cli.base.settings import NetworkSettings, Settings
from distest_cli.designs.one_round.design import OneRoundDesign
from distest_cli.models.design import Design
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.sources.rows import Rows
from distest_cli.sources.space import Space, points_of

Share = TypeVar("Share", float, np.ndarray)


@dataclass(frozen=True)
class Task:
    """The table and the settings, as the searches of a calibration need them.

    ``ranges`` [columns, 2] are those of the readings. ``network`` replaces a smooth table.
    """

    scheme: Scheme
    scale: Space
    ranges: np.ndarray
    k_s: int
    k_f: int
    search: Settings
    network: NetworkSettings | None
    device: torch.device
    pooled: bool  # the sensors are not the table's columns, but alike and independent copies
    given: Quantizer | None = None  # the user's own, which is not to be changed
    link: Link = PERFECT
    limits: np.ndarray | None = None  # [2, columns]: what stands for a reading beyond a limit

    @property
    def faulty(self) -> bool:
        return not self.link.is_faultless

    def silence(self, gaps: Share) -> Share:
        """Return the chance of no message from a sensor that lacks this share of readings."""
        return gaps + self.link.failure_prob * (1 - gaps)

    def columns(self, group: int, groups: int) -> slice:
        """Return the columns whose readings one of so many groups will meet."""
        return slice(None) if self.pooled else slice(group, None, groups)

    @property
    def indicators(self) -> int:
        """The size of a linear fusion rule, by which the work of a search grows."""
        return self.k_f * (self.scheme.num_messages - 1)

    def points(self, rows: Rows) -> np.ndarray:
        return points_of(self.scale, rows.truth)

    def filled(self, rows: Rows) -> np.ndarray:
        """Return readings with each gap filled by that sensor's at the nearest true value."""
        # Among equal true values, the nearest row in the file is taken.
        places = np.c_[self.points(rows), np.linspace(0, 1e-3, len(rows))]
        readings = rows.readings.copy()
        for column, span in zip(readings.T, self.ranges, strict=True):
            gaps = np.isnan(column)
            if gaps.all():
                column[:] = math.fsum(span) / 2
            elif gaps.any():
                column[gaps] = column[~gaps][cKDTree(places[~gaps]).query(places[gaps])[1]]
        return readings


@dataclass(frozen=True)
class Fit:
    """A quantizer, the losses that led to it, and its kind of design."""

    quantizer: Quantizer
    losses: list[float] = field(default_factory=list)
    kind: Callable[..., Design] = OneRoundDesign
