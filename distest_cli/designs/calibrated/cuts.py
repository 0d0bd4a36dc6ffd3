"""Edges for measured sensors: each one's own cut, and a search that moves and adds cuts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np

from distest_cli.designs.calibrated.cut_gains import Gain, linear_gain, pattern_gain, shared_gain
from distest_cli.designs.calibrated.rules import FEW_PATTERNS, MOST_PATTERNS
from distest_cli.designs.calibrated.task import Fit, Task
from distest_cli.models.channel import Faults
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.calibration.axis import RankAxis
from distest_cli.sources.calibration.response import Augmentation
from distest_cli.sources.rows import Rows, widened
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import flip_matrix
from distest_cli.theory.lloyd import lloyd_edges


class CutSchedule:
    most_rows, most_values = 20_000, 200_000  # searched on; a value is a row's sensor's message
    # Every trial of a shared quantizer visits every row, so those are fewer: the first number over
    # the square of the sensors, plus the second.
    shared_rows, least_rows = 40_000, 1000
    faulty_repeats = 4  # of few rows, each with other messages lost or flipped
    stretches = 96  # random ones, given another message in one move
    restart_draws = 256  # random assignments, of which the best restarts a group
    # Random restarts times groups: in a fold, and in the last fit.
    restarts, shared_restarts = (4, 48), (6, 12)
    sweeps = 8  # through the sensors, at most
    most_moves = 200  # in one descent, which ends the sweeps early for many sensors
    settled = 0.002  # the share of the MSE that a sweep must save to earn another
    edge_penalty = 0.015  # the share of the MSE that one more edge in every sensor must save
    many_indicators = 24  # beyond which a search is slow, and sensors outnumber the cuts that pay
    rows_a_pattern = 2  # with fewer, a search on patterns only learns the rows by heart


def _quantizer(task: Task, groups: list[Edges]) -> Quantizer:
    parts = [task.ranges[task.columns(group, len(groups))] for group in range(len(groups))]
    low, high = np.array([widened(part.min(), part.max()) for part in parts]).T
    return Quantizer.of_edges(task.scheme, groups, low, high)


def own_cuts(task: Task, rows: Rows, groups: int) -> Quantizer:
    """Return the Lloyd–Max quantizer of each group's own readings."""
    edges = []
    for group in range(groups):
        readings = rows.readings[:, task.columns(group, groups)]
        if np.isnan(readings).all():  # possible in a fold, if a sensor was seldom there
            readings = task.ranges[group]
        edges.append(lloyd_edges(readings, task.scheme.num_messages))
    return _quantizer(task, edges)


def _places(readings: np.ndarray, spacing: int) -> np.ndarray:
    """Return where a cut may go: midway between readings, so that it keeps clear of both."""
    values = np.unique(readings)
    if len(values) < 2:
        return values
    above = np.searchsorted(values, RankAxis.over(readings).knots[::spacing]).clip(
        1, len(values) - 1
    )
    return np.unique((values[above - 1] + values[above]) / 2)


def _edge_counts(assignments: np.ndarray) -> np.ndarray:
    return np.count_nonzero(assignments[..., 1:] != assignments[..., :-1], -1)


