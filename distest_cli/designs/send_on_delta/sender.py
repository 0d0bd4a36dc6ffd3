"""The sensor's end of send-on-delta, in whole numbers, so that C sends the very same messages."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from distest_cli.designs.differential.coder import MOST_COUNTS, ONE, Coder, part, step_size, wrapped
from distest_cli.designs.differential.decoder import WIDEST
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.theory.edges import Edges
from distest_cli.theory.loops.compiling import compiled

TOKEN, BUCKET = 1 << 24, 32  # one message in the bucket's whole numbers, and the messages it holds
SHORT = 0.75  # share of a bucket that is spent, from which a sensor holds changes back
RUN_IN = 2 * BUCKET  # messages' worth of steps, after which a bucket has forgotten its start
LONG = 50  # run-ins, in a series to whose budget a full bucket adds under 1%
MOST_AGE = 60_000  # steps, which a 16-bit counter can hold
NAMES = (
    "low",
    "high",
    "period",
    "width",
    "smoothing",
    "repeat",
    "threshold",
    "slope",
    "heartbeat",
    "rate",
)
RULES = np.dtype([(name, np.int64) for name in NAMES])
STATE = np.dtype(
    [(name, np.int64) for name in ("smooth", "spent", "age", "last", "before", "wait")]
)
MOST_OCTAVES = 28 * ONE  # of a threshold, which no distance then passes


@dataclass(frozen=True)
class Sender(Coder):
    """A send-on-delta encoder, with an entry in each array for each group of sensors.

    A message is the number of the cell that holds the smoothed reading. ``rules`` are in counts, or
    in shares and octaves of ``ONE``:

    - Cells of one ``width`` run from ``low`` to ``high``. An angle wraps at its ``period``.
    - ``smoothing`` is the factor of the moving average.
    - A sensor sends when its distance from the last message passes the ``threshold``. The distance
      from the message before that counts too, by the share ``repeat``, in case the last was lost.
    - Each message takes a token from a bucket, which ``rate`` refills at each step. The threshold
      rises by ``slope`` as the bucket empties.
    - It sends anyway after ``heartbeat`` steps of silence.

    Messages are at least ``gap`` steps apart. A real sensor starts with a full bucket, which would
    flatter a short series. So in training, and if ``steady``, the bucket is run in from empty.
    """

    gap: int = 1
    steady: bool = False

    STATE = STATE
    dtype, turns, fading = np.int16, 2, 0.0

    @classmethod
    def checked(cls, scheme: Scheme, units: np.ndarray, rules: np.ndarray) -> Self:
        table = np.ascontiguousarray(rules, np.int64).view(RULES).ravel()
        if not (
            units.shape == (2, len(table))
            and np.abs(rules).max() <= MOST_COUNTS
            and min(table[name].min() for name in NAMES[2:]) >= 0
            and min(table[name].min() for name in ("width", "heartbeat", "rate")) > 0
            and max(table["smoothing"].max(), table["repeat"].max()) <= ONE
            and table["heartbeat"].max() <= MOST_AGE
        ):
            raise ValueError("impossible rules")
        centres, gains = units.astype(float)
        return cls(scheme, centres, gains, table, units.dtype.type)

    @property
    def patience(self) -> int:  # type: ignore[override]
        """A sensor that misses two heartbeats in a row is taken to be absent."""
        return 2 * int(self.rules["heartbeat"].max()) + 1

    @property
    def quantizer(self) -> Quantizer:
        """A table with no edges, since the cells are equal and need none."""
        return Quantizer.of_edges(
            self.scheme, [Edges(np.empty(0), np.zeros(1, int))] * self.groups, 0, 1
        )

    def send(self, states: np.ndarray | None, resets: np.ndarray, counts: np.ndarray) -> np.ndarray:

        runs_in = states is None or (self.steady and resets[0])
        states = np.zeros(counts.shape[1], STATE) if states is None else states
        rules = self.rules, self.scheme.num_messages, self.gap
        run_in = RUN_IN * TOKEN // self.rules["rate"].min()
        if runs_in and len(counts) < LONG * run_in:
            states["spent"], steps = BUCKET * TOKEN, np.arange(-run_in, 0) % len(counts)
            send_changes(states, resets[steps], counts[steps], *rules)
            # A start needs its first message, and a first heartbeat that comes early.
            states["spent"] = states["spent"].clip(max=(BUCKET - 2) * TOKEN)
        return send_changes(states, resets, counts, *rules)

    def follow(
        self, states: np.ndarray | None, resets: np.ndarray, messages: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each sensor's last value in counts, and its age in steps, or MOST_AGE if none."""

        states = np.zeros(messages.shape[1], STATE) if states is None else states
        return hold(states, resets, messages, self.rules)

    def readings(self, levels: np.ndarray, beside: np.ndarray) -> np.ndarray:
        return np.where(beside < MOST_AGE, super().readings(levels, beside), np.nan)

    def table(self) -> pd.DataFrame:
        rules, gains = self.rules, self.gains
        least, most = (
            2 ** (x / ONE) / gains
            for x in (rules["threshold"], rules["threshold"] + rules["slope"])
        )
        return pd.DataFrame(
            {
                "group": np.arange(self.groups),
                "low": self.centres + rules["low"] / gains,
                "width": rules["width"] / gains,
                "smoothing": rules["smoothing"] / ONE,
                "least_threshold": least,
                "most_threshold": most,
                "repeat": rules["repeat"] / ONE,
                "heartbeat": rules["heartbeat"],
            }
        )


