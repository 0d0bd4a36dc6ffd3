"""Screen many starts, then spend ever more steps on ever fewer.

Patterns of waves descend a pairwise surrogate. Where they then clearly beat the plain starts, there
are bits enough for the surrogate to be right, and the true risk only polishes its winner. Otherwise
all descend the true risk. With sensors so many that no lattice could follow their errors, gross
errors are gone too, and the Cramér–Rao value serves.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import SearchSettings
from distest_cli.sources.lattice import JointPrior
from distest_cli.sources.source import Source
from distest_cli.theory.edges import Edges
from distest_cli.training.checkpoint import Checkpoint, State
from distest_cli.training.knowledge.base import Knowledge
from distest_cli.training.objective import Objective
from distest_cli.training.optimisers import Loss, adam
from distest_cli.training.search.edge_batch import EdgeBatch
from distest_cli.training.search.fleet_starts import Starts
from distest_cli.training.search.vector.person_by_person import person_by_person
from distest_cli.training.search.vector.risks import (
    VIEWS,
    local_risks,
    paired_risks,
    true_risks,
    view_of,
)
from distest_cli.training.search.vector.starts import VectorStarts

Design = list[Edges]


@dataclass(frozen=True)
class _Round:
    """Of the designs ``kept``, the best few also enter again after a round of best replies."""

    risk: Literal["paired", "true", "local"]
    kept: int
    replying: int
    steps: int
    rate: float  # Adam's, in sigmas
    draws: int = 0  # count vectors a step; the designs are then ranked on SCORED times as many
    tied: bool = False  # all the sensors of a pattern's colour move together


PATTERNS = 96
SURROGATE_ROUNDS = (
    _Round("paired", 16, 0, 15, 0.4, tied=True),
    _Round("paired", 6, 0, 40, 0.4, 128),
)
POLISH_ROUNDS = (
    _Round("paired", 3, 3, 50, 0.3),
    _Round("paired", 2, 2, 50, 0.3, 768),
    _Round("true", 1, 0, 900, 0.25, 768),
)
TRUE_ROUNDS = (
    _Round("true", 5, 5, 30, 0.3, 192),
    _Round("true", 4, 4, 40, 0.25, 256),
    _Round("true", 2, 2, 50, 0.2, 384),
    _Round("true", 1, 0, 150, 0.12, 512),
)
LOCAL_ROUNDS = (_Round("local", 1, 0, 60, 0.15),)
SCORED, GLANCE_DRAWS = 3 * VIEWS, 384
SURROGATE_WINS = 0.8  # times the best plain start's risk, below which the surrogate is trusted
STEP = 1.1  # errors along one component between nodes, at the best plain start's risk
COARSEST = 2.2  # and beyond which the nodes cannot show a risk
LEAST_NODES, MOST_NODES = 400, 1728
MOST_REPLYING = 64  # sensors; among more, each one's choice matters little


@dataclass(frozen=True)
class _Search:
    """``risk`` is that of the best plain start, and sets how fine the lattices must be."""

    settings: SearchSettings
    objective: Objective
    prior: JointPrior
    starts: VectorStarts
    risk: float = 0.0

    @cached_property
    def _side(self) -> int:
        size = len(self.prior.parts)
        wanted = 2 / STEP / math.sqrt(self.risk / size + 1e-12)
        return round(np.clip(wanted**size, LEAST_NODES, MOST_NODES) ** (1 / size))

    @cached_property
    def _views(self) -> list[Source]:
        count = VIEWS if self.risk else 1  # a glance needs no more, and each is large
        return [view_of(self.objective.source, self.prior, self._side, n) for n in range(count)]

    def too_fine(self, risk: float) -> bool:
        return 2 / self._side > COARSEST * math.sqrt(risk / len(self.prior.parts))

    def _batch(self, designs: list[Design]) -> EdgeBatch:
        return EdgeBatch.of(designs, self.objective.source.grid)

    @torch.no_grad()
    def _score(self, design: Design, draws: int, repeats: int) -> Tensor:
        """Return the true risk or, with no draws, the surrogate's."""
        o, one = self.objective, self._batch([design])
        if not draws:
            return paired_risks(o, self._views, one)(one.positions)[0]
        loss = true_risks(o, self._views, one, draws, self.settings.seed, "score")
        true = torch.cat([loss(one.positions) for _ in range(repeats)]).mean()
        if not self.too_fine(float(true)):
            return true
        # On nodes so far apart, the true risk shows only the gross errors.
        return true + local_risks(o, self.prior, one)(one.positions)[0]

    def screen(self, designs: list[Design], draws: int) -> State:
        scores = [self._score(design, draws, 1) for design in track(designs, "screening", "start")]
        return vars(self._batch(designs)) | {"scores": torch.stack(scores)}

    def _loss(self, plan: _Round, batch: EdgeBatch, name: str) -> Loss:
        if plan.risk == "local":
            return local_risks(self.objective, self.prior, batch)
        if plan.risk == "paired":
            return paired_risks(self.objective, self._views, batch)
        return true_risks(self.objective, self._views, batch, plan.draws, self.settings.seed, name)

    def descend(self, designs: list[Design], plan: _Round, name: str) -> State:
        o, s, groups = self.objective, self.settings, self.starts.groups
        if max(o.sensors) <= groups <= MOST_REPLYING:
            rng = stream(s.seed, name, "replies")
            pairs = zip(designs[: s.scaled(plan.replying)], itertools.cycle(self._views))
            designs = designs + [person_by_person(design, view, o, rng) for design, view in pairs]
        batch = self._batch(designs)
        loss, like = self._loss(plan, batch, name), batch.positions
        blurs = tensor_like(self.starts.starts.blurs(groups, 0), like)[:, None]
        owners = torch.as_tensor(self.starts.colours if plan.tied else np.arange(groups)).to(
            like.device
        )

        def placed(moves: Tensor) -> Tensor:
            return batch.positions + blurs * moves[:, owners]

        still = like.new_zeros(len(like), int(owners.max()) + 1, like.shape[2])
        state = adam(
            lambda moves: loss(placed(moves)), still, s.scaled(plan.steps), "edges", plan.rate
        )
        moved, scores = (
            replace(batch, positions=placed(state["weights"])),
            state["losses"][-VIEWS:].mean(0),
        )
        if plan.draws and plan.kept > 1:
            draws = SCORED * plan.draws // VIEWS
            scores = torch.stack([self._score(design, draws, VIEWS) for design in moved.designs()])
        return vars(moved) | {"losses": state["losses"], "scores": scores}

    def rounds(
        self, state: State, plans: Sequence[_Round], name: str, checkpoint: Checkpoint
    ) -> State:
        for number, plan in enumerate(plans):
            kept, own = (
                _best(state, self.settings.scaled(plan.kept) if plan.kept > 1 else 1),
                f"{name} {number}",
            )
            state = checkpoint.once(own, self.descend, kept, plan, own)
        return state


