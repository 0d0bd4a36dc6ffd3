"""Adaptive differential coding, in whole numbers, so that both ends compute the very same levels.

Both ends keep a level for each sensor. A message says how many step sizes the reading lies above or
below it, and the level then moves so far. The step size grows while the level lags, and else
shrinks. Both leak back to rest, so ends that have parted come together again.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from distest_cli.models.ends import Encoder, starting
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.theory.edges import Edges
from distest_cli.theory.loops.compiling import compiled

ONE = 1 << 16  # in a coder's whole numbers: a share of 1, and an octave of a step size
MOST_COUNTS = 1 << 28  # of a level, a period or a move, so that their sums fit in 32 bits
SLOW_LEAK, FIRST_STEPS = 0.01, 0.1  # shares of a level that are lost at each step
SHARES = ("quickness", "level_leak", "stride_leak")
LOGS = ("first", "rest", "widest", "grow", "shrink")
RULES = np.dtype([(name, np.int64) for name in ("low", "high", "period", *SHARES, *LOGS)])
STATE = np.dtype([(name, np.int64) for name in ("level", "log", "sign", "smooth")])
MANTISSA = 12  # bits


@dataclass(frozen=True)
class Coder(Encoder):
    """An adaptive differential encoder, with an entry in each array for each group of sensors.

    A reading becomes (reading - centre) × gain counts, worked out in ``real`` as C does it.
    ``rules`` are in counts, or in shares and octaves of ``ONE``:

    - ``low`` and ``high`` bound a reading and a level. An angle wraps at its ``period``.
    - ``quickness`` is the smoothing factor of the moving average that the sensor codes.
    - A step size is at ``first`` and never above ``widest``, and it leaks towards ``rest``.
    - It loses ``shrink`` at each step. It gains ``grow`` if one bit repeats, or at most that if a
      longer message is far from the middle.
    """

    scheme: Scheme
    centres: np.ndarray
    gains: np.ndarray
    rules: np.ndarray
    real: type = np.float64

    STATE = STATE
    turns = 0  # beyond ``low`` and ``high``, in which an angle may still be given
    patience = 4  # steps without a message, after which a level is too old to check

    @classmethod
    def checked(cls, scheme: Scheme, units: np.ndarray, rules: np.ndarray) -> Self:
        """Return the coder of stored arrays, or raise ValueError."""
        table = np.ascontiguousarray(rules, np.int64).view(RULES).ravel()
        shares = np.array([table[name] for name in SHARES])
        logs = np.array([table[name] for name in LOGS])
        if not (
            units.shape == (2, len(table))
            and np.abs(rules).max() <= MOST_COUNTS
            and min(shares.min(), logs.min(), table["period"].min()) >= 0
            and shares.max() <= ONE <= logs[:3].min()
            and logs.max() <= ONE * (np.log2(MOST_COUNTS) - scheme.bits)
        ):
            raise ValueError("impossible rules")
        centres, gains = units.astype(float)
        return cls(scheme, centres, gains, table, units.dtype.type)

    @property
    def groups(self) -> int:
        return len(self.rules)

    @property
    def fading(self) -> float:
        """The factor by which the fusion centre's extra starting variance decays at each step.

        A centre that starts after its sensors has wrong levels until they leak away. With a very
        slow leak, that would keep std wide long after every start, so a fixed rate is used.
        """
        leak = float(self.rules["level_leak"].min()) / ONE
        return (1 - (leak if leak > SLOW_LEAK else FIRST_STEPS)) ** 2

    @property
    def c_type(self) -> str:
        return "float" if self.real is np.float32 else "double"

    @property
    def quantizer(self) -> Quantizer:
        """The quantizer of a reading's distance from its level, in step sizes."""
        size = self.scheme.num_messages
        edges = Edges(2.0 * np.arange(1, size) - size, np.arange(size))
        return Quantizer.of_edges(self.scheme, [edges] * self.groups, -size, size)

    def counts(self, readings: np.ndarray) -> np.ndarray:
        """Return readings [steps, sensors] in counts, before they are cut to whole numbers."""
        beyond = self.turns * self.rules["period"]
        ends = self.rules["low"] - beyond, self.rules["high"] + beyond
        table: np.ndarray = np.array([self.centres, self.gains, *ends], self.real)
        centres, gains, lows, highs = table[:, np.arange(readings.shape[1]) % self.groups]
        with np.errstate(over="ignore"):
            counts = (readings.astype(self.real) - centres) * gains
        return np.ascontiguousarray(counts.clip(lows, highs), float)

    def readings(self, levels: np.ndarray, beside: np.ndarray) -> np.ndarray:
        """Return the decoded readings in the user's units, from the two results of ``follow``."""
        return np.resize(self.centres, levels.shape[1]) + levels / np.resize(
            self.gains, levels.shape[1]
        )

    def send(self, states: np.ndarray | None, resets: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return the messages, and move the sensors' ``states`` on."""

        states = np.zeros(counts.shape[1], STATE) if states is None else states
        return send_differences(states, resets, counts, self.rules, self.scheme.num_messages // 2)

    def follow(
        self, states: np.ndarray | None, resets: np.ndarray, messages: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the levels and step sizes, in counts, and move the fusion centre's states on."""

        states = np.zeros(messages.shape[1], STATE) if states is None else states
        half = self.scheme.num_messages // 2
        return follow_differences(states, resets, messages, self.rules, half)

    def encode(
        self,
        state: np.ndarray | None,
        readings: np.ndarray,
        dither: np.ndarray,
        broadcast: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        resets = starting(len(readings), state is None)
        state = np.zeros(readings.shape[1], self.STATE) if state is None else state
        return state, self.send(state, resets, self.counts(readings))

    def table(self) -> pd.DataFrame:
        """Return each group's rules in the user's units."""
        rules, gains = self.rules, self.gains
        return pd.DataFrame(
            {
                "group": np.arange(self.groups),
                "centre": self.centres,
                "stride": 2 ** (rules["rest"] / ONE) / gains,
                "longer": 2 ** ((rules["grow"] - rules["shrink"]) / ONE),
                "shorter": 2 ** (-rules["shrink"] / ONE),
                **{name: rules[name] / ONE for name in SHARES},
            }
        )


@compiled
def part(value: int, share: int) -> int:
    """Return a share of a whole number, rounded towards 0 as C does."""
    product = value * share
    return product // ONE if product >= 0 else -(-product // ONE)


@compiled
def wrapped(value: int, period: int) -> int:
    return (value + period // 2) % period - period // 2 if period else value


@compiled
def step_size(log: int) -> int:
    """Return 2 to the power log / ONE, taken as linear within each octave."""
    mantissa = (ONE + log % ONE) >> (16 - MANTISSA)
    return (mantissa << (log // ONE)) >> MANTISSA


@compiled
def _restart(coder: Any, state: Any) -> None:
    state.level, state.log, state.sign, state.smooth = 0, coder.first, 0, 0


@compiled
def _move(coder: Any, state: Any, message: int, half: int) -> None:
    """Do what both ends do with one of 2 × ``half`` messages."""
    sign = 1 if message >= half else -1
    multiple = 2 * (message - half) + 1
    level = state.level - part(state.level, coder.level_leak) + multiple * step_size(state.log)
    state.level = min(max(wrapped(level, coder.period), coder.low), coder.high)
    change = coder.grow * (sign == state.sign)
    if half > 1:
        change = coder.grow * (abs(multiple) // 2) ** 2 // (half - 1) ** 2
    log = state.log - part(state.log - coder.rest, coder.stride_leak) + change - coder.shrink
    state.log, state.sign = min(max(log, ONE), coder.widest), sign


@compiled
def send_differences(
    states: np.ndarray, resets: np.ndarray, counts: np.ndarray, coders: np.ndarray, half: int
) -> np.ndarray:
    """Return the messages for readings [steps, sensors] in counts, and -1 where one is NaN."""
    messages = np.full(counts.shape, -1, np.int8)
    for step in range(len(counts)):
        group = 0
        for sensor in range(len(states)):
            coder, state = coders[group], states[sensor]
            group = 0 if group + 1 == len(coders) else group + 1
            if resets[step]:
                _restart(coder, state)
            if math.isnan(counts[step, sensor]):
                continue
            news = wrapped(int(counts[step, sensor]) - state.smooth, coder.period)
            news = part(news, coder.quickness) if state.sign else news
            state.smooth = wrapped(state.smooth + news, coder.period)
            ahead = state.level - part(state.level, coder.level_leak)
            difference, size = wrapped(state.smooth - ahead, coder.period), 0
            if half > 1:
                size = min(abs(difference) // (2 * step_size(state.log)), half - 1)
            message = half + size if difference >= 0 else half - 1 - size
            _move(coder, state, message, half)
            messages[step, sensor] = message
    return messages


@compiled
def follow_differences(
    states: np.ndarray, resets: np.ndarray, messages: np.ndarray, coders: np.ndarray, half: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fusion centre's new levels [steps, sensors], and the step sizes that led there.

    Silence changes nothing.
    """
    levels, step_sizes = np.empty(messages.shape), np.empty(messages.shape)
    for step in range(len(messages)):
        group = 0
        for sensor in range(len(states)):
            coder, state = coders[group], states[sensor]
            group = 0 if group + 1 == len(coders) else group + 1
            if resets[step]:
                _restart(coder, state)
            step_sizes[step, sensor] = step_size(state.log)
            if messages[step, sensor] >= 0:
                _move(coder, state, messages[step, sensor], half)
            levels[step, sensor] = state.level
    return levels, step_sizes
