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

from distest_cli.base.devices import array, tensor_like
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.designs.edges.risks import (
    EdgeBatch,
    EdgeLaw,
    edges_of,
    surrogate_risks,
    true_risks,
)
from distest_cli.designs.edges.schedules import VectorSchedule, VectorStage
from distest_cli.designs.edges.starts import Starts, gray, interleaved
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
from distest_cli.sources.lattice import (
    JointPrior,
    along_axes,
    centres,
    for_states,
    resampler,
    side_of,
)
from distest_cli.sources.source import Source
from distest_cli.theory.edges import Edges
from distest_cli.theory.pairwise import embed

VIEWS = 5  # shifted lattices, taken in turn so that edges cannot hide between the nodes
STRIDES = (1, 2, 3)  # of the shifts along each component, which spreads them over a cell


def _side(source: Source) -> int:
    return side_of(len(source.nodes) // source.states, source.nodes.shape[1])


def view_of(objective: Objective, prior: JointPrior, side: int, number: int) -> Objective:
    """Return the objective on a lattice of another side, at one of VIEWS places in its cells."""
    source = objective.source
    shifts = (number * np.array(STRIDES[: len(prior.parts)]) % VIEWS + 0.5) / VIEWS - 0.5
    axes = [tensor_like(resampler(_side(source), centres(side, x)), source.grid) for x in shifts]
    matrix = torch.stack([along_axes(axes, kind) for kind in source.matrix])
    nodes, weights = (
        tensor_like(x, matrix) for x in for_states(*prior.nodes(side, shifts), source.states)
    )
    return replace(objective, source=replace(source, nodes=nodes, weights=weights, matrix=matrix))


def local_risks(objective: Objective, prior: JointPrior, batch: EdgeBatch) -> Loss:
    """Return the mean Cramér–Rao value, trace (J + J₀)⁻¹, where J₀ is what the prior tells.

    Any shared state is taken as known.
    """
    source, fleet = objective.source, objective.fleets(batch.groups)[0]
    probs, side, size = EdgeLaw(objective, batch), _side(source), len(prior.parts)
    sizes = tensor_like(fleet.sizes, source.grid) * (1 - fleet.failure_prob)
    steps, inner = (2 * prior.reach / side).tolist(), (slice(None), *[slice(side - 1)] * size)
    known = torch.diag(1 / (source.weights @ (source.nodes - source.weights @ source.nodes) ** 2))
    weights = source.weights.view(-1, *[side] * size)[inner].flatten()

    def loss(positions: Tensor) -> Tensor:
        law = objective.received(probs(positions))
        points = embed(law.probs, sizes).reshape(len(positions) * source.states, *[side] * size, -1)
        # Slopes between neighbours, which unlike central ones see a wave of two nodes.
        slopes = [points.diff(dim=1 + a)[inner].flatten(1, -2) / h for a, h in enumerate(steps)]
        jacobian = torch.stack(slopes, 2)
        errors = torch.linalg.inv(jacobian @ jacobian.mT + known).diagonal(dim1=2, dim2=3)
        return errors.sum(2).view(len(positions), -1) @ weights / weights.sum()

    return loss


@dataclass(frozen=True)
class VectorStarts:
    """The starts for a vector.

    ``knots`` [kinds, J] are the user's readings on the source's grid.
    """

    source: Source
    knots: np.ndarray
    starts: Starts
    groups: int

    @cached_property
    def distances(self) -> np.ndarray:
        """[kinds, kinds]: how unlike two kinds' mean readings are, as functions of θ."""
        means = array(self.source.means).astype(float)
        means -= means.mean(1, keepdims=True)
        means /= np.linalg.norm(means, axis=1, keepdims=True) + 1e-30
        return np.sqrt((2 - 2 * means @ means.T).clip(0))

    @cached_property
    def colours(self) -> np.ndarray:
        """0 or 1 for each group, so that neighbours differ: on a grid, a chequerboard."""
        kinds = len(self.knots)
        apart = self.distances + np.diag(np.full(kinds, np.inf))
        near = apart.argsort(1).argsort(1) < 2 * self.source.nodes.shape[1]
        near &= apart <= VectorSchedule.neighbours * apart.min(1, keepdims=True)
        sides = np.linalg.eigh((near & near.T).astype(float))[1][:, 0] > 0
        return (np.resize(sides, self.groups) + np.arange(self.groups) // kinds) % 2

    def _like(self, positions: np.ndarray, model: int, kind: int) -> np.ndarray:
        """Return the positions of the same readings, if two kinds seem to share their units."""
        grid, (own, other) = array(self.source.grid).astype(float), self.knots[[model, kind]]
        if not (own[0] < np.median(other) < own[-1] and other[0] < np.median(own) < other[-1]):
            return positions
        return np.interp(np.interp(positions, grid, own), other, grid)

    def _pattern(self, waves: list[np.ndarray], model: int) -> list[Edges]:
        design = []
        for group, colour in enumerate(self.colours):
            positions = self._like(waves[colour % len(waves)], model, group % len(self.knots))
            messages = gray(np.arange(len(positions) + 1) % self.starts.num_messages)
            design.append(Edges(positions, messages).without_empty_cells())
        return design

    def plain(self, rng: np.random.Generator) -> list[list[Edges]]:
        kinds = self.starts.kinds
        sharpest = self.starts.sharpest
        num_messages = self.starts.num_messages
        each, model, (low, high) = self.groups // len(kinds), kinds.index(sharpest), sharpest.span
        steps = (np.arange(num_messages - 1) - num_messages / 2 + 1) * (high - low) / num_messages
        middles = np.linspace(low, high, VectorSchedule.thresholds + 2)[1:-1]
        designs = [self._pattern([middle + steps], model) for middle in middles]
        depths = sharpest.depths(each, sharpest.narrowest)
        designs += [self.starts.own_gray_codes(self.groups, depth) for depth in depths]
        return designs + [
            interleaved(
                k.square_waves(each, (w * k.narrowest, 1.2 * w * k.narrowest), rng) for k in kinds
            )
            for w in VectorSchedule.wave_widths
        ]

    def patterned(self, rng: np.random.Generator) -> list[Edges]:
        """Return a design in which neighbours take turns between two random waves."""
        model, waves = int(rng.integers(len(self.knots))), []
        kind, num_messages = self.starts.kinds[model], self.starts.num_messages
        low, high = kind.span
        for _ in range(2):
            width = kind.narrowest * math.exp(rng.uniform(*np.log(VectorSchedule.pattern_widths)))
            most = min(
                VectorSchedule.most_edges * (num_messages - 1), math.ceil((high - low) / width)
            )
            count = rng.integers(min(num_messages - 1, most), most + 1)
            first = rng.uniform(low, max(low, high - width * (count - 1)))
            waves.append(first + width * np.arange(count))
        return self._pattern(waves, model)


@dataclass(frozen=True)
class _VectorSearch(VectorSchedule):
    """The search for a vector. The best plain start's ``risk`` sets how fine its lattices are."""

    settings: Settings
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
    settings: Settings, known: Knowledge, groups: int, checkpoint: Checkpoint
) -> tuple[list[list[Edges]], list[float]]:
    """Return a few finalists on the source's grid, and the losses that led to the first."""
    assert isinstance(known.prior, JointPrior)
    objective = replace(known.edge_objective, distinct=True, least_prob=VectorSchedule.least_prob)
    fleet = Starts(objective.source, objective.scheme.num_messages)
    starts = VectorStarts(objective.source, known.knots, fleet, groups)
    pool = _VectorSearch(settings, objective, known.prior, starts, checkpoint).finalists()
    return [fleet.tidied(design, math.inf) for design in edges_of(pool)], list(pool[0].losses)
