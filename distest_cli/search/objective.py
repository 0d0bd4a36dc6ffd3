"""What training minimises: the risk of controls given on a source's grid."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from torch import Tensor

from distest_cli.base.link import PERFECT, Link
from distest_cli.base.settings import Settings
from distest_cli.models.quantizer import Scheme
from distest_cli.sources.source import Source
from distest_cli.theory.counts import Fleet, Outcomes, listed_outcomes
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import moments
from distest_cli.theory.reception import symbol_matrix
from distest_cli.theory.sampling import DistinctMoments, sampler

MOST_LISTED = 110_000  # count vectors; beyond, a step on sampled ones is much the quicker
NEGLIGIBLE = -20.0  # log probability; evaluation keeps far more
STEPS_A_SAMPLE = 8  # steps whose counts are drawn together, from one proposal


@dataclass(frozen=True)
class Objective:
    """The geometric mean, over fleet sizes, of the best possible MSE.

    Counts are listed when there are at most ``most_listed``; otherwise each step draws ``draws``.
    ``folded`` says that the designs wind, which leaves few entries of the likelihood negligible.
    ``distinct`` draws count vectors that do not repeat, which suits a vector. No message is taken
    to be rarer than ``least_prob``.
    """

    source: Source
    scheme: Scheme
    sensors: tuple[int, ...]
    link: Link = PERFECT
    most_listed: int = MOST_LISTED
    draws: int = 2048
    negligible: float | None = NEGLIGIBLE
    folded: bool = False
    distinct: bool = False
    least_prob: float = 0.0

    @classmethod
    def of(cls, s: Settings, source: Source) -> Self:
        low, high = s.robust.sensors or (s.k_s, s.k_s)
        sensors = tuple(sorted({low, round((low * high) ** 0.5), high}))
        scheme = Scheme(s.scheme, s.bits)
        return cls(source, scheme, sensors, s.expected_link)

    def on_nodes(self, size: int) -> Self:
        return replace(self, source=self.source.coarsened(size))

    @property
    def unshifted(self) -> Self:
        return replace(self, source=self.source.unshifted)

    @property
    def least_bits(self) -> float:
        """The bits that the fusion centre expects from the smallest fleet."""
        return min(self.sensors) * self.scheme.bits * (1 - self.link.failure_prob)

    @property
    def symbols(self) -> int:
        """The number of distinct messages, or soft symbols, that a sensor can deliver."""
        if self.link.channel.delivers == "ratios":
            return symbol_matrix(self.link.channel, self.scheme.bits).shape[1]
        return self.scheme.num_messages

    @property
    def is_faultless(self) -> bool:
        return self.source.noiseless and self.link.is_faultless

    @property
    def independent_bits(self) -> bool:
        return self.scheme.bitwise and self.source.noiseless

    def law(self, controls: Tensor) -> MessageLaw:
        """Return the message law of controls [groups, grid, controls]."""
        source, scheme = self.source, self.scheme
        inputs = controls if self.independent_bits else scheme.message_probs(controls)
        # Group g is of kind g mod kinds. One product serves all the groups of a kind.
        by_kind = inputs.unflatten(0, (-1, source.kinds)).permute(1, 0, 3, 2)
        means = (by_kind.flatten(1, 2) @ source.matrix.mT).unflatten(1, by_kind.shape[1:3])
        means = means.permute(1, 0, 3, 2).flatten(0, 1).clamp(0, 1)
        probs = scheme.message_probs(means) if self.independent_bits else means
        return self.received(probs)

    def received(self, probs: Tensor) -> MessageLaw:
        """Return the law of what arrives, from that of what is sent [..., groups, N, messages]."""
        if least := self.least_prob:
            probs = probs * (1 - least * self.scheme.num_messages) + least
        source = self.source
        return MessageLaw(source.nodes, source.weights, probs, source.period).received(self.link)

    def fleets(self, groups: int) -> list[Fleet]:
        return [Fleet(size, groups, self.link) for size in self.sensors]

    def listed(self, fleet: Fleet) -> Outcomes | None:
        """Return all the count vectors, or None if they are too many."""
        like = self.source.nodes.new_empty(self.symbols)
        return listed_outcomes(fleet, like, self.most_listed, self.independent_bits)


class Counts:
    """The count vectors that a loss sums over: all of them if it is ``exact``, or else draws."""

    def __init__(
        self,
        objective: Objective,
        groups: int,
        rng: np.random.Generator,
        steps: int = STEPS_A_SAMPLE,
    ) -> None:
        self._objective, self._rng, self._steps = objective, rng, steps
        self._listed = {fleet: objective.listed(fleet) for fleet in objective.fleets(groups)}
        self._drawn: dict[Fleet, list[Outcomes]] = {fleet: [] for fleet in self._listed}
        self._distinct = {f: DistinctMoments(f, objective.draws, rng) for f in self._listed}
        self.exact = all(outcomes is not None for outcomes in self._listed.values())

    def moments(self, law: MessageLaw, fleet: Fleet) -> tuple[Outcomes, Tensor]:
        objective = self._objective
        if (outcomes := self._listed[fleet]) is not None:
            return outcomes, moments(outcomes, law, negligible=objective.negligible)
        if not self._drawn[fleet]:
            draws, total = objective.draws, objective.draws * self._steps
            sample = sampler(law, fleet, self._rng)(total)
            self._drawn[fleet] = [sample[i : i + draws] for i in range(0, total, draws)]
        outcomes = self._drawn[fleet].pop()
        return outcomes, moments(outcomes, law, negligible=None)

    def _any_moments(self, law: MessageLaw, fleet: Fleet) -> Tensor:
        """Return the moments in the quickest way, in no particular order."""
        objective = self._objective
        if objective.distinct:
            return self._distinct[fleet](law)
        dense = (objective.folded or objective.independent_bits) and self._listed[fleet]
        if dense and objective.negligible:
            from distest_cli.theory.halves import halved_moments, has_halves

            if has_halves(fleet, law.num_messages):
                independent = objective.independent_bits
                return halved_moments(law, fleet.sensors, independent, objective.negligible)
        return self.moments(law, fleet)[1]

    def of_each_fleet(self, law: MessageLaw) -> list[Tensor]:
        """The moments are in float64, since a risk is a small difference of their sums."""
        return [self._any_moments(law, fleet).double() for fleet in self._listed]
