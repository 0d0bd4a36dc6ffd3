"""summary.png and sweep.png, from the tables stored beside them."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from distest_cli.base.settings import Settings
from distest_cli.plots.quantizer import draw_quantizer
from distest_cli.plots.style import (
    BLUE,
    DASHES,
    GREEN,
    LOOKS,
    PAGE,
    drawing,
    legend_below,
    literal,
    plain_log_ticks,
)

MOST_LANES = 12


def _mse_lines(axes: Axes, table: pd.DataFrame, x: str) -> None:
    for method, rows in table.groupby("method", sort=False):
        look = LOOKS[method]
        if len(rows) == 1:
            look = replace(look, marker=look.marker or "_")
        axes.plot(rows[x], rows.mse, label=look.label, **look.line)
    axes.set(yscale="log", ylabel="MSE")


def _against_sensors(axes: Axes, metrics: pd.DataFrame, title: str) -> None:
    _mse_lines(axes, metrics, "sensors")
    axes.set(xscale="log", xlabel="Sensors $K$", title=title)
    plain_log_ticks(axes.xaxis)


def _quantizer(axes: Axes, table: pd.DataFrame, settings: Settings) -> None:
    messages = range(1, 2) if settings.bits == 1 else range(2**settings.bits)
    groups = [rows for _, rows in table.groupby("group")]
    traces = [
        (rows.x.to_numpy(), {u: rows[f"p{u}"].to_numpy() for u in messages}) for rows in groups
    ]
    names = [literal(name[:20]) for name in settings.data.readings or ()]
    xlabel, lanes = "Reading $x$", None
    if len(names) == len(groups) > 1:  # each sensor has its own units
        lanes = [f"{n}, {x[0]:.4g} to {x[-1]:.4g}" for n, (x, _) in zip(names, traces, strict=True)]
        traces = [((x - x[0]) / (x[-1] - x[0]), probs) for x, probs in traces]
        xlabel = "Reading, as a share of its range"
    draw_quantizer(axes, traces[:MOST_LANES], lanes and lanes[:MOST_LANES])
    part = f", first {MOST_LANES} of {len(groups)} groups" if len(groups) > MOST_LANES else ""
    axes.set(xlabel=xlabel, title=f"Quantizer{part}")


def _losses(axes: Axes, history: pd.DataFrame, settings: Settings) -> None:
    for index, (_, rows) in enumerate(history.groupby("stage", sort=False)):
        style = {"color": (BLUE, GREEN)[index % 2], "linestyle": DASHES[index]}
        axes.plot(rows.step, rows.loss, **style)
    axes.legend(history.stage.unique())
    step = "Epoch" if settings.recipe == "paper" else "Step"
    axes.set(yscale="log", xlabel=step, ylabel="Loss (MSE)", title="Training")


def _held_out(axes: Axes, points: pd.DataFrame, settings: Settings) -> None:
    ends = [points.truth.min(), points.truth.max()]
    axes.plot(ends, ends, color="black", linewidth=0.7, linestyle=DASHES[1])
    axes.scatter(points.truth, points.estimate, s=5, color=GREEN, alpha=0.35, linewidths=0)
    axes.set(xlabel=literal(str(settings.data.truth)), ylabel="Estimate", title="Held-out rows")


def _bars(axes: Axes, metrics: pd.DataFrame) -> None:
    looks = [LOOKS[method] for method in metrics.method]
    labels = [look.label.replace(" to raw", "\nto raw") for look in looks]
    bars = axes.barh(labels, metrics.mse**0.5, color=[look.color for look in looks])
    axes.bar_label(bars, fmt="%.3g", padding=2)
    axes.margins(x=0.18)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.set(xlabel="RMSE", title="Held-out error")


def draw_summary(path: Path, tables: dict[str, pd.DataFrame], settings: Settings) -> None:
    with drawing(PAGE, 5.6, path) as figure:
        panels = list(figure.subplots(2, 2).flat)
        _quantizer(panels[0], tables["quantizer"], settings)
        _losses(panels[1], tables["history"], settings)
        metrics = tables["metrics"]
        if "holdout" not in tables:
            _against_sensors(
                panels[2], metrics, f"Other sensor counts (trained for {settings.k_s})"
            )
            _mse_lines(panels[3], tables["mismatch"], "snr_db")
            trained = "noiseless" if settings.snr_db is None else f"at {settings.snr_db:g} dB"
            if settings.robust.snr_db:
                trained = "for {:g} to {:g} dB".format(*settings.robust.snr_db)
            title = f"Other SNRs, $K$ = {settings.k_f} (trained {trained})"
            panels[3].set(xlabel="Test SNR (dB)", title=title)
        else:
            _held_out(panels[3], tables["holdout"], settings)
            if metrics.sensors.nunique() > 1:
                _against_sensors(panels[2], metrics, "Held out, with independent sensors")
            else:
                _bars(panels[2], metrics)
        legend_below(figure, panels)


def draw_sweep(path: Path, table: pd.DataFrame, keys: list[str]) -> None:
    """Plot MSE at K_F against the first swept key but the seed; other keys get a panel each.

    Over seeds, the line is the median.
    """
    x, *others = [key for key in keys if key != "seed"] or keys
    table = table.copy()
    numeric = pd.to_numeric(table[x], errors="coerce")
    table[x] = numeric if numeric.notna().all() else table[x].map(lambda v: literal(str(v)[-24:]))
    parts = list(table.groupby(others, sort=False)) if others else [((), table)]
    columns = min(len(shown := parts[:12]), 3)
    rows = -(-len(shown) // columns)
    with drawing(PAGE if columns > 1 else 5, 1 + 2.6 * rows, path) as figure:
        panels = [figure.add_subplot(rows, columns, i + 1) for i in range(len(shown))]
        for axes, (values, part) in zip(panels, shown, strict=True):
            medians = part.groupby(["method", x], sort=False, as_index=False).mse.median()
            if numeric.notna().all():
                medians = medians.sort_values(x, kind="stable")
            _mse_lines(axes, medians, x)
            title = ", ".join(f"{key}={value}" for key, value in zip(others, values, strict=True))
            axes.set(xlabel=literal(x), ylabel="MSE at $K_F$", title=literal(title))
        if len(parts) > len(shown):
            figure.suptitle(f"The first {len(shown)} of {len(parts)} combinations")
        legend_below(figure, panels)
