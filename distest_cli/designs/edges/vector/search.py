"""The search over a vector's edges.

Patterns of waves descend the surrogate. Where they then clearly beat the plain starts, there are
bits enough for it to be right, and the true risk only polishes its winner. Otherwise all descend
the true risk. With sensors so many that no lattice could follow their errors, gross errors are
gone too, and the Cramér–Rao value serves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import SearchSettings
from distest_cli.designs.edges.batch import EdgeBatch, edges_of
from distest_cli.designs.edges.fleet_starts import Starts
from distest_cli.designs.edges.risks import surrogate_risks, true_risks
from distest_cli.designs.edges.schedules import VectorSchedule, VectorStage
from distest_cli.designs.edges.vector.risks import VIEWS, local_risks, view_of
from distest_cli.designs.edges.vector.starts import VectorStarts
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.halving import (
    Candidate,
    at_effort,
    by_score,
    candidates,
    descended,
    once,
    successive_halving,
)
from distest_cli.search.knowledge.base import Knowledge
from distest_cli.search.objective import Objective
from distest_cli.search.optimisers import Loss
from distest_cli.sources.lattice import JointPrior
from distest_cli.theory.edges import Edges


@dataclass(frozen=True)
class _VectorSearch(VectorSchedule):
    """The search for a vector. The best plain start's ``risk`` sets how fine its lattices are."""

    settings: SearchSettings
    objective: Objective
    prior: JointPrior
    starts: VectorStarts
    checkpoint: Checkpoint
    risk: float = 0.0

    @cached_property
    def _side(self) -> int:
        size = len(self.prior.parts)
        wanted = 2 / self.step / math.sqrt(self.risk / size + 1e-12)
        most = max(self.most_nodes // math.isqrt(self.objective.source.states), self.least_nodes)
        return round(np.clip(wanted**size, self.least_nodes, most) ** (1 / size))

    @cached_property
    def _views(self) -> list[Objective]:
        count = VIEWS if self.risk else 1  # the first screening needs no more, and each is large
        return [view_of(self.objective, self.prior, self._side, n) for n in range(count)]

    def too_fine(self, risk: float) -> bool:
        return 2 / self._side > self.coarsest * math.sqrt(risk / len(self.prior.parts))

    def _batch(self, designs: list[list[Edges]]) -> EdgeBatch:
        return EdgeBatch.of(designs, self.objective.source.grid)

    @torch.no_grad()
    def _score(self, design: list[Edges], draws: int, repeats: int) -> Tensor:
        """Return the true risk or, with no draws, the surrogate."""
        one = self._batch([design])
        if not draws:
            return surrogate_risks(self._views, one)(one.positions)[0]
        loss = true_risks(self._views, one, draws, repeats, self.settings.seed, "score")
        true = torch.cat([loss(one.positions) for _ in range(repeats)]).mean()
        if not self.too_fine(float(true)):
            return true
        # On nodes so far apart, the true risk shows only the gross errors.
        return true + local_risks(self.objective, self.prior, one)(one.positions)[0]

    def screened(self, name: str, designs: list[list[Edges]], draws: int) -> list[Candidate]:
        def screen() -> list[Candidate]:
            scores = [self._score(each, draws, 1) for each in track(designs, "screening", "start")]
            return by_score(candidates(vars(self._batch(designs)), torch.stack(scores)))

        return once(self.checkpoint, f"vector for {self.starts.groups}: {name}", screen)

    def _loss(self, stage: VectorStage, batch: EdgeBatch, name: str) -> Loss:
        if stage.risk == "local":
            return local_risks(self.objective, self.prior, batch)
        if stage.risk == "surrogate":
            return surrogate_risks(self._views, batch)
        return true_risks(self._views, batch, stage.draws, stage.steps, self.settings.seed, name)

    def _descend(self, pool: list[Candidate], stage: VectorStage, number: int) -> list[Candidate]:
        batch, groups = self._batch(edges_of(pool)), self.starts.groups
        loss = self._loss(stage, batch, f"vector for {groups}: round {number}")
        blurs = tensor_like(self.starts.starts.blurs(groups, 0), batch.positions)[:, None]
        moved = descended(vars(batch), "positions", loss, stage.steps, stage.rate * blurs)
        if not stage.draws or len(pool) == 1:
            return [replace(each, score=float(np.mean(each.losses[-VIEWS:]))) for each in moved]
        scores = (float(self._score(x, 3 * stage.draws, VIEWS)) for x in edges_of(moved))
        return [replace(each, score=score) for each, score in zip(moved, scores, strict=True)]

    def halved(
        self, name: str, pool: list[Candidate], stages: Sequence[VectorStage]
    ) -> list[Candidate]:
        stages, name = at_effort(stages, self.settings), f"vector for {self.starts.groups}: {name}"
        return successive_halving(pool, stages, self._descend, self.checkpoint, name)

    def finalists(self) -> list[Candidate]:
        rng = stream(self.settings.seed, "starts")
        # On a copy, whose large lattice is then let go.
        plain = replace(self).screened("plain", self.starts.plain(rng), self.screen_draws)
        if self.too_fine(plain[0].score):
            # The local value is blind to gross errors, so its start stays in the contest.
            return [*self.halved("local", plain, self.local_stages), plain[0]]
        search = replace(self, risk=plain[0].score)
        patterns = [self.starts.patterned(rng) for _ in range(self.settings.scaled(self.patterns))]
        pool = search.screened("patterns", edges_of(plain[:4]) + patterns, 0)
        pool = search.halved("pattern", pool, self.pattern_stages)
        blind = self.objective.source.shifted  # the surrogate does not see what a shift costs
        if pool[0].score <= self.surrogate_wins * plain[0].score and not blind:
            return search.halved("surrogate", pool, self.surrogate_stages)[:1]
        pool = search.screened("mixed", edges_of(plain[:3] + pool[:3]), 4 * self.screen_draws)
        return search.halved("true risk", pool, self.true_stages)[:1]


def search_vector(
    settings: SearchSettings, known: Knowledge, groups: int, checkpoint: Checkpoint
) -> tuple[list[list[Edges]], list[float]]:
    """Return a few finalists on the source's grid, and the losses that led to the first."""
    assert isinstance(known.prior, JointPrior)
    objective = replace(known.edge_objective, distinct=True, least_prob=VectorSchedule.least_prob)
    fleet = Starts(objective.source, objective.scheme.num_messages)
    starts = VectorStarts(objective.source, known.knots, fleet, groups)
    pool = _VectorSearch(settings, objective, known.prior, starts, checkpoint).finalists()
    return [fleet.tidied(design, math.inf) for design in edges_of(pool)], list(pool[0].losses)
