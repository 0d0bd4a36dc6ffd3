"""memory=sensors: both ends keep each sensor's level, and the sensors send differences from it."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from distest_cli.base.errors import InputError
from distest_cli.base.settings import Settings
from distest_cli.models.coder import Coder
from distest_cli.models.design import Arrays, Design
from distest_cli.models.memory import Estimates, RememberingCentre
from distest_cli.models.readout import Follower, Readout
from distest_cli.sources.prior import Scale


class _Centre(RememberingCentre):
    def __init__(self, design: "DifferenceDesign") -> None:
        width = 4 * design.sensors + len(design.posterior.weights)
        super().__init__(isinstance(design.scale, Scale), width)
        self._design = design

    def rounds(self, sensors: int) -> list[slice]:
        if sensors != self._design.sensors:
            raise InputError(
                f"this design follows {self._design.sensors} sensors, and got {sensors}; "
                "keep an empty column for an absent one"
            )
        return super().rounds(sensors)

    def run(self, memory: Any, afresh: np.ndarray, messages: np.ndarray) -> tuple[Any, Estimates]:
        design = self._design
        memory = memory or design.follower.start(design.sensors)
        return memory, design.posterior(
            *design.follower.run(design.coder, memory, afresh, messages)
        )


@dataclass(frozen=True, kw_only=True)
class DifferenceDesign(Design[Readout]):
    """Its ``quantizer`` is the coder's, and its readout is fitted to so many ``sensors``.

    >>> delta().estimate(np.array([[1], [1], [-1], [0]]))[0].tolist()
    [2.0, 4.0, 4.0, 2.0]
    """

    coder: Coder
    follower: Follower
    sensors: int

    MARK = "coder.rules"
    MEMORY = "sensors"

    def encoder(self) -> Coder:
        return self.coder

    def centre(self, fusion: str = "posterior") -> _Centre:
        return _Centre(self)

    def described(self, s: Settings) -> tuple[list[str], list[str]]:
        return [], []

    def tables(self, sensors: int) -> dict[str, pd.DataFrame]:
        return super().tables(sensors) | {"coder": self.coder.table()}

    def own_arrays(self) -> Arrays:
        coder, parts = self.coder, {"follower": self.follower, "readout": self.posterior}
        return {
            self.MARK: coder.rules.view(np.int64).reshape(coder.groups, -1),
            "coder.units": np.array([coder.centres, coder.gains], coder.real),
            "sensors": np.array([self.sensors]),
        } | {f"{part}.{name}": x for part, each in parts.items() for name, x in vars(each).items()}

    @classmethod
    def restored(cls, arrays: Arrays, **given: Any) -> Self:
        coder = Coder.checked(given["quantizer"].scheme, arrays["coder.units"], arrays[cls.MARK])
        follower = Follower(*(arrays[f"follower.{field.name}"] for field in fields(Follower)))
        readout = Readout(*(arrays[f"readout.{field.name}"] for field in fields(Readout)))
        sensors, channels = (
            arrays["sensors"].item(),
            coder.groups + (coder.rules["period"] > 0).sum(),
        )
        # A compiled loop checks no index.
        shapes = (follower.units.shape, follower.shares.shape, follower.links.shape)
        if shapes != ((coder.groups,), (3,), (channels, channels)) or sensors < coder.groups:
            raise ValueError("the follower has other channels")
        given |= {"posterior": readout, "coder": coder, "follower": follower, "sensors": sensors}
        return super().restored(arrays, **given)
