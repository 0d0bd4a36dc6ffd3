"""Search for send_rate, and for its baselines: plain send-on-delta, and periodic sending."""

import itertools
import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.designs.differential.coder import ONE, Coder
from distest_cli.designs.differential.decoder import Decoder
from distest_cli.designs.differential.receiver import ReceiverSearch
from distest_cli.designs.differential.regression import linear
from distest_cli.designs.send_on_delta.design import HoldingDecoder, SendOnDeltaDesign
from distest_cli.designs.send_on_delta.sender import MOST_AGE, RULES, TOKEN, Sender
from distest_cli.models.design import Design
from distest_cli.search.hyperparameters import pattern_search
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.theory.angles import short_way

# Each one's start and bounds; the search moves their logarithms. The threshold is that at a half
# empty bucket, against the one that would just meet the budget. The heartbeat is in mean intervals
# between messages. The last two are a value's drift in one such interval, against its usual change.
HYPERPARAMETERS = {
    "smoothing": (1.0, 0.01, 1.0),
    "threshold": (1.0, 0.1, 10.0),
    "slope": (4.0, 0.5, 12.0),
    "heartbeat": (4.0, 1.0, 4.0),
    "repeat": (0.03, 0.01, 0.8),
    "stale": (0.1, 0.001, 30.0),
    "overdue": (1.0, 0.1, 30.0),
}
START, *_BOUNDS = np.log(list(HYPERPARAMETERS.values())).T
BOUNDS = np.array(_BOUNDS)
BYTE = 8
LEAST_MESSAGES = 5  # of a sensor in the whole series, of which a fifth is held out


class SendingSchedule:
    tuned_values, least_steps, most_steps = 400_000, 4000, 40_000
    moves = (0.8, 0.2)  # of a hyperparameter's logarithm
    smoothings, thresholds = (1.0, 0.5, 0.2, 0.05), (1.0, 1.3, 1.8)  # that the baselines try
    slopes = (4.0, 0.5)  # to start from: bursts need a steep one, and a steady pace does not
    bisections, octaves = 8, 16  # for a threshold, below a reading's standard deviation times 4
    # Shares of the readings that may lie beyond the cells at each end. The range is instead widened
    # at each end, for readings to come, if that costs less than this share of their variance.
    clipped, widening, widening_cost = (0.0, 0.001, 0.01, 0.05), 0.25, 1e-3


