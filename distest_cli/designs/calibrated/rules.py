"""Fusion rules for a wide table, fitted to the messages that its rows would send."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor
from torch.nn.functional import pad

from distest_cli.base.devices import array, tensor, tensor_like
from distest_cli.designs.calibrated.task import Task
from distest_cli.designs.paper.method import bound
from distest_cli.evaluation.alternatives import binned_means
from distest_cli.models.channel import Faults
from distest_cli.models.fusion import Fusion, LinearFusion, PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.objective import Counts, Objective
from distest_cli.search.optimisers import Loss
from distest_cli.sources.calibration.axis import POINTS, RankAxis, pooled_source
from distest_cli.sources.rows import Rows
from distest_cli.theory.counts import tally
from distest_cli.theory.law import MessageLaw, flip_matrix
from distest_cli.theory.lloyd import totals_by

Rule = Callable[[], Fusion]

MOST_PATTERNS = 1024
FEW_PATTERNS = 16  # up to which a table of them leaves nothing for a smoother rule to gain
RIDGES = (1.0, 10.0)  # on each message's effect, in rows
SHRINKS = (0.3, 10.0)  # rows' worth of trust in the linear estimate of a pattern
NEIGHBOURHOODS = (1 / 200, 1 / 30)  # shares of the rows that shape the law at one node
TRUSTS = (1.0, 0.5)  # powers of the likelihood, which takes the sensors as independent
SPLITS = 8  # halvings of the rows into cells, which are the nodes of a smooth law
GAP_ROWS = 20.0  # rows' worth of trust that a sensor is silent as often at one node as at any
DITHERS = 10  # trials made of each row, if the quantizer dithers or bits flip
MOST_VALUES = 2_000_000  # trials × sensors × messages
STEP_ENTRIES = 250_000  # rows × patterns, or rows × indicators, in one step
LEAST_ROWS = 1000  # in a step, whatever it costs
RIDGE = 1e-4
RARE_GAPS = 0.01  # a share of missing readings that is not worth designing for
TEMPERINGS = (0.0, 1 / 60, 1 / 12, 1 / 3)


class Messages:
    """The messages of some rows, and every rule that can be fitted to them."""

    def __init__(
        self, task: Task, rows: Rows, quantizer: Quantizer, rng: np.random.Generator
    ) -> None:
        self._task, self._num_messages, self._sensors = task, task.scheme.num_messages, task.k_f
        most = MOST_VALUES // (self._sensors * self._num_messages)
        rows = rows.thinned(most)
        self._rows = len(rows)
        repeats = (
            1
            if quantizer.edges and not task.link.flip_prob
            else int(np.clip(most // len(rows), 1, DITHERS))
        )
        self._worth = 1 / repeats
        readings = np.tile(task.filled(rows), (repeats, 1))
        self._messages = quantizer.encode(readings, rng.random(readings.shape))
        self._points = np.tile(task.points(rows), (repeats, 1))
        self._shape = task.scale.to_unit(rows.truth[:1]).shape[1:]
        self._counts = tally(self._messages, self._sensors, self._num_messages).astype(float)
        faults = Faults.drawn(readings.shape, task.scheme.bits, task.link.losing(0), rng)
        self._flipped = faults(self._messages) if task.link.flip_prob else None
        self._gaps = np.tile(np.isnan(rows.readings), (repeats, 1))
        self._linear, self._cells = cache(self._fit_linear), cache(self._fit_cells)

    def rules(self) -> list[Rule]:
        """Return the rules that suit this many sensors, the plainest first."""
        patterns, rules = self._num_messages**self._sensors, list[Rule]()
        if patterns <= MOST_PATTERNS:
            rules += [partial(self._patterns, shrink) for shrink in SHRINKS]
        if patterns > FEW_PATTERNS:
            rules += [partial(self._linear, ridge, True) for ridge in RIDGES]
            rules += [partial(self._smooth, n, trust) for n in NEIGHBOURHOODS for trust in TRUSTS]
        return rules

    def _tensor(self, values: np.ndarray) -> Tensor:
        return tensor(values, self._task.device)

    def _as_nodes(self, points: np.ndarray) -> Tensor:
        return self._tensor(points.reshape(len(points), *self._shape))

    def _fit_linear(self, ridge: float, received: bool = True) -> LinearFusion:
        """Fit to the messages as they are ``received``, or else as they are sent."""
        size, counts = self._points.shape[1], self._counts
        if received and self._flipped is not None:
            counts = tally(self._flipped, self._sensors, self._num_messages).astype(float)
        values = np.c_[self._points, counts[..., 1:].reshape(len(self._points), -1)]
        mean = values.mean(0)
        covariance = (values - mean).T @ (values - mean) / len(values)
        covariance[size:, size:] += np.eye(len(mean) - size) * ridge / self._rows / 4
        slopes = np.linalg.solve(covariance[size:, size:], covariance[size:, :size])
        scores = mean[:size] + (values - mean)[:, size:] @ slopes
        bins = int(np.clip(self._rows // 40, 4, 48))
        curves = [_curve(*pair, bins) for pair in zip(scores.T, self._points.T, strict=True)]
        curve = np.reshape(curves, (*self._shape, 3, -1))
        return LinearFusion(self._sensors, *map(self._tensor, (mean, covariance, curve)))

    def _patterns(self, shrink: float) -> PosteriorFusion:
        """Return the mean true value of each pattern, drawn towards its linear estimate.

        Each pattern is a node, so a missing sensor is summed out.
        """
        shape = (self._num_messages,) * self._sensors
        patterns = np.indices(shape).reshape(self._sensors, -1).T
        counts = self._tensor(tally(patterns, self._sensors, self._num_messages))
        base, base_variance = (
            array(part).reshape(len(patterns), -1)
            for part in self._linear(RIDGES[0], not self._task.link.flip_prob).with_variance(counts)
        )
        index = np.ravel_multi_index(tuple(self._messages.T), shape)

        def totals(values: np.ndarray) -> np.ndarray:
            return self._worth * totals_by(index, values, len(patterns))

        sizes = totals(np.ones((len(index), 1)))
        means = (totals(self._points) + shrink * base) / (sizes + shrink)
        prior_rows = max(shrink, 1)  # a pattern seen once has no spread of its own to show
        spread = totals((self._points - means[index]) ** 2) + prior_rows * base_variance
        weights = (sizes[:, 0] + 1 / len(patterns)) / (self._rows + 1)
        probs = counts.transpose(0, 1).clamp_min(1e-20)
        law = MessageLaw(self._as_nodes(means), self._tensor(weights), probs)
        law = self._as_received(law, totals(self._gaps), sizes, 1)
        return PosteriorFusion(law, self._as_nodes(spread / (sizes + prior_rows)))

    def _as_received(
        self, law: MessageLaw, gaps: np.ndarray, sizes: np.ndarray, trust: float
    ) -> MessageLaw:
        """Return the law after the link, from each node's rows and their gaps [nodes, sensors].

        Where losses are expected, silence is a symbol too: a sensor may be silent more often at
        some nodes. The weights then take in the chance that all are silent, and each message
        counts by its odds against silence. A table's own gaps alone are not trusted so far, as one
        unforeseen loss would then mislead.
        """
        law = law.received(self._task.link)
        if not (self._task.link.failure_prob and self._gaps.any()):
            return law
        usual = GAP_ROWS * self._gaps.mean(0)
        silence = self._tensor(
            self._task.silence((gaps + usual) / (sizes + GAP_ROWS)).clip(0, 0.999)
        )
        logs = trust * silence.log().sum(1)
        weights = law.weights * (logs - logs.max()).clamp_min(-600).exp()
        return MessageLaw(law.nodes, weights, law.probs * (1 / silence - 1).T[..., None])

    def _fit_cells(self) -> tuple[np.ndarray, ...]:
        """Return the sizes, mean points, variances and message counts of equally full cells."""
        points, cells = self._points, np.zeros(len(self._points), dtype=int)
        for _ in range(min(SPLITS, len(points).bit_length() - 1)):
            sizes = np.bincount(cells)[:, None]
            offsets = points - (totals_by(cells, points) / sizes)[cells]
            widest = totals_by(cells, offsets**2).argmax(1)[cells]
            order = np.lexsort([offsets[np.arange(len(points)), widest], cells])
            places = np.argsort(order) - (sizes.cumsum() - sizes[:, 0])[cells]
            cells = 2 * cells + (2 * places >= sizes[cells, 0])
        sizes = np.bincount(cells)[:, None]
        means = totals_by(cells, points) / sizes
        variances = totals_by(cells, (points - means[cells]) ** 2) / sizes
        counts = np.c_[self._counts.reshape(len(cells), -1), self._gaps]
        return sizes[:, 0], means, variances, totals_by(cells, counts)

    def _smooth(self, share: float, trust: float) -> PosteriorFusion:
        """Return the posterior mean under each sensor's message frequencies near each cell."""
        sizes, means, variances, counts = self._cells()
        squares = cdist(means, means, "sqeuclidean")
        widths = np.sort(squares, 1)[:, [math.ceil(share * (len(means) - 1))]]
        near = np.exp((squares / (-2 * widths.clip(1e-6))).clip(-30)) @ counts
        near, gaps = np.split(near * self._worth, [-self._sensors], 1)
        near = near.reshape(len(means), self._sensors, -1)
        rows, near = near.sum(2), near + 1 / self._num_messages
        probs = self._tensor(near / near.sum(2, keepdims=True)).transpose(0, 1)
        law = MessageLaw(self._as_nodes(means), self._tensor(sizes / sizes.sum()), probs)
        law = self._as_received(law, gaps, rows, trust)
        return PosteriorFusion(law, self._as_nodes(variances), (1 / trust - 1) / self._sensors)


