"""The sensor's end of send-on-delta, in whole numbers, so that C sends the very same messages."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from distest_cli.designs.differential.coder import MOST_COUNTS, ONE, Coder
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.scheme import Scheme
from distest_cli.theory.edges import Edges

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
        from distest_cli.designs.send_on_delta.loops import send_changes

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
        from distest_cli.designs.send_on_delta.loops import hold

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