class SendingSearch(SendingSchedule, ReceiverSearch):
    """The search for senders of so many ``bits``, at no more than this ``rate``."""

    design_class = SendOnDeltaDesign

    def __init__(self, task: TrainingTask, rate: float, bits: int, gap: int = 1) -> None:
        data = replace(task.folds, s=replace(task.settings, bits=bits, scheme="onehot"))
        super().__init__(task, data)
        self._rate, sensors = rate, data.series.readings.shape[1]
        steps = np.clip(self.tuned_values // sensors, self.least_steps, self.most_steps)
        self._short = data.thinned(max(int(steps), round(100 / rate)))
        blank = self._coders.blank
        rules = np.zeros(self._groups, RULES)
        counts = blank.counts(data.series.readings[data.known])
        for group, period in enumerate(blank.rules["period"]):
            own = counts[:, group :: self._groups].ravel()
            low, high = (
                (-(period // 2), period - period // 2)
                if period
                else self._span(own[np.isfinite(own)])
            )
            width = max(math.ceil((high - low) / 2**bits), 1)
            rules[group] = (low, low + width * 2**bits, period, width, *[0] * 5, int(rate * TOKEN))
        self._blank = Sender(data.scheme, blank.centres, blank.gains, rules, blank.real, gap)
        self._counts = self._blank.counts(self._short.taken[:, : self._groups])
        self._budget = cache(self._meeting_budget)
        lag, periods = min(round(1 / rate), len(self._counts) // 2), rules["period"]
        changes = map(short_way, (self._counts[lag:] - self._counts[:-lag]).T, periods)
        squares = np.ma.masked_invalid(np.square(list(changes))).mean(1).filled(0)
        self._moves = (squares * self._coders.units**2).clip(1e-6)

    def _span(self, counts: np.ndarray) -> tuple[int, int]:
        """Return the range in which equal cells err least, or a wider one if that costs little."""
        cells, counts = self._data.scheme.num_messages, counts if len(counts) else np.zeros(1)

        def error(ends: np.ndarray) -> float:
            beyond = np.square(counts - counts.clip(*ends)).mean()
            return float(beyond + (np.ptp(ends) / cells) ** 2 / 12)

        spans = [np.quantile(counts, [share, 1 - share]) for share in self.clipped]
        wide = spans[0] + self.widening * np.ptp(spans[0]) * np.array([-1, 1])
        best = min(spans, key=error)
        low, high = wide if error(wide) < error(best) + self.widening_cost * counts.var() else best
        return int(low), int(high)

    def _sender(self, octaves: np.ndarray | float, heartbeat: float, **shares: float) -> Sender:
        """``heartbeat`` is in mean intervals, and the threshold and any slope are in octaves."""
        rules = self._blank.rules.copy()
        rules["threshold"] = ONE * np.clip(octaves, 0, 28)
        rules["heartbeat"] = min(math.ceil(heartbeat / self._rate - 1e-9), MOST_AGE // 3)
        for name, share in shares.items():
            rules[name] = round(ONE * share)
        return replace(self._blank, rules=rules)

    def _meeting_budget(self, smoothing: float) -> np.ndarray:
        """Return each group's threshold, in octaves, at which it would use just its budget."""
        octaves, resets = (
            np.log2(4 * self._coders.spreads) - self.octaves / 2,
            self._short.series.resets,
        )
        for step in self.octaves / 4 / 2 ** np.arange(self.bisections):
            sender = self._sender(octaves, HYPERPARAMETERS["heartbeat"][2], smoothing=smoothing)
            sender.rules["rate"] = TOKEN  # so that the bucket never empties
            over = (sender.send(None, resets, self._counts) >= 0).mean(0) > self._rate
            octaves = octaves + np.where(over, step, -step)
        return octaves

    def _ends(self, params: np.ndarray) -> tuple[Coder, Decoder]:
        named = dict(zip(HYPERPARAMETERS, np.exp(params[0]).tolist(), strict=True))
        octaves = self._budget(round(named["smoothing"], 4)) + math.log2(named["threshold"])
        shares = {name: named[name] for name in ("smoothing", "slope", "repeat")}
        sender = self._sender(octaves - named["slope"] / 2, named["heartbeat"], **shares)
        drifts = np.outer(
            [1, named["stale"] * self._rate, named["overdue"] * self._rate], self._moves
        )
        return sender, HoldingDecoder(self._coders.units, drifts, self._links)

    def _plainest(self, senders: list[Sender]) -> Design:
        """Return the baseline with the sender that validates best."""
        data = self._short
        decoder = HoldingDecoder(self._coders.units, np.zeros((3, self._groups)), self._links)
        best = min(senders, key=lambda x: linear(self._run(data, x, decoder)[0], data).mse)
        return self._plain(best, decoder, averaged=True)

    def plain(self) -> Design:
        """Return send-on-delta with a fixed threshold, and a linear fit to the values' averages."""
        heartbeat, grid = (
            HYPERPARAMETERS["heartbeat"][2],
            itertools.product(self.smoothings, self.thresholds),
        )
        return self._plainest(
            [self._sender(self._budget(x) + math.log2(y), heartbeat, smoothing=x) for x, y in grid]
        )

    def periodic(self) -> Design:
        return self._plainest([self._sender(np.inf, 1, smoothing=x) for x in self.smoothings])

    def best(self) -> TrainingResult:
        error, starts = partial(self._linear_mse, self._short), []
        for tried in itertools.product(self.smoothings, [1.0], self.slopes):
            starts.append(np.r_[np.log(tried), START[len(tried) :]][None])
        start = min(starts, key=error)
        return self._best_of([pattern_search(error, start, BOUNDS, range(len(START)), self.moves)])


def baselines(task: TrainingTask) -> dict[str, Design]:
    """Beside a design that sends at every step, it sends bytes at the same mean bit rate."""
    return {"send_on_delta": SendingSearch(task, task.settings.bits / BYTE, BYTE).plain()}


def train(task: TrainingTask) -> TrainingResult:
    s, steps = task.settings, len(task.series or task.folds.series)
    assert s.send_rate
    rate = min(s.send_rate, 1 / s.send_gap)
    if rate * steps < LEAST_MESSAGES:
        raise InputError(
            f"{steps:,} steps are too few for a send rate of {rate:g}, which needs "
            f"{math.ceil(LEAST_MESSAGES / rate):,}; raise send_rate"
            + (", or lower send_gap" if rate < s.send_rate else "")
        )
    search = SendingSearch(task, rate, s.bits, s.send_gap)
    beside = {"send_on_delta": search.plain(), "periodic": search.periodic()}
    return task.validated(replace(search.best(), baselines=beside))
