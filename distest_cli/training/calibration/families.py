"""The kinds of design that are tried on a table, and the fusion rules that go with them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from distest_cli.base.seeds import stream
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.calibration.axis import RankAxis
from distest_cli.sources.calibration.response import Augmentation, ResponseFit
from distest_cli.sources.calibration.rows import Rows
from distest_cli.training.calibration.curves import Curves
from distest_cli.training.calibration.cuts import MANY_INDICATORS, MovedCuts, own_cuts
from distest_cli.training.calibration.rounds import Rounds
from distest_cli.training.calibration.row_law import row_risk
from distest_cli.training.calibration.rules import FEW_PATTERNS, MOST_PATTERNS, Messages, Rule
from distest_cli.training.calibration.shared_law import SharedLaw
from distest_cli.training.calibration.task import Fit, Task
from distest_cli.training.optimisers import Loss

KNOTS, WIDE_KNOTS = (12, 48), 24  # of a smooth table; a wide table's edges cover the fine end
POOLED_GROUPS = (1, 4)  # tried by groups=auto
DESIGN_TEMPERINGS = (
    1 / 4,
    1 / 20,
    0.0,
)  # pooled sensors may be worth 4, 20, or all of their number
# Rows as they are; smoothed, for few true values; and evened at about the width to which twenty
# blocks can show a density.
AUGMENTATIONS = (None, Augmentation(0.15), Augmentation(0.2, evened=0.4))
# A path leaves far wider gaps in a plane than on a line, and a search would hide errors in them.
VECTOR_SEARCH_AUGMENTATIONS = (None, Augmentation(0.35, evened=0.4))
AUGMENTED_ROWS = (4000, 20_000)  # two for each measured row, within these limits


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
    """Only its fusion sees augmented rows: the cuts are those of the readings as measured."""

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


class Families:
    """``own`` is the baseline, ``plain`` the simplest that the settings allow, and ``searched``
    what must beat that.
    """

    def __init__(self, task: Task, known: Rows) -> None:
        self._task, self._known = task, known
        self._laws: dict[tuple[int, ...], SharedLaw] = {}
        self._augmented: dict[tuple[object, ...], Rows] = {}
        augmentations = AUGMENTATIONS[:1] if task.pooled else AUGMENTATIONS
        own, groups = 1 if task.pooled else task.k_f, task.search.groups
        self.own: list[Family] = [
            OwnCuts(task, own, augmentation) for augmentation in augmentations
        ]
        self.plain: list[Family] = (
            self.own if groups in ("auto", own) else [OwnCuts(task, int(groups), None)]
        )
        self.searched = [] if task.given else self._searched()
        if task.given:
            self.plain = [Given(task.given, augmentation) for augmentation in augmentations]
        if task.network:
            self.plain, self.searched = self.searched, []

    @cached_property
    def _response(self) -> ResponseFit:
        return ResponseFit.validated(self._known, self._task.scale)

    def seen_by(self, family: Family, rows: Rows) -> Rows:
        """Return the rows as the family augments them."""
        if not family.augmentation:
            return rows
        if (key := (family.augmentation, *_name(rows))) not in self._augmented:
            count = int(np.clip(2 * len(rows), *AUGMENTED_ROWS))
            self._augmented[key] = self._response.augmented(rows, family.augmentation, count)
        return self._augmented[key]

    def fits(self, family: Family, rows: Rows, fold: int | None) -> Iterator[Fit]:
        """Yield the family's designs for one fold's rows or, with no fold, for all of them."""
        seen = rows if isinstance(family, OwnCuts) else self.seen_by(family, rows)
        return family.fits(seen, stream(self._task.search.seed, "search", fold), fold is None)

    @cached_property
    def _axis(self) -> RankAxis:
        return RankAxis.over(self._known.readings)

    def _law(self, rows: Rows) -> SharedLaw:
        if (key := _name(rows)) not in self._laws:
            self._laws[key] = SharedLaw(self._task, rows, self._axis)
        return self._laws[key]

    def _pooled_risk(self, groups: int, tempering: float, rows: Rows, _: int) -> Loss:
        return self._law(rows).risk(groups, tempering, stream(self._task.search.seed, "fit"))

    def _searched(self) -> list[Family]:
        task, known, groups = self._task, self._known, self._task.search.groups
        if task.pooled:
            rounds = [Rounds(task, self._axis, lambda rows: self._law(rows).source)]
            counts = [g for g in POOLED_GROUPS if g <= task.k_s] if groups == "auto" else [groups]
            smooth: list[Family] = [
                Curves(
                    task, known, [self._axis] * g, knots, partial(self._pooled_risk, g, tempering)
                )
                for g, knots, tempering in itertools.product(
                    counts, KNOTS[: 1 if task.network else 2], DESIGN_TEMPERINGS
                )
            ]
            return [*smooth, *rounds] if task.broadcasts else smooth
        if groups in ("auto", task.k_f) and not task.network:
            augmentations: Sequence[Augmentation | None] = (
                AUGMENTATIONS if known.truth.ndim == 1 else VECTOR_SEARCH_AUGMENTATIONS
            )
            augmentations = (
                augmentations[1:2] if task.indicators > MANY_INDICATORS else augmentations
            )
            return [MovedCuts(task, task.k_f, augmentation) for augmentation in augmentations]
        assert groups != "auto"
        axes = [RankAxis.over(known.readings[:, group::groups]) for group in range(groups)]
        patterns = task.scheme.num_messages**task.k_f
        kinds = [False] * (patterns <= MOST_PATTERNS) + [True] * (patterns > FEW_PATTERNS**2)
        curves: list[Family] = [
            Curves(task, known, axes, WIDE_KNOTS, partial(row_risk, task, axes, linear))
            for linear in kinds
        ]
        cuts = patterns <= FEW_PATTERNS**2 and not task.network
        return [MovedCuts(task, groups, None), *curves] if cuts else curves

    def rules(self, family: Family, rows: Rows, quantizer: Quantizer) -> list[Rule]:
        """Return the fusion rules to try: the same kinds, in one order, for every quantizer."""
        if self._task.pooled:
            return self._law(rows).rules(quantizer)
        rng = stream(self._task.search.seed, "fusion")
        return Messages(self._task, self.seen_by(family, rows), quantizer, rng).rules()
