"""What is said of a simulated design's MSE: the line that gets quoted, and reasons to doubt it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distest_cli.base.methods import FIXED
from distest_cli.base.settings import Settings
from distest_cli.evaluation.checks import quoted_method

ABOVE_BOUND = 1.1  # beyond what sampling and the usual nodes cost
FAR = 4.0  # times the floor; searched designs of one round come within 2 or 3
FARTHEST = 1000  # without noise the floor only counts bits, and can be 1e-150
FAULTS = ("flip_prob", "spike_prob", "failure_prob")


@dataclass(frozen=True)
class Headline:
    """The verdict on the metrics' ``rows`` at one K, given any ``limitation`` of the design."""

    rows: pd.DataFrame
    settings: Settings
    limitation: str | None = None

    @property
    def method(self) -> str:
        """The row to quote: the deployed rule's, unless real bits contradict it."""
        return quoted_method(self.rows, self.settings)

    def _over(self, method: str) -> float:
        """Return the design's MSE over a row's, or NaN if there is no such row."""
        mse = self.rows.mse
        return float(mse[self.method] / max(mse.get(method, np.nan), 1e-300))

    @property
    def _untold(self) -> str | None:
        s = self.settings
        for key in FAULTS:
            if (chance := getattr(s, key)) > getattr(s.robust, key):
                return f"training was not told of {key}; try robust.{key}={min(chance, 0.99):g}"
        return None

    @property
    def _fusion_cause(self) -> str:
        s = self.settings
        if s.fusion != "posterior":
            rule = "the network" if s.fusion == "network" else f"fusion={s.fusion}"
            return f"{rule} falls short of the posterior mean; try fusion=posterior"
        for key in ("flip_prob", "spike_prob"):  # lost messages do not change the best rule
            if (chance := getattr(s, key)) != getattr(s.robust, key):
                return f"fusion expects another {key}; try robust.{key}={chance:g}"
        if s.robust.snr_db:
            return "the bound knows the SNR, and fusion does not; try a narrower robust.snr_db"
        if s.sensor.shared:
            return "fusion has too few values of what is shared; try a narrower sensor.shared"
        if s.sensor.is_function:
            return f"its table of the function is too rough; try samples={4 * s.samples}"
        if s.knowledge == "model":
            return self.limitation or "its nodes are too few for these sensors; try a higher k_s"
        return self.limitation or "its samples show the law too roughly; try knowledge=model"

    @property
    def _design_cause(self) -> str:
        s = self.settings
        if s.quantizer_file:
            return "the quantizer was given; try groups=auto without it"
        if s.groups == 1 and not s.feedback:
            return "sensors share one quantizer; try groups=auto"
        if s.robust.snr_db or s.robust.sensors:
            return "it serves a whole range; try narrower robust keys"
        if s.groups != "auto":
            return f"{s.groups} groups may be too few; try groups=auto"
        return (
            f"the search found nothing better; effort={min(4 * s.effort, 100):g} would look further"
        )

    @property
    def _floor_cause(self) -> str:
        s = self.settings
        if s.groups != "auto" or s.quantizer_file or s.robust.snr_db:
            return self._design_cause
        if not s.sensor.is_function and (s.snr_db is None or s.noise.kind == "uniform"):
            return "with no noise, or hard-edged noise, no design comes near this floor"
        if self.limitation or s.feedback:
            return self.limitation or self._design_cause
        return "sensors that all report at once cannot aim at the true value; try feedback=2"

    @property
    def _floor_is_idle(self) -> bool:
        """Whether the floor says nothing of the design, since only long codes come near it."""
        s = self.settings
        exact = not s.sensor.is_function and s.snr_db is None
        return exact and s.tested_flips > 0 and self._over("floor") > FAR

    def _doubts(self) -> list[str]:
        lines, untold = [], self._untold
        # The bound comes from the same law as the computed row, and is wrong if that is.
        if self.method != "simulated" and (ratio := self._over("bound")) > ABOVE_BOUND:
            lines.append(f"It is {ratio:,.2f} times its bound: {self._fusion_cause}")
        baselines = self.rows.mse[self.rows.index.isin(FIXED)]
        if len(baselines) and self._over(best := baselines.idxmin()) >= 1:
            lines.append(f"It is no better than {best}: {untold or self._design_cause}")
        if self._over("floor") > FAR and not self._floor_is_idle:
            lines.append(f"It is far above the floor: {untold or self._floor_cause}")
        # The causes are advice on our own designs' keys.
        return (
            [line.partition(":")[0] for line in lines] if self.settings.design.is_users else lines
        )

    @property
    def lines(self) -> list[str]:
        subject = "The design" + f" ({self.method})" * (self.method != "design")
        ratio = self._over("floor")
        if np.isnan(ratio) or self._floor_is_idle:
            quoted = f"{subject} has an MSE of {self.rows.mse[self.method]:.3e}"
            if self._floor_is_idle:
                quoted += "; for noiseless sensors the floor only counts the bits that get through"
        elif ratio >= FARTHEST:
            quoted = f"{subject} is over {FARTHEST:,} times the floor"
        else:
            quoted, floor = f"{subject} is {ratio:,.2f} times the floor", self.rows.loc["floor"]
            quoted += f", which is sampled (± {floor.stderr / floor.mse:.1%})" * bool(floor.stderr)
        doubts = self._doubts()
        plain = np.isnan(ratio) and not doubts and self.method != "simulated"
        return [] if plain else [quoted, *doubts]

    @property
    def warnings(self) -> list[str]:
        if self.method != "simulated":
            return []
        s, mse = self.settings, self.rows.mse
        cause = "The law is too sharp for its table, or the sensors are not independent"
        law = "the tabulated law" if s.sensor.is_function else "the law on its nodes"
        return [
            f"fresh readings give an MSE of {mse['simulated']:.3e}, and {law} "
            f"{mse[s.fusion]:.3e}: trust simulated" + f". {cause}" * s.sensor.is_function
        ]
