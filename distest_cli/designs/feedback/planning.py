"""The choice of the rounds: plans are played out on sampled histories, and the best is kept."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import MAX_SENSORS, SearchSettings
from distest_cli.designs.edges.fleet_starts import Starts
from distest_cli.designs.edges.risks import law_of
from distest_cli.designs.edges.search import best_ladder, search_edges
from distest_cli.designs.edges.training import free_groups, whole_groups
from distest_cli.designs.feedback.broadcast import Broadcaster, LogLaw
from distest_cli.designs.feedback.codebook import Codebook, RoundTable
from distest_cli.designs.feedback.compander import Compander
from distest_cli.designs.feedback.rounds import Round, Timetable
from distest_cli.designs.feedback.schedule import RoundSchedule
from distest_cli.designs.feedback.scorer import Openings
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.objective import Objective
from distest_cli.theory.belief import Belief
from distest_cli.theory.counts import Fleet, precision_for
from distest_cli.theory.edges import Edges
from distest_cli.theory.sampling import Sampler, draw_counts


@dataclass(frozen=True)
class Knobs:
    """``first`` sensors open. Each later round multiplies what is known by the same factor.

    For that, one of the first sensors counts as ``worth`` aimed ones. A round's codewords
    ``cover`` so many posterior widths on each side, and its window is ``blur`` of them wide.
    """

    first: int
    worth: float = 0.5
    cover: float = 2.0
    blur: float = 1.0

    def ends(self, sensors: int, broadcasts: int) -> list[int]:
        """Return the number of sensors that have reported after each round."""
        known, ends = self.worth * self.first, [self.first]
        for left in range(broadcasts, 0, -1):
            rest = sensors - ends[-1]
            size = round(known * ((1 + rest / known) ** (1 / left) - 1))
            ends.append(ends[-1] + min(max(size, 1), rest - left + 1))
            known += ends[-1] - ends[-2]
        return ends


@dataclass(frozen=True)
class RoundPlan:
    """``edges`` are on the source's grid, for each group that the timetable names.

    ``risk`` has a standard error added, which counts against plans with rare, large errors.
    """

    knobs: Knobs
    timetable: Timetable
    edges: list[Edges]
    risk: float


@dataclass(eq=False)
class _Opening:
    """A first round's edges, with the plans that have been played from them."""

    edges: list[Edges]
    plans: dict[Knobs, RoundPlan] = field(default_factory=dict)


def nodes_for(error: float, step: float, objective: Objective) -> int:
    """Return a power of 2 of nodes that lie about ``step`` times ``error`` apart, or closer."""
    each = RoundSchedule.few_codewords * objective.source.kinds * objective.scheme.num_messages
    most = np.clip(4 * RoundSchedule.entries / each, 256, RoundSchedule.most_nodes)
    wanted = np.clip(2 / (step * error + 1e-9), RoundSchedule.least_nodes, most)
    return 2 ** math.ceil(math.log2(wanted) - 1e-9)


def _draw(
    objective: Objective, seed: int, draws: int, dtype: torch.dtype, opening: _Opening, sensors: int
) -> Openings:
    law, rng = law_of(objective, opening.edges), stream(seed, "first")
    outcomes = Sampler(law, Fleet(sensors, law.groups, objective.failure_prob), rng).draw(draws)
    return Openings.of(outcomes, LogLaw.of(law, dtype), law.nodes.double(), rng)