def _curve(score: np.ndarray, truth: np.ndarray, bins: int) -> np.ndarray:
    """Return [3, bins + 2]: scores, and the mean and variance of the truth at each."""
    points, means = binned_means(score, truth, bins=bins)
    # Beyond the outer bins the curve goes on with the linear estimate's own slope.
    means = np.r_[means[0] + score.min() - points[0], means, means[-1] + score.max() - points[-1]]
    points = np.r_[score.min(), points, score.max()]
    errors = (truth - np.interp(score, points, means)) ** 2
    variances = np.interp(points, *binned_means(score, errors, bins=bins))
    curve = np.stack([np.maximum.accumulate(points), means, variances])
    return np.pad(curve, ((0, 0), (0, bins + 2 - len(points))), "edge")


def _pattern_risk(points: Tensor, probs: Tensor) -> Tensor:
    """Return the MSE of each pattern's mean, from probabilities [sensors, messages, rows]."""
    halves = []
    for part in probs.tensor_split(2):  # the sum over rows is then one matrix product
        joint = probs.new_ones(1, probs.shape[2])
        for sensor in part:
            joint = (joint[:, None] * sensor).flatten(0, 1)
        halves.append(joint)
    powers = pad(points.T, (0, 0, 1, 0), value=1.0)
    sums = (powers[:, None] * halves[1]) @ halves[0].T
    return (points.square().sum() - (sums[1:].square() / (sums[0] + 1e-6)).sum()) / len(points)


