"""The search over smooth tables: screen many structured starts, then refine ever fewer."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import SearchSettings
from distest_cli.designs.edges.schedules import TableSchedule
from distest_cli.designs.edges.table import AngleTable
from distest_cli.designs.edges.table_starts import structured_starts
from distest_cli.designs.paper.method import bound
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.halving import (
    Candidate,
    Stage,
    at_effort,
    by_score,
    candidates,
    descended,
    once,
    stacked,
    successive_halving,
)
from distest_cli.search.objective import STEPS_A_SAMPLE, Counts, Objective
from distest_cli.search.optimisers import Loss
from distest_cli.theory.law import MessageLaw


def _laws(objective: Objective, controls: Tensor, groups: int) -> MessageLaw:
    """Return γ [designs, groups, N, messages] from controls [designs × groups, grid, controls]."""
    law = objective.law(controls)
    return replace(law, probs=law.probs.unflatten(0, (-1, groups)))


@dataclass(frozen=True)
class _TableSearch(TableSchedule):
    settings: SearchSettings
    objective: Objective
    groups: int
    nodes: int
    knot_gap: float

    @cached_property
    def views(self) -> list[Objective]:
        folded = replace(self.objective, negligible=self.negligible, folded=True)
        sources = self.objective.source.views(self.nodes)
        return [replace(folded, source=source.single_precision()) for source in sources]

    @cached_property
    def table(self) -> AngleTable:
        """Knots as close as the noise rewards, but never so close as to exploit the nodes."""
        source = self.objective.source.single_precision()
        gap = max(source.spread() / self.knots_per_sigma, self.knot_gap)
        size = math.ceil(float(source.grid[-1] - source.grid[0]) / gap) + 1
        return AngleTable.over(self.objective.scheme, source.grid, size)

    @property
    def is_cheap(self) -> bool:
        objective = replace(self.objective, most_listed=self.few_counts)
        return objective.listed(objective.fleets(self.groups)[-1]) is not None

    def _loss(self, designs: int, rough: bool, name: str, steps: int) -> Loss:
        size = len(self.views[0].source.nodes)
        listed = max(0 if rough else self.most_entries // size, self.few_counts)
        draws = max((self.screen_draws if rough else self.draws) * 256 // max(size, 256), 256)
        objective = replace(self.views[0], draws=draws, most_listed=listed)
        rngs = (stream(self.settings.seed, name) for _ in range(designs))
        counts = [Counts(objective, self.groups, rng, steps) for rng in rngs]
        views = itertools.cycle(self.views)

        def loss(angles: Tensor) -> Tensor:
            batch = _laws(next(views), self.table.controls(angles.flatten(0, 1)), self.groups)
            laws = (replace(batch, probs=probs) for probs in batch.probs)
            values = torch.stack([bound(*pair) for pair in zip(laws, counts, strict=True)])
            # Nodes cannot show an error finer than their spacing. A floor keeps the logarithm
            # from chasing one, and it rises once the curve is longer than they can follow.
            excess = batch.length(max(objective.sensors)) / size / 2
            return values + (1 + excess**6) / self.nodes**2 / 12

        return loss

    @torch.no_grad()
    def scores(self, angles: Tensor, rough: bool) -> Tensor:
        repeats = 1 if rough else 4
        loss = self._loss(len(angles), rough, "score", repeats)
        return torch.stack([loss(angles) for _ in range(repeats)]).mean(0)

    def _starts(self) -> Tensor:
        s, source, scheme = self.settings, self.objective.source, self.objective.scheme
        (low, high), sensors = source.span(), min(self.objective.sensors)
        position, noise = (self.table.knots - low) / (high - low), source.spread() / (high - low)
        folds = min(self.most_folds, 0.5 / self.knot_gap, 2 * sensors * scheme.bits)
        count, rng = math.ceil(self.starts * s.effort), stream(s.seed, "starts")
        starts = structured_starts(position, scheme, self.groups, noise, folds, count, rng)
        return tensor_like(np.stack(list(starts)), self.table.basis)

    def screen(self) -> list[Candidate]:
        starts = self._starts()
        parts = track(starts.split(16), "screening", "batch")
        return candidates(
            {"angles": starts}, torch.cat([self.scores(x, rough=True) for x in parts])
        )

    def suited_to(self, pool: list[Candidate]) -> Self:
        """Return the search on nodes and knots that are closer than the best design's error."""
        error = math.sqrt(by_score(pool)[0].score)
        nodes = int(np.clip(2 ** math.ceil(math.log2(2 / self.node_step / error)), 128, 1024))
        knot_gap = float(np.clip(self.knot_step * error, 1 / 256, 1 / 32))
        return replace(self, nodes=nodes, knot_gap=knot_gap)

    def descend(self, pool: list[Candidate], stage: Stage, number: int) -> list[Candidate]:
        """The better the designs become, the finer the knots that can follow them."""
        search = self.suited_to(pool)
        loss = search._loss(len(pool), False, f"round {number}", STEPS_A_SAMPLE)
        angles = search.table.resampled(stacked(pool, "angles"))
        score = partial(search.scores, rough=False)
        return descended({"angles": angles}, "angles", loss, stage.steps, self.rate, score)


def _distinct_first(pool: list[Candidate]) -> list[Candidate]:
    """Order designs by score. Twins of a better one, which is how mirror images show, go last."""
    distinct, twins = list[Candidate](), list[Candidate]()
    for candidate in by_score(pool):
        is_twin = distinct and candidate.score < distinct[-1].score * TableSchedule.twin
        (twins if is_twin else distinct).append(candidate)
    return distinct + twins


def search_table(
    settings: SearchSettings, objective: Objective, groups: int, checkpoint: Checkpoint
) -> tuple[Tensor, list[float]]:
    """Return the best controls found [groups, grid, controls] and the losses that led to them."""
    nodes = 512 // min(objective.source.states, 4)
    brief = replace(settings, effort=TableSchedule.first_look)
    search = _TableSearch(brief, objective, groups, nodes, 4 / nodes)
    looked = once(checkpoint, "first look", search.screen)
    search = replace(search.suited_to(looked), settings=settings)
    pool = _distinct_first(once(checkpoint, "screen", search.screen))
    *early, last = search.cheap_stages if search.is_cheap else search.true_stages
    last = replace(last, steps=last.steps * (search.rugged if objective.source.noiseless else 1))
    stages = at_effort([*early, last], settings)
    [best] = successive_halving(pool, stages, search.descend, checkpoint, "table", _distinct_first)
    angles = best.design["angles"]
    table = AngleTable.over(objective.scheme, objective.source.grid.float(), angles.shape[1])
    return table.controls(angles.double()), list(best.losses)
