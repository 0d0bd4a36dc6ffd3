"""quantizer=table: screen many structured starts, then refine ever fewer for ever longer."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor_like
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.models.scheme import Scheme
from distest_cli.sources.source import share_out
from distest_cli.training.checkpoint import Checkpoint, State
from distest_cli.training.objective import Objective, Risk
from distest_cli.training.optimisers import adam
from distest_cli.training.starts import structured_starts

AUTO_GROUPS = (1, 2, 3, 4, 5, 6, 8, 10)
STARTS = 240
MOST_FOLDS = 48
# (designs kept, steps, count vectors drawn a step, learning rate)
ROUNDS = ((24, 32, 512, 0.08), (8, 96, 512, 0.06), (3, 240, 1024, 0.04), (1, 480, 2048, 0.02))


@dataclass(frozen=True)
class Table:
    """Angles that are linear between knots, seen on a finer grid. ``basis`` is [knots, grid]."""

    scheme: Scheme
    knots: np.ndarray
    basis: Tensor

    @classmethod
    def over(cls, scheme: Scheme, grid: Tensor, size: int) -> "Table":
        points = array(grid).astype(np.float64)
        knots = np.linspace(points[0], points[-1], min(size, len(points)))
        basis = share_out(np.arange(len(points)), points[:, None], len(points), knots)
        return cls(scheme, knots, tensor_like(basis.T, grid))

    def controls(self, angles: Tensor) -> Tensor:
        """Return controls [groups, grid, controls] from angles [groups, knots, angles]."""
        on_grid = angles.transpose(1, 2) @ self.basis.to(angles.dtype)
        return self.scheme.from_angles(on_grid.transpose(1, 2))


def group_counts(settings: Settings, sensors: int) -> list[int]:
    if settings.groups == "auto":
        return [groups for groups in AUTO_GROUPS if groups <= sensors]
    return [settings.groups]


@dataclass(frozen=True)
class _Search:
    settings: Settings
    objective: Objective
    nodes: int
    knot_gap: float

    @cached_property
    def coarse(self) -> Objective:
        source = self.objective.source.coarsened(self.nodes).single_precision()
        return replace(self.objective, source=source, negligible=None)

    @cached_property
    def table(self) -> Table:
        """Knots as close as the noise rewards, but never so close as to exploit the nodes."""
        source = self.objective.source.single_precision()
        gap = max(source.spread() / 6, self.knot_gap)
        size = math.ceil(float(source.grid[-1] - source.grid[0]) / gap) + 1
        return Table.over(self.objective.scheme, source.grid, size)

    def _risk(self, groups: int, draws: int, name: str, steps: int = 8) -> Risk:
        objective = replace(self.coarse, draws=draws, most_listed=2 * draws)
        return Risk(objective, groups, stream(self.settings.seed, name), steps)

    def _loss(self, risk: Risk, angles: Tensor) -> Tensor:
        # Nodes hide the variance within their cells; adding it back stops a race to zero.
        return risk(self.table.controls(angles)) + (2 / self.nodes) ** 2 / 48

    def score(self, angles: Tensor, draws: int) -> float:
        return float(self._loss(self._risk(len(angles), draws, "score", steps=1), angles))

    def starts(self) -> list[Tensor]:
        s, source = self.settings, self.objective.source
        low, high = source.span()
        starts = structured_starts(
            (self.table.knots - low) / (high - low),
            self.objective.scheme,
            group_counts(s, min(self.objective.sensors)),
            source.spread() / (high - low),
            min(MOST_FOLDS, 0.5 / self.knot_gap, 2 * min(self.objective.sensors) * s.bits),
            math.ceil(STARTS * s.effort),
            stream(s.seed, "starts"),
        )
        return [tensor_like(start, self.table.basis) for start in starts]

    def screen(self) -> State:
        scores = [self.score(start, 512) for start in track(self.starts(), "screening", "start")]
        return {"scores": tensor_like(scores, self.table.basis)}

    def refine(self, angles: Tensor, steps: int, draws: int, rate: float, name: str) -> State:
        risk = self._risk(len(angles), draws, name)
        state = adam(lambda weights: self._loss(risk, weights), angles, steps, "refining", rate)
        return state | {"score": tensor_like(self.score(state["weights"], 8 * draws), angles)}


def _nodes_for(error: float) -> int:
    """Return a node count that puts nodes closer together than the standard ``error``."""
    return int(np.clip(2 ** math.ceil(math.log2(2.4 / error)), 128, 1024))


def _spread_over_groups(starts: list[Tensor], scores: Tensor) -> list[int]:
    """Order starts by score, with the best of each group count first."""
    order = scores.argsort(stable=True).tolist()
    leaders = {len(starts[index]): index for index in reversed(order)}.values()
    return sorted(order, key=lambda index: index not in leaders)


def search_table(
    settings: Settings, objective: Objective, checkpoint: Checkpoint
) -> tuple[Tensor, list[float]]:
    """Return the best controls found [groups, grid, controls] and the losses that led to them."""
    # A short first look shows how fine the nodes must be: one or more a standard error.
    nodes = 512 // min(objective.source.states, 4)
    glance = _Search(replace(settings, effort=0.2), objective, nodes, 4 / nodes)
    error = math.sqrt(float(checkpoint.once("glance", glance.screen)["scores"].min()))
    search = _Search(settings, objective, _nodes_for(error), float(np.clip(error, 1 / 256, 1 / 32)))

    starts = search.starts()
    order = _spread_over_groups(starts, checkpoint.once("screen", search.screen)["scores"])
    pool: list[State] = [{"weights": starts[i], "losses": starts[i].new_empty(0)} for i in order]
    stretch = math.sqrt(settings.effort)
    for number, (kept, steps, draws, rate) in enumerate(ROUNDS):
        refined = []
        for index, before in enumerate(track(pool[: math.ceil(kept * stretch)], "searching", "design")):
            name = f"round {number} design {index}"
            work = (before["weights"], math.ceil(steps * stretch), draws, rate, name)
            after = checkpoint.once(name, search.refine, *work)
            refined.append(after | {"losses": torch.cat([before["losses"], after["losses"]])})
        pool = sorted(refined, key=lambda state: float(state["score"]))
        search = replace(search, nodes=_nodes_for(math.sqrt(pool[0]["score"])))
    return search.table.controls(pool[0]["weights"].double()), pool[0]["losses"].tolist()
