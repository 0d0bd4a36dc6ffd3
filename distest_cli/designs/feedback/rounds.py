"""Feedback's timetable: who reports in which round, and with which of the quantizer's groups."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Round:
    """A round that follows a broadcast. It begins with sensor ``start``, and uses one ``table``.

    While the estimate is rougher than one reading, a single codeword could miss. So the sensors
    take turns among ``phases`` codewords, spread evenly over ``span`` steps about the broadcast.

    >>> from distest_cli.designs.feedback.rounds import Round
    >>> Round(start=10, table=0, phases=3, span=6).offsets(4).tolist()
    [-2, 0, 2, -2]
    """

    start: int
    table: int
    phases: int
    span: int

    def offsets(self, sensors: int) -> np.ndarray:
        phases = np.arange(sensors) % self.phases
        return (2 * phases + 1) * self.span // (2 * self.phases) - self.span // 2


@dataclass(frozen=True, eq=False)
class Timetable:
    """A broadcast is the number of one of the feedback codebook's ascending ``codewords``.

    Those are values on the unit scale. The quantizer's first ``opening`` groups serve the first
    round. Then come the tables, each with a group for every codeword and, within that, for every
    kind of sensor. A sensor's round follows from its number alone: with fewer sensors the later
    rounds go, and with more the last one grows.
    """

    rounds: tuple[Round, ...]
    codewords: np.ndarray
    opening: int
    kinds: int

    @property
    def bits(self) -> int:
        return len(self.codewords).bit_length() - 1

    @cached_property
    def tables(self) -> int:
        return max(each.table for each in self.rounds) + 1

    def turns(self, sensors: int) -> list[tuple[Round | None, slice]]:
        """Return the rounds that so many sensors fill, with their sensors. The first is None."""
        held = [each for each in self.rounds if each.start < sensors]
        ends = [0, *(each.start for each in held), sensors]
        return list(zip([None, *held], map(slice, ends, ends[1:]), strict=True))

    def groups(self, later: Round, sensors: int, broadcasts: np.ndarray) -> np.ndarray:
        """Return groups [rows, S] for a round of so many sensors. Its j-th uses column j mod S."""
        period = min(sensors, math.lcm(later.phases, self.kinds))
        codewords = (broadcasts[:, None] + later.offsets(period)).clip(0, len(self.codewords) - 1)
        kinds = (later.start + np.arange(period)) % self.kinds
        return self.opening + (later.table * len(self.codewords) + codewords) * self.kinds + kinds

    def answers(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return later groups' table × kinds + kind, and their codewords' numbers."""
        shape = (self.tables, len(self.codewords), self.kinds)
        tables, codewords, kinds = np.unravel_index(groups - self.opening, shape)
        return tables * self.kinds + kinds, codewords

    def for_kinds(self, kinds: int) -> tuple[Self, list[int]]:
        """Return this timetable with groups that each hold one of ``kinds`` other kinds.

        Also return, for each of its groups, the group that it copies.
        """
        opening, each = math.lcm(self.opening, kinds), math.lcm(self.kinds, kinds)
        # The tables must begin at a whole number of kinds, since group g is of kind g mod kinds.
        first = np.arange(opening) % self.opening
        rows = np.arange(self.tables * len(self.codewords))[:, None]
        aimed = self.opening + rows * self.kinds + np.arange(each) % self.kinds
        return replace(self, opening=opening, kinds=each), np.r_[first, aimed.ravel()].tolist()
