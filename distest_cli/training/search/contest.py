"""quantizer=table: which searches to run, and which of their designs is kept."""

import math
from dataclasses import dataclass, field

from distest_cli.base.settings import SearchSettings
from distest_cli.models.quantizer import Quantizer
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.knowledge import Knowledge
from distest_cli.training.networks.controller import Controller
from distest_cli.training.optimisers import Losses
from distest_cli.training.search.edge_search import search_edges
from distest_cli.training.search.edge_starts import MOST_CELLS, SHORTEST_PERIOD, Starts
from distest_cli.training.search.table_search import search_table

USUAL_GROUPS = 12  # six pairs of waves, which in moderate noise do as well as more
OWN_QUANTIZERS = 24  # up to this many sensors, each gets its own
FINEST_SEARCHED = 1e-6  # the least MSE that the searches' 1,024 nodes can follow
TOO_FEW_GROUPS = 1.08  # times the risk with free groups, from which dither may make up for them
HOPELESS = 1.5  # times the search's risk, from which a briefly trained network cannot catch up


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


def _is_faultless(known: Knowledge) -> bool:
    o = known.objective
    return o.source.noiseless and not o.failure_prob and not o.flip_prob


def _free_groups(known: Knowledge, starts: Starts) -> int:
    """Return the number of groups beyond which more are of little use."""
    sensors = min(known.objective.sensors)
    if _is_faultless(known):
        return min(sensors, math.ceil(math.log(MOST_CELLS, starts.levels) - 1e-9))
    if sensors <= OWN_QUANTIZERS:
        return sensors
    # A pair of waves for each halving of the range down to the noise, and two pairs to spare.
    return max(USUAL_GROUPS, 2 * starts.depths(OWN_QUANTIZERS, starts.narrowest)[-1] + 4)


def _best_edges(
    settings: SearchSettings, known: Knowledge, starts: Starts, groups: int, checkpoint: Checkpoint
) -> _Entries:
    found = _Entries(known)
    # A ladder needs no tuning, so it can be finer than the search can see.
    searched = starts.depths(groups, starts.narrowest)
    finest = starts.depths(groups, SHORTEST_PERIOD / starts.levels * known.least_noise)
    if _is_faultless(known):
        found.add(known.of_edges(starts.ladder(groups, finest[-1])))
        return found
    for depth in finest[len(searched) :][-2:]:
        found.add(known.of_edges(starts.ladder(groups, depth)))
    if found.risk > FINEST_SEARCHED:
        finalists, losses = search_edges(settings, known.objective, groups, checkpoint)
        for design in finalists:
            found.add(known.of_edges(design), losses)
    return found


def best_quantizer(
    settings: SearchSettings, known: Knowledge, controller: Controller, checkpoint: Checkpoint
) -> tuple[Quantizer, Losses]:
    """Return the best of the searches' designs, the paper's controller and the baselines.

    A sensor with a quantizer of its own gains nothing from dither, so groups get edges. Sensors
    that share one can: identical ones, and groups that are too few, also get smooth tables.
    """
    objective = known.objective
    starts = Starts(objective.source, objective.scheme.levels)
    free = _free_groups(known, starts)
    groups = free if settings.groups == "auto" else settings.groups
    found, smooth = _Entries(known), groups == 1 and settings.groups != "auto"
    if not smooth:
        found = _best_edges(settings, known, starts, groups, checkpoint)
        smooth = groups < free and found.risk > max(
            FINEST_SEARCHED,
            TOO_FEW_GROUPS * _best_edges(settings, known, starts, free, checkpoint).risk,
        )
    if smooth:
        controls, losses = search_table(settings, objective, groups, checkpoint)
        found.add(known.tabulate(controls), losses)

    plain = _Entries(known)
    for quantizer in known.baselines():
        plain.add(quantizer)
    network = controller.trial(0, checkpoint)
    if network["losses"][-1] < HOPELESS * found.risk:
        network = controller.fit(checkpoint)
        plain.add(known.tabulate(controller.controls(network["weights"])))
    history = {"controller": network["losses"].tolist()}
    _, winner, history["table"] = found.best
    if found.risk < plain.risk:
        return winner, history
    winner, copies = plain.best[1], 1 if settings.groups == "auto" else groups
    return Quantizer(winner.scheme, winner.knots * copies, winner.controls * copies), history
