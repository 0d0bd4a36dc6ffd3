"""The tables that describe a trained design."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distest_cli.base.settings import Settings
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.models.design import Design
from distest_cli.models.quantizer import Quantizer

MISMATCH_SNRS = (-4.0, 0.0, 4.0, 8.0, 12.0, 16.0, 20.0, 24.0)


def quantizer_table(quantizer: Quantizer) -> pd.DataFrame:
    """Return rows between which message probabilities are linear."""
    # A product of bits that are each linear is curved, so parallel bits need more rows.
    between = 4 if quantizer.scheme.bitwise and quantizer.scheme.bits > 1 else 1
    parts = []
    for group, knots in enumerate(quantizer.knots):
        x = np.interp(np.arange(between * (len(knots) - 1) + 1) / between, range(len(knots)), knots)
        probs = pd.DataFrame(quantizer.group_probs(group, x)).add_prefix("p")
        parts.append(pd.DataFrame({"group": group, "x": x}).join(probs))
    return pd.concat(parts, ignore_index=True)


def history_table(losses: dict[str, list[float]], design: Design) -> pd.DataFrame:
    rows = [
        (stage, step, loss * design.scale.half**2)
        for stage, values in losses.items()
        for step, loss in enumerate(values, 1)
    ]
    return pd.DataFrame(rows, columns=["stage", "step", "loss"])


def mismatch_table(design: Design, settings: Settings) -> pd.DataFrame:
    """Return the MSE at K_F across SNRs, while the design stays as it was trained."""
    at_k_f = replace(settings, eval=replace(settings.eval, sensors=[settings.k_f]))
    methods = ("network", "posterior", "bound", "sqmlf")
    snrs = sorted({*MISMATCH_SNRS, settings.snr_db or 0.0})
    tables = [
        metrics_table(design, replace(at_k_f, snr_db=snr), design.device, methods) for snr in snrs
    ]
    return pd.concat(tables, keys=snrs, names=["snr_db"]).reset_index(level=0)
