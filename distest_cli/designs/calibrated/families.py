"""The kinds of design that are tried on a table, and the fusion rules that go with them."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from distest_cli.base.seeds import stream
from distest_cli.designs.calibrated.curves import Curves
from distest_cli.designs.calibrated.cuts import MovedCuts, own_cuts
from distest_cli.designs.calibrated.rules import (
    FEW_PATTERNS,
    MOST_PATTERNS,
    Messages,
    Rule,
    SharedLaw,
    row_risk,
)
from distest_cli.designs.calibrated.task import Fit, Task
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.optimisers import Loss
from distest_cli.sources.calibration.axis import RankAxis
from distest_cli.sources.calibration.response import Augmentation, ResponseFit
from distest_cli.sources.rows import Rows


class FamilySchedule:
    pooled_knots, wide_knots = (12, 48), 24  # of a smooth table; a wide one's edges are finer
    pooled_groups = (1, 4)  # tried by groups=auto
    temperings = (1 / 4, 1 / 20, 0.0)  # pooled sensors may be worth 4, 20, or all of their number
    # Rows as they are; smoothed, for few true values; and evened at about the width to which
    # twenty blocks can show a density.
    augmentations = (None, Augmentation(0.15, swapped=0.15), Augmentation(0.2, 0.4, swapped=0.3))
    # A path leaves far wider gaps in a plane than on a line, and a search would hide errors there.
    vector_augmentations = (None, Augmentation(0.35, 0.4, swapped=0.3))
    augmented_rows = (4000, 20_000)  # two for each measured row, within these limits
    dithered_trials, pooled_trials = 6000, 1000  # in a fold, where chance plays a part


def _name(rows: Rows) -> tuple[int, ...]:
    """Return what tells one fold's rows from another's."""
    return (len(rows), *np.unique(rows.blocks))


class Family(Protocol):
    @property
    def augmentation(self) -> Augmentation | None:
        """How the rows are augmented before its designs and their fusion are fitted to them."""

    def fits(self, rows: Rows, rng: np.random.Generator, last: bool) -> Iterator[Fit]:
        """Yield as many designs for any rows, simplest first. The ``last`` fit takes most care."""


@dataclass(frozen=True)
class OwnCuts:
    """The family of Lloyd–Max quantizers.

    Only its fusion sees augmented rows: the cuts are those of the readings as measured.
    """

    task: Task
    groups: int
    augmentation: Augmentation | None

    def fits(self, rows: Rows, rng: np.random.Generator, last: bool) -> Iterator[Fit]:
        yield Fit(own_cuts(self.task, rows, self.groups))


@dataclass(frozen=True)
class Given:
    quantizer: Quantizer
    augmentation: Augmentation | None

    def fits(self, rows: Rows, rng: np.random.Generator, last: bool) -> Iterator[Fit]:
        yield Fit(self.quantizer)


class Families(FamilySchedule, ABC):
    """The families of designs to validate on a table.

    ``own`` is the baseline, ``plain`` the simplest that the settings allow, and ``searched`` what
    must beat that.
    """

    def __init__(
        self, task: Task, known: Rows, own: int, augmentations: Sequence[Augmentation | None]
    ) -> None:
        self.task, self._known, groups = task, known, task.search.groups
        # Swapped errors keep a search from learning a log by heart; fixed cuts cannot do that.
        augmentations = [each and replace(each, swapped=0.0) for each in augmentations]
        self.own: list[Family] = [OwnCuts(task, own, each) for each in augmentations]
        self.plain = self.own
        if groups not in ("auto", own):
            self.plain = [OwnCuts(task, int(groups), None)]
        self.searched = [] if task.given else self._searched()
        if task.given:
            self.plain = [Given(task.given, each) for each in augmentations]
        if task.network:
            self.plain, self.searched = self.searched, []

    @abstractmethod
    def _searched(self) -> list[Family]: ...

    @abstractmethod
    def rules(self, family: Family, rows: Rows, quantizer: Quantizer) -> list[Rule]:
        """Return the fusion rules to try: the same kinds, in one order, for every quantizer."""

    @abstractmethod
    def trials(self, quantizer: Quantizer) -> int:
        """Return how many trials to make of a fold's rows; 1 is each row once."""

    def seen_by(self, family: Family, rows: Rows) -> Rows:
        return rows

    def fits(self, family: Family, rows: Rows, fold: int | None) -> Iterator[Fit]:
        """Yield the family's designs for one fold's rows or, with no fold, for all of them."""
        seen = rows if isinstance(family, OwnCuts) else self.seen_by(family, rows)
        return family.fits(seen, stream(self.task.search.seed, "search", fold), fold is None)