def _best(state: State, count: int) -> list[Design]:
    order = state["scores"].argsort(stable=True)[:count]
    return EdgeBatch(state["positions"], state["messages"])[order].designs()


def search_vector(
    settings: SearchSettings, known: Knowledge, groups: int, checkpoint: Checkpoint
) -> tuple[list[Design], list[float]]:
    """Return a few finalists on the source's grid, and the last losses that led to the first."""
    assert isinstance(known.prior, JointPrior)
    objective, rng = known.edge_objective, stream(settings.seed, "starts")
    fleet = Starts(objective.source, objective.scheme.num_messages)
    starts = VectorStarts(objective.source, known.knots, fleet, groups)
    search, name = _Search(settings, objective, known.prior, starts), f"vector for {groups}"
    plain = checkpoint.once(f"{name}: plain", search.screen, starts.plain(rng), GLANCE_DRAWS)
    risk = float(plain["scores"].min())
    plans: Sequence[_Round] = LOCAL_ROUNDS
    state = plain
    if not search.too_fine(risk):
        search = replace(search, risk=risk)
        patterns = _best(plain, 4) + [
            starts.patterned(rng) for _ in range(settings.scaled(PATTERNS))
        ]
        state = checkpoint.once(f"{name}: patterns", search.screen, patterns, 0)
        state, plans = (
            search.rounds(state, SURROGATE_ROUNDS, f"{name}: surrogate", checkpoint),
            POLISH_ROUNDS,
        )
        if state["scores"].min() > SURROGATE_WINS * risk:
            mixed, plans = _best(plain, 3) + _best(state, 3), TRUE_ROUNDS
            state = checkpoint.once(f"{name}: mixed", search.screen, mixed, 4 * GLANCE_DRAWS)
    state = search.rounds(state, plans, f"{name}: round", checkpoint)
    # The local value is blind to gross errors, so its start stays in the contest.
    finalists = _best(state, 1) + _best(plain, plans is LOCAL_ROUNDS)
    return [fleet.tidied(design, math.inf) for design in finalists], state["losses"][:, 0].tolist()
