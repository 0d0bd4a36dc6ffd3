"""A trained design: both ends of the link."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor
from distest_cli.models.channel import Channel
from distest_cli.models.feedback import Link
from distest_cli.models.fusion import Fusion, LinearFusion, NetworkFusion, PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.rounds import Timetable
from distest_cli.sources.prior import Scale
from distest_cli.sources.space import Space
from distest_cli.theory.counts import tally


@dataclass(frozen=True)
class Design:
    """``controller`` keeps the weights of the network, if any, that the quantizer tabulates.

    ``baseline`` is a measured design's rival: each sensor's own cut. ``variance_calibration`` scales the
    variance of a rule that overstates it; it fades as messages are lost, and is gone when all are.
    A ``timetable`` means feedback: a sensor's group then depends on the broadcast.
    """

    quantizer: Quantizer
    scale: Scale | Space
    posterior: Fusion
    network: NetworkFusion | None = None
    controller: Tensor | None = None
    baseline: "Design | None" = None
    variance_calibration: float = 1.0
    timetable: Timetable | None = None

    @cached_property
    def link(self) -> Link | None:
        if not self.timetable:
            return None
        assert isinstance(self.posterior, PosteriorFusion)
        return Link(self.timetable, self.quantizer, self.posterior)

    @property
    def opening(self) -> Quantizer:
        """The quantizer of the sensors that report before any broadcast."""
        return self.link.opening if self.link else self.quantizer

    @property
    def device(self) -> torch.device:
        rule = self.posterior
        return (rule.mean if isinstance(rule, LinearFusion) else rule.spread).device

    def encode(
        self, readings: np.ndarray, dither: np.ndarray, channel: Channel | None = None
    ) -> np.ndarray:
        """Return the messages [rows, sensors] that reach the fusion centre; -1 where none does."""
        channel = channel or Channel.clear(readings.shape)
        if self.link:
            return self.link.encode(readings, channel)
        return channel(self.quantizer.encode(readings, dither))

    def estimate(
        self, messages: np.ndarray, fusion: str = "posterior"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimate and its root-mean-square error, in the user's units.

        ``messages`` is [rows, sensors], with -1 where none arrived. Each result is [rows], or
        [rows, components] for a vector.
        """
        return self.scale.restore(*self.unit_estimate(messages, fusion))

    def unit_estimate(
        self, messages: np.ndarray, fusion: str = "posterior"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimate and its mean squared error, on the unit scale."""
        if self.link:
            mean, variance = self.link.with_variance(messages)
            return array(mean), array(variance)
        counts = tally(messages, self.posterior.groups, self.quantizer.scheme.num_messages)
        first, rows = _distinct_rows(counts.reshape(len(counts), -1))
        distinct = tensor(counts[first], self.device)
        mean, variance = self.posterior.with_variance(distinct)
        if fusion == "network" and self.network:
            estimates = self.network(distinct)
            mean, variance = estimates, variance + (estimates - mean) ** 2
        if self.variance_calibration < 1:
            heard = (distinct.sum((1, 2)) / self.posterior.groups).clamp_max(1)
            variance = variance * (1 - (1 - self.variance_calibration) * heard).view(
                -1, *[1] * (mean.ndim - 1)
            )
        both = array(torch.stack([mean, variance]))
        return both[0, rows], both[1, rows]


def _distinct_rows(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row of each kind, and each row's kind. Sorting one key is fastest."""
    base = int(counts.max()) + 1
    if base ** counts.shape[1] >= 2**63:
        return np.arange(len(counts)), np.arange(len(counts))
    keys = counts @ base ** np.arange(counts.shape[1])
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
