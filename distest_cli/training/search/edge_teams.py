"""Choose each group's wave from a library, so that few sensors cover for one another.

With few sensors, which waves go together matters more than where their edges lie, and no gradient
leads from one choice to another. Swaps are judged by Σ w w′ (θ − θ′)² A(θ, θ′), where the
Bhattacharyya coefficient A bounds how often two values are confused. It is a product over groups,
so one matrix product tries the whole library in a group's place.
"""

import numpy as np
from torch import Tensor

from distest_cli.theory.counts import Fleet
from distest_cli.theory.law import MessageLaw

SWEEPS = 3  # over all the groups; few swaps are left after the second
LEAST_OVERLAP = 1e-4  # stands for none, so that a group's factor can be divided out


def choose_team(library: MessageLaw, fleet: Fleet, rng: np.random.Generator) -> list[int]:
    """Return, for each group of the fleet, one of the library's groups, from a random start."""
    roots, failure = library.probs.sqrt(), fleet.failure_prob
    columns = roots.transpose(0, 1).flatten(1)
    costs = (library.nodes[:, None] - library.nodes).square() * library.weights[:, None]
    log_costs = (costs * library.weights).clamp_min(1e-30).log()

    def log_overlap(wave: int, sensors: int) -> Tensor:
        overlap = failure + (1 - failure) * roots[wave] @ roots[wave].T
        return sensors * overlap.clamp_min_(LEAST_OVERLAP).log_()

    def total(logs: Tensor) -> float:
        return float(logs.clamp_min(-60).exp().sum())

    team = rng.integers(library.groups, size=fleet.groups).tolist()
    logs = log_costs + sum(map(log_overlap, team, fleet.sizes))
    for _ in range(SWEEPS):
        for group, sensors in enumerate(fleet.sizes):
            rest = logs - log_overlap(team[group], sensors)
            confused = (rest - rest.max()).clamp_min_(-40).exp_() @ columns * columns
            wave = int(confused.sum(0).view(library.groups, -1).sum(1).argmin())
            # That ranking is for one sensor; a larger group may do worse.
            if total(swapped := rest + log_overlap(wave, sensors)) < total(logs):
                team[group], logs = wave, swapped
    return team
