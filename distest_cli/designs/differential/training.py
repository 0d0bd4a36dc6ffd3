"""Search for memory=sensors: tune each coder to its own readings, and then all to the estimate."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from distest_cli.base.devices import CPU, array, tensor
from distest_cli.designs.differential.coder import Coder
from distest_cli.designs.differential.coders import (
    BOUNDS,
    FOLLOWING,
    HYPERPARAMETERS,
    OWN,
    START,
    Coders,
)
from distest_cli.designs.differential.decoder import Decoder
from distest_cli.designs.differential.design import DifferenceDesign
from distest_cli.designs.differential.regression import Regression
from distest_cli.designs.differential.ridge import MOST_CHANNELS, Fitted, curved, linear
from distest_cli.designs.differential.variance import with_variance
from distest_cli.models.channel import Channel
from distest_cli.models.design import Design
from distest_cli.search.checkpoint import Checkpoint, State
from distest_cli.search.derivative_free import cross_entropy, pattern_search
from distest_cli.search.folded_series import FoldedSeries
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.tables.series import wraps
from distest_cli.theory.angles import on_circles, short_way


class DifferenceSchedule:
    own_steps, own_moves = 20_000, (1.0, 0.5)  # the turns are of a hyperparameter's logarithm
    joint_values, least_steps, generations = 200_000, 2000, 22  # to tune all the coders together
    rows_a_channel = 100  # to do that at all; with 25 it learned a public log by heart
    far = 0.9  # share of the MSE below which a coarse pattern search has found a better start
    # Steps on which coders are tuned. A simulation's last 1% is real, and needs more to show.
    measured_tuning, simulated_tuning = 12_500, 50_000
    calibrated_steps = 8000
    losses = (0.0, 0.1, 0.3)  # under which the variance is fitted, besides the expected one
    outage, outages = 40, 0.1  # steps that one lasts, and the share of steps that they take


class DifferenceSearch(DifferenceSchedule):
    """The search for coders.

    Sensor i is of group i mod G. ``periods`` and ``limits`` are as ``Coders.over`` has them.
    """

    def __init__(
        self, data: FoldedSeries, periods: np.ndarray, limits: np.ndarray, checkpoint: Checkpoint
    ) -> None:
        self._data, self._checkpoint, self._groups = data, checkpoint, len(periods)
        readings = data.series.readings[data.known]
        groups = [readings[:, group :: self._groups] for group in range(self._groups)]
        self._coders = coders = Coders.over(data.scheme, groups, periods, limits)
        values = coders.blank.counts(readings[:, : self._groups]) * coders.units
        channels = np.nan_to_num(on_circles(values, periods > 0))
        moments = channels.T @ channels / len(channels)
        self._links = np.linalg.inv(moments + 1e-3 * np.eye(len(moments)))
        self._own = array(checkpoint.once("own coders", self._own_params)["params"])

    def _own_params(self) -> State:
        data = self._data.thinned(self.own_steps)
        params = [self._tuned(data, group) for group in range(self._groups)]
        return {"params": tensor(np.concatenate(params), CPU)}

    def _tuned(self, data: FoldedSeries, group: int) -> np.ndarray:
        """Return the hyperparameters with which a level follows its own readings best."""
        coders, column = self._coders.of_group(group), np.s_[:, group : group + 1]
        counts, resets = coders.blank.counts(data.series.readings[column]), data.series.resets
        scored, period = data.known & np.isfinite(counts[:, 0]), coders.blank.rules["period"][0]
        channel = data.channel[column]

        def size(gaps: np.ndarray) -> np.ndarray:
            return np.abs(short_way(gaps, period))

        def error(params: np.ndarray) -> float:
            coder = coders(params)
            levels = coder.follow(None, resets, channel(coder.send(None, resets, counts)))[0]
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

    def _run(
        self, data: FoldedSeries, coder: Coder, decoder: Decoder, channel: Channel | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the averages and the covariates at the known steps."""
        series = data.series
        sent = coder.send(None, series.resets, coder.counts(series.readings))
        messages, state = (channel or data.channel)(sent), decoder.start(sent.shape[1])
        past, covariates = decoder.run(coder, state, series.resets, messages)
        return past[data.known], covariates[data.known]

    def _linear_mse(self, data: FoldedSeries, params: np.ndarray) -> float:
        return linear(self._run(data, *self._ends(params))[0], data).mse

    def _joint_params(self, data: FoldedSeries) -> State:
        error = partial(self._linear_mse, data)
        generations = data.s.search.scaled(self.generations)
        params = pattern_search(error, self._own, BOUNDS, range(FOLLOWING.start), [1.0])
        params = params if error(params) < self.far * error(self._own) else self._own
        rng = data.stream("coders")
        params = cross_entropy(
            lambda tried: list(map(error, tried)), params, BOUNDS, generations, rng
        )
        return {"params": tensor(params, CPU)}

    def _channels(self, data: FoldedSeries) -> list[Channel]:
        """Return channels with scattered losses, and one that is out for spells."""
        losses = sorted({*self.losses, data.s.robust.failure_prob})
        steps, sensors = data.series.readings.shape
        spells = data.stream("outages").random((steps // self.outage + 1, sensors + 1))
        out = (spells[:, 1:] < self.outages) | (spells[:, :1] < self.outages / 2)
        lost = data.channel.lost | out.repeat(self.outage, 0)[:steps]
        return [*map(data.channel_with, losses), replace(data.channel, lost=lost)]

    def _calibrated(self, coder: Coder, decoder: Decoder, fitted: Fitted) -> Regression:
        data, seen, squares = self._data, [], []
        some = data.stream("variance").permutation(len(data.points))[: self.calibrated_steps]
        folds = [held[some] for held in data.folds]
        for channel in self._channels(data):
            past, covariates = (part[some] for part in self._run(data, coder, decoder, channel))
            means = fitted.validated(past, folds)
            seen.append(covariates)
            squares.append(data.scale.squares(means, data.points[some]))
        return with_variance(fitted.regression, seen, squares, folds, data)

    def _design(self, coder: Coder, decoder: Decoder, regression: Regression) -> DifferenceDesign:
        scale, sensors = self._data.scale, self._data.series.readings.shape[1]
        return DifferenceDesign(scale, coder.scheme.bits, coder, decoder, regression, sensors)

    def plain(self) -> DifferenceDesign:
        """Return adaptive delta modulation as it is usually done: a linear fit to the levels."""
        data, (coder, decoder) = self._data, self._ends(self._own)
        decoder = replace(decoder, shares=np.zeros(len(FOLLOWING)))
        past, covariates = self._run(data, coder, decoder)
        past[:, 1:] = 0
        fitted = linear(past, data)
        variance = np.full(data.points.shape[1], fitted.mse / data.points.shape[1])
        loadings = np.r_[np.zeros((covariates.shape[1], len(variance))), [variance]]
        return self._design(
            coder, decoder, replace(fitted.regression, loadings=loadings, ceiling=variance)
        )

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
        entries = []
        for coder, decoder in map(self._ends, tuned):
            past = self._run(data, coder, decoder)[0]
            fitted = curved(past, data)
            mse = data.mse(fitted.validated(past, data.folds))
            entries.append((mse, coder, decoder, fitted))
        mse, coder, decoder, fitted = min(entries, key=lambda entry: entry[0])
        design = self._design(coder, decoder, self._calibrated(coder, decoder, fitted))
        # Joint tuning has seen the true values that validate it. New rows keep about half its gain.
        return TrainingResult(design, mse=math.sqrt(mse * entries[0][0]))


def _search(task: TrainingTask) -> DifferenceSearch:
    """A table's sensors are each a group, and simulated sensors are grouped by kind."""
    s = task.settings
    if not task.series or task.limits is None:
        groups = min(task.inputs.kinds(s), s.k_f)
        unlimited = np.repeat([[-np.inf], [np.inf]], groups, 1)
        return DifferenceSearch(task.folds, np.zeros(groups), unlimited, task.checkpoint)
    period, named = max(s.data.periods), s.data.angles  # a reading may be an angle, as the truth is
    if named is None:
        angles = np.array([wraps(column, period) for column in task.series.readings.T])
    else:
        angles = np.isin(s.data.sensors, named)
    return DifferenceSearch(task.folds, period * angles, task.limits, task.checkpoint)


def baseline(task: TrainingTask) -> Design:
    return _search(task).plain()


def train(task: TrainingTask) -> TrainingResult:
    search = _search(task)
    simulated = min(task.settings.search.scaled(search.simulated_tuning), search.simulated_tuning)
    return task.validated(search.best(search.measured_tuning if task.rows else simulated))
