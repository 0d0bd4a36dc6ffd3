"""The two ends of a design, and the chain that runs them. Every kind of design implements both.

Rows are consecutive steps, and are taken in blocks. Within a step the sensors report in rounds,
most often just one. An end keeps what it must remember in a state of its own making.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distest_cli.models.channel import Faults
from distest_cli.sources.space import Space

Estimates = tuple[np.ndarray, np.ndarray]


class Details(NamedTuple):
    """What a fusion centre made of each sensor.

    ``readings`` [rows, sensors] are as it decoded them, and ``suspects`` are those that it left
    out. A row is ``doubted`` if the sensors have disagreed for a while, and none can be blamed.
    """

    readings: np.ndarray
    suspects: np.ndarray
    doubted: np.ndarray


class FitCheck(NamedTuple):
    """The ``limit`` of a row's surprise, and the prior's mean and variance on the unit scale."""

    limit: float
    mean: list[float]
    variance: list[float]


class Encoder:
    """The sensors' end of a design. A subclass gives ``encode``, and ``start`` if it has a state.

    A message may depend on its own sensor's readings so far and on the broadcasts, and on no more.
    """

    remembers = True  # whether a message may depend on earlier rows
    dtype: type = np.int8  # that holds −1 and every message

    def start(self, sensors: int) -> Any:
        """Return the state of so many sensors before their first reading."""
        return None

    def encode(
        self, state: Any, readings: np.ndarray, dither: np.ndarray, broadcast: np.ndarray | None
    ) -> tuple[Any, np.ndarray]:
        """Return the new state, and the messages of one round's readings [rows, its sensors].

        A message is -1 where the reading is NaN. ``dither`` has the readings' shape, and is uniform
        on [0, 1). ``broadcast`` is what the fusion centre last said.
        """
        raise NotImplementedError(f"{type(self).__name__} has no encode method")


class FusionCentre:
    """The fusion centre's end of a design. A subclass gives ``update`` and ``estimate``."""

    remembers = True  # whether an estimate or a broadcast may depend on earlier rows
    block = 1  # the most rows that it is given at once

    @property
    def broadcasts(self) -> bool:
        return type(self).broadcast is not FusionCentre.broadcast

    def rounds(self, sensors: int) -> list[slice]:
        """Return the sensors that report in each round of a row. By default there is one round."""
        return [slice(sensors)]

    def start(self, rows: int, before: Any) -> Any:
        """Return the state for a block of rows. ``before`` is what the last block left, or None."""
        return before

    def broadcast(self, state: Any) -> np.ndarray | None:
        """Return the numbers [rows] that the next round's sensors are told, if any."""
        return None

    def update(self, state: Any, messages: np.ndarray) -> Any:
        """Return the state after a round's messages [rows, its sensors]; -1 where none arrived."""
        raise NotImplementedError(f"{type(self).__name__} has no update method")

    def estimate(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimate of each row of the block, and its variance."""
        raise NotImplementedError(f"{type(self).__name__} has no estimate method")

    def checked(self, state: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return those two, and each row's surprise: how badly its messages fit the design."""
        raise NotImplementedError(f"{type(self).__name__} has no checked method")

    def details(self, state: Any) -> Details | None:
        """Return what it made of each sensor in the block, if it decodes their readings."""
        return None


class Chain:
    """Both ends at work on one series of rows, which may come in pieces of any size.

    The centre's estimates are on the unit scale of ``scale`` or, with none, in the user's units.
    If it ``keeps_details``, then ``details`` are those of the rows that were last estimated.
    With a ``check``, so are ``surprises``, and a row beyond its limit is known no better than the
    prior knows it.
    """

    def __init__(self, encoder: Encoder, centre: FusionCentre, scale: Space | None) -> None:
        self._encoder, self._centre, self._scale = encoder, centre, scale
        self.keeps_details = False
        self.check: FitCheck | None = None
        self.surprises = np.empty(0)
        self.restart()

    def restart(self) -> None:
        """Make both ends forget, so that the next row is the first of a series."""
        self._sensor_state: Any = None
        # The centre that broadcasts in ``encode``, and the one that replays it in ``estimate``.
        self._broadcasting_state: Any = None
        self._centre_state: Any = None
        self.details: Details | None = None

    @property
    def _carries(self) -> bool:
        """Whether a row's broadcasts depend on the rows before, which must then come one by one."""
        return self._centre.remembers and self._centre.broadcasts

    def _blocks(self, rows: int) -> Iterator[slice]:
        step = 1 if self._carries else self._centre.block
        return (slice(start, min(start + step, rows)) for start in range(0, rows, step))

    def encode(
        self, readings: np.ndarray, dither: np.ndarray, faults: Faults | None = None
    ) -> np.ndarray:
        """Return the messages [rows, sensors] that reach the fusion centre; -1 where none does."""
        centre = self._centre
        messages: np.ndarray = np.empty(readings.shape, self._encoder.dtype)
        rounds = centre.rounds(readings.shape[1])
        if self._sensor_state is None:
            self._sensor_state = self._encoder.start(readings.shape[1])
        for rows in self._blocks(len(readings)):
            state = centre.start(rows.stop - rows.start, self._broadcasting_state)
            for sensors in rounds:
                part = (rows, sensors)
                self._sensor_state, sent = self._encoder.encode(
                    self._sensor_state, readings[part], dither[part], centre.broadcast(state)
                )
                messages[part] = faults[part](sent) if faults else sent
                if self._carries or sensors != rounds[-1]:  # or else no broadcast follows
                    state = centre.update(state, messages[part])
            self._broadcasting_state = state if self._carries else None
        return messages

    def unit_estimate(self, messages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimate and its mean squared error, on the unit scale."""
        centre, ends, found = self._centre, np.empty((2, 0)), []
        rounds, self.surprises = centre.rounds(messages.shape[1]), np.zeros(len(messages))
        for rows in self._blocks(len(messages)):
            state = centre.start(rows.stop - rows.start, self._centre_state)
            for sensors in rounds:
                state = centre.update(state, messages[rows, sensors])
            self._centre_state = state if centre.remembers else None
            # Copied at once: small results that lie between large blocks keep those from being
            # used again, and the process then grows with every block.
            if self.check:
                *both, self.surprises[rows] = centre.checked(state)
            results = np.array(both if self.check else centre.estimate(state))
            if not rows.start:
                ends = np.empty((2, len(messages), *results.shape[2:]), results.dtype)
            ends[:, rows] = results
            if self.keeps_details and (details := centre.details(state)):
                found.append(details)
        self.details = Details(*map(np.concatenate, zip(*found, strict=True))) if found else None
        if self.check:
            misfits = self.surprises > self.check.limit
            ends[1, misfits] = (ends[0, misfits] - self.check.mean) ** 2 + self.check.variance
        return ends[0], ends[1]

    def estimate(self, messages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimate and its root-mean-square error, in the user's units.

        ``messages`` is [rows, sensors], with -1 where none arrived. Each result is [rows], or
        [rows, components] for a vector.
        """
        mean, variance = self.unit_estimate(messages)
        return self._scale.restore(mean, variance) if self._scale else (mean, np.sqrt(variance))


def starting(steps: int, reset: bool) -> np.ndarray:
    """Return the mask of steps at which a state is reset: the first, or none."""
    return np.arange(steps) < reset


@dataclass(frozen=True)
class CentreState:
    """What a fusion centre remembers, and its estimates [steps, coordinates] in the last block."""

    memory: Any = None
    estimates: Estimates = (np.empty(0), np.empty(0))
    details: Details | None = None
    surprises: np.ndarray | None = None
    messages: np.ndarray = field(default_factory=lambda: np.empty((0, 0), int))


class RememberingCentre(FusionCentre, ABC):
    """A fusion centre that takes each block of steps up where the last one ended."""

    def __init__(self, scalar: bool, width: int) -> None:
        """A step takes about ``width`` numbers to work out."""
        self._scalar, self.block = scalar, max(1, (1 << 19) // width)

    @abstractmethod
    def run(self, memory: Any, resets: np.ndarray, messages: np.ndarray) -> CentreState:
        """Return the state after these steps. The ``memory`` is None before the first."""

    def start(self, rows: int, before: CentreState | None) -> CentreState:
        return before or CentreState()

    def update(self, state: CentreState, messages: np.ndarray) -> CentreState:
        resets = starting(len(messages), state.memory is None)
        return self.run(state.memory, resets, np.ascontiguousarray(messages, np.int16))

    def estimate(self, state: CentreState) -> Estimates:
        mean, variance = state.estimates
        return (mean[:, 0], variance[:, 0]) if self._scalar else (mean, variance)

    def checked(self, state: CentreState) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert state.surprises is not None
        return *self.estimate(state), state.surprises

    def details(self, state: CentreState) -> Details | None:
        return state.details
