"""quantizer=table: screen many structured starts, then refine ever fewer for ever longer."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import SearchSettings
from distest_cli.theory.counts import count_outcomes
from distest_cli.training.checkpoint import Checkpoint, State
from distest_cli.training.objective import STEPS_A_SAMPLE, Objective, Risk
from distest_cli.training.optimisers import Loss, adam
from distest_cli.training.search.table import Table
from distest_cli.training.search.table_starts import structured_starts

STARTS = 200
MOST_FOLDS = 48
MOST_ENTRIES = 13_000_000  # counts × nodes up to which the late rounds list every count vector
FEW_COUNTS = 3000  # listed in every round; such steps are cheap, so twice the designs are kept


class Round(NamedTuple):
    kept: int
    steps: int
    rate: float
    draws: int
    exact: bool = False


ROUNDS = (
    Round(kept=20, steps=32, rate=0.08, draws=512),
    Round(kept=8, steps=96, rate=0.06, draws=512),
    Round(kept=4, steps=200, rate=0.07, draws=1024, exact=True),
    Round(kept=1, steps=400, rate=0.06, draws=2048, exact=True),
)
RUGGED = 3  # times the last round's steps when there is no noise to smooth the landscape


@dataclass(frozen=True)
class _Search:
    settings: SearchSettings
    objective: Objective
    groups: int
    nodes: int
    knot_gap: float

    @cached_property
    def views(self) -> list[Objective]:
        return [
            replace(self.objective, source=view.single_precision(), negligible=-17)
            for view in self.objective.source.views(self.nodes)
        ]

    @cached_property
    def table(self) -> Table:
        """Knots as close as the noise rewards, but never so close as to exploit the nodes."""
        source = self.objective.source.single_precision()
        gap = max(source.spread() / 6, self.knot_gap)
        size = math.ceil(float(source.grid[-1] - source.grid[0]) / gap) + 1
        return Table.over(self.objective.scheme, source.grid, size)

    def _loss(self, groups: int, stage: Round, name: str, steps: int = STEPS_A_SAMPLE) -> Loss:
        source = self.views[0].source
        listed = max(MOST_ENTRIES // len(source.nodes) if stage.exact else 0, FEW_COUNTS)
        draws = max(stage.draws * 256 // max(len(source.nodes), 256), 256)
        objective = replace(self.views[0], draws=draws, most_listed=listed)
        risk = Risk(objective, groups, stream(self.settings.seed, name), steps)
        views = itertools.cycle(self.views)

        def loss(angles: Tensor) -> Tensor:
            law = next(views).law(self.table.controls(angles))
            # Nodes cannot show an error finer than their spacing. A floor keeps the logarithm
            # from chasing one, and it rises once the curve is longer than they can follow.
            excess = law.length(max(objective.sensors)) / len(law.nodes) / 2
            return risk.of_law(law) + (1 + excess**6) / self.nodes**2 / 12

        return loss

    def score(self, angles: Tensor, stage: Round, repeats: int = 1) -> float:
        loss = self._loss(len(angles), stage, "score", steps=repeats)
        return sum(float(loss(angles)) for _ in range(repeats)) / repeats

    def starts(self) -> list[Tensor]:
        s, source = self.settings, self.objective.source
        low, high = source.span()
        starts = structured_starts(
            (self.table.knots - low) / (high - low),
            self.objective.scheme,
            self.groups,
            source.spread() / (high - low),
            min(
                MOST_FOLDS,
                0.5 / self.knot_gap,
                2 * min(self.objective.sensors) * self.objective.scheme.bits,
            ),
            math.ceil(STARTS * s.effort),
            stream(s.seed, "starts"),
        )
        return [tensor_like(start, self.table.basis) for start in starts]

    def screen(self) -> State:
        scores = [
            self.score(start, ROUNDS[0]) for start in track(self.starts(), "screening", "start")
        ]
        return {"scores": tensor_like(scores, self.table.basis)}

    def refine(self, angles: Tensor, stage: Round, name: str) -> State:
        state = adam(
            self._loss(len(angles), stage, name), angles, stage.steps, "refining", stage.rate
        )
        score = self.score(state["weights"], stage, repeats=8)
        return state | {"score": tensor_like(score, angles)}


def _nodes_for(error: float) -> int:
    """Return a node count that puts nodes closer together than the standard ``error``."""
    return int(np.clip(2 ** math.ceil(math.log2(2.4 / error)), 128, 1024))


def search_table(
    settings: SearchSettings, objective: Objective, groups: int, checkpoint: Checkpoint
) -> tuple[Tensor, list[float]]:
    """Return the best controls found [groups, grid, controls] and the losses that led to them."""
    # A short first look shows how fine the nodes must be: one or more a standard error.
    nodes = 512 // min(objective.source.states, 4)
    glance = _Search(replace(settings, effort=0.2), objective, groups, nodes, 4 / nodes)
    error = math.sqrt(float(checkpoint.once("glance", glance.screen)["scores"].min()))
    search = _Search(
        settings, objective, groups, _nodes_for(error), float(np.clip(0.7 * error, 1 / 256, 1 / 32))
    )

    starts = search.starts()
    order = checkpoint.once("screen", search.screen)["scores"].argsort(stable=True).tolist()
    pool: list[State] = [{"weights": starts[i], "losses": starts[i].new_empty(0)} for i in order]
    stretch = math.sqrt(settings.effort)
    for number, stage in enumerate(ROUNDS):
        longer = RUGGED if objective.source.noiseless and stage is ROUNDS[-1] else 1
        stage, refined = stage._replace(steps=math.ceil(stage.steps * stretch * longer)), []
        fleet = objective.fleets(len(pool[0]["weights"]))[-1]
        cheap = (
            count_outcomes(fleet, objective.scheme.levels, objective.independent_bits) <= FEW_COUNTS
        )
        kept = math.ceil(stage.kept * stretch * (2 if cheap else 1))
        for index, before in enumerate(track(pool[:kept], "searching", "design")):
            name = f"round {number} design {index}"
            after = checkpoint.once(name, search.refine, before["weights"], stage, name)
            refined.append(after | {"losses": torch.cat([before["losses"], after["losses"]])})
        pool = sorted(refined, key=lambda state: float(state["score"]))
        search = replace(search, nodes=_nodes_for(math.sqrt(pool[0]["score"])))
    return search.table.controls(pool[0]["weights"].double()), pool[0]["losses"].tolist()
