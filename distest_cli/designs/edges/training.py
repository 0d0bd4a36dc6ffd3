"""quantizer=table: which searches to run, and which of their designs is kept."""

import math
from dataclasses import dataclass, field

from distest_cli.base.settings import MAX_GROUPS, Settings
from distest_cli.designs.edges.schedules import EdgeSchedule
from distest_cli.designs.edges.search import search_edges
from distest_cli.designs.edges.starts import Starts
from distest_cli.designs.edges.table import search_table
from distest_cli.designs.edges.vector import search_vector
from distest_cli.designs.one_round.training import design_of
from distest_cli.designs.paper.fast import FastRecipe
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.knowledge.base import Knowledge
from distest_cli.search.objective import Objective
from distest_cli.search.optimisers import Losses
from distest_cli.search.task import TrainingResult, TrainingTask

USUAL_GROUPS = 12  # six pairs of waves, which in moderate noise do as well as more
MOST_FREE_GROUPS = 64  # that several kinds may ask for: the search's cost grows with them
OWN_QUANTIZERS = 24  # up to this many sensors, each gets its own
FINEST_SEARCHED = 1e-6  # the least MSE that the searches' 1,024 nodes can follow
FINE_CODE = 64  # folds, from which a Gray code may come below that
TOO_FEW_GROUPS = 1.08  # times the risk with free groups, from which dither may make up for them
OUT_OF_REACH = 1.5  # times the search's risk, from which a briefly trained network cannot catch up


@dataclass
class _Entries:
    """The designs so far, each with its risk under what training knows and its losses."""

    known: Knowledge
    entries: list[tuple[float, Quantizer, list[float]]] = field(default_factory=list)

    def add(self, quantizer: Quantizer, losses: list[float] | None = None) -> None:
        risk = self.known.risk(quantizer)
        self.entries.append((risk, quantizer, losses or [risk]))

    @property
    def best(self) -> tuple[float, Quantizer, list[float]]:
        return min(self.entries, key=lambda entry: entry[0])

    @property
    def risk(self) -> float:
        return self.best[0] if self.entries else math.inf


def whole_groups(groups: int, kinds: int) -> int:
    """Return the groups, rounded up so that each kind of sensor has as many."""
    return kinds * min(math.ceil(groups / kinds), MAX_GROUPS // kinds)


def free_groups(objective: Objective, starts: Starts) -> int:
    """Return the number of groups beyond which more are of little use."""
    sensors, kinds = min(objective.sensors), objective.source.kinds
    if objective.is_faultless:
        return min(
            sensors, math.ceil(math.log(EdgeSchedule.most_cells, starts.num_messages) - 1e-9)
        )
    if sensors <= OWN_QUANTIZERS:
        return whole_groups(sensors, kinds)
    # A pair of waves for each halving of the range down to the noise, and two pairs to spare.
    depth = starts.sharpest.depths(OWN_QUANTIZERS, starts.sharpest.narrowest)[-1]
    each = min(USUAL_GROUPS * kinds, MOST_FREE_GROUPS, sensors)
    return whole_groups(max(USUAL_GROUPS, 2 * depth + 4, each), kinds)


def _best_edges(
    settings: Settings, known: Knowledge, starts: Starts, groups: int, checkpoint: Checkpoint
) -> _Entries:
    found = _Entries(known)
    if known.edge_objective.source.nodes.ndim > 1:
        finalists, losses = search_vector(settings, known, groups, checkpoint)
        for design in finalists:
            found.add(known.of_edges(design), losses)
        return found
    # A Gray code needs no tuning, so it can be finer than the search can see.
    searched = starts.sharpest.depths(groups, starts.sharpest.narrowest)
    finest = starts.sharpest.depths(
        groups, EdgeSchedule.shortest_period / starts.num_messages * known.least_noise
    )
    if known.edge_objective.is_faultless:
        found.add(known.of_edges(starts.gray_code(groups, finest[-1])))
        return found
    unsearched = finest[len(searched) :][-2:]
    if not known.edge_objective.source.additive:  # a function's table shows nothing finer
        unsearched = [depth for depth in searched[-1:] if starts.num_messages**depth >= FINE_CODE]
    for depth in unsearched:
        found.add(known.of_edges(starts.gray_code(groups, depth)))
    if found.risk > FINEST_SEARCHED:
        finalists, losses = search_edges(settings, known.edge_objective, groups, checkpoint)
        for design in finalists:
            found.add(known.of_edges(design), losses)
    return found


def best_quantizer(
    s: Settings, known: Knowledge, checkpoint: Checkpoint
) -> tuple[Quantizer, Losses]:
    """Return the best of the searches' designs, the paper's controller and the baselines.

    A sensor with a quantizer of its own gains nothing from dither, so groups get edges. Sensors
    that share one can: identical ones, and groups that are too few, also get smooth tables and
    the controller.
    """
    settings, objective = s, known.edge_objective
    starts, scalar = Starts(objective.source, objective.scheme.num_messages), s.prior.size == 1
    free = free_groups(objective, starts)
    groups = free if settings.groups == "auto" else whole_groups(settings.groups, known.kinds)
    found, smooth = _Entries(known), scalar and groups == 1 and settings.groups != "auto"
    if not smooth:
        found = _best_edges(settings, known, starts, groups, checkpoint)
        if scalar and groups < free and found.risk > FINEST_SEARCHED:
            unbound = _best_edges(settings, known, starts, free, checkpoint)
            smooth = found.risk > TOO_FEW_GROUPS * unbound.risk
    if smooth:
        controls, losses = search_table(settings, known.objective, groups, checkpoint)
        found.add(known.tabulate(controls), losses)

    plain, history = _Entries(known), {}
    for quantizer in known.baselines() if scalar else ():  # a vector's search starts from them
        plain.add(quantizer)
    if groups < free:
        recipe = FastRecipe(s, known.objective, checkpoint)
        losses = recipe.search(s.steps, briefly=True)
        if losses[-1] < OUT_OF_REACH * found.risk:
            losses, grid = recipe.search(s.steps), known.objective.source.grid
            plain.add(known.tabulate(recipe.controller(grid.expand(known.kinds, -1))))
        history["controller"] = losses
    _, winner, history["table"] = found.best
    if found.risk < plain.risk:
        return winner, history
    return plain.best[1].tiled(known.kinds if settings.groups == "auto" else groups), history


def train(task: TrainingTask) -> TrainingResult:
    known = task.knowledge()
    quantizer, losses = best_quantizer(task.settings, known, task.checkpoint)
    return TrainingResult(design_of(known, quantizer), losses)
