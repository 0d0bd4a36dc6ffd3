"""Search for memory=fusion on measured rows: a filter whose nodes are clusters of those rows.

The rows are clustered by true value and readings together. A node then stands for the sensors'
errors too, which they often share, and which often last from one step to the next.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from distest_cli.base.devices import CPU, array, tensor
from distest_cli.base.progress import track
from distest_cli.designs.filtering.design import Filter, FilterDesign
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.checkpoint import Checkpoint, State
from distest_cli.search.hyperparameters import pattern_search
from distest_cli.search.task import TrainingResult
from distest_cli.search.validation import COVERED, FoldedSeries, Validated, select
from distest_cli.sources.rows import widened
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.lloyd import clusters, lloyd_edges, lloyd_max, totals_by
from distest_cli.theory.motion import Motion

STORED = ("knots", "controls")  # of a quantizer, in a checkpoint


class CellSchedule:
    most_cells = 64  # more cost time, and do not lower the error
    # The logarithms of the hyperparameters, with bounds: the motion's pace against the rows' own,
    # the power of the likelihood, and the squared distance within which cells share their messages.
    start, bounds = np.log([1, 1, 0.01]), np.log([[0.03, 0.03, 0.001], [30, 1, 0.3]])
    tuned_steps, searched_steps = 8000, 4000
    most_tries = 120  # of other edges, in one fold
    least_gain = 0.02  # share of the MSE, for which a sensor's edges change
    most_gain = 8  # times less MSE than the own cuts, which is more than a search can give
    # Complexity penalties of the moved cuts, and of the memoryless quantizer, which has seen every
    # fold.
    moved_penalty, memoryless_penalty = 0.05, 0.1
    unseen = 0.2  # rows' worth of each message that any cell is granted


class _Cells(CellSchedule):
    """The nodes and their motion, from the known steps that ``fitting`` marks."""

    def __init__(self, data: FoldedSeries, fitting: np.ndarray) -> None:
        self._data, self.steps = data, np.flatnonzero(data.known)[fitting]
        points, readings = data.points[fitting], data.series.readings[self.steps]
        masked = np.ma.masked_invalid(readings)
        scores = ((masked - masked.mean(0)) / (masked.std(0) + 1e-300)).filled(0)
        deviation = math.sqrt(points.var(0).sum()) + 1e-300
        places = np.c_[points / deviation, scores / math.sqrt(scores.shape[1])]
        centres = clusters(
            places,
            min(self.most_cells, len(places) // 4),
            data.stream("cells"),
        )
        used, self._cell = np.unique(cdist(places, centres).argmin(1), return_inverse=True)
        sizes = np.bincount(self._cell)[:, None]
        means = totals_by(self._cell, points) / sizes
        spread = totals_by(self._cell, (points - means[self._cell]) ** 2) / sizes
        self._nodes, self._spread = (
            tensor(x[:, 0] if data.scale.is_number else x, CPU) for x in (means, spread)
        )
        # A square root keeps the cells where the value happened to dwell from dominating.
        self._weights = np.sqrt(sizes[:, 0] + 1) / np.sqrt(sizes + 1).sum()
        self._squares = cdist(centres[used], centres[used], "sqeuclidean")
        self._nearest = np.sort(self._squares)[:, min(1, len(used) - 1)] + 1e-12
        follows = (np.diff(self.steps) == 1) & ~data.series.resets[self.steps[1:]]
        moves = np.square(np.diff(places, axis=0)).sum(1)
        if not follows.any():  # true values are sparse: take the way between them as a random walk
            moves, follows = moves / np.diff(self.steps), ~follows
        self._move, self._motion = float(moves[follows].mean()), cache(self._fit_motion)

    def _fit_motion(self, pace: float) -> Motion:
        """Return heavy-tailed moves that keep the weights, at ``pace`` times the rows' own."""
        wanted, weights = pace * self._move, self._weights
        reach = np.sqrt(np.outer(self._nearest, self._nearest)) / 2 + wanted
        flows = (1 + self._squares / reach) ** -3.0 * (1 - np.eye(len(weights))) + 1e-30
        factors = np.ones(len(weights))
        for _ in range(30):  # Sinkhorn's balancing
            factors = np.sqrt(factors * weights / (flows @ factors))
        moves = flows * factors / (flows @ factors)[:, None]
        rate = min(1, wanted / (weights @ (moves * self._squares).sum(1) + 1e-300))
        return Motion.of(rate * moves + (1 - rate) * np.eye(len(weights)))

    def rule(self, sent: np.ndarray, params: np.ndarray) -> tuple[PosteriorFusion, Motion]:
        """Return the filter's parts for the messages [steps, sensors] that the sensors send."""
        (pace, power, sharing), size = np.exp(params), len(self._weights)
        sensors, symbols = sent.shape[1], self._data.scheme.num_messages + 1
        slots = (
            (self._cell[:, None] * sensors + np.arange(sensors)) * symbols + sent[self.steps] + 1
        )
        counts = np.bincount(slots.ravel(), minlength=size * sensors * symbols).reshape(size, -1)
        near = np.exp((self._squares / (-2 * sharing - self._nearest[:, None] / 5)).clip(-30))
        counts = (near @ counts).reshape(size, sensors, symbols)[..., 1:] + self.unseen
        probs = tensor((counts / counts.sum(2, keepdims=True)).transpose(1, 0, 2), CPU)
        law = MessageLaw(self._nodes, tensor(self._weights, CPU), probs)
        law, tempering = law.received(self._data.s.expected_link), (1 / power - 1) / sensors
        return PosteriorFusion(law, self._spread, float(tempering)), self._motion(float(pace))

    def estimates(self, sent: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Return the mean and the variance [2, known steps, coordinates]."""
        data, centre = self._data, Filter(*self.rule(sent, params))
        state = centre.run(None, data.series.resets, data.faults(sent))
        return np.array(state.estimates)[:, data.known]


def _sent(edges: Edges, readings: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(readings), -1, edges(readings)).astype(np.int8)


class _Folds(CellSchedule):
    """The cells without each fold's true values in turn, and last with them all.

    A list of quantizers has one for each of those.
    """

    def __init__(self, data: FoldedSeries) -> None:
        self._data, self.cells = data, [_Cells(data, fitting) for fitting in data.fittings]

    def _messages(self, quantizer: Quantizer) -> np.ndarray:
        readings = self._data.series.readings
        return quantizer.encode(readings, self._data.stream("dither").random(readings.shape))

    def _validated(self, sent: list[np.ndarray], params: np.ndarray) -> np.ndarray:
        """Return each step's mean and variance by the fold that never saw its true value."""
        both = np.empty((2, *self._data.points.shape))
        for held, cells, messages in zip(self._data.folds, self.cells, sent, strict=False):
            both[:, held] = cells.estimates(messages, params)[:, held]
        return both

    def tuned(self, quantizers: list[Quantizer], params: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the least validated MSE, and the hyperparameters that give it."""
        sent = list(map(self._messages, quantizers))

        def error(params: np.ndarray) -> float:
            return self._data.mse(self._validated(sent, params)[0])

        params = pattern_search(error, params, self.bounds, range(len(params)), [math.log(3)])
        return error(params), params

    def finished(self, quantizers: list[Quantizer], params: np.ndarray) -> TrainingResult:
        """Fit to all the rows, and widen the variance until it covers validation's errors."""
        sent, data = list(map(self._messages, quantizers)), self._data
        means, variances = self._validated(sent, params)
        squares = data.scale.squares(means, data.points)
        uncovered = np.quantile(squares / 4 - variances, COVERED, 0)
        lacking = np.maximum((squares - variances).mean(0), uncovered).clip(0)
        rule, motion = self.cells[-1].rule(sent[-1], params)
        rule = rule.widened(tensor(lacking, CPU))
        design = FilterDesign(data.scale, quantizers[-1], rule, motion=motion)
        return TrainingResult(design, mse=data.mse(means))


class CellSearch(CellSchedule):
    """The search for a measured filter.

    Edges are searched anew in each fold, so validation shows what their freedom is worth.
    """

    def __init__(self, data: FoldedSeries, checkpoint: Checkpoint) -> None:
        self._data, self._checkpoint, self._size = data, checkpoint, data.scheme.num_messages
        self._short = data.thinned(self.searched_steps)
        self._fitting = self._short.fittings
        readings = np.ma.masked_invalid(data.series.readings[data.known])
        lows, highs = readings.min(0).filled(0), readings.max(0).filled(1)
        self._ranges = np.array([lows, np.where(highs > lows, highs, lows + 1)])

    def _readings(self, fitting: np.ndarray) -> list[np.ndarray]:
        """Return each sensor's readings at those steps or, if they tell nothing, its range."""
        columns = self._short.series.readings[self._short.known][fitting].T
        kept = zip((x[np.isfinite(x)] for x in columns), self._ranges.T, strict=True)
        return [x if len(x) and np.ptp(x) else ends for x, ends in kept]

    def _own_cuts(self, fitting: np.ndarray) -> list[Edges]:
        return [lloyd_edges(readings, self._size) for readings in self._readings(fitting)]

    def _quantizer(self, groups: list[Edges]) -> Quantizer:
        lows, highs = np.array([widened(*ends) for ends in self._ranges.T]).T
        return Quantizer.of_edges(self._data.scheme, groups, lows, highs)

    def _moved(self, readings: np.ndarray) -> Iterator[Edges]:
        """Yield the own cuts, slid along the readings."""
        own, points = lloyd_edges(readings, self._size), lloyd_max(readings, 8)
        for place in np.r_[points[1:-1], (points[1:] + points[:-1]) / 2]:
            shift = (place - own.positions.mean()) / len(own.positions)
            yield Edges(own.positions + shift, own.messages)

    def _search(self, fitting: np.ndarray, params: np.ndarray) -> State:
        """Return the own cuts, each moved to where the filter does best."""
        short, columns, groups = self._short, self._readings(fitting), self._own_cuts(fitting)
        cells, readings = _Cells(short, fitting), short.series.readings.T
        sent = np.column_stack(list(map(_sent, groups, readings)))

        def error() -> float:
            return float(np.square(cells.estimates(sent, params)[0] - short.points)[fitting].sum())

        best, order = error(), short.stream("sensors").permutation(len(columns)).tolist() * 2
        tries = ((sensor, edges) for sensor in order for edges in self._moved(columns[sensor]))
        for sensor, edges in itertools.islice(tries, short.s.scaled(self.most_tries)):
            before, sent[:, sensor] = sent[:, sensor].copy(), _sent(edges, readings[sensor])
            if (score := error()) < (1 - self.least_gain) * best:
                best, groups[sensor] = score, edges
            else:
                sent[:, sensor] = before
        quantizer = self._quantizer(groups)
        return {name: tensor(np.array(getattr(quantizer, name)), CPU) for name in STORED}

    def _searched(self, params: np.ndarray) -> list[Quantizer]:
        """Return a quantizer for each fold, and one for all the rows."""
        states = [
            self._checkpoint.once(f"cells {fold}", self._search, fitting, params)
            for fold, fitting in enumerate(track(self._fitting, "searching", "fold"))
        ]
        parts = ([list(array(state[name])) for name in STORED] for state in states)
        return [Quantizer(self._data.scheme, knots, controls) for knots, controls in parts]

    def ranked(self, memoryless: Quantizer, to_beat: float = math.inf) -> Iterator[TrainingResult]:
        """Yield the designs that are searched and that of ``memoryless``, the best first.

        Edges are not searched if the user gave them, or if the MSE ``to_beat`` is out of reach.
        """
        folds, params, models = _Folds(self._data.thinned(self.tuned_steps)), self.start, []

        def validated(quantizers: list[Quantizer], penalty: float) -> Validated:
            mse, tuned = folds.tuned(quantizers, params)
            return Validated((quantizers, tuned), mse, penalty)

        if not self._data.s.quantizer_file:
            own = [self._quantizer(self._own_cuts(fitting)) for fitting in self._fitting]
            mse, params = folds.tuned(own, params)
            models.append(validated(own, 0))
            if mse < self.most_gain * to_beat:
                models.append(validated(self._searched(params), self.moved_penalty))
        models.append(validated([memoryless] * len(self._fitting), self.memoryless_penalty))
        whole = _Folds(self._data)
        while models:
            best = select(models)
            models = [each for each in models if each is not best]
            yield whole.finished(*best.model)