def _neighbours(assignment: np.ndarray, num_messages: int, rng: np.random.Generator) -> np.ndarray:
    """Return the assignment itself, every shift of one edge, and some stretches assigned anew."""
    size = len(assignment)
    bounds = np.r_[0, np.flatnonzero(np.diff(assignment)) + 1, size]
    stretches = [(0, 0, 0)]
    for low, edge, high in zip(bounds, bounds[1:], bounds[2:], strict=False):
        stretches += [(start, edge, assignment[edge]) for start in range(low, edge)]
        stretches += [(edge, end + 1, assignment[edge - 1]) for end in range(edge, high)]
    # Ends drawn beyond the range make stretches that reach its ends, which costs only one edge.
    count = CutSchedule.stretches
    ends = np.sort(rng.integers(-size // 4, size + size // 4 + 1, (count, 2)))
    drawn = np.c_[ends, rng.integers(num_messages, size=count)]
    starts, stops, messages = np.r_[stretches, drawn].T
    bins = np.arange(size)
    inside = (bins >= starts[:, None]) & (bins < stops[:, None])
    return np.where(inside, messages[:, None], assignment)


def _random_assignments(
    size: int, num_messages: int, most_edges: int, rng: np.random.Generator
) -> np.ndarray:
    """Return random assignments, which let a sensor take up another job."""
    count = CutSchedule.restart_draws
    turns = np.zeros((count, size + size // 4), dtype=int)  # those beyond the end are unused
    places = rng.integers(turns.shape[1], size=(count, most_edges))
    np.put_along_axis(turns, places, rng.integers(1, num_messages, places.shape), 1)
    return turns[:, :size].cumsum(1) % num_messages


@dataclass(frozen=True)
class _Assignments:
    """Each group's assignment, and the MSEs on the way to them."""

    groups: list[np.ndarray]
    losses: list[float]

    @property
    def cost(self) -> float:
        edges = np.mean([_edge_counts(assignment) for assignment in self.groups])
        return float(np.log(self.losses[-1]) + CutSchedule.edge_penalty * edges)


_COST = attrgetter("cost")


class _CutSearch(CutSchedule):
    """A coordinate descent.

    It improves one group at a time, with the others fixed and fusion refitted for every trial.
    """

    def __init__(
        self, task: Task, groups: int, rows: Rows, rng: np.random.Generator, spacing: int
    ) -> None:
        self._task, self._num_messages, self._rng = task, task.scheme.num_messages, rng
        shared = groups < task.k_f
        most = self.shared_rows // task.k_f**2 + self.least_rows if shared else self.most_rows
        rows = rows.thinned(most := min(most, self.most_values // task.indicators))
        repeats = min(self.faulty_repeats, most // len(rows)) if task.faulty else 1
        readings, points = (
            np.tile(x, (repeats, 1)) for x in (task.filled(rows), task.points(rows))
        )
        self._columns = [readings[:, group::groups] for group in range(groups)]
        self._points = points - points.mean(0)
        self._places = [_places(columns, spacing) for columns in self._columns]
        self._messages = np.empty(readings.shape, dtype=int)
        patterns = self._num_messages**task.k_f
        tabulated = patterns <= np.clip(
            len(rows) / self.rows_a_pattern, FEW_PATTERNS, MOST_PATTERNS
        )
        self._gain: Callable[..., Gain] = pattern_gain if tabulated else linear_gain
        self._gain = shared_gain if shared else self._gain
        # Sensors fail as often as in the table, so that no design leans on one of them.
        silence = task.silence(np.isnan(rows.readings).mean(0))
        faults = Faults.drawn(readings.shape, task.scheme.bits, task.link, rng, np.asarray(silence))
        self._symbols = self._num_messages + int(faults.lost.any())
        self._flipped, binned = faults.flips * ~faults.lost, faults.flips
        if (
            task.link.flip_prob and self._gain is linear_gain
        ):  # its work grows as the square of the bins
            matrix = flip_matrix(self._num_messages, task.link.flip_prob)
            self._gain, binned = partial(linear_gain, flips=matrix), np.zeros_like(binned)
        self._flipped = self._flipped * (binned == 0)  # the flips that the bins do not show
        self._flips, flips = np.unique(binned, return_inverse=True)
        self._bins = []
        for group, (places, columns) in enumerate(zip(self._places, self._columns, strict=True)):
            own, size = np.s_[:, group::groups], len(places) + 1
            bins = places.searchsorted(columns, "right") + size * flips[own]
            self._bins.append(np.where(faults.lost[own], size * len(self._flips), bins))

    def _as_received(self, assignments: np.ndarray) -> np.ndarray:
        """Return assignments with their bins again for each way to flip, and one for silence."""
        silence = np.full_like(assignments[..., :1], self._num_messages)
        return np.concatenate([*(assignments ^ mask for mask in self._flips), silence], -1)

    def assigned(self, groups: list[Edges]) -> _Assignments:
        """Return the assignments nearest to some edges."""
        assignments = []
        for edges, places in zip(groups, self._places, strict=True):
            nearest = np.abs(places - edges.positions[:, None]).argmin(1)
            assignments.append(edges.messages[nearest.searchsorted(np.arange(len(places) + 1))])
        return _Assignments(assignments, [])

    def staggered(self) -> _Assignments:
        """Return cuts that together split the readings evenly: right for alike, quiet sensors."""
        columns = [part[:, 0] for part in self._columns]
        sensors, lead, groups = len(columns), columns[0] - columns[0].mean(), []
        for index, column in enumerate(columns):
            cuts_in_all = sensors * (self._num_messages - 1)
            shares = np.arange(index + 1, cuts_in_all + 1, sensors) / (cuts_in_all + 1)
            cuts = np.quantile(column, shares if column @ lead >= 0 else 1 - shares[::-1])
            groups.append(Edges(cuts, np.arange(self._num_messages)))
        return self.assigned(groups)

    def fit(self, assignments: _Assignments) -> Fit:
        groups = []
        for assignment, places in zip(assignments.groups, self._places, strict=True):
            changes = np.flatnonzero(np.diff(assignment))
            groups.append(Edges(places[changes], assignment[np.r_[0, changes + 1]]))
        return Fit(_quantizer(self._task, groups), assignments.losses)

    def _move(self, groups: list[np.ndarray], group: int, trials: np.ndarray) -> float:
        """Give ``group`` the best of the assignments, and return the MSE then."""
        count, whole = len(groups), self._as_received(trials)
        others = np.delete(self._messages ^ self._flipped, np.s_[group::count], 1)
        gain = self._gain(self._points, others, self._bins[group], whole.shape[1], self._symbols)
        total = np.square(self._points).sum() + 1e-12
        risks = (total - gain(whole)).clip(1e-9 * total)
        best = (np.log(risks) + self.edge_penalty / count * _edge_counts(trials)).round(6).argmin()
        groups[group] = trials[best]
        self._messages[:, group::count] = whole[best][self._bins[group]]
        return float(risks[best]) / len(others)

    def descend(self, start: _Assignments, most_edges: int, restart: bool = False) -> _Assignments:
        """Return a local optimum. With a ``restart``, one group is first reset at random."""
        groups, losses, count = list(start.groups), list(start.losses), len(start.groups)
        for group, (assignment, bins) in enumerate(zip(groups, self._bins, strict=True)):
            self._messages[:, group::count] = self._as_received(assignment)[bins]
        order, before = self._rng.permutation(count), np.inf
        if restart:
            size = len(groups[order[-1]])
            self._move(
                groups,
                order[-1],
                _random_assignments(size, self._num_messages, most_edges, self._rng),
            )
        for _ in range(self._task.search.scaled(min(self.sweeps, -(-self.most_moves // count)))):
            for group in order:
                trials = _neighbours(groups[group], self._num_messages, self._rng)
                edges = _edge_counts(trials)
                loss = self._move(groups, group, trials[edges <= max(most_edges, edges[0])])
            losses.append(loss)
            if loss > (1 - self.settled) * before:
                break
            before = loss
        return _Assignments(groups, losses)


@dataclass(frozen=True)
class MovedCuts(CutSchedule):
    """A quantizer for each group, as nested candidates with more and more edges."""

    task: Task
    groups: int
    augmentation: Augmentation | None

    def fits(self, rows: Rows, rng: np.random.Generator, last: bool) -> Iterator[Fit]:
        task, size = self.task, self.task.scheme.num_messages
        shared = self.groups < task.k_f  # then a trial costs as the square of the places, or worse
        search = _CutSearch(task, self.groups, rows, rng, spacing=2 if shared and not last else 1)
        ends = [search.assigned(own_cuts(task, rows, self.groups).edges or []), search.staggered()]
        # The most edges of each candidate. One quantizer that must serve several sensors needs more
        # of them, and has many more local optima.
        own = [size, 2 * size, 4 * size]
        limits = [size - 1, *([2 * size - 2, 2 * size] if shared else own)]
        restarts = self.restarts[last] // max(self.groups, 2)
        if shared:
            restarts = self.shared_restarts[last] // self.groups
        if task.indicators > self.many_indicators:
            limits = limits[: 1 + (task.indicators < 2 * self.many_indicators)]
            yield search.fit(ends[1])
        for most_edges in limits:
            best = min((search.descend(end, most_edges) for end in ends), key=_COST)
            for _ in range(task.search.scaled(restarts)):
                best = min(best, search.descend(best, most_edges, restart=True), key=_COST)
            ends = [best]
            yield search.fit(best)
