"""Fit the fusion centre of any coder whose levels it can follow: its monitor and its regression."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from distest_cli.designs.differential.coder import Coder
from distest_cli.designs.differential.coders import Coders
from distest_cli.designs.differential.decoder import COVARIATE_RATES, Decoder
from distest_cli.designs.differential.design import DifferenceDesign
from distest_cli.designs.differential.monitor import MOST_SENSORS, Monitor
from distest_cli.designs.differential.regression import Fitted, Regression, curved, linear
from distest_cli.models.channel import Faults
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.search.validation import COVERED, VARIANCE_MARGIN, FoldedSeries
from distest_cli.tables.series import wraps
from distest_cli.theory.angles import on_circles
from distest_cli.theory.loops import RATES

REWEIGHTINGS = 6
COVERED_IN_A_FOLD = 0.94  # in the worst of them, since errors come in spells
MOST_FACTOR = 30  # on the loadings of losses; if more were needed, they would not be the cause

Arrays = list[np.ndarray]


def _loadings(covariates: Arrays, squares: Arrays, ceiling: float) -> np.ndarray:
    """Return loadings of at least 0 that make the covariates sum to the mean squared error.

    Each row counts by its own variance, as in a gamma regression.
    """
    terms, wanted = np.concatenate(covariates), np.concatenate(squares).clip(max=4 * ceiling)
    least = 0.05 * min(part.mean() for part in squares) + 1e-12 * ceiling
    variances, sizes = np.full(len(wanted), wanted.mean() + least), terms.max(0) + 1e-300
    for _ in range(REWEIGHTINGS):
        rows = np.c_[terms / sizes, wanted - least] / variances[:, None]
        reduced = np.asarray(np.linalg.qr(rows, "r"))
        loadings = nnls(reduced[:, :-1], reduced[:, -1], maxiter=100 * len(sizes))[0] / sizes
        loadings[-1] += least
        variances = np.sqrt(variances * (terms @ loadings))
    return loadings


def _needed(ratios: np.ndarray, folds: Arrays) -> float:
    """Return the factor on the variances that covers these squared errors over them."""
    tails = [np.quantile(ratios[held], COVERED_IN_A_FOLD) for held in folds if held.any()]
    return max(ratios.mean(), np.quantile(ratios, COVERED) / 4, max(tails) / 4, 1e-6)


def _covering(
    loadings: np.ndarray, covariates: Arrays, squares: Arrays, folds: Arrays
) -> np.ndarray:
    """Scale the loadings of lost messages to cover every run, and the others to the first."""
    kinds = len(loadings) // len(COVARIATE_RATES)  # of which all but the last are of losses
    lossy = np.r_[np.tile(np.arange(kinds) < kinds - 1, len(COVARIATE_RATES)), False]
    usual = loadings * ~lossy * _needed(squares[0] / (covariates[0] @ loadings), folds)
    factor = 1.0
    for part, errors in zip(covariates[1:], squares[1:], strict=True):
        sure, unsure = part @ usual, part @ (loadings * lossy)
        needed = np.quantile((errors / 4 - sure) / (unsure + 1e-3 * sure), COVERED)
        factor = max(factor, min(needed, MOST_FACTOR))
    return usual + factor * loadings * lossy


def with_variance(
    regression: Regression, covariates: Arrays, squares: Arrays, folds: Arrays, data: FoldedSeries
) -> Regression:
    """Take runs' covariates and squared errors [steps, coordinates].

    The first run lost nothing but the log's own gaps.
    """
    worst = np.max([each.mean(0) for each in squares], 0)
    ceiling = 2 * np.maximum(data.points.var(0), worst) + 1e-12
    covariates, columns = [np.c_[each, np.ones(len(each))] for each in covariates], []
    for index, most in enumerate(ceiling):
        own = [each[:, index] for each in squares]
        columns.append(_covering(_loadings(covariates, own, most), covariates, own, folds))
    margin = (
        VARIANCE_MARGIN if data.s.data.path else 1
    )  # a simulation's new paths are like its old ones
    return replace(regression, loadings=margin * np.column_stack(columns), ceiling=ceiling)


class ReceiverSchedule:
    calibrated_steps = 8000
    losses = (0.1, 0.3)  # under which the variance is fitted, besides none and the expected one
    outage, outages = 40, 0.1  # steps that one lasts, and the share of steps that they take
    slacks: tuple[float, ...] = (1.0, 1.5, 2.5, 5.0)  # times a monitor's limits, tried in turn
    monitor_cost = 0.01  # share of the MSE that a monitor may cost on the training rows


def _angles_and_limits(task: TrainingTask) -> tuple[np.ndarray, np.ndarray]:
    """A table's sensors are each a group, and simulated sensors are grouped by kind."""
    s = task.settings
    if not task.series or task.limits is None:
        groups = min(task.inputs.kinds(s), s.k_f)
        return np.zeros(groups), np.repeat([[-np.inf], [np.inf]], groups, 1)
    period, named = max(s.data.periods), s.data.angles  # a reading may be an angle, as the truth is
    if named is None:
        angles = np.array([wraps(column, period) for column in task.series.readings.T])
    else:
        angles = np.isin(s.data.sensors, named)
    return period * angles, task.limits


