"""What the designs with memory share: steps come in order, and nothing is broadcast."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distest_cli.models.ends import Details, FusionCentre

Estimates = tuple[np.ndarray, np.ndarray]


def starting(steps: int, reset: bool) -> np.ndarray:
    """Return the mask of steps at which a state is reset: the first, or none.

    >>> from distest_cli.models.memory import starting
    >>> starting(3, True).tolist()
    [True, False, False]
    """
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
