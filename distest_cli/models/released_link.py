"""``run.design.link`` as it was released. Nothing in the project uses it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from torch import Tensor

from distest_cli.base.devices import tensor
from distest_cli.base.released import released
from distest_cli.models.channel import Channel

if TYPE_CHECKING:
    from distest_cli.models.feedback import FeedbackCentre, FeedbackDesign


@dataclass(frozen=True)
class ReleasedLink:
    """Both ends of a design with feedback.

    >>> bisection().link.with_variance(np.array([[1, 1]]))[0].round(decimals=2).tolist()
    [0.75]
    """

    design: "FeedbackDesign"

    timetable = released("design.timetable")
    quantizer = released("design.quantizer")
    rule = released("design.posterior")
    opening = released("design.opening")
    logs = released("_centre.logs")
    broadcaster = released("_centre.broadcaster")
    dtype = released("logs.prior.dtype")

    @property
    def _centre(self) -> "FeedbackCentre":
        return self.design.centre()

    def pieces(self, rows: int) -> list[slice]:
        step = self._centre.block
        return [slice(start, start + step) for start in range(0, rows, step)]

    def follow(self, sensors: int, send: Callable[[slice, np.ndarray], np.ndarray]) -> Tensor:
        centre = self._centre
        heard = centre.start(0, None)
        for part in centre.rounds(sensors):
            groups = centre.groups(heard, part.stop - part.start)
            heard = centre.count(heard, groups, send(part, groups))
        return heard.belief.log_weights

    def sums(self, belief: Tensor, heard: Tensor | int) -> Tensor:
        evidence = (belief - self.logs.prior) / (1 + self.rule.tempering * heard)
        return self._centre.prior.update(evidence).sums(self.rule.powers)

    def encode(self, readings: np.ndarray, channel: Channel) -> np.ndarray:
        return self.design.encode(readings, readings, channel)

    def with_variance(self, messages: np.ndarray) -> tuple[Tensor, ...]:
        return tuple(tensor(x, self.design.device) for x in self.design.unit_estimate(messages))