class ReceiverSearch(ReceiverSchedule, ABC):
    """The base of a search for coders and their fusion centre. Sensor i is of group i mod G."""

    design_class = DifferenceDesign

    def __init__(self, task: TrainingTask, data: FoldedSeries) -> None:
        periods, limits = _angles_and_limits(task)
        self._data, self._checkpoint, self._groups = data, task.checkpoint, len(periods)
        readings = data.series.readings[data.known]
        groups = [readings[:, group :: self._groups] for group in range(self._groups)]
        self._coders = coders = Coders.over(data.scheme, groups, periods, limits)
        values = coders.blank.counts(readings[:, : self._groups]) * coders.units
        channels = np.nan_to_num(on_circles(values, periods > 0))
        moments = channels.T @ channels / len(channels)
        self._links = np.linalg.inv(moments + 1e-3 * np.eye(len(moments)))

    @abstractmethod
    def _ends(self, params: np.ndarray) -> tuple[Coder, Decoder]: ...

    def _heard(self, data: FoldedSeries, coder: Coder, faults: Faults | None = None) -> np.ndarray:
        sent = coder.send(None, data.series.resets, coder.counts(data.taken))
        return (faults or data.faults)(sent).astype(np.int16)

    def _run(
        self, data: FoldedSeries, coder: Coder, decoder: Decoder, faults: Faults | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the averages and the covariates at the known steps."""
        messages = self._heard(data, coder, faults)
        decoded = decoder.run(coder, decoder.start(messages.shape[1]), data.series.resets, messages)
        return decoded.past[data.known], decoded.covariates[data.known]

    def _linear_mse(self, data: FoldedSeries, params: np.ndarray) -> float:
        return linear(self._run(data, *self._ends(params))[0], data).mse

    def _outages(self, data: FoldedSeries) -> list[Faults]:
        """Return draws with scattered losses, and one in which sensors are out for spells."""
        steps, sensors = data.series.readings.shape
        spells = data.stream("outages").random((steps // self.outage + 1, sensors + 1))
        out = (spells[:, 1:] < self.outages) | (spells[:, :1] < self.outages / 2)
        lost = data.faults.lost | out.repeat(self.outage, 0)[:steps]
        losses = [0.0, *(loss for loss in self.losses if loss != data.s.robust.failure_prob)]
        draws = [*map(data.faults_with, losses), replace(data.faults, lost=lost)]
        return draws + ([data.faults] if data.s.robust.failure_prob else [])

    def _monitored(self, coder: Coder, decoder: Decoder, fitted: Fitted, mse: float) -> Decoder:
        """Return the decoder with the strictest monitor that costs little, or else the widest."""
        data, sensors = self._data, self._data.series.readings.shape[1]
        watched = np.resize(coder.rules["period"] == 0, sensors)
        if watched.sum() < 2 or sensors > MOST_SENSORS:
            return decoder
        messages, resets = self._heard(data, coder), data.series.resets
        values = decoder.watched(coder, coder.follow(None, resets, messages)[0])
        monitor = Monitor.fitted(values, messages >= 0, data, watched, coder.patience)
        channels = len(decoder.links)
        weights = fitted.regression.weights[: len(RATES) * channels].reshape(
            len(RATES), channels, -1
        )
        influences = np.linalg.norm(weights.sum(0), axis=1)[: self._groups] * self._groups / sensors
        monitor = replace(monitor, influences=np.resize(influences, sensors))
        for factor in self.slacks:
            tried = replace(decoder, monitor=replace(monitor, limits=factor * monitor.limits))
            means = fitted.validated(self._run(data, coder, tried)[0], data.folds)
            if data.mse(means) <= (1 + self.monitor_cost) * mse:
                break
        return tried

    def _calibrated(self, coder: Coder, decoder: Decoder, fitted: Fitted) -> Regression:
        data, seen, squares = self._data, [], []
        some = data.stream("variance").permutation(len(data.points))[: self.calibrated_steps]
        folds = [held[some] for held in data.folds]
        regression = replace(fitted.regression, bounds=self._bounds)
        for faults in self._outages(data):
            past, covariates = (part[some] for part in self._run(data, coder, decoder, faults))
            means = regression.bounded(fitted.validated(past, folds))
            seen.append(covariates)
            squares.append(data.scale.squares(means, data.points[some]))
        return with_variance(regression, seen, squares, folds, data)

    @property
    def _bounds(self) -> np.ndarray:
        """The least and the most true value [2, coordinates]. An angle has no bounds."""
        points, periods = self._data.points, self._data.scale.periods
        plain = np.r_[periods == 0, np.zeros(points.shape[1] - len(periods), bool)]
        margins = np.where(plain, 0, 1e6)
        return np.array([points.min(0) - margins, points.max(0) + margins])

    def _design(self, coder: Coder, decoder: Decoder, regression: Regression) -> DifferenceDesign:
        scale, sensors = self._data.scale, self._data.series.readings.shape[1]
        return self.design_class(scale, coder.scheme.bits, coder, decoder, regression, sensors)

    def _plain(self, coder: Coder, decoder: Decoder, averaged: bool) -> DifferenceDesign:
        """Return a baseline: a linear fit to the levels and, if ``averaged``, to their averages."""
        data, decoder = self._data, replace(decoder, shares=0 * decoder.shares)
        past, covariates = self._run(data, coder, decoder)
        past[:, 1:] *= averaged
        fitted = linear(past, data)
        variance = np.full(data.points.shape[1], fitted.mse / data.points.shape[1])
        loadings = np.r_[np.zeros((covariates.shape[1], len(variance))), [variance]]
        return self._design(
            coder, decoder, replace(fitted.regression, loadings=loadings, ceiling=variance)
        )

    def _best_of(self, tuned: list[np.ndarray]) -> TrainingResult:
        """Return the design whose hyperparameters validate best. The first are the least tuned."""
        data, entries = self._data, []
        for coder, decoder in map(self._ends, tuned):
            past = self._run(data, coder, decoder)[0]
            fitted = curved(past, data)
            entries.append((data.mse(fitted.validated(past, data.folds)), coder, decoder, fitted))
        mse, coder, decoder, fitted = min(entries, key=lambda entry: entry[0])
        decoder = self._monitored(coder, decoder, fitted, mse)
        design = self._design(coder, decoder, self._calibrated(coder, decoder, fitted))
        # Tuning has seen the true values that validate it. New rows keep about half its gain.
        return TrainingResult(design, mse=math.sqrt(mse * entries[0][0]))
