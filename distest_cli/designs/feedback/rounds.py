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


class RoundSchedule:
    least_draws, most_draws = 256, 8192  # histories a plan
    work = 1 << 23  # draws × nodes × rounds a plan, within those limits
    gauged = 256  # histories that show how wide the posterior is before a round
    played_step = 1.3  # of the least standard errors between the nodes that plans are played on
    least_nodes, most_nodes = 64, 2048
    finest_window, widest_window = 1 / 16, 1 / 8  # of the noise, as the grid is; and of the range
    # Codewords × kinds × messages × nodes of one table, as far as few_codewords allows.
    entries = 1 << 21
    few_codewords, most_codewords = 64, 1024
    most_phases = 16
    # Noise widths within which one codeword serves; by then a bit tells under half as much.
    reach = 1.5
    first_worth = 0.5  # of a sensor in the first round, against one that is told where to look
    opening_effort = 0.25  # the later rounds make up for most of what more would gain
    cover = 2.0  # posterior widths on each side, over which a round's codewords are spread

    # --- The design that is deployed
    # Standard errors between fusion's nodes: enough for four times the sensors.
    deployed_step = 0.55
    least_deployed = 256
    # Share of the sensors in the first round, from which one round may be as good.
    mostly_first = 0.25

    # --- The codewords' scale
    pace_nodes = 256  # between which a sensor function's pace is measured
    # Share of the mean pace that a stretch gets even if readings tell nothing there.
    least_pace = 0.15
    rare = 2e-5  # the prior's mass at each end that gets no codewords of its own

    # --- The quantizers that answer a codeword
    elsewhere = 1e-3  # the chance that θ is nowhere near: far readings then say which way it lies
    faint = 1e-3  # share of its peak, below which a sampled density is mostly error
    farthest = 3.0  # window widths, beyond which a value counts as no further
    places = 48  # where a cut may first be put; a step of Lloyd's then moves it freely
    sliver = 0.1  # sigmas; a sensor function's narrower cells are its accidents
    # Shares of a message's worth that may go, to save a broadcast's bit or a whole table.
    bit_penalty, table_penalty = 0.0015, 0.01

    # --- Quiet sensors
    quiet = 1 / 48  # the noise on the unit scale, 29 dB, from which folding is as good and quicker
    fold_noise = 1 / 32  # the least in a fold. With more, its ends are more of it, and they cost
    most_folds = 256  # with up to 8 bits in a fold, a broadcast then fits in 16
    least_unfolded = 4  # sensors that are left to find θ within its fold
    most_first = 64  # of them in the first round: each has its own law, and more gain under 2%
    least_aimed = 0.5  # share of the sensors after the first round, under which that may do alone
