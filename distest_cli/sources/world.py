"""What scoring asks of simulated sensors, whether their laws are known or only sampled."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import torch

from distest_cli.sources.lattice import JointPrior
from distest_cli.sources.prior import Prior
from distest_cli.theory.law import MessageLaw


class World(Protocol):
    """The prior of the true value, the sensors that read it, and the faults of their messages."""

    @property
    def sampled(self) -> bool:
        """Whether its laws come from samples, and so have errors of their own."""

    @property
    def prior(self) -> Prior | JointPrior: ...

    @property
    def failure_prob(self) -> float: ...

    @property
    def flip_prob(self) -> float: ...

    @property
    def kinds(self) -> int: ...

    @property
    def can_read(self) -> bool:
        """Whether ``readings`` may be called. A stored run does not run a user's function."""

    @property
    def side(self) -> int:
        """The nodes along each component that show a law in full detail."""

    def readings(self, theta: np.ndarray, sensors: int, rng: np.random.Generator) -> np.ndarray:
        """Return fresh readings [trials, sensors] in the user's units, for θ on the unit scale."""

    def law(self, quantizer: Any, size: int, device: torch.device, /) -> MessageLaw:
        """Return the message law on about ``size`` nodes along each component."""

    def fine_law(self, quantizer: Any, sensors: int, device: torch.device, /) -> MessageLaw:
        """Return the message law on nodes that are fine enough for so many sensors."""

    def replicas(
        self, quantizer: Any, like: MessageLaw, count: int, rng: np.random.Generator, /
    ) -> Iterator[MessageLaw]:
        """Yield laws that are as far from ``like`` as it is from the truth; none if it is exact."""

    def pooled(self, information: np.ndarray) -> float | np.ndarray:
        """Return the Fisher information of all the sensors, from each kind's."""
