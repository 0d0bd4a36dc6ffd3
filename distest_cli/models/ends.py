"""The two ends of a design, and the chain that runs them. Every kind of design implements both.

Rows are consecutive steps, and are taken in blocks. Within a step the sensors report in rounds,
most often just one. An end keeps what it must remember in a state of its own making.
"""

from collections.abc import Iterator
from typing import Any, Protocol, TypeVar

import numpy as np

from distest_cli.models.channel import Channel
from distest_cli.sources.prior import Scale
from distest_cli.sources.space import Space

State = TypeVar("State")


class Encoder(Protocol[State]):
    """The sensors' end."""

    def start(self, sensors: int) -> State:
        """Return the state of so many sensors before their first reading."""

    def encode(
        self, state: State, readings: np.ndarray, dither: np.ndarray, broadcast: np.ndarray | None
    ) -> tuple[State, np.ndarray]:
        """Return the messages of one round's readings [rows, its sensors]; -1 where one is NaN."""


class FusionCentre(Protocol[State]):
    """The fusion centre's end."""

    @property
    def block(self) -> int:
        """The most rows that it should be given at once."""

    def rounds(self, sensors: int) -> list[slice]:
        """Return the sensors that report in each round."""

    def start(self, rows: int, before: State | None) -> State:
        """Begin a block of rows. ``before`` is what the last block left, if there was one."""

    def broadcast(self, state: State) -> np.ndarray | None:
        """Return the whole numbers [rows] that the next round's sensors are told, if any."""

    def update(self, state: State, messages: np.ndarray) -> State:
        """Take in one round's messages [rows, its sensors], with -1 where none arrived."""

    def estimate(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's estimate and its mean squared error, on the unit scale."""


class Chain:
    """Both ends at work on one series of rows, which may come in pieces of any size.

    >>> chain = two_cuts().chain()
    >>> messages = chain.encode(np.array([[0.1, 0.1]]), dither=np.zeros((1, 2)))
    >>> messages.tolist()
    [[1, 0]]
    >>> chain.estimate(messages)[0].round(3).tolist()
    [0.0]
    """

    def __init__(self, encoder: Encoder, centre: FusionCentre, scale: Scale | Space) -> None:
        self._encoder, self._centre, self._scale = encoder, centre, scale
        self.restart()

    def restart(self) -> None:
        """Make both ends forget, so that the next row is the first of a series."""
        self._sensor_state: Any = None
        self._centre_state: Any = None

    def _blocks(self, rows: int) -> Iterator[slice]:
        step = self._centre.block
        return (slice(start, min(start + step, rows)) for start in range(0, rows, step))

    def encode(
        self, readings: np.ndarray, dither: np.ndarray, channel: Channel | None = None
    ) -> np.ndarray:
        """Return the messages [rows, sensors] that reach the fusion centre; -1 where none does."""
        centre, messages = self._centre, np.empty(readings.shape, np.int8)
        rounds = centre.rounds(readings.shape[1])
        if self._sensor_state is None:
            self._sensor_state = self._encoder.start(readings.shape[1])
        for rows in self._blocks(len(readings)):
            heard = centre.start(rows.stop - rows.start, None)
            for sensors in rounds:
                part = (rows, sensors)
                self._sensor_state, sent = self._encoder.encode(
                    self._sensor_state, readings[part], dither[part], centre.broadcast(heard)
                )
                messages[part] = channel[part](sent) if channel else sent
                if sensors != rounds[-1]:  # no broadcast follows the last
                    heard = centre.update(heard, messages[part])
        return messages

    def unit_estimate(self, messages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimate and its mean squared error, on the unit scale."""
        centre, ends = self._centre, np.empty((2, 0))
        rounds = centre.rounds(messages.shape[1])
        for rows in self._blocks(len(messages)):
            state = centre.start(rows.stop - rows.start, self._centre_state)
            for sensors in rounds:
                state = centre.update(state, messages[rows, sensors])
            self._centre_state = state
            # Copied at once: small results that lie between large blocks keep those from being
            # used again, and the process then grows with every block.
            results = np.array(centre.estimate(state))
            if not rows.start:
                ends = np.empty((2, len(messages), *results.shape[2:]), results.dtype)
            ends[:, rows] = results
        return ends[0], ends[1]

    def estimate(self, messages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimate and its root-mean-square error, in the user's units.

        ``messages`` is [rows, sensors], with -1 where none arrived. Each result is [rows], or
        [rows, components] for a vector.
        """
        return self._scale.restore(*self.unit_estimate(messages))
