"""The search over smooth tables: screen many structured starts, then refine ever fewer."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import SearchSettings
from distest_cli.theory.counts import count_outcomes
from distest_cli.theory.law import MessageLaw
from distest_cli.training.checkpoint import Checkpoint, State
from distest_cli.training.objective import STEPS_A_SAMPLE, Objective, Risk
from distest_cli.training.optimisers import Loss, adam
from distest_cli.training.search.surrogate import has_surrogate, surrogate_risk
from distest_cli.training.search.table import AngleTable
from distest_cli.training.search.table_starts import lattice_starts, structured_starts

STARTS = 160  # of each kind
GLANCE = 0.2  # the effort of a first look, which shows how fine the nodes must be
MOST_FOLDS = 48  # of a start: about as many as 1,024 nodes can follow
KNOTS_PER_SIGMA = 6  # finer knots gain nothing once noise has smoothed them
KNOT_GAP = 0.7  # standard errors; closer knots would exploit the gaps between nodes
NODE_GAP = 0.8  # standard errors between nodes, at most
LATTICE_GAP = 4.4  # standard errors between neighbouring strands; any closer, they are confused
MOST_ENTRIES = 13_000_000  # counts × nodes up to which refining lists every count vector
FEW_COUNTS = 3000  # such steps are cheap: they need no surrogate, and more can be afforded
SCREEN_DRAWS, DRAWS = 512, 1536  # count vectors a step, where they are not listed
NEGLIGIBLE = -15.0  # log probability; rarer errors do not steer a search
TWIN = 1.005  # scores within this factor are taken to belong to one design
SURROGATE_NODES = 128  # the surrogate stays right with several standard errors between them
# The surrogate keeps a winding's strands too far apart. It is told of more sensors than there are, and
# that the walls, where a message cannot occur, lie some standard errors further out.
BOLDNESS, WALL = 1.15, 0.7
# Designs kept, and the steps that each then gets. New folds grow slowly, so the last gets most.
SURROGATE_ROUNDS = ((64, 24), (24, 56), (12, 120))
ROUNDS = ((8, 24), (3, 120), (1, 240))
CHEAP_ROUNDS = ((32, 24), (12, 64), (4, 160), (1, 400))
RUGGED = 2  # times the last round's steps when there is no noise to smooth the landscape
RATE = 0.065  # radians: about a standard error, which shakes a curve out of shallow optima


def _laws(objective: Objective, controls: Tensor, groups: int) -> MessageLaw:
    """Return γ [designs, groups, N, messages] from controls [designs × groups, grid, controls]."""
    law = objective.law(controls)
    return replace(law, probs=law.probs.unflatten(0, (-1, groups)))


@dataclass(frozen=True)
class _TableSearch:
    settings: SearchSettings
    objective: Objective
    groups: int
    nodes: int
    knot_gap: float

    @cached_property
    def views(self) -> list[Objective]:
        return [
            replace(
                self.objective, source=view.single_precision(), negligible=NEGLIGIBLE, folded=True
            )
            for view in self.objective.source.views(self.nodes)
        ]

    @cached_property
    def table(self) -> AngleTable:
        """Knots as close as the noise rewards, but never so close as to exploit the nodes."""
        source = self.objective.source.single_precision()
        gap = max(source.spread() / KNOTS_PER_SIGMA, self.knot_gap)
        size = math.ceil(float(source.grid[-1] - source.grid[0]) / gap) + 1
        return AngleTable.over(self.objective.scheme, source.grid, size)

    @property
    def is_cheap(self) -> bool:
        o = self.objective
        return (
            count_outcomes(o.fleets(self.groups)[-1], o.scheme.num_messages, o.independent_bits)
            <= FEW_COUNTS
        )

    def _loss(self, designs: int, rough: bool, name: str, steps: int) -> Loss:
        size = len(self.views[0].source.nodes)
        listed = max(0 if rough else MOST_ENTRIES // size, FEW_COUNTS)
        draws = max((SCREEN_DRAWS if rough else DRAWS) * 256 // max(size, 256), 256)
        objective = replace(self.views[0], draws=draws, most_listed=listed)
        rngs = (stream(self.settings.seed, name) for _ in range(designs))
        risks = [Risk(objective, self.groups, rng, steps) for rng in rngs]
        views = itertools.cycle(self.views)

        def loss(angles: Tensor) -> Tensor:
            batch = _laws(next(views), self.table.controls(angles.flatten(0, 1)), self.groups)
            laws = (replace(batch, probs=probs) for probs in batch.probs)
            values = torch.stack([risk.of_law(law) for risk, law in zip(risks, laws, strict=True)])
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

    def starts(self) -> Tensor:
        s, source, scheme = self.settings, self.objective.source, self.objective.scheme
        (low, high), sensors = source.span(), min(self.objective.sensors)
        position, noise = (self.table.knots - low) / (high - low), source.spread() / (high - low)
        folds = min(MOST_FOLDS, 0.5 / self.knot_gap, 2 * sensors * scheme.bits)
        count, rng = math.ceil(STARTS * s.effort), stream(s.seed, "starts")
        starts = list(structured_starts(position, scheme, self.groups, noise, folds, count, rng))
        # A walk gains from the walls, which noise keeps a law from, and the surrogate sees too roughly.
        if self.is_cheap and source.noiseless:
            shape = (self.groups, scheme.angles)
            side = math.pi * math.sqrt(sensors / self.groups) / LATTICE_GAP + 1
            points = min(side ** math.prod(shape), 2 * MOST_FOLDS)
            starts += lattice_starts(position, shape, points, count, rng)
        return tensor_like(np.stack(starts), self.table.basis)

    def screen(self) -> State:
        starts = self.starts()
        parts = track(starts.split(16), "screening", "batch")
        scores = torch.cat([self.scores(part, rough=True) for part in parts])
        return {"weights": starts, "scores": scores}

    def descend_surrogate(self, screened: State) -> State:
        """Return the best starts after a descent of the pairwise risk, which is far cheaper."""
        source = self.objective.source.coarsened(SURROGATE_NODES).single_precision()
        view = replace(self.objective, source=source)
        risk = surrogate_risk(view, self.groups, BOLDNESS, WALL)

        def loss(angles: Tensor) -> Tensor:
            return risk(_laws(view, self.table.controls(angles.flatten(0, 1)), self.groups).probs)

        angles, scores = screened["weights"], screened["scores"]
        for kept, steps in SURROGATE_ROUNDS:
            angles = angles[_distinct(scores)[: self.settings.scaled(kept)]]
            state = adam(loss, angles, self.settings.scaled(steps), "surrogate", RATE)
            angles, scores = state["weights"], state["losses"][-1]
        return {"weights": angles, "scores": self.scores(angles, rough=False)}

    def refine(self, angles: Tensor, steps: int, name: str) -> State:
        loss = self._loss(len(angles), False, name, STEPS_A_SAMPLE)
        state = adam(loss, angles, steps, "refining", RATE)
        return state | {"scores": self.scores(state["weights"], rough=False)}


def _distinct(scores: Tensor) -> list[int]:
    """Order designs by score. Twins of a better one, which is how mirror images show, go last."""
    values, order = (part.tolist() for part in scores.sort(stable=True))
    last, twins = 0.0, set()
    for value, index in zip(values, order, strict=True):
        if value < last * TWIN:
            twins.add(index)
        else:
            last = value
    return sorted(order, key=twins.__contains__)


def _nodes_for(scores: Tensor) -> int:
    """Return a node count that puts nodes closer together than the best design's error."""
    return int(
        np.clip(2 ** math.ceil(math.log2(2 / NODE_GAP / math.sqrt(scores.min()))), 128, 1024)
    )


