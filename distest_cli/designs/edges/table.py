"""The search over smooth tables of arcsine angles: screen many starts, then refine ever fewer."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor_like
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.designs.edges.schedules import TableSchedule
from distest_cli.designs.paper.method import bound
from distest_cli.models.quantizer import Scheme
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
from distest_cli.sources.source import share_out
from distest_cli.theory.law import MessageLaw


@dataclass(frozen=True)
class AngleTable:
    """Angles that are linear between knots, seen on a finer grid. ``basis`` is [knots, grid]."""

    scheme: Scheme
    knots: np.ndarray
    basis: Tensor

    @classmethod
    def over(cls, scheme: Scheme, grid: Tensor, size: int) -> "AngleTable":
        points = array(grid).astype(np.float64)
        knots = np.linspace(points[0], points[-1], min(size, len(points)))
        basis = share_out(np.arange(len(points)), points[:, None], len(points), knots)
        return cls(scheme, knots, tensor_like(basis.T, grid))

    def controls(self, angles: Tensor) -> Tensor:
        """Return controls [groups, grid, controls] from angles [groups, knots, angles]."""
        on_grid = angles.transpose(1, 2) @ self.basis.to(angles.dtype)
        return self.scheme.from_angles(on_grid.transpose(1, 2))

    def resampled(self, angles: Tensor) -> Tensor:
        """Return angles [..., knots, angles] on this table's knots, from any number as wide."""
        size, others = len(self.knots), np.linspace(self.knots[0], self.knots[-1], angles.shape[-2])
        shares = share_out(np.arange(size), self.knots[:, None], size, others)
        return tensor_like(shares, angles) @ angles


def _angles(height: np.ndarray, sharpness: float) -> np.ndarray:
    """Map heights in [0, 1] to angles; a high ``sharpness`` squares a wave off."""
    return (
        math.pi
        / 2
        * np.clip(0.5 + sharpness * (height - 0.5), TableSchedule.margin, 1 - TableSchedule.margin)
    )


def _wave(position: np.ndarray, folds: float, phase: float) -> np.ndarray:
    """Return a triangle wave that crosses [0, 1] ``folds`` times as position goes from 0 to 1."""
    return np.abs((folds * position + phase + 1) % 2 - 1)


def staircase(position: np.ndarray, scheme: Scheme, groups: int, sharpness: float) -> np.ndarray:
    """Return angles [groups, points, angles] that cut the range into equal steps.

    Within a group the messages follow a Gray code; groups are offset by part of a step.
    """
    depths = [
        depth for depth in range(scheme.bits) for _ in range(1 if scheme.bitwise else 1 << depth)
    ]
    offsets = ((np.arange(groups) + 0.5) / groups - 0.5) * 2 / scheme.num_messages
    shifted = np.clip(position - offsets[:, None], 0, 1)
    heights = np.stack([_wave(shifted, 1 << depth, 0) for depth in depths], -1)
    steepness = np.array([scheme.num_messages / 2 / (1 << depth) for depth in depths]) * groups
    return _angles(0.5 + steepness * (heights - 0.5), sharpness)


def _frequencies(count: int, top: float, rng: np.random.Generator) -> list[tuple[float, float]]:
    """Return (folds, phase) for ``count`` waves that together tell the folds apart."""
    style, phase = rng.integers(4), rng.uniform(0, 2)
    if style == 0:  # a ramp that picks the fold, and fast waves in quadrature
        shift = 1 / max(count - 1, 2)
        return [(1.0, 0.0)] + [(top, phase + i * shift) for i in range(count - 1)]
    if style == 1:  # quadrature pairs of falling frequency
        pairs = max(1, count // 2)
        falling = [top * top ** (-rng.uniform(0.3, 1) * i / pairs) for i in range(pairs)]
        phases = rng.uniform(0, 2, pairs)
        waves = [(f, p + q) for f, p in zip(falling, phases, strict=True) for q in (0, 0.5)]
        return ([(1.0, 0.0)] if count % 2 else []) + waves
    if style == 2:  # neighbouring frequencies, which beat against each other
        folds = top * np.linspace(rng.uniform(0.3, 0.8), 1, count)
        return list(zip(folds, rng.uniform(0, 2, count), strict=True))
    # a ramp, and waves that turn at both ends of the range
    folds = np.ceil(top ** rng.uniform(0.3, 1, count - 1))
    return [(1.0, 0.0)] + [(f, float(rng.integers(2))) for f in folds]


def structured_starts(
    position: np.ndarray,
    scheme: Scheme,
    groups: int,
    noise: float,
    most_folds: float,
    count: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Yield angles [groups, points, angles]: staircases, then ``count`` sets of waves.

    ``position`` and ``noise`` are in units of the prior's range. Noise blurs a square wave
    into a smooth one, so waves are the sharper the closer their folds come to the noise.
    """
    for sharpness in (1, 4, 32):
        yield staircase(position, scheme, groups, sharpness)
    # Readings far outside the range give no gradient, so a fold begun there would stay for good.
    reached = position.clip(-2 * noise - 0.02, 1.02 + 2 * noise)
    highest = max(1.5, min(most_folds, TableSchedule.folds_a_noise / noise))
    for _ in range(count):
        top = highest ** rng.uniform(0.25, 1)
        waves = _frequencies(groups * scheme.angles, top, rng)[: groups * scheme.angles]
        columns = []
        for wave in rng.permutation(len(waves)):
            folds, phase = waves[wave]
            ramp = (folds, phase) == (1, 0)
            height = _wave(position.clip(0, 1) if ramp else reached, folds, phase)
            columns.append(
                _angles(height, 1 / max(1 - TableSchedule.square_at * noise * folds, 0.1))
            )
        yield np.stack(columns).reshape(groups, scheme.angles, -1).transpose(0, 2, 1)


def _laws(objective: Objective, controls: Tensor, groups: int) -> MessageLaw:
    """Return γ [designs, groups, N, messages] from controls [designs × groups, grid, controls]."""
    law = objective.law(controls)
    return replace(law, probs=law.probs.unflatten(0, (-1, groups)))


@dataclass(frozen=True)
class _TableSearch(TableSchedule):
    settings: Settings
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
    """Order designs by score. Duplicates of a better one, such as mirror images, go last."""
    distinct, duplicates = list[Candidate](), list[Candidate]()
    for candidate in by_score(pool):
        is_duplicate = distinct and candidate.score < distinct[-1].score * TableSchedule.duplicate
        (duplicates if is_duplicate else distinct).append(candidate)
    return distinct + duplicates


def search_table(
    settings: Settings, objective: Objective, groups: int, checkpoint: Checkpoint
) -> tuple[Tensor, list[float]]:
    """Return the best controls found [groups, grid, controls] and the losses that led to them."""
    nodes = 512 // min(objective.source.states, 4)
    brief = replace(settings, effort=TableSchedule.first_look)
    search = _TableSearch(brief, objective, groups, nodes, 4 / nodes)
    looked = once(checkpoint, "first look", search.screen)
    search = replace(search.suited_to(looked), settings=settings)
    pool = _distinct_first(once(checkpoint, "screen", search.screen))
    *early, last = search.cheap_stages if search.is_cheap else search.true_stages
    last = replace(
        last, steps=last.steps * (search.noiseless_factor if objective.source.noiseless else 1)
    )
    stages = at_effort([*early, last], settings)
    [best] = successive_halving(pool, stages, search.descend, checkpoint, "table", _distinct_first)
    angles = best.design["angles"]
    table = AngleTable.over(objective.scheme, objective.source.grid.float(), angles.shape[1])
    return table.controls(angles.double()), list(best.losses)
