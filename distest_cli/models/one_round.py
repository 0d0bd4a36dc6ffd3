"""The plainest kind of design: all sensors report at once, and neither end remembers."""

import sys
from dataclasses import dataclass

import numpy as np
import torch

from distest_cli.base.devices import array, tensor
from distest_cli.base.settings import Settings
from distest_cli.models.design import Design
from distest_cli.models.fusion import Fusion, NetworkFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.theory.counts import distinct_rows, tally


@dataclass(frozen=True)
class _Encoder:
    quantizer: Quantizer

    def start(self, sensors: int) -> None:
        return None

    def encode(
        self, state: None, readings: np.ndarray, dither: np.ndarray, broadcast: np.ndarray | None
    ) -> tuple[None, np.ndarray]:
        return None, self.quantizer.encode(readings, dither)


@dataclass(frozen=True)
class _Centre:
    """Its state is the counts [rows, groups, messages]. A ``network`` gives the estimate."""

    design: Design
    network: NetworkFusion | None
    block = sys.maxsize

    def rounds(self, sensors: int) -> list[slice]:
        return [slice(sensors)]

    def start(self, rows: int, before: np.ndarray | None) -> np.ndarray:
        return np.zeros((), int)

    def broadcast(self, state: np.ndarray) -> None:
        return None

    def update(self, state: np.ndarray, messages: np.ndarray) -> np.ndarray:
        return tally(messages, self.design.posterior.groups, self.design.quantizer.num_messages)

    def estimate(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        design, (first, kinds) = self.design, distinct_rows(state)
        counts = tensor(state[first], design.device)
        mean, variance = design.posterior.with_variance(counts)
        if self.network:
            estimates = self.network(counts)
            mean, variance = estimates, variance + (estimates - mean) ** 2
        if design.variance_calibration < 1:
            heard = (counts.sum((1, 2)) / design.posterior.groups).clamp_max(1)
            factors = 1 - (1 - design.variance_calibration) * heard
            variance = variance * factors.view(-1, *[1] * (mean.ndim - 1))
        both = array(torch.stack([mean, variance]))
        return both[0, kinds], both[1, kinds]


class OneRoundDesign(Design[Fusion]):
    """Sensor i uses the quantizer's group i mod G, and fusion sees each group's counts.

    >>> two_cuts().centre().rounds(2)
    [slice(None, 2, None)]
    """

    MARK = "quantizer.knots"
    timetable = link = None  # released names, which only feedback fills

    def encoder(self) -> _Encoder:
        return _Encoder(self.quantizer)

    def centre(self, fusion: str = "posterior") -> _Centre:
        return _Centre(self, self.network if fusion == "network" else None)

    def described(self, s: Settings) -> tuple[list[str], list[str]]:
        useless = "feedback gains nothing here, so all sensors report at once and need no broadcast"
        groups = f"Groups: {self.quantizer.groups}"
        return [groups] if s.groups != 1 else [], [useless] if s.feedback else []