@compiled
def _value(rules: Any, place: int) -> int:
    """Return the middle of a cell. A state holds a message as its place: the message plus 1."""
    return rules.low + (place - 1) * rules.width + rules.width // 2


@compiled
def _is_due(rules: Any, state: Any, place: int) -> bool:
    if not state.last or state.age >= rules.heartbeat:
        return True
    if place == state.last and (place == state.before or not rules.repeat):
        return False
    gap = abs(wrapped(state.smooth - _value(rules, state.last), rules.period))
    gap += part(
        abs(wrapped(state.smooth - _value(rules, state.before), rules.period)), rules.repeat
    )
    octaves = rules.threshold + part(rules.slope, state.spent // (BUCKET * TOKEN // ONE))
    return gap > step_size(min(octaves, MOST_OCTAVES))


@compiled
def send_changes(
    states: np.ndarray,
    resets: np.ndarray,
    counts: np.ndarray,
    table: np.ndarray,
    cells: int,
    gap: int,
) -> np.ndarray:
    """Return the messages for readings [steps, sensors] in counts, and -1 where none is sent."""
    messages = np.full(counts.shape, -1, np.int16)
    for step in range(len(counts)):
        for sensor in range(len(states)):
            rules, state = table[sensor % len(table)], states[sensor]
            if resets[step]:
                state.smooth, state.age, state.last, state.before, state.wait = 0, 0, 0, 0, 0
            state.wait = max(state.wait - 1, 0)
            state.spent, state.age = max(state.spent - rules.rate, 0), min(state.age + 1, MOST_AGE)
            if math.isnan(counts[step, sensor]):
                continue
            news = wrapped(int(counts[step, sensor]) - state.smooth, rules.period)
            news = part(news, rules.smoothing) if state.last else news
            state.smooth = wrapped(state.smooth + news, rules.period)
            place = min(max(state.smooth - rules.low, 0) // rules.width, cells - 1) + 1
            if (
                not state.wait
                and state.spent <= (BUCKET - 1) * TOKEN
                and _is_due(rules, state, place)
            ):
                # First heartbeats are spread out, so that the sensors do not all send at once.
                state.age = 0 if state.last else sensor * rules.heartbeat // len(states)
                state.before, state.last = state.last if state.last else place, place
                state.spent, messages[step, sensor] = state.spent + TOKEN, place - 1
                state.wait = gap
    return messages


@compiled
def hold(
    states: np.ndarray, resets: np.ndarray, messages: np.ndarray, table: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what ``Sender.follow`` does."""
    values, ages = np.empty(messages.shape), np.empty(messages.shape)
    for step in range(len(messages)):
        for sensor in range(len(states)):
            rules, state = table[sensor % len(table)], states[sensor]
            state.last, state.age = 0 if resets[step] else state.last, min(state.age + 1, MOST_AGE)
            if messages[step, sensor] >= 0:
                state.last, state.age = messages[step, sensor] + 1, 0
            values[step, sensor] = _value(rules, state.last) if state.last else 0
            ages[step, sensor] = state.age if state.last else MOST_AGE
    return values, ages


@compiled
def held_back(
    state: np.ndarray,
    resets: np.ndarray,
    held: tuple[np.ndarray, np.ndarray],
    table: np.ndarray,
    gap: int,
    sizes: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """Return the share of the prior's variance that changes which are held back add at each step.

    The silence of a sensor that is short of tokens or of time says nothing, and its last change may
    well recur. That counts as far as it exceeds those of training, now or of late. ``sizes`` are
    each group's units and mean squared change. The state is each sensor's spent tokens, last
    change, last level and last age, and then the recent excess.
    """
    (levels, ages), (units, usual), (spent, change, level, age, recent) = held, sizes, state
    shares = np.empty(len(levels))
    for step in range(len(levels)):
        if resets[step]:
            state[:] = 0
            age[:] = MOST_AGE
        excess = 0.0
        for one in range(len(spent)):
            group = one % len(table)
            rules = table[group]
            spent[one] = max(spent[one] - rules.rate, 0)
            if ages[step, one] == 0:
                spent[one] = min(spent[one] + TOKEN, BUCKET * TOKEN)
                hurried = spent[one] > SHORT * BUCKET * TOKEN or age[one] + 1 == gap > 1
                moved = wrapped(int(levels[step, one] - level[one]), rules.period)
                change[one] = moved if hurried and age[one] < MOST_AGE else 0
            level[one], age[one] = levels[step, one], ages[step, one]
            excess += (units[group] * change[one]) ** 2 * (age[one] < rules.heartbeat) - usual[
                group
            ]
        excess = min(max(excess / len(spent), 0), 1)
        recent[0] += table[0].rate / (BUCKET * TOKEN) * (excess - recent[0])
        shares[step] = max(excess, recent[0])
    return shares


@compiled
def weigh(
    values: np.ndarray,
    ages: np.ndarray,
    suspects: np.ndarray,
    heartbeats: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each group's mean value [steps, groups], its drift, and its sensors' mean staleness.

    ``shares`` [3, groups] are the variance of a fresh value, and what is added to it at each step
    before a heartbeat is due, and after. A value counts by the inverse of its variance.
    """
    means = np.empty((len(values), len(heartbeats)))
    left, stale = np.empty_like(means), np.empty_like(means)
    for step in range(len(values)):
        for group in range(len(heartbeats)):
            fresh, due, total, trust, waited, members = (
                shares[0, group],
                heartbeats[group],
                0.0,
                0.0,
                0.0,
                0,
            )
            for sensor in range(group, values.shape[1], len(heartbeats)):
                age = ages[step, sensor]
                drift = shares[1, group] * min(age, due) + shares[2, group] * max(age - due, 0)
                unknown = suspects[step, sensor] or age >= MOST_AGE
                weight = fresh / (fresh + (WIDEST if unknown else min(drift, WIDEST)))
                total, trust = total + weight * values[step, sensor], trust + weight
                waited, members = waited + min(age / due, 1.0), members + 1
            means[step, group], stale[step, group] = total / trust, waited / members
            left[step, group] = fresh * (1 / trust - 1 / members)
    return means, left, stale
