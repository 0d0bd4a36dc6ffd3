"""The search over edges: many starts descend the pairwise risk, and if need be the true one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.base.seeds import stream
from distest_cli.base.settings import SearchSettings
from distest_cli.sources.source import Source
from distest_cli.theory.edges import Edges
from distest_cli.training.checkpoint import Checkpoint, State
from distest_cli.training.objective import Objective
from distest_cli.training.optimisers import adam
from distest_cli.training.search.edge_batch import EdgeBatch
from distest_cli.training.search.edge_risks import law_of, surrogate_risks, true_risks
from distest_cli.training.search.edge_starts import STRETCHES
from distest_cli.training.search.edge_teams import choose_team
from distest_cli.training.search.fleet_starts import Starts
from distest_cli.training.search.surrogate import has_surrogate

# Designs kept, and the steps that each then gets. A start shows its promise in 20 steps.
SURROGATE_ROUNDS = ((48, 20), (12, 40), (4, 60))
TRUE_ROUNDS: tuple[tuple[int, int], ...] = ((8, 24), (3, 56), (1, 120))
# Adam's rates, in widths of a blurred edge. The true risk is sampled, so it needs smaller steps.
SURROGATE_RATE, TRUE_RATE = 0.15, 0.08
# The surrogate is exact only in the limit of many sensors. With PLENTY of bits from each kind, the true
# risk gains nothing; with FEW, the surrogate can choose the wrong kind of design.
PLENTY, FEW = 150, 45
FEW_KINDS = 12  # with more, many are alike, and their bits count together
TRUSTED = (0.95, 1.06)  # the true risk over the surrogate's, outside which that is not so after all
BLIND = (
    1.3  # and above which a function has stretches where it tells nothing, unseen by the surrogate
)
TILT = 1.5  # over a range of SNRs, weights of 1 / sigma^1.5 make every level count about equally
SURROGATE_STEP = 3.0  # standard errors between the surrogate's nodes
TRUE_STEP = 0.8  # and between those of the true risk
MOST_NODES = 1024  # over up to four states of the noise; the surrogate takes half as many
MOST_PAIRS = 1 << 22  # in a step of the first round; on more nodes it keeps fewer designs
DRAWS = 512  # count vectors a step
LIBRARY, TEAMS = 256, 8  # waves to choose from, and times that a team is chosen
LEAST_CHOICE = 16  # waves for each of many kinds


@dataclass(frozen=True)
class _Search:
    """``depth`` and ``error`` are those of the best ladder, and set the scale of all else."""

    settings: SearchSettings
    objective: Objective
    starts: Starts
    groups: int
    depth: int = 0
    error: float = 1.0

    def _on(self, nodes: float, most: int = MOST_NODES) -> Objective:
        most //= min(self.objective.source.states, 4)
        return self.objective.on_nodes(min(max(2 ** math.ceil(math.log2(nodes)), 32), most))

    def _batch(self, designs: list[list[Edges]]) -> EdgeBatch:
        return EdgeBatch.of(designs, self.objective.source.nodes)

    def _length(self, design: list[Edges]) -> float:
        """Return the standard errors in the range, at the design's pace in the least noise."""
        law, (low, high) = law_of(self._on(512), design), self.objective.source.span()
        steps = law.steps(max(self.objective.sensors))
        quietest = steps[len(steps) - len(steps) // self.objective.source.states :]
        return float(quietest.sum()) * 2 / (high - low)

    @torch.no_grad()
    def _scores(self, objective: Objective, batch: EdgeBatch, draws: int) -> Tensor:
        return true_risks(objective, batch, draws, 1, self.settings.seed, "score")(batch.positions)

    @property
    def blur(self) -> float:
        """How far an edge can move before it matters."""
        return max(
            self.starts.sharpest.sigma, min(self.error, self.starts.sharpest.width(self.depth) / 4)
        )

    @cached_property
    def blurs(self) -> Tensor:
        """That for each group, [groups, 1]."""
        blurs = self.starts.blurs(self.groups, self.blur)
        return tensor_like(blurs, self.objective.source.grid)[:, None]

    def glance(self) -> State:
        depths = self.starts.sharpest.depths(self.groups, self.starts.sharpest.narrowest)
        ladders = [self.starts.ladder(self.groups, depth) for depth in depths]
        scores = [self._scores(self._on(self._length(d)), self._batch([d]), DRAWS) for d in ladders]
        return {"scores": torch.cat(scores)}

    @cached_property
    def ladders(self) -> list[list[Edges]]:
        depths = self.starts.sharpest.depths(self.groups, self.starts.sharpest.narrowest)
        near = [depth for depth in depths if abs(depth - self.depth) <= 1]
        ladders = [self.starts.ladder(self.groups, d, s) for d in near for s in STRETCHES]
        if len(self.starts.kinds) > 1:
            ladders += [self.starts.own_ladders(self.groups, d) for d in depths[: self.depth + 2]]
        return ladders

    @cached_property
    def widths(self) -> tuple[float, float]:
        """The range of a vernier's finest cell. Needing no coarse sensors, it can be the finer."""
        width = self.starts.sharpest.width(self.depth)
        least = max(self.starts.sharpest.narrowest, width / 3)
        return least, max(2 * least, min(1.3 * width, 2))

    @cached_property
    def pool(self) -> list[list[Edges]]:
        rng = stream(self.settings.seed, "starts")
        count = max(self.settings.scaled(SURROGATE_ROUNDS[0][0]) - len(self.ladders), 4)
        return self.ladders + [
            self.starts.vernier(self.groups, self.widths, rng) for _ in range(count)
        ]

    def descend_surrogate(self) -> State:
        """Return the last round's designs, best first, with the true risk of the best."""
        length = max(2 / self.error, *map(self._length, self.pool[-4:]))
        nodes = max(length / SURROGATE_STEP, 10 / self.widths[0] / self.starts.num_messages)
        objective = self._on(nodes, MOST_NODES // 2)
        nodes = len(objective.source.nodes) // objective.source.states
        # Where the nodes are too few for so many sensors, designing for fewer is safe.
        share = min(1, (4 / 3 * SURROGATE_STEP * nodes / length) ** 2)
        room = min(1, MOST_PAIRS / SURROGATE_ROUNDS[0][0] / nodes / len(objective.source.nodes))
        batch = self._batch(self.pool)
        scores = surrogate_risks(objective, batch, share)(batch.positions)
        losses = scores.new_empty(0, len(scores))
        for kept, steps in SURROGATE_ROUNDS:
            order = scores.argsort(stable=True)[: math.ceil(self.settings.scaled(kept) * room)]
            batch = batch[order]
            loss = surrogate_risks(objective, batch, share)
            state = adam(
                loss,
                batch.positions,
                self.settings.scaled(steps),
                "edges",
                SURROGATE_RATE * self.blurs,
            )
            batch, scores = replace(batch, positions=state["weights"]), state["losses"][-1]
            losses = torch.cat([losses[:, order], state["losses"]])
        order = scores.argsort(stable=True)
        fine = self._on(2 / TRUE_STEP / math.sqrt(share * float(scores.min())))
        risk = self._scores(fine, batch[order[:1]], 8 * DRAWS)
        return vars(batch[order]) | {"losses": share * losses[:, order[0]], "risk": risk}

    def _teams(self, objective: Objective) -> list[list[Edges]]:
        rng, fleet = stream(self.settings.seed, "teams"), self.objective.fleets(self.groups)[0]
        widths = (max(self.starts.sharpest.narrowest, self.error), 2.0)
        kinds = len(self.starts.kinds)
        each = range(max(LIBRARY // kinds, LEAST_CHOICE))
        library = [wave for _ in each for wave in self.starts.vernier(kinds, widths, rng)]
        library += self.starts.ladder(self.groups, self.depth)[: (self.depth + 1) * kinds]
        law = law_of(objective, library)
        return [
            [library[i] for i in choose_team(law, kinds, fleet, rng)]
            for _ in range(self.settings.scaled(TEAMS))
        ]

    def _entrants(self, guided: list[list[Edges]]) -> tuple[EdgeBatch, Tensor]:
        """Return starts of every kind, in the order of their promise, and their true risks."""
        teams = self._teams(self._on(4 / TRUE_STEP / self.error, MOST_NODES // 2))
        others = guided + (self.ladders if guided else self.pool)
        batch = self._batch(teams + others)
        scores = self._scores(self._on(2 / TRUE_STEP / self.error), batch, 2 * DRAWS)
        # A team starts near its best, so the other kinds of start get half of the places.
        kinds = scores.split([len(teams), len(others)])
        ranks = torch.cat([kind.argsort(stable=True).argsort() for kind in kinds])
        order = ranks.argsort(stable=True)
        return batch[order], scores[order]

    def descend(self, guided: list[list[Edges]], risk: float | None) -> State:
        """Return the winner of the true risk's rounds, and the best start as it was.

        Given the ``risk`` of the first guided design, only that one is refined.
        """
        if risk:
            batch, rounds = self._batch(guided[:1]), TRUE_ROUNDS[-1:]
            scores = batch.positions.new_full((1,), risk)
        else:
            (batch, scores), rounds = self._entrants(guided), TRUE_ROUNDS
        best_start, losses = batch[scores.argmin()[None]], scores.new_empty(0, len(scores))
        order = torch.arange(len(scores), device=scores.device)
        for number, (kept, steps) in enumerate(rounds):
            objective = self._on(2 / TRUE_STEP / math.sqrt(scores.min()))
            if number:
                scores = self._scores(objective, batch, 4 * DRAWS * number)
                order = scores.argsort(stable=True)
            order, steps = order[: self.settings.scaled(kept)], self.settings.scaled(steps)
            batch = batch[order]
            draws = DRAWS if len(objective.source.nodes) <= DRAWS else DRAWS // 2
            loss = true_risks(objective, batch, draws, steps, self.settings.seed, f"round {number}")
            state = adam(loss, batch.positions, steps, "edges", TRUE_RATE * self.blurs)
            batch = replace(batch, positions=state["weights"])
            losses = torch.cat([losses[:, order], state["losses"]])
        both = {k: torch.cat([v, getattr(best_start, k)]) for k, v in vars(batch).items()}
        return both | {"losses": losses[:, 0]}


def _tilted(source: Source) -> Source:
    weights = source.weights.view(source.states, -1)
    weights = weights * weights.sum(1, keepdim=True) ** (TILT - 1)
    return replace(source, weights=weights.flatten() / weights.sum())


def _begun(
    settings: SearchSettings, objective: Objective, groups: int, checkpoint: Checkpoint
) -> tuple[_Search, str]:
    """Return the search with its scale set, and the name of its states."""
    starts = Starts(objective.source, objective.scheme.num_messages)
    objective = replace(objective, source=_tilted(objective.source).single_precision())
    search = _Search(settings, objective, starts, groups)
    name = f"edges for {groups} groups of {objective.sensors}"
    scores = checkpoint.once(f"{name}: glance", search.glance)["scores"]
    return replace(search, depth=int(scores.argmin()), error=math.sqrt(scores.min())), name


def best_ladder(
    settings: SearchSettings, objective: Objective, groups: int, checkpoint: Checkpoint
) -> list[Edges]:
    """Return the Gray code, untuned, from which the search would set out."""
    search, _ = _begun(settings, objective, groups, checkpoint)
    return search.starts.ladder(groups, search.depth)


def search_edges(
    settings: SearchSettings, objective: Objective, groups: int, checkpoint: Checkpoint
) -> tuple[list[list[Edges]], list[float]]:
    """Return a few finalists on the unit scale, and the losses that led to the first."""
    search, name = _begun(settings, objective, groups, checkpoint)
    starts, objective = search.starts, search.objective
    designs: list[list[Edges]] = []
    risk, kinds = None, objective.source.kinds
    bits = objective.least_bits / (kinds if kinds <= FEW_KINDS else 1)
    if has_surrogate(objective, search.error**2):
        state = checkpoint.once(f"{name}: surrogate", search.descend_surrogate)
        designs = EdgeBatch(state["positions"], state["messages"]).designs()
        losses = state["losses"].tolist()
        ratio = float(state["risk"]) / losses[-1]
        if TRUSTED[0] < ratio < TRUSTED[1] and bits >= PLENTY:
            return [starts.tidied(designs[0], search.blur)], losses
        blind = ratio > BLIND and not objective.source.additive
        if ratio > TRUSTED[0] and bits > FEW and not blind:
            risk = float(state["risk"])
    state = checkpoint.once(f"{name}: true risk", search.descend, designs, risk)
    finalists = EdgeBatch(state["positions"], state["messages"]).designs()
    return [starts.tidied(design, search.blur) for design in finalists], state["losses"].tolist()