class _Planner(RoundSchedule):
    def __init__(
        self,
        settings: SearchSettings,
        objective: Objective,
        broadcasts: int,
        checkpoint: Checkpoint,
        most_first: int,
    ) -> None:
        self._settings, self._whole, self._checkpoint = settings, objective, checkpoint
        self._sensors, self._broadcasts = min(objective.sensors), broadcasts
        self._most_first = min(self._sensors - broadcasts, most_first)
        source, num_messages = objective.source, objective.scheme.num_messages
        self._starts, scale = Starts(source, num_messages), Compander.of(source)
        self._noise, error = scale.noise, scale.noise / scale.stretch / math.sqrt(self._sensors)
        played = objective.on_nodes(nodes_for(error, self.played_step, objective))
        self._objective = replace(played, source=played.source.single_precision())
        nodes, self._dtype = played.source.nodes, precision_for(self._sensors)
        narrowest = max(
            scale.stretch * max(error, 2 * source.states / len(nodes)),
            self.finest_window * scale.noise,
        )
        finer = nodes_for(error, self.played_step / 2, objective)
        room = self.entries / source.kinds / num_messages / finer
        codewords = min(
            max(room / source.states, self.few_codewords), 4 / narrowest, self.most_codewords
        )
        self._codebook = Codebook(
            self._objective, scale, min(narrowest, self.widest_window), int(max(codewords, 16))
        )
        self._broadcaster = Broadcaster(nodes, self._codebook.codewords, self._dtype)
        places = tensor(self._broadcaster.places / self._broadcaster.step, nodes.device)
        self._in_codewords = Belief.over(places, torch.zeros_like(places)).powers
        work = settings.effort * self.work / len(nodes) / (broadcasts + 1)
        draws = int(np.clip(work, self.least_draws, self.most_draws * max(settings.effort, 0.25)))
        # Not a method, whose cache would keep the planner's tables alive after it is done.
        draw = partial(_draw, self._objective, settings.seed, draws, self._dtype)
        self._drawn = lru_cache(maxsize=3)(draw)
        self._logs: dict[RoundTable, LogLaw] = {}
        self._ladders: dict[int, _Opening] = {}

    def _for_first(self, sensors: int) -> tuple[Objective, int]:
        objective, groups = replace(self._whole, sensors=(sensors,)), self._settings.groups
        if groups == "auto":
            return objective, free_groups(objective, self._starts)
        return objective, whole_groups(min(groups, sensors), objective.source.kinds)

    def _ladder(self, sensors: int) -> _Opening:
        if sensors not in self._ladders:
            edges = best_ladder(self._settings, *self._for_first(sensors), self._checkpoint)
            self._ladders[sensors] = _Opening(edges)
        return self._ladders[sensors]

    def _next(
        self, knobs: Knobs, belief: Belief, mass: Tensor, size: int
    ) -> tuple[RoundTable, int, int]:
        """Return a round's table, phases and span, to suit the usual width of the posterior."""
        step, codebook = 2 / len(self._codebook.codewords), self._codebook
        gauged = Belief(belief.log_weights[: self.gauged], self._in_codewords)
        widths = step * gauged.variance.sqrt()
        width = float(mass[: self.gauged] @ widths / mass[: self.gauged].sum()) + 1e-9
        reach = math.sqrt(max(0, (knobs.cover * width) ** 2 - (self.reach * self._noise) ** 2))
        span = min(round(2 * reach / step), len(codebook.codewords))
        phases = max(1, min(size, span, self.most_phases))
        return codebook.table(knobs.blur * width), phases, span * (phases > 1)

    @torch.no_grad()
    def _play(self, opening: _Opening, knobs: Knobs) -> RoundPlan:
        openings = self._drawn(opening, knobs.first)
        belief, objective = openings.belief, self._objective
        ends = knobs.ends(self._sensors, self._broadcasts)
        alone = Timetable((), self._codebook.codewords, 0, objective.source.kinds)
        rounds, tables = [], dict[RoundTable, int]()
        for number, (start, stop) in enumerate(itertools.pairwise(ends)):
            table, phases, span = self._next(knobs, belief, openings.mass, stop - start)
            if table not in self._logs:
                self._logs[table] = LogLaw.of(table.law, self._dtype)
            turn = Round(start, 0, phases, span)
            rounds.append(replace(turn, table=tables.setdefault(table, len(tables))))
            groups = alone.groups(turn, stop - start, self._broadcaster(belief.log_weights))
            fleet = Fleet(stop - start, groups.shape[1], objective.failure_prob)
            probs = array(table.law.probs)[groups, openings.nodes[:, None]]
            counts = draw_counts(probs, fleet, stream(self._settings.seed, "round", number))
            belief = belief.update(self._logs[table].evidence(groups, counts))
        shares, variances = openings.mass / openings.mass.sum(), belief.variance
        risk = float(shares @ variances)
        risk += float((shares * (variances - risk)).norm())
        used = opening.edges[: whole_groups(knobs.first, alone.kinds)]
        timetable = replace(alone, rounds=tuple(rounds), opening=len(used))
        edges = used + [each for table in tables for each in table.edges]
        return RoundPlan(knobs, timetable, edges, risk)

    def plan(self, knobs: Knobs, opening: _Opening | None = None) -> RoundPlan:
        opening = opening or self._ladder(knobs.first)
        if knobs not in opening.plans:
            opening.plans[knobs] = self._play(opening, knobs)
        return opening.plans[knobs]

    def first_sizes(self) -> Iterator[int]:
        most = self._most_first
        yield from sorted({min(2**power, most) for power in range(most.bit_length() + 1)})

    def _moves(self, knobs: Knobs, stride: float) -> Iterator[Knobs]:
        for sign in (-1, 1):
            first = knobs.first + sign * max(1, round(knobs.first * abs(stride**sign - 1)))
            yield replace(knobs, first=min(max(first, 1), self._most_first))
        for name, factor in (("worth", 2.0), ("cover", 1.5), ("blur", 2.0))[self._broadcasts < 2 :]:
            for sign in (-1, 1):
                yield replace(knobs, **{name: getattr(knobs, name) * factor**sign})

    def descend(
        self, best: RoundPlan, stride: float, opening: _Opening | None = None
    ) -> list[RoundPlan]:
        """Return each plan on the way to one that no single knob improves."""
        way = [best]
        for _ in range(self.most_moves):
            plans = (self.plan(knobs, opening) for knobs in self._moves(way[-1].knobs, stride))
            better = next((p for p in plans if p.risk < (1 - self.least_gain) * way[-1].risk), None)
            if not better:
                break
            way.append(better)
        return way

    def searched(self, sensors: int) -> list[_Opening]:
        objective, groups = self._for_first(sensors)
        if objective.is_faultless:  # the ladder is then the best there is
            return []
        finalists = search_edges(self._settings, objective, groups, self._checkpoint)[0]
        return list(map(_Opening, finalists))


def plan_rounds(
    settings: SearchSettings,
    objective: Objective,
    broadcasts: int,
    checkpoint: Checkpoint,
    most_first: int = MAX_SENSORS,
) -> tuple[RoundPlan, list[float]]:
    """Return the best plan found, and the risk at each step towards it.

    The first round's size is found with untuned Gray codes, which cost nothing to make. Only then
    are its edges searched, and the knobs turned again.
    """
    planner = _Planner(settings, objective, broadcasts, checkpoint, most_first)
    scan = [planner.plan(Knobs(size)) for size in track(list(planner.first_sizes()), "rounds")]
    way = planner.descend(min(scan, key=lambda plan: plan.risk), RoundSchedule.stride)
    knobs = way[-1].knobs
    if tuned := [(planner.plan(knobs, each), each) for each in planner.searched(knobs.first)]:
        plan, opening = min(tuned, key=lambda pair: pair[0].risk)
        way += planner.descend(plan, RoundSchedule.stride**0.5, opening)
    return min(way, key=lambda plan: plan.risk), [plan.risk for plan in way]
