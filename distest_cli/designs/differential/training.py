"""Search for memory=sensors: tune each coder to its own readings, and then all to the estimate."""

import math
from functools import partial

import numpy as np

from distest_cli.base.devices import CPU, array, tensor
from distest_cli.designs.differential.coder import Coder
from distest_cli.designs.differential.coders import BOUNDS, FOLLOWING, HYPERPARAMETERS, OWN, START
from distest_cli.designs.differential.decoder import Decoder
from distest_cli.designs.differential.design import DifferenceDesign
from distest_cli.designs.differential.receiver import ReceiverSearch
from distest_cli.designs.differential.regression import MOST_CHANNELS
from distest_cli.models.design import Design
from distest_cli.search.checkpoint import State
from distest_cli.search.hyperparameters import cross_entropy, pattern_search
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.search.validation import FoldedSeries
from distest_cli.theory.angles import short_way


class DifferenceSchedule:
    own_steps, own_moves = 20_000, (1.0, 0.5)  # the turns are of a hyperparameter's logarithm
    joint_values, least_steps, generations = 200_000, 2000, 22  # to tune all the coders together
    rows_a_channel = 100  # to do that at all; with 25 it learned a public log by heart
    far = 0.9  # share of the MSE below which a coarse pattern search has found a better start
    # Steps on which coders are tuned. A simulation's last 1% is real, and needs more to show.
    measured_tuning, simulated_tuning = 12_500, 50_000


class DifferenceSearch(DifferenceSchedule, ReceiverSearch):
    """The search for adaptive differential coders."""

    def __init__(self, task: TrainingTask) -> None:
        super().__init__(task, task.folds)
        # A real link can push a level further off than the losses simulated in training do, so
        # the monitor's strictest limits are not tried when losses are expected.
        if task.settings.robust.failure_prob:
            self.slacks = self.slacks[1:]
        self._own = array(task.checkpoint.once("own coders", self._own_params)["params"])

    def _own_params(self) -> State:
        data = self._data.thinned(self.own_steps)
        params = [self._tuned(data, group) for group in range(self._groups)]
        return {"params": tensor(np.concatenate(params), CPU)}

    def _tuned(self, data: FoldedSeries, group: int) -> np.ndarray:
        """Return the hyperparameters with which a level follows its own readings best."""
        coders, column = self._coders.of_group(group), np.s_[:, group : group + 1]
        counts, resets = coders.blank.counts(data.taken[column]), data.series.resets
        scored = data.known & np.isfinite(data.series.readings[:, group])
        period = coders.blank.rules["period"][0]
        faults = data.faults[column]

        def size(gaps: np.ndarray) -> np.ndarray:
            return np.abs(short_way(gaps, period))

        def error(params: np.ndarray) -> float:
            coder = coders(params)
            levels = coder.follow(None, resets, faults(coder.send(None, resets, counts)))[0]
            gaps = size((levels - counts)[scored]) * coders.units
            return float(np.square(gaps).sum() / max(len(gaps), 1)) + 1e-12

        moves = size(np.diff(counts[scored, 0])) / coders.spreads / (data.scheme.num_messages - 1)
        params = START[None].copy()
        params[0, 0] = math.log(
            max(moves.sum() / max(len(moves), 1), HYPERPARAMETERS["step_size"][1])
        )
        return pattern_search(error, params.clip(*BOUNDS), BOUNDS, OWN, self.own_moves)

    def _ends(self, params: np.ndarray) -> tuple[Coder, Decoder]:
        shares = np.exp(params[0, FOLLOWING])
        return self._coders(params), Decoder(self._coders.units, shares, self._links)

    def _joint_params(self, data: FoldedSeries) -> State:
        error = partial(self._linear_mse, data)
        generations = data.s.scaled(self.generations)
        params = pattern_search(error, self._own, BOUNDS, range(FOLLOWING.start), [1.0])
        params = params if error(params) < self.far * error(self._own) else self._own
        rng = data.stream("coders")
        params = cross_entropy(
            lambda tried: list(map(error, tried)), params, BOUNDS, generations, rng
        )
        return {"params": tensor(params, CPU)}

    def best(self, steps: int) -> TrainingResult:
        """Tune on up to so many steps, and keep whichever tuning validates better on them all."""
        data, sensors = self._data, self._data.series.readings.shape[1]
        short = data.thinned(min(steps, max(self.joint_values // sensors, self.least_steps)))
        tuned = [
            pattern_search(partial(self._linear_mse, short), self._own, BOUNDS, FOLLOWING, [1.5])
        ]
        if len(self._links) <= min(MOST_CHANNELS, data.rows / self.rows_a_channel):
            tuned.append(
                array(self._checkpoint.once("coders", self._joint_params, short)["params"])
            )
        return self._best_of(tuned)

    def plain(self) -> DifferenceDesign:
        """Return adaptive delta modulation as it is usually done: a linear fit to the levels."""
        return self._plain(*self._ends(self._own), averaged=False)


def baselines(task: TrainingTask) -> dict[str, Design]:
    return {"delta": DifferenceSearch(task).plain()}


def train(task: TrainingTask) -> TrainingResult:
    search = DifferenceSearch(task)
    simulated = min(task.settings.scaled(search.simulated_tuning), search.simulated_tuning)
    return task.validated(search.best(search.measured_tuning if task.rows else simulated))
