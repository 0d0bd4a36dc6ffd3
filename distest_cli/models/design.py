"""A trained design: what every kind has, and what each kind must add."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from distest_cli.base.released import released
from distest_cli.base.settings import Settings
from distest_cli.models.channel import Channel
from distest_cli.models.ends import Chain, Encoder, FusionCentre
from distest_cli.models.fusion import NetworkFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.prior import Scale
from distest_cli.sources.space import Space

Arrays = dict[str, np.ndarray]
Rule = TypeVar("Rule", bound=Any)


@dataclass(frozen=True)
class Design(ABC, Generic[Rule]):
    """``controller`` keeps the weights of the network, if any, that the quantizer tabulates.

    ``baseline`` is a measured design's rival: each sensor's own cut. ``variance_calibration``
    scales the variance of a rule that overstates it; it fades as messages are lost. ``rivals``
    are the simpler designs that stand beside one trained with ``memory``, by their methods' names.

    >>> estimates, std = two_cuts().estimate(np.array([[0, 0], [1, 1], [-1, -1]]))
    >>> estimates.round(2).tolist(), std.round(2).tolist()
    ([-0.67, 0.67, 0.0], [0.19, 0.19, 0.58])
    """

    quantizer: Quantizer
    scale: Scale | Space
    posterior: Rule
    network: NetworkFusion | None = None
    controller: Tensor | None = None
    baseline: "Design | None" = None
    variance_calibration: float = 1.0
    rivals: "dict[str, Design]" = field(default_factory=dict)

    # The stored array that marks this kind, and what a sensor's column decides besides its kind.
    MARK: ClassVar[str]
    PLACE_DECIDES: ClassVar[str | None] = None
    MEMORY: ClassVar[str] = "none"  # the value of that key which it answers to
    ZOOMS: ClassVar[bool] = False  # whether fusion refines its nodes where the belief's mass is

    tightening = released("variance_calibration")

    @abstractmethod
    def encoder(self) -> Encoder: ...

    @abstractmethod
    def centre(self, fusion: str = "posterior") -> FusionCentre: ...

    @abstractmethod
    def described(self, s: Settings) -> tuple[list[str], list[str]]:
        """Return the lines that say what kind of design it is, and any warning about that."""

    @property
    def opening(self) -> Quantizer:
        """The quantizer of the sensors that report before any broadcast."""
        return self.quantizer

    def tables(self, sensors: int) -> dict[str, pd.DataFrame]:
        """Return the tables that describe it, by the names of their files."""
        return {"quantizer": self.opening.table()}

    def own_arrays(self) -> Arrays:
        """Return what this kind stores beyond the fields above."""
        return {}

    @classmethod
    def restored(cls, arrays: Arrays, **fields: object) -> Self:
        """Return the design with those fields and ``own_arrays``, or raise ValueError."""
        return cls(**fields)  # type: ignore[arg-type]

    @property
    def device(self) -> torch.device:
        return self.posterior.device

    @property
    def remembers(self) -> bool:
        return self.MEMORY != "none"

    def chain(self, fusion: str = "posterior") -> Chain:
        """Return both ends, ready for the first row of a series."""
        return Chain(self.encoder(), self.centre(fusion), self.scale)

    def encode(
        self, readings: np.ndarray, dither: np.ndarray, channel: Channel | None = None
    ) -> np.ndarray:
        """Return ``Chain.encode`` of a whole series."""
        return self.chain().encode(readings, dither, channel)

    def estimate(
        self, messages: np.ndarray, fusion: str = "posterior"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``Chain.estimate`` of a whole series."""
        return self.chain(fusion).estimate(messages)

    def unit_estimate(
        self, messages: np.ndarray, fusion: str = "posterior"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``Chain.unit_estimate`` of a whole series."""
        return self.chain(fusion).unit_estimate(messages)
