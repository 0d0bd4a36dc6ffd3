"""The panel of summary.png that shows the MSE at each true value."""

import pandas as pd
from matplotlib.axes import Axes

from distest_cli.plots.style import AXIS_LABELS, DASHES, GREEN, RED

WIDE = 30  # the ratio of the largest MSE to the least, from which the axis is logarithmic


def draw_by_value(axes: Axes, errors: pd.DataFrame, sensors: int) -> None:
    theta, mse, worst = errors.theta_1, errors.mse, errors.loc[errors.mse.idxmax()]
    axes.plot(theta, mse, color=GREEN, marker="." if "trials" in errors else "")
    if "stderr" in errors and errors.stderr.any():
        band = ((mse - 2 * errors.stderr).clip(mse / 10), mse + 2 * errors.stderr)
        axes.fill_between(theta, *band, color=GREEN, alpha=0.2, linewidth=0)
    axes.plot(worst.theta_1, worst.mse, "o", color=RED, markerfacecolor=RED, label="Worst case")
    if mse.max() > WIDE * mse.min() > 0:
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.2 * mse.max() or None)
    if "crlb" in errors:  # it may be far larger where the law is flat, so it sets no limits
        axes.set_ylim(axes.get_ylim())
        axes.plot(
            theta, errors.crlb, color="#777777", linestyle=DASHES[2], label="Cramér–Rao bound"
        )
    title = f"Error at each true value, $K$ = {sensors}"
    axes.set(xlabel=AXIS_LABELS["theta"], ylabel="MSE", title=title)
