"""The interface between a design and everything that runs, scores, stores, draws or exports it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from distest_cli.base.devices import CPU
from distest_cli.base.errors import InputError
from distest_cli.base.link import Link
from distest_cli.base.settings import ESTIMATORS, Settings
from distest_cli.models.channel import Faults
from distest_cli.models.ends import Chain, Encoder, FusionCentre
from distest_cli.models.firmware import Firmware
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.space import Space
from distest_cli.sources.world import World
from distest_cli.theory.law import MessageLaw

Rule = Callable[[Tensor], Tensor]  # from counts [rows, groups, messages] to estimates
if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from distest_cli.sources.user_code import UserCode

Arrays = dict[str, np.ndarray]
Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Score:
    """An MSE, its standard error (0 if computed), and the variance of one squared error."""

    mse: float
    stderr: float = 0.0
    trial_variance: float = 0.0


@dataclass(frozen=True)
class CountModel:
    """The true ``law`` of one round's messages, and the fusion ``rules`` on their counts, by name.

    None stands for the best rule. ``independent`` promises that the law is a product over bits,
    and that every rule depends on the bit means alone.
    """

    law: MessageLaw
    rules: Mapping[str, Rule | None]
    independent: bool = False


@dataclass(frozen=True)
class Probed:
    """The ``quantizer`` that an encoder is seen to use, and the relative ``error`` in its MSE."""

    quantizer: Quantizer
    error: float


class Scorer(Protocol):
    """The computation of one design's MSE in one world."""

    def scores(
        self, sensors: int, methods: Collection[str], headline: bool, rng: np.random.Generator
    ) -> dict[str, Score]:
        """Return at least those of the methods that it has. A ``headline`` is sampled longer."""

    def deployed(self, sensors: int, rng: np.random.Generator) -> Score:
        """Return the MSE of its own fusion rule, closely enough to show a quantizer's rounding."""


@dataclass(frozen=True)
class Panels:
    """How summary.png shows a design: its quantizer's first ``groups``, and a ``second`` panel.

    By default it shows all the groups, and the history of training.
    """

    title: str = "Quantizer"
    xlabel: str = "Reading $x$"
    groups: int | None = None
    second: "Callable[[Axes, Tables], None] | None" = None