def _linear_risk(points: Tensor, probs: Tensor, lost: float) -> Tensor:
    """Return the MSE of the best linear estimate from the messages' indicators, with dither.

    A ``lost`` message's indicators are taken at their means, which acts as more dither.
    """
    ones = probs[:, 1:]
    mean = ones.mean(2)
    centred = (ones - mean[..., None]).flatten(0, 1)
    dither = torch.diag_embed(mean + RIDGE) - ones @ ones.mT / len(points)
    if lost:
        dither = dither + lost / (1 - lost) * (mean.diag_embed() - mean[..., None] * mean[:, None])
    gram = (centred @ centred.T / len(points) + torch.block_diag(*dither)).double()
    cross = (centred @ points / len(points)).double()
    return points.square().sum(1).mean() - (cross * torch.linalg.solve(gram, cross)).sum()


def row_risk(task: Task, axes: list[RankAxis], linear: bool, rows: Rows, most_rows: int) -> Loss:
    """Return the risk as a function of controls [groups, POINTS, controls].

    Sensor i reads column i. Fusion is a table of message patterns, or else ``linear``.
    """
    sensors, num_messages, groups = task.k_f, task.scheme.num_messages, len(axes)
    gaps = task.silence(float(np.isnan(rows.readings).mean()))
    with_gaps = not linear and gaps > RARE_GAPS and (num_messages + 1) ** sensors <= MOST_PATTERNS
    width = sensors * num_messages if linear else 4 * (num_messages + with_gaps) ** -(-sensors // 2)
    rows = rows.thinned(int(np.clip(STEP_ENTRIES // width, LEAST_ROWS, most_rows)))
    points = tensor(task.points(rows) - task.points(rows).mean(0), task.device).float()
    places = np.stack([axes[i % groups](column) for i, column in enumerate(task.filled(rows).T)])
    places = (places + 1) / 2 * (POINTS - 1)
    left = np.minimum(places.astype(np.int64), POINTS - 2)
    share = tensor((places - left).ravel(), task.device).float()
    cells = left + np.arange(sensors)[:, None] % groups * POINTS
    index = torch.from_numpy(cells.ravel()).to(task.device).expand(num_messages, -1)

    def risk(controls: Tensor) -> Tensor:
        table = task.scheme.message_probs(controls).flatten(0, 1).T
        if task.link.flip_prob:
            table = tensor_like(flip_matrix(num_messages, task.link.flip_prob), table) @ table
        probs = table.gather(1, index).lerp(table[:, 1:].gather(1, index), share)
        probs = probs.view(num_messages, sensors, -1).transpose(0, 1)
        if with_gaps:
            probs = pad(probs * (1 - gaps), (0, 0, 0, 1), value=gaps)
        if linear:
            return _linear_risk(points, probs, task.link.failure_prob)
        return _pattern_risk(points, probs)

    return risk


class SharedLaw:
    """All sensors share one measured law.

    That law is known only roughly at a true value that was not measured, so many sensors are
    worth no more than 1 / tempering. A quantizer is designed for that smaller number.
    """

    def __init__(self, task: Task, rows: Rows, axis: RankAxis) -> None:
        self._task, self._axis, self._rows = task, axis, len(rows)
        self.source = pooled_source(rows, axis, task.scale, task.device)

    def risk(self, groups: int, tempering: float, rng: np.random.Generator) -> Loss:
        sensors, source = self._task.k_s, self.source.single_precision()
        worth = max(groups, round(sensors / (1 + tempering * sensors)))
        objective = Objective(
            source, self._task.scheme, (worth,), self._task.link, most_listed=1000
        )
        counts = Counts(replace(objective, draws=512, negligible=None), groups, rng)
        return lambda controls: bound(objective.law(controls), counts)

    def rules(self, quantizer: Quantizer) -> list[Rule]:
        source = self.source
        probs = source.matrix @ tensor(quantizer(self._axis.knots), self._task.device)
        # A message that no training row gave is rare, not impossible.
        law = MessageLaw(source.nodes, source.weights, probs).flipped(min(0.01, 1 / self._rows))
        law = law.received(self._task.link)
        spread = torch.zeros_like(law.nodes)
        return [partial(PosteriorFusion, law, spread, tempering) for tempering in TEMPERINGS]