class WideFamilies(Families):
    """The families for a wide table.

    Each sensor has a column of its own, and the rows count as they are.
    """

    def __init__(self, task: Task, known: Rows) -> None:
        self._augmented: dict[tuple[object, ...], Rows] = {}
        super().__init__(task, known, task.k_f, self.augmentations)

    @cached_property
    def _response(self) -> ResponseFit:
        return ResponseFit.validated(self._known, self.task.scale)

    def seen_by(self, family: Family, rows: Rows) -> Rows:
        """Return the rows as the family augments them."""
        if not family.augmentation:
            return rows
        if (key := (family.augmentation, *_name(rows))) not in self._augmented:
            count = int(np.clip(2 * len(rows), *self.augmented_rows))
            moved = self._response.augmented(rows, family.augmentation, count)
            if (limits := self.task.limits) is not None:  # no edge may lie beyond one
                moved = replace(moved, readings=moved.readings.clip(*limits))
            self._augmented[key] = moved
        return self._augmented[key]

    def _searched(self) -> list[Family]:
        task, known, groups = self.task, self._known, self.task.search.groups
        if groups in ("auto", task.k_f) and not task.network:
            ways = self.augmentations if known.truth.ndim == 1 else self.vector_augmentations
            many = task.indicators > MovedCuts.many_indicators
            return [MovedCuts(task, task.k_f, each) for each in (ways[1:2] if many else ways)]
        assert groups != "auto"
        axes = [RankAxis.over(known.readings[:, group::groups]) for group in range(groups)]
        patterns = task.scheme.num_messages**task.k_f
        listed = (
            task.scheme.num_messages + bool(task.link.failure_prob)
        ) ** task.k_f <= MOST_PATTERNS
        kinds = [False] if listed else []
        if patterns > FEW_PATTERNS**2 or not listed:
            kinds.append(True)
        curves: list[Family] = [
            Curves(task, known, axes, self.wide_knots, partial(row_risk, task, axes, linear))
            for linear in kinds
        ]
        cuts = patterns <= FEW_PATTERNS**2 and not task.network
        return [MovedCuts(task, groups, None), *curves] if cuts else curves

    def rules(self, family: Family, rows: Rows, quantizer: Quantizer) -> list[Rule]:
        rng = stream(self.task.search.seed, "fusion")
        return Messages(self.task, self.seen_by(family, rows), quantizer, rng).rules()

    def trials(self, quantizer: Quantizer) -> int:
        return 1 if quantizer.edges and not self.task.faulty else self.dithered_trials


class PooledFamilies(Families):
    """The families for a long table.

    The sensors are alike and independent, and share the law of all the table's readings.
    """

    def __init__(self, task: Task, known: Rows) -> None:
        self.axis, self._laws = RankAxis.over(known.readings), dict[tuple[int, ...], SharedLaw]()
        super().__init__(task, known, 1, [None])

    def law(self, rows: Rows) -> SharedLaw:
        if (key := _name(rows)) not in self._laws:
            self._laws[key] = SharedLaw(self.task, rows, self.axis)
        return self._laws[key]

    def _risk(self, groups: int, tempering: float, rows: Rows, _: int) -> Loss:
        return self.law(rows).risk(groups, tempering, stream(self.task.search.seed, "fit"))

    def _searched(self) -> list[Family]:
        task, groups = self.task, self.task.search.groups
        sizes = self.pooled_knots[: 1 if task.network else None]
        counts = [g for g in self.pooled_groups if g <= task.k_s] if groups == "auto" else [groups]
        return [
            Curves(task, self._known, [self.axis] * g, knots, partial(self._risk, g, tempering))
            for g, knots, tempering in itertools.product(counts, sizes, self.temperings)
        ]

    def rules(self, family: Family, rows: Rows, quantizer: Quantizer) -> list[Rule]:
        return self.law(rows).rules(quantizer)

    def trials(self, quantizer: Quantizer) -> int:
        return self.pooled_trials
