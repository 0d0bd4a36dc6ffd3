"""How many steps the two ends take to meet again, after losses or after one of them restarts."""

import numpy as np
import pandas as pd

from distest_cli.models.design import Design

BURST = 20  # steps in a row at which every message is lost
EVENTS = {
    "loss": "one step's messages are lost",
    "burst": f"{BURST} steps' are",
    "sensors": "the sensors restart",
    "centre": "the fusion centre does",
}
RUN_IN, HORIZON = 301, 4000  # steps before an event, and after it; no cycle of turns divides 301
TRIALS, LEAST_TRIALS, MOST_READINGS = 15, 3, 1_000_000
NEAR = 0.25  # of the MSE: a squared gap that raises the RMSE by an eighth


def recovery(
    design: Design, readings: np.ndarray, mse: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the median and the most steps after each event, from random places in the readings.

    The ends have met once the estimate stays near that of a fusion centre which missed nothing.
    HORIZON steps means that they had not by then.
    """
    steps, span = {event: list[int]() for event in EVENTS}, np.arange(RUN_IN + HORIZON)
    trials = np.clip(MOST_READINGS // len(span) // readings.shape[1], LEAST_TRIALS, TRIALS)
    if design.centre().block == 1:  # a Python call for each step is slow
        trials = LEAST_TRIALS
    for first in rng.integers(len(readings), size=trials):
        window = readings.take(first + span, 0, mode="wrap")
        dither = rng.random(window.shape)
        sent, anew = design.encode(window, dither), design.encode(window[RUN_IN:], dither[RUN_IN:])
        usual, fresh = design.estimate(sent)[0][RUN_IN:], design.estimate(anew)[0]
        heard = {
            "loss": np.where(span[:, None] == RUN_IN - 1, -1, sent),
            "burst": np.where(
                (span[:, None] >= RUN_IN - BURST) & (span[:, None] < RUN_IN), -1, sent
            ),
            "sensors": np.r_[sent[:RUN_IN], anew],
            "centre": sent[RUN_IN:],
        }
        for event, messages in heard.items():
            estimates = design.estimate(messages)[0][-HORIZON:]
            gaps = design.scale.errors(estimates, fresh if event == "sensors" else usual)
            apart = np.flatnonzero(gaps**2 @ design.scale.weights > NEAR * mse)
            steps[event].append(int(apart.max(initial=-1)) + 1)
    rows = [(event, int(np.median(each)), max(each), trials) for event, each in steps.items()]
    return pd.DataFrame(rows, columns=["event", "median", "most", "trials"])
