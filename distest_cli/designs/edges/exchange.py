"""An exchange algorithm, which picks each group's wave from a library so that few confuse θ.

With few sensors, which waves go together matters more than where their edges lie, and no gradient
leads from one choice to another. Swaps are judged by Σ w w′ (θ − θ′)² A(θ, θ′), where the
Bhattacharyya coefficient A bounds how often two values are confused. It is a product over groups,
so one matrix product tries the whole library in a group's place.
"""

import numpy as np
from torch import Tensor

from distest_cli.designs.edges.schedules import EdgeSchedule
from distest_cli.theory.angles import short_way
from distest_cli.theory.counts import Fleet
from distest_cli.theory.exponential import floored_exp
from distest_cli.theory.law import MessageLaw


def exchange_waves(
    library: MessageLaw, kinds: int, fleet: Fleet, rng: np.random.Generator
) -> list[int]:
    """Return, for each group of the fleet, a wave of its kind from the library."""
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
