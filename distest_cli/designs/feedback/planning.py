"""The choice of the rounds: plans are played out on sampled histories, and the best is kept."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import MAX_SENSORS, Settings
from distest_cli.designs.edges.risks import law_of
from distest_cli.designs.edges.search import best_gray_code, search_edges
from distest_cli.designs.edges.starts import Starts
from distest_cli.designs.edges.training import free_groups, whole_groups
from distest_cli.designs.feedback.broadcast import Broadcaster, LogLaw
from distest_cli.designs.feedback.codebook import Codebook, Compander, RoundTable
from distest_cli.designs.feedback.rounds import Round, RoundSchedule, Timetable
from distest_cli.designs.feedback.scorer import Openings
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.objective import Objective
from distest_cli.theory.belief import Belief
from distest_cli.theory.counts import Fleet, precision_for
from distest_cli.theory.edges import Edges
from distest_cli.theory.sampling import Sampler, draw_counts


def _round_ends(first: int, sensors: int, broadcasts: int) -> list[int]:
    """Return the number of sensors that have reported after each round.

    Each round after the first multiplies the information so far by the same factor.
    """
    known, ends = RoundSchedule.first_worth * first, [first]
    for left in range(broadcasts, 0, -1):
        rest = sensors - ends[-1]
        size = round(known * ((1 + rest / known) ** (1 / left) - 1))
        ends.append(ends[-1] + min(max(size, 1), rest - left + 1))
        known += ends[-1] - ends[-2]
    return ends


@dataclass(frozen=True)
class RoundPlan:
    """The rounds that follow so many ``first`` sensors, with ``edges`` on the source's grid.

    ``risk`` has a standard error added, which counts against plans with rare, large errors.
    """

    first: int
    timetable: Timetable
    edges: list[Edges]
    risk: float


def nodes_for(error: float, step: float, objective: Objective) -> int:
    """Return a power of 2 of nodes that lie about ``step`` times ``error`` apart, or closer."""
    each = RoundSchedule.few_codewords * objective.source.kinds * objective.scheme.num_messages
    most = np.clip(4 * RoundSchedule.entries / each, 256, RoundSchedule.most_nodes)
    wanted = np.clip(2 / (step * error + 1e-9), RoundSchedule.least_nodes, most)
    return 2 ** math.ceil(math.log2(wanted) - 1e-9)


class _Planner(RoundSchedule):
    def __init__(
        self,
        settings: Settings,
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
        most = self.most_draws * max(settings.effort, 0.25)
        self._draws = int(np.clip(work, self.least_draws, most))
        self._logs: dict[RoundTable, LogLaw] = {}

    def _for_first(self, sensors: int) -> tuple[Objective, int]:
        objective, groups = replace(self._whole, sensors=(sensors,)), self._settings.groups
        if groups == "auto":
            return objective, free_groups(objective, self._starts)
        return objective, whole_groups(min(groups, sensors), objective.source.kinds)

    def _next(self, belief: Belief, mass: Tensor, size: int) -> tuple[RoundTable, int, int]:
        """Return a round's table, phases and span, to suit the usual width of the posterior."""
        step, codebook = 2 / len(self._codebook.codewords), self._codebook
        gauged = Belief(belief.log_weights[: self.gauged], self._in_codewords)
        widths = step * gauged.variance.sqrt()
        width = float(mass[: self.gauged] @ widths / mass[: self.gauged].sum()) + 1e-9
        reach = math.sqrt(max(0, (self.cover * width) ** 2 - (self.reach * self._noise) ** 2))
        span = min(round(2 * reach / step), len(codebook.codewords))
        phases = max(1, min(size, span, self.most_phases))
        return codebook.table(width), phases, span * (phases > 1)

    @torch.no_grad()
    def _play(self, opening: list[Edges], first: int) -> RoundPlan:
        objective, rng = self._objective, stream(self._settings.seed, "first")
        law = law_of(objective, opening)
        sampler = Sampler(law, Fleet(first, law.groups, objective.link), rng)
        logs = LogLaw.of(law, self._dtype)
        openings = Openings.of(sampler.draw(self._draws), logs, law.nodes.double(), rng)
        belief, ends = openings.belief, _round_ends(first, self._sensors, self._broadcasts)
        alone = Timetable((), self._codebook.codewords, 0, objective.source.kinds)
        rounds, tables = [], dict[RoundTable, int]()
        for number, (start, stop) in enumerate(itertools.pairwise(ends)):
            table, phases, span = self._next(belief, openings.mass, stop - start)
            if table not in self._logs:
                self._logs[table] = LogLaw.of(table.law, self._dtype)
            turn = Round(start, 0, phases, span)
            rounds.append(replace(turn, table=tables.setdefault(table, len(tables))))
            groups = alone.groups(turn, stop - start, self._broadcaster(belief.log_weights))
            fleet = Fleet(stop - start, groups.shape[1], objective.link)
            probs = array(table.law.probs)[groups, openings.nodes[:, None]]
            counts = draw_counts(probs, fleet, stream(self._settings.seed, "round", number))
            belief = belief.update(self._logs[table].evidence(groups, counts))
        shares, variances = openings.mass / openings.mass.sum(), belief.variance
        risk = float(shares @ variances)
        risk += float((shares * (variances - risk)).norm())
        used = opening[: whole_groups(first, alone.kinds)]
        timetable = replace(alone, rounds=tuple(rounds), opening=len(used))
        edges = used + [each for table in tables for each in table.edges]
        return RoundPlan(first, timetable, edges, risk)

    def scanned(self) -> list[RoundPlan]:
        """Return a plan for each size of the first round, which opens with a Gray code."""
        most, plans = self._most_first, []
        sizes = sorted({min(2**power, most) for power in range(most.bit_length() + 1)})
        for size in track(sizes, "rounds"):
            opening = best_gray_code(self._settings, *self._for_first(size), self._checkpoint)
            plans.append(self._play(opening, size))
        return plans

    def searched(self, first: int) -> list[RoundPlan]:
        objective, groups = self._for_first(first)
        if objective.is_faultless:  # the Gray code is then the best there is
            return []
        brief = replace(self._settings, effort=self._settings.effort * self.opening_effort)
        finalists = search_edges(brief, objective, groups, self._checkpoint)[0]
        return [self._play(opening, first) for opening in finalists]


def plan_rounds(
    settings: Settings,
    objective: Objective,
    broadcasts: int,
    checkpoint: Checkpoint,
    most_first: int = MAX_SENSORS,
) -> tuple[RoundPlan, list[float]]:
    """Return the best plan found, and the risk at each step towards it.

    The first round's size is found with untuned Gray codes, which cost nothing to make. Only then
    are its edges searched.
    """
    planner = _Planner(settings, objective, broadcasts, checkpoint, most_first)
    plans = [min(planner.scanned(), key=lambda plan: plan.risk)]
    plans += planner.searched(plans[0].first)
    return min(plans, key=lambda plan: plan.risk), [plan.risk for plan in plans]