@dataclass(frozen=True)
class Design(ABC):
    """A trained design: an encoder for the sensors and a fusion centre, for messages of ``bits``.

    ``scale`` is the space of the true value. A kind of design must give its two ends. All else has
    a default: it is scored by simulation, and it refuses to be exported.

    >>> design = fit(k=2, groups=2, knowledge="model").design  # two bits make four cells
    >>> messages = design.encode(np.array([[0.3, 0.3]]), dither=np.zeros((1, 2)))
    >>> [values.round(2).tolist() for values in design.estimate(messages)]
    [[0.25], [0.14]]
    """

    scale: Space
    bits: int

    place_decides: ClassVar[str | None] = None  # what a sensor's column decides, besides its kind
    panels: ClassVar[Panels] = Panels()
    built_in: ClassVar[bool] = True  # so that our keys steer its training

    @abstractmethod
    def encoder(self) -> Encoder: ...

    @abstractmethod
    def centre(self, fusion: str = "posterior") -> FusionCentre: ...

    # --- Running

    @property
    def device(self) -> torch.device:
        return CPU

    @property
    def dithers(self) -> bool:
        """Whether a message may depend on the dither."""
        return True

    @property
    def rules(self) -> Mapping[str, Rule]:
        """The fusion rules that were trained besides its usual one, by name."""
        return {}

    @property
    def has_posterior(self) -> bool:
        """Whether its centre has a whole posterior, and so offers the rules ml, map and median."""
        return False

    @property
    def decodes_readings(self) -> bool:
        """Whether its centre gives ``details``."""
        return False

    @property
    def tests_fit(self) -> bool:
        """Whether its centre offers ``checked``."""
        return False

    def check_fusion(self, fusion: str) -> None:
        """Refuse a rule that ``centre`` does not offer."""
        if fusion == "network" and fusion not in self.rules:
            raise InputError("this design has no fusion network; use fusion=posterior")
        if fusion in ESTIMATORS and not self.has_posterior:
            raise InputError(
                f"fusion={fusion} needs a posterior probability for every true value, and this "
                "design's fusion centre works out only a mean and a std; leave fusion out"
            )
        if fusion == "median" and self.scale.periods.any():
            raise InputError("an angle has no median; use fusion=map or fusion=posterior")

    @property
    def memory(self) -> str:
        """Which ends remember earlier rows, as the key ``memory`` names them."""
        if self.encoder().remembers:
            return "sensors"
        return "fusion" if self.centre().remembers else "none"

    @property
    def remembers(self) -> bool:
        return self.memory != "none"

    def over(self, link: Link) -> Self:
        """Return it with a fusion centre for that link's channel, and the sensors as they are."""
        return self

    def chain(self, fusion: str = "posterior") -> Chain:
        """Return both ends, ready for the first row of a series."""
        return Chain(self.encoder(), self.centre(fusion), self.scale)

    def encode(
        self, readings: np.ndarray, dither: np.ndarray, faults: Faults | None = None
    ) -> np.ndarray:
        """Return ``Chain.encode`` of a whole series."""
        return self.chain().encode(readings, dither, faults)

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

    # --- Scoring and showing

    def steady(self) -> Self:
        """Return it without any allowance that its sensors have only when they start."""
        return self

    def scorer(self, world: World, most_sensors: int, seed: int) -> Scorer | None:
        """Return a way to compute the MSE, or None if it must be simulated."""
        return None

    def count_model(self, world: World, sensors: int, method: str) -> CountModel | None:
        """Return its law and the rule ``method``, if estimates depend on one round's counts."""
        return None

    @property
    def opening(self) -> Quantizer | None:
        """The quantizer of the sensors that report before any broadcast, if they have one."""
        return None

    def probed(self, world: World) -> Probed | None:
        """Return an estimate of its quantizer, if it has one that only running it can show."""
        return None

    def tables(self, sensors: int) -> Tables:
        """Return the tables that describe it, by the names of their files."""
        return {"quantizer": self.opening.table()} if self.opening else {}

    def described(self, s: Settings) -> tuple[list[str], list[str]]:
        """Return the lines that say what kind of design it is, and any warning about that."""
        return [], []

    # --- Storing and exporting

    def arrays(self) -> Arrays:
        """Return what is stored of it besides its scale. Its folder's ``restore`` reads them."""
        raise InputError(f"a {type(self).__name__} cannot be stored")

    def check(self, s: Settings) -> None:
        """Raise ValueError for impossible stored values, so that they fail before a user's work."""
        sensors = self.opening.groups if self.opening and not self.remembers else s.k_f
        messages = self.encode(*np.zeros((2, 1, sensors)))
        if not np.isfinite(self.estimate(messages, "network")).all():
            raise ValueError("impossible values")

    def with_code(self, code: "UserCode") -> Self:
        """Return the stored design, with the user's class that is needed to run it."""
        raise InputError(f"this run's design is built in, so it takes no design={code.name}")

    @property
    def warnings(self) -> list[str]:
        """What must be said whenever it is used."""
        return []

    def aliased(self, sensors: int) -> bool:
        """Say whether a steady value can lead its fusion centre to be sure of a distant one."""
        return False

    def firmware(self) -> Firmware:
        """Return the values for the C templates in the folders of its class and of its bases."""
        raise InputError(f"a {type(self).__name__} has no C templates, so it cannot be exported")


@dataclass(frozen=True)
class _WithRule(Design):
    """A ``design`` whose usual fusion rule has been replaced by ``fusion``."""

    design: Design
    fusion: str

    def encoder(self) -> Encoder:
        return self.design.encoder()

    def centre(self, fusion: str = "posterior") -> FusionCentre:
        return self.design.centre(self.fusion)

    @property
    def dithers(self) -> bool:
        return self.design.dithers

    def scorer(self, world: World, most_sensors: int, seed: int) -> Scorer | None:
        return self.design.scorer(world, most_sensors, seed)


def by_method(design: Design, s: Settings) -> dict[str, Design]:
    """Return the design under the name of its row, and again with any other rule that is set."""
    design.check_fusion(s.fusion)
    if s.fusion == "posterior":
        return {s.method: design}
    return {"posterior": design, s.fusion: _WithRule(design.scale, design.bits, design, s.fusion)}
