"""The design: a sender in each sensor, and a regression on the last values that arrived."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import torch

from distest_cli.base.settings import Settings
from distest_cli.designs.differential.coder import Coder
from distest_cli.designs.differential.decoder import Decoder, Heard
from distest_cli.designs.differential.design import DifferenceDesign
from distest_cli.designs.send_on_delta.sender import BUCKET, MOST_AGE, SHORT, STATE, TOKEN, Sender
from distest_cli.models.design import Arrays, Design
from distest_cli.models.firmware import Firmware
from distest_cli.models.quantizer import Scheme
from distest_cli.sources.space import Space


@dataclass(frozen=True)
class HoldingDecoder(Decoder):
    """A decoder that holds each sensor's last value, and trusts it less as it ages.

    ``shares`` are as in ``weigh``. A sensor counts as silent once its heartbeat is overdue.
    """

    STATE = STATE

    def watched(self, coder: Coder, levels: np.ndarray) -> np.ndarray:
        """A reading in an outermost cell may be far beyond it, and is taken to be a range away."""
        rules = np.resize(coder.rules, levels.shape[1])
        low, high, width = rules["low"], rules["high"], rules["width"]
        beyond = 1 * (levels >= high - width) - (levels < low + width)
        return self.standardised(levels + beyond * (high - low))

    def strain(
        self, coder: Coder, state: np.ndarray, resets: np.ndarray, heard: Heard
    ) -> tuple[np.ndarray, np.ndarray]:
        from distest_cli.designs.send_on_delta.sender import held_back

        assert isinstance(coder, Sender)
        sizes = self.units, self.shares[0]
        shares = held_back(state, resets, heard[1:3], coder.rules, coder.gap, sizes)
        return np.zeros(len(shares)), shares

    def _tracked(
        self, coder: Coder, state: tuple[np.ndarray, np.ndarray], resets: np.ndarray, heard: Heard
    ) -> tuple[np.ndarray, ...]:
        from distest_cli.designs.send_on_delta.sender import weigh

        (_, levels, ages, suspects), due = heard, np.ascontiguousarray(coder.rules["heartbeat"])
        overdue = (ages >= np.resize(due, ages.shape[1])) | suspects
        return *weigh(self.standardised(levels), ages, suspects, due, self.shares), overdue


@dataclass(frozen=True)
class SendOnDeltaDesign(DifferenceDesign):
    """A design in which each sensor sends its value when that has changed, within a hard budget.

    Format 4 scored it from a full bucket, and its runs keep those scores.
    """

    scored_from_full: bool = False

    MARK = "sender.rules"

    @property
    def tests_fit(self) -> bool:
        return False

    @property
    def opening(self) -> None:
        return None

    @property
    def gap(self) -> int:
        assert isinstance(self.coder, Sender)
        return self.coder.gap

    def steady(self) -> Self:
        assert isinstance(self.coder, Sender)
        return replace(self, coder=replace(self.coder, steady=not self.scored_from_full))

    def tables(self, sensors: int) -> dict[str, pd.DataFrame]:
        return {"sender": self.coder.table()}

    def firmware(self) -> Firmware:
        made, limits = super().firmware(), {"token": TOKEN, "bucket": BUCKET, "most_age": MOST_AGE}
        limits |= {"gap": self.gap, "short_of_tokens": int(SHORT * BUCKET * TOKEN)}
        fusion = made.fusion and made.fusion | {"title": "regression on the values", "logistic": 0}
        return replace(made, fusion=fusion, values=made.values | limits)

    def arrays(self) -> Arrays:
        """As a baseline, it has other bits than its run's settings."""
        return super().arrays() | {
            "sender.bits": np.array([self.bits]),
            "sender.gap": np.array([self.gap]),
        }


def restore(arrays: Arrays, s: Settings, scale: Space, device: torch.device) -> Design:
    if (bits := arrays["sender.bits"].item()) not in range(2, 9):
        raise ValueError("impossible bits")
    sender = Sender.checked(
        Scheme("onehot", bits), arrays["coder.units"], arrays[SendOnDeltaDesign.MARK]
    )
    sender = replace(sender, gap=int(arrays.get("sender.gap", np.ones(1)).item()))
    design = SendOnDeltaDesign.restored(arrays, scale, sender, HoldingDecoder, (3, sender.groups))
    return replace(design, scored_from_full="sender.gap" not in arrays)