def _knot_gap(scores: Tensor) -> float:
    return float(np.clip(KNOT_GAP * math.sqrt(scores.min()), 1 / 256, 1 / 32))


def search_table(
    settings: SearchSettings, objective: Objective, groups: int, checkpoint: Checkpoint
) -> tuple[Tensor, list[float]]:
    """Return the best controls found [groups, grid, controls] and the losses that led to them."""
    nodes = 512 // min(objective.source.states, 4)
    glance = _TableSearch(replace(settings, effort=GLANCE), objective, groups, nodes, 4 / nodes)
    scores = checkpoint.once("glance", glance.screen)["scores"]
    search = _TableSearch(settings, objective, groups, _nodes_for(scores), _knot_gap(scores))

    state = checkpoint.once("screen", search.screen)
    if has_surrogate(objective, float(scores.min())) and not search.is_cheap:
        state = checkpoint.once("surrogate", search.descend_surrogate, state)
    search = replace(search, nodes=_nodes_for(state["scores"]))
    losses = scores.new_empty(0, len(state["scores"]))
    for number, (designs, steps) in enumerate(CHEAP_ROUNDS if search.is_cheap else ROUNDS):
        rugged = RUGGED if objective.source.noiseless and designs == 1 else 1
        kept = _distinct(state["scores"])[: settings.scaled(designs) if designs > 1 else 1]
        # The better the designs become, the finer the knots that can follow them.
        coarse, search = search.table, replace(search, knot_gap=_knot_gap(state["scores"]))
        angles, name = search.table.resampled(state["weights"][kept], coarse), f"round {number}"
        state = checkpoint.once(name, search.refine, angles, settings.scaled(steps * rugged), name)
        losses = torch.cat([losses[:, kept], state["losses"]])
        search = replace(search, nodes=_nodes_for(state["scores"]))
    best = int(state["scores"].argmin())
    return search.table.controls(state["weights"][best].double()), losses[:, best].tolist()
