"""The design: a coder in each sensor, and a decoder and a regression at the fusion centre."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from distest_cli.base.errors import InputError
from distest_cli.base.settings import Settings
from distest_cli.designs.differential.coder import Coder
from distest_cli.designs.differential.decoder import COVARIATE_RATES, STRAIN_ROWS, TOLD, Decoder
from distest_cli.designs.differential.monitor import Monitor
from distest_cli.designs.differential.regression import BEYOND, Regression
from distest_cli.models.design import Arrays, Design, Panels
from distest_cli.models.ends import CentreState, Details, RememberingCentre
from distest_cli.models.firmware import Firmware, c_reals
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.sources.space import Space
from distest_cli.theory.loops import RATES

SENSOR_STATE = 16  # bytes of a coder's struct, with padding
MONITOR_STATE = 48  # and of what a monitor keeps for each sensor
# The stored names of the parts' fields.
DECODER = {f"follower.{name}": name for name in ("units", "shares", "links")}
REGRESSION = {
    f"readout.{'landmarks' if field.name == 'centres' else field.name}": field.name
    for field in fields(Regression)
}
MONITOR = {f"monitor.{field.name}": field.name for field in fields(Monitor)}


def firmware_of(coder: Coder, decoder: Decoder, regression: Regression, sensors: int) -> Firmware:
    from distest_cli.designs.differential.decoder import LOGISTIC, RECENT, WIDEST
    from distest_cli.designs.differential.monitor import CONSTANTS

    channels = len(decoder.links)
    arrays = vars(decoder) | {"rates": np.r_[RATES, COVARIATE_RATES]} | vars(regression)
    if monitor := decoder.monitor:
        arrays |= {f"monitor_{name}": values for name, values in vars(monitor).items()}
    scalars = ("monitor", "monitor_patience", "rate", "width")
    arrays = {name: x for name, x in arrays.items() if x is not None and name not in scalars}
    tables = {
        "rule": "regression",
        "title": "regression on the levels",
        "groups": coder.groups,
        "size": 8 * sum(values.size for values in arrays.values()),
        "stack": 8 * (2 * channels + 2 * coder.groups + 2) + (36 if monitor else 4) * sensors,
        "coordinates": regression.weights.shape[1],
        "tables": {name: c_reals(x, "double") for name, x in arrays.items() if x.size},
        "channels": channels,
        "angles": np.flatnonzero(coder.rules["period"]).tolist(),
        "rates": len(RATES),
        "covariate_rates": len(COVARIATE_RATES),
        "count": len(regression.centres),
        "rate": regression.rate.item(),
        "width": f"{regression.width.item():.16e}",
        "logistic": LOGISTIC,
        "widest": WIDEST,
        "recent": RECENT,
        "told": TOLD,
        "fading": coder.fading,
        "beyond": BEYOND,
        "monitor": monitor and {"PATIENCE": f"{monitor.patience.item()}u"} | CONSTANTS,
    }
    sensor = {
        "turns": coder.turns,
        "fields": coder.rules.dtype.names,
        "rules": ",\n".join(f"    {{{', '.join(map(str, row))}}}" for row in coder.rules.tolist()),
        **{name: c_reals(getattr(coder, name), coder.c_type) for name in ("centres", "gains")},
    }
    numbers = sensors + 2 * coder.groups + (1 + len(RATES)) * channels + len(regression.loadings)
    numbers += 4 + sensors // 8  # the state of Decoder.strain
    states = (
        SENSOR_STATE,
        (SENSOR_STATE + (MONITOR_STATE if monitor else 0)) * sensors + 8 * numbers,
    )
    return Firmware(
        coder.quantizer, tables, {"coder": sensor}, coder.rules.nbytes // 2, states, coder.c_type
    )


class _Centre(RememberingCentre):
    def __init__(self, design: "DifferenceDesign") -> None:
        width = 4 * design.sensors + len(design.regression.weights)
        super().__init__(design.scale.is_number, width)
        self._design = design

    def rounds(self, sensors: int) -> list[slice]:
        if sensors != self._design.sensors:
            raise InputError(
                f"this design follows {self._design.sensors} sensors, and got {sensors}; "
                "keep an empty column for an absent one"
            )
        return super().rounds(sensors)

    def run(self, memory: Any, resets: np.ndarray, messages: np.ndarray) -> CentreState:
        design = self._design
        memory = memory or (
            design.decoder.start(design.sensors),
            np.zeros((STRAIN_ROWS, design.sensors)),
        )
        decoded = design.decoder.run(design.coder, memory[0], resets, messages)
        heard = (messages, *decoded.followed, decoded.suspects)
        surprises, strains = design.decoder.strain(design.coder, memory[1], resets, heard)
        mean, variance = design.regression(decoded.past, decoded.covariates)
        variance += decoded.doubts[:, None] + np.outer(strains, design.regression.ceiling / 2)
        readings = design.coder.readings(*decoded.followed)
        details = Details(readings, decoded.suspects, decoded.doubted)
        return CentreState(memory, (mean, variance), details, surprises)


@dataclass(frozen=True)
class DifferenceDesign(Design):
    """A design in which so many ``sensors`` send differences from levels that both ends keep."""

    coder: Coder
    decoder: Decoder
    regression: Regression
    sensors: int

    MARK = "coder.rules"
    panels = Panels(xlabel="Reading less its level, in step sizes", groups=1)

    def encoder(self) -> Coder:
        return self.coder

    def centre(self, fusion: str = "posterior") -> _Centre:
        return _Centre(self)

    @property
    def decodes_readings(self) -> bool:
        return True

    @property
    def tests_fit(self) -> bool:
        return True

    @property
    def dithers(self) -> bool:
        return False

    @property
    def opening(self) -> Quantizer | None:
        return self.coder.quantizer

    def tables(self, sensors: int) -> dict[str, pd.DataFrame]:
        return super().tables(sensors) | {"coder": self.coder.table()}

    def firmware(self) -> Firmware:
        return firmware_of(self.coder, self.decoder, self.regression, self.sensors)

    def arrays(self) -> Arrays:
        coder, decoder = self.coder, self.decoder
        parts = ((decoder, DECODER), (self.regression, REGRESSION), (decoder.monitor, MONITOR))
        named = {
            key: getattr(part, name, None) for part, names in parts for key, name in names.items()
        }
        return {
            self.MARK: coder.rules.view(np.int64).reshape(coder.groups, -1),
            "coder.units": np.array([coder.centres, coder.gains], coder.real),
            "sensors": np.array([self.sensors]),
        } | {key: values for key, values in named.items() if values is not None}

    @classmethod
    def restored(
        cls,
        arrays: Arrays,
        scale: Space,
        coder: Coder,
        decoding: type[Decoder],
        shares: tuple[int, ...],
    ) -> Self:
        """Return the design with a decoder of that class, whose ``shares`` have that shape."""

        def found(names: dict[str, str]) -> dict[str, Any]:
            return {name: arrays[key] for key, name in names.items() if key in arrays}

        sensors, monitor = arrays["sensors"].item(), Monitor(**x) if (x := found(MONITOR)) else None
        decoder = decoding(**found(DECODER), monitor=monitor)
        channels = coder.groups + (coder.rules["period"] > 0).sum()
        # A compiled loop checks no index.
        shapes = (decoder.units.shape, decoder.shares.shape, decoder.links.shape)
        if shapes != ((coder.groups,), shares, (channels, channels)) or sensors < coder.groups:
            raise ValueError("the decoder has other channels")
        if monitor:
            monitor.check(sensors)
        regression = Regression(**found(REGRESSION))
        return cls(scale, coder.scheme.bits, coder, decoder, regression, sensors)


def restore(arrays: Arrays, s: Settings, scale: Space, device: torch.device) -> Design:
    scheme, rules = Scheme(s.scheme, s.bits), arrays[DifferenceDesign.MARK]
    coder = Coder.checked(scheme, arrays["coder.units"], rules)
    return DifferenceDesign.restored(arrays, scale, coder, Decoder, (3,))
