"""The search over edges: many starts descend the surrogate, and if need be the true risk."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import floored_exp, tensor_like
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.designs.edges.risks import (
    EdgeBatch,
    edges_of,
    has_surrogate,
    law_of,
    surrogate_risks,
    true_risks,
)
from distest_cli.designs.edges.schedules import EdgeSchedule
from distest_cli.designs.edges.starts import Starts
from distest_cli.search.checkpoint import Checkpoint, State
from distest_cli.search.halving import (
    Candidate,
    Stage,
    at_effort,
    by_score,
    candidates,
    descended,
    once,
    successive_halving,
)
from distest_cli.search.objective import Objective
from distest_cli.sources.lattice import power_of_two
from distest_cli.sources.source import Source
from distest_cli.theory.angles import short_way
from distest_cli.theory.counts import Fleet
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw


def exchange_waves(
    library: MessageLaw, kinds: int, fleet: Fleet, rng: np.random.Generator
) -> list[int]:
    """Return, for each group of the fleet, a wave of its kind from the library.

    With few sensors, which waves go together matters more than where their edges lie, and no
    gradient leads from one choice to another. Swaps are judged by Σ w w′ (θ − θ′)² A(θ, θ′), where
    the Bhattacharyya coefficient A bounds how often two values are confused. It is a product over
    groups, so one matrix product tries the whole library in a group's place.
    """
    roots, failure = library.probs.sqrt(), fleet.failure_prob
    waves, own = library.groups // kinds, np.arange(fleet.groups) % kinds
    by_kind = [roots[kind::kinds].transpose(0, 1).flatten(1) for kind in range(kinds)]
    gaps = short_way(library.nodes[:, None] - library.nodes, library.period)
    costs = gaps.square() * library.weights[:, None]
    log_costs = (costs * library.weights).clamp_min(1e-30).log()

    def log_overlap(wave: int, sensors: int) -> Tensor:
        overlap = failure + (1 - failure) * roots[wave] @ roots[wave].T
        return sensors * overlap.clamp_min_(EdgeSchedule.least_overlap).log_()

    def total(logs: Tensor) -> float:
        return float(floored_exp(logs.clone(), -60).sum())

    chosen = (rng.integers(waves, size=fleet.groups) * kinds + own).tolist()
    logs = log_costs + sum(map(log_overlap, chosen, fleet.sizes))
    for _ in range(EdgeSchedule.exchange_sweeps):
        for group, sensors in enumerate(fleet.sizes):
            rest, columns = logs - log_overlap(chosen[group], sensors), by_kind[group % kinds]
            confused = floored_exp(rest - rest.max(), -40) @ columns * columns
            wave = int(confused.sum(0).view(waves, -1).sum(1).argmin()) * kinds + group % kinds
            # That ranking is for one sensor; a larger group may do worse.
            if total(swapped := rest + log_overlap(wave, sensors)) < total(logs):
                chosen[group], logs = wave, swapped
    return chosen


@dataclass(frozen=True)
class _EdgeSearch(EdgeSchedule):
    """The search for so many groups. The best Gray code's ``depth`` and ``error`` set its scale."""

    settings: Settings
    objective: Objective
    starts: Starts
    groups: int
    checkpoint: Checkpoint
    depth: int = 0
    error: float = 1.0

    @property
    def name(self) -> str:
        return f"edges for {self.groups} groups of {self.objective.sensors}"

    def _on(self, nodes: float, paired: bool = False) -> Objective:
        """Return the objective on about so many nodes a state, or fewer for a sum over pairs."""
        objective = self.objective.unshifted if paired else self.objective
        most = self.most_nodes // (1 + paired) // min(objective.source.states, 4)
        return objective.on_nodes(min(power_of_two(nodes, 32, math.inf), most))

    def _fine_for(self, risk: float) -> Objective:
        error = self.error if self.objective.source.shifted else math.sqrt(risk)
        return self._on(2 / self.true_step / error)

    def _batch(self, designs: list[list[Edges]]) -> EdgeBatch:
        return EdgeBatch.of(designs, self.objective.source.nodes)

    def length(self, design: list[Edges]) -> float:
        """Return the standard errors in the range, at the design's pace in the least noise."""
        law, (low, high) = law_of(self._on(512), design), self.objective.source.span()
        steps = law.steps(max(self.objective.sensors))
        quietest = steps[len(steps) - len(steps) // self.objective.source.states :]
        return float(quietest.sum()) * 2 / (high - low)

    @torch.no_grad()
    def _scores(self, objective: Objective, batch: EdgeBatch, batches: int) -> Tensor:
        draws, seed = batches * self.draws, self.settings.seed
        return true_risks([objective], batch, draws, 1, seed, "score")(batch.positions)

    @property
    def blur(self) -> float:
        """How far an edge can move before it matters."""
        sharpest = self.starts.sharpest
        return max(sharpest.sigma, min(self.error, sharpest.width(self.depth) / 4))

    def _rates(self, rate: float) -> Tensor:
        blurs = self.starts.blurs(self.groups, self.blur)
        return rate * tensor_like(blurs, self.objective.source.nodes)[:, None]

    @cached_property
    def _depths(self) -> list[int]:
        return self.starts.sharpest.depths(self.groups, self.starts.sharpest.narrowest)

    def score_gray_codes(self) -> State:
        codes = [self.starts.gray_code(self.groups, depth) for depth in self._depths]
        scores = [self._scores(self._on(self.length(d)), self._batch([d]), 1) for d in codes]
        return {"scores": torch.cat(scores)}

    @cached_property
    def _gray_codes(self) -> list[list[Edges]]:
        near = [depth for depth in self._depths if abs(depth - self.depth) <= 1]
        codes = [self.starts.gray_code(self.groups, d, s) for d in near for s in self.stretches]
        if len(self.starts.kinds) > 1:
            shallow = self._depths[: self.depth + 2]
            codes += [self.starts.own_gray_codes(self.groups, depth) for depth in shallow]
        return codes

    @cached_property
    def _widths(self) -> tuple[float, float]:
        """The range of the waves' finest cell. They need no coarse digits, so it can be finer."""
        width = self.starts.sharpest.width(self.depth)
        least = max(self.starts.sharpest.narrowest, width / 3)
        return least, max(2 * least, min(1.3 * width, 2))

    @cached_property
    def _starts(self) -> list[list[Edges]]:
        rng = stream(self.settings.seed, "starts")
        count = max(self.settings.scaled(self.surrogate_stages[0].kept) - len(self._gray_codes), 4)
        waves = [self.starts.square_waves(self.groups, self._widths, rng) for _ in range(count)]
        return self._gray_codes + waves

    def descend_surrogate(self) -> tuple[list[Candidate], bool]:
        """Return the last stage's designs, and whether the true risk of the best bears them out."""
        length = max(2 / self.error, *map(self.length, self._starts[-4:]))
        finest = 10 / self._widths[0] / self.starts.num_messages
        objective = self._on(max(length / self.surrogate_step, finest), paired=True)
        size = len(objective.source.nodes)
        grid = self.grid if objective.source.nodes.dtype == torch.float64 else 0.0
        nodes = size // objective.source.states
        # Where the nodes are too few for so many sensors, designing for fewer is safe.
        share = min(1, (4 / 3 * self.surrogate_step * nodes / length) ** 2)
        room = min(1, self.most_pairs / self.surrogate_stages[0].kept / nodes / size)
        at_once, rates = (
            max(1, self.pairs_at_once // nodes // size),
            self._rates(self.surrogate_rate),
        )

        def descend(pool: list[Candidate], stage: Stage, number: int) -> list[Candidate]:
            moved = []
            for part in EdgeBatch.of_pool(pool).split(at_once):
                loss = surrogate_risks([objective], part, share)
                moved += descended(vars(part), "positions", loss, stage.steps, rates, grid=grid)
            return [replace(x, losses=tuple(share * loss for loss in x.losses)) for x in moved]

        with torch.no_grad():
            batch = self._batch(self._starts)
            parts = batch.split(at_once)
            scores = torch.cat([surrogate_risks([objective], x, share)(x.positions) for x in parts])
        stages = at_effort(self.surrogate_stages, self.settings)
        stages = [replace(stage, kept=math.ceil(stage.kept * room)) for stage in stages]
        pool, name = by_score(candidates(vars(batch), scores)), f"{self.name}: surrogate"
        pool = successive_halving(pool, stages, descend, self.checkpoint, name)
        claimed = pool[0].losses[-1]
        risk = float(self._scores(self._fine_for(claimed), EdgeBatch.of_pool(pool[:1]), 8))
        return pool, self.trusted[0] < risk / claimed < self.trusted[1]

    def _exchanged(self) -> list[list[Edges]]:
        rng, fleet = stream(self.settings.seed, "teams"), self.objective.fleets(self.groups)[0]
        widths = (max(self.starts.sharpest.narrowest, self.error), 2.0)
        kinds = len(self.starts.kinds)
        each = range(max(self.library // kinds, self.least_choice))
        library = [wave for _ in each for wave in self.starts.square_waves(kinds, widths, rng)]
        library += self.starts.gray_code(self.groups, self.depth)[: (self.depth + 1) * kinds]
        law = law_of(self._on(4 / self.true_step / self.error, paired=True), library)
        return [
            [library[i] for i in exchange_waves(law, kinds, fleet, rng)]
            for _ in range(self.settings.scaled(self.exchanges))
        ]

    def _entrants(self, tuned: list[list[Edges]]) -> list[Candidate]:
        """Return starts of every kind, in the order of their promise, with their true risks."""
        exchanged = self._exchanged()
        batch = self._batch(exchanged + tuned + (self._gray_codes if tuned else self._starts))
        scores = self._scores(self._fine_for(self.error**2), batch, 2)
        # An exchange starts near its best, so the other kinds of start get half of the places.
        kinds = scores.tensor_split([len(exchanged)])
        ranks = torch.cat([kind.argsort(stable=True).argsort() for kind in kinds])
        pool = candidates(vars(batch), scores)
        return [pool[index] for index in ranks.argsort(stable=True).tolist()]

    def _descend_true(self, pool: list[Candidate], stage: Stage, number: int) -> list[Candidate]:
        objective, batch = self._fine_for(by_score(pool)[0].score), EdgeBatch.of_pool(pool)
        draws = self.draws if len(objective.source.nodes) <= self.draws else self.draws // 2
        loss = true_risks(
            [objective], batch, draws, stage.steps, self.settings.seed, f"round {number}"
        )

        def score(positions: Tensor) -> Tensor:
            return self._scores(objective, replace(batch, positions=positions), 4 * (number + 1))

        rates, ranked = self._rates(self.true_rate), score if len(pool) > 1 else None
        return descended(vars(batch), "positions", loss, stage.steps, rates, ranked)

    def finalists(self) -> list[Candidate]:
        """Return the surrogate's winner if it is trusted, or else the true risk's and its start."""
        pool, kinds = list[Candidate](), self.objective.source.kinds
        if has_surrogate(self.objective, self.error**2):
            pool, trusted = self.descend_surrogate()
            bits = self.objective.least_bits / (kinds if kinds <= self.few_kinds else 1)
            if trusted and bits > self.few_bits:
                return pool[:1]
        pool = once(self.checkpoint, f"{self.name}: entrants", self._entrants, edges_of(pool))
        stages, name = at_effort(self.true_stages, self.settings), f"{self.name}: true risk"
        ends = successive_halving(pool, stages, self._descend_true, self.checkpoint, name)
        return [ends[0], by_score(pool)[0]]


def _tilted(source: Source) -> Source:
    if source.shifted:  # that would narrow the law of what is shared
        return source
    weights = source.weights.view(source.states, -1)
    weights = weights * weights.sum(1, keepdim=True) ** (EdgeSchedule.tilt - 1)
    return replace(source, weights=weights.flatten() / weights.sum())


def _begun(
    settings: Settings, objective: Objective, groups: int, checkpoint: Checkpoint
) -> _EdgeSearch:
    """Return the search with its scale set."""
    starts = Starts(objective.source, objective.scheme.num_messages)
    source = _tilted(objective.source)
    plain = source.additive and source.states == source.kinds == 1
    on_grid = plain and objective.least_bits > EdgeSchedule.few_bits
    objective = replace(objective, source=source if on_grid else source.single_precision())
    search = _EdgeSearch(settings, objective, starts, groups, checkpoint)
    scores = checkpoint.once(f"{search.name}: codes", search.score_gray_codes)["scores"]
    depth, error = int(scores.argmin()), math.sqrt(scores.min())
    if objective.source.shifted:  # edges and nodes must suit the error that sensors do not share
        error = min(error, 2 / search.length(starts.gray_code(groups, depth)))
    return replace(search, depth=depth, error=error)


def best_gray_code(
    settings: Settings, objective: Objective, groups: int, checkpoint: Checkpoint
) -> list[Edges]:
    """Return the Gray code, untuned, from which the search would set out."""
    search = _begun(settings, objective, groups, checkpoint)
    return search.starts.gray_code(groups, search.depth)


def search_edges(
    settings: Settings, objective: Objective, groups: int, checkpoint: Checkpoint
) -> tuple[list[list[Edges]], list[float]]:
    """Return a few finalists on the unit scale, and the losses that led to the first."""
    search = _begun(settings, objective, groups, checkpoint)
    pool = search.finalists()
    finalists = [search.starts.tidied(design, search.blur) for design in edges_of(pool)]
    return finalists, list(pool[0].losses)
