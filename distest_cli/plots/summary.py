"""summary.png: its frame, and the panels that every kind of problem shows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distest_cli.base.settings import Settings
from distest_cli.models.design import Panels, Tables
from distest_cli.plots.style import (
    AXIS_LABELS,
    BLUE,
    CYCLE,
    DASHES,
    GREEN,
    LOOKS,
    PAGE,
    RED,
    SKY,
    drawing,
    keep_scale,
    legend_below,
    literal,
    plain_log_ticks,
    sensor_counts,
)
from distest_cli.search.optimisers import GIVEN, UNSEARCHED
from distest_cli.theory.angles import short_way

LANE = 1.5  # from one lane to the next; each is 1 high
Trace = tuple[np.ndarray, dict[int, np.ndarray]]  # readings, and probabilities by message
MOST_LANES = 12
ALIKE = 0.25  # the least share of all the readings that each group must span to share an axis
NO_STEPS = {UNSEARCHED: "No search clearly beat\nthe plain cuts", GIVEN: "The quantizer was given"}
ErrorPanels = Callable[[Axes, Axes, Tables, Settings], None]
WIDE = 30  # the ratio of the largest MSE to the least, from which the axis is logarithmic
EVENTS = {
    "loss": "One loss",
    "burst": "A burst",
    "sensors": "Sensors restart",
    "centre": "Centre restarts",
}


def draw_quantizer(
    axes: Axes, groups: list[Trace], names: list[str] | None = None, color: str = BLUE
) -> None:
    """Draw one lane a group, of probabilities or, where there is no dither, of messages."""
    num_messages = len(groups[0][1])
    certain = all(np.isin(p, (0, 1)).all() for _, messages in groups for p in messages.values())
    what, span = ("message probability" if num_messages > 1 else "$G(x)$"), "0 to 1"
    if stairs := certain and num_messages > 1 and len(groups) > 1:
        what, span = "message", f"0 to {num_messages - 1}"
    for lane, (readings, messages) in enumerate(groups):
        if stairs:
            messages = {
                0: np.array(list(messages)) @ np.array(list(messages.values())) / (num_messages - 1)
            }
        for index, (message, probs) in enumerate(messages.items()):
            label = f"Message {message}" if len(messages) > 1 else None
            shade = CYCLE[index % len(CYCLE)] if label else color
            style = {"color": shade, "linestyle": DASHES[index % len(DASHES)]}
            axes.plot(readings, probs + LANE * lane, label=label, linewidth=0.9, **style)
            if not label and len(groups) > 1:  # shows which side of a line is its lane
                axes.fill_between(
                    readings, LANE * lane, probs + LANE * lane, color=color, alpha=0.15, linewidth=0
                )
    what = what[0].upper() + what[1:]
    if len(groups) == 1:
        axes.set(ylim=(-0.04, 1.04), ylabel=what)
        return
    axes.set_yticks(0.5 + LANE * np.arange(len(groups)), names or map(str, range(len(groups))))
    axes.grid(False, axis="y")
    axes.set_ylabel(f"{what}, {span}, by {'sensor' if names else 'group'}")


def mse_lines(axes: Axes, table: pd.DataFrame, x: str) -> None:
    for method, rows in table.groupby("method", sort=False):
        look = LOOKS[method]
        if len(rows) == 1:
            look = replace(look, marker=look.marker or "_")
        axes.plot(rows[x], rows.mse, label=look.label, **look.line)
    axes.set(yscale="log", ylabel="MSE")
    keep_scale(axes, table, "mse")


def against_sensors(axes: Axes, metrics: pd.DataFrame, title: str) -> None:
    mse_lines(axes, metrics, "sensors")
    axes.set(xscale="log", xlabel="Sensors $K$", title=title)
    plain_log_ticks(axes.xaxis)


def error_bars(axes: Axes, metrics: pd.DataFrame, title: str) -> None:
    looks = [LOOKS[method] for method in metrics.method]
    tail = "\nto raw readings" if len(looks) < 7 else ", raw"  # two lines need the room
    labels = [look.label.replace(" to raw readings", tail) for look in looks]
    bars = axes.barh(labels, metrics.mse**0.5, color=[look.color for look in looks])
    axes.bar_label(bars, fmt="%.3g", padding=2)
    axes.margins(x=0.18)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.set(xlabel="RMSE", title=f"{title}, {sensor_counts(metrics.sensors)}")


def _quantizer(axes: Axes, table: pd.DataFrame, settings: Settings, shown: Panels) -> None:
    messages = range(1, 2) if settings.bits == 1 else range(2**settings.bits)
    groups = [rows for _, rows in table.groupby("group")][: shown.groups]
    traces = [
        (rows.x.to_numpy(), {u: rows[f"p{u}"].to_numpy() for u in messages}) for rows in groups
    ]
    names = [
        literal(name if len(name) <= 14 else f"{name[:7]}…{name[-6:]}")
        for name in settings.data.sensors
    ]
    xlabel, lanes = shown.xlabel, None
    if not names and min(np.ptp(x) for x, _ in traces) < ALIKE * np.ptp(table.x):
        names = [f"group {group}" for group in range(len(groups))]
    if len(names) == len(groups) > 1:  # each sensor has its own units
        lanes = [f"{n}, {x[0]:.4g} to {x[-1]:.4g}" for n, (x, _) in zip(names, traces, strict=True)]
        traces = [((x - x[0]) / (x[-1] - x[0]), probs) for x, probs in traces]
        xlabel = "Reading, as a share of its range"
    draw_quantizer(axes, traces[:MOST_LANES], lanes and lanes[:MOST_LANES])
    part = f", first {MOST_LANES} of {len(groups)} groups" if len(groups) > MOST_LANES else ""
    axes.set(xlabel=xlabel, title=shown.title + part)


def _losses(axes: Axes, tables: Tables, s: Settings) -> None:
    history = tables["history"]
    if history.empty or (not s.design.is_users and history.stage[0] in NO_STEPS):
        said = (
            "task.log would show\nthe losses here" if history.empty else NO_STEPS[history.stage[0]]
        )
        axes.text(0.5, 0.5, said, ha="center", va="center")
        axes.set(title="Training", xticks=[], yticks=[])
        return
    for index, (_, rows) in enumerate(history.groupby("stage", sort=False)):
        style = {"color": (BLUE, GREEN)[index % 2], "linestyle": DASHES[index % len(DASHES)]}
        axes.plot(rows.step, rows.loss, marker="o" if len(rows) == 1 else "", **style)
    axes.legend(axes.lines, [literal(str(stage)) for stage in history.stage.unique()])
    step = "Epoch" if s.recipe == "paper" else "Step"
    scale, what = (
        "log" if history.loss.min() > 0 else "linear",
        "" if s.design.is_users else " (MSE)",
    )
    axes.set(yscale=scale, xlabel=step, ylabel=f"Loss{what}", title="Training")


def _ways(axes: Axes, tables: Tables, s: Settings) -> None:
    history = tables["history"]
    axes.bar_label(axes.bar(history.stage, history.loss**0.5, 0.6, color=BLUE), fmt="%.3g")
    axes.margins(y=0.15)
    axes.grid(False, axis="x")
    axes.set(xlabel="memory", ylabel="RMSE", title="Validation")


def _over_time(panels: list[Axes], track: pd.DataFrame, settings: Settings) -> None:
    """Draw each component on its own panel."""
    parts = zip(*(x.T for x in np.split(track.to_numpy()[:, 1:], 3, 1)), strict=True)
    names, periods = settings.data.truths or ["True value"], settings.data.periods or [0]
    for axes, (truth, estimates, std), name, period in zip(
        panels, parts, names, periods, strict=False
    ):
        if period:  # so that neither line jumps at the wrap
            truth = np.unwrap(truth, period=period)
            estimates = truth + short_way(estimates - truth, period)
        band = (estimates - 2 * std, estimates + 2 * std)
        axes.fill_between(track.step, *band, color=GREEN, alpha=0.22, linewidth=0, label="±2 std")
        axes.plot(track.step, truth, color="black", linewidth=0.8, label="True value")
        axes.plot(track.step, estimates, color=GREEN, linewidth=0.8, label="Estimate")
        axes.set_ylabel(literal(name if len(name) <= 20 else f"…{name[-19:]}"))
        axes.margins(x=0)
    panels[-1].set_xlabel("Step")


def draw_summary(
    path: Path | None, tables: Tables, settings: Settings, shown: Panels, errors: ErrorPanels
) -> Figure:
    """Draw the design and its training, and below them the two panels of its ``errors``.

    A design with no quantizer and no logged losses has no first row. The error at each true value
    follows, and with memory the estimates over time.
    """
    logged = settings.design.is_users and tables["history"].step.max() > 1
    tracks, top = (
        len(settings.components) * settings.remembers,
        int(logged or "quantizer" in tables),
    )
    # A sensor function's own ``errors`` panels already show the error at each true value.
    across = int("errors" in tables and (settings.remembers or not settings.sensor.is_function))
    height = (6.6 if "sensors" in tables else 5.6) - 2.5 * (not top) + 1.6 * (across + tracks)
    with drawing(PAGE, height, *filter(None, [path])) as figure:
        ratios = [1] * (1 + top) + [0.65] * (across + tracks)
        grid = figure.add_gridspec(len(ratios), 2, height_ratios=ratios)
        panels = [figure.add_subplot(grid[place]) for place in range(2 + 2 * top)]
        wide = [figure.add_subplot(grid[1 + top + row, :]) for row in range(across + tracks)]
        if top:
            if "quantizer" in tables:
                _quantizer(panels[0], tables["quantizer"], settings, shown)
            else:
                panels[0].set_axis_off()
            panels[1].set_prop_cycle(color=[BLUE])
            (shown.second or partial(_ways if tracks and not logged else _losses, s=settings))(
                panels[1], tables
            )
        if across:
            draw_by_value(wide[0], tables["errors"], settings.k_f)
        if tracks:
            _over_time(wide[across:], tables["track"], settings)
        errors(panels[-2], panels[-1], tables, settings)
        legend_below(figure, panels + wide)
    return figure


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


def draw_mismatch(left: Axes, right: Axes, tables: Tables, settings: Settings) -> None:
    if settings.design.is_users and len(settings.eval_sensors) == 1:
        error_bars(left, tables["metrics"], "Error")
    else:
        title = f"Other sensor counts (trained for {settings.k_s})"
        against_sensors(left, tables["metrics"], title)
    mse_lines(right, tables["mismatch"], "snr_db")
    trained = "noiseless" if settings.snr_db is None else f"at {settings.snr_db:g} dB"
    if settings.robust.snr_db:
        trained = "for {:g} to {:g} dB".format(*settings.robust.snr_db)
    title = f"Other SNRs, $K$ = {settings.k_f} (trained {trained})"
    right.set(xlabel="Test SNR (dB)", title=title)


def _recovery(axes: Axes, table: pd.DataFrame) -> None:
    places = np.arange(len(table))
    for shift, column, color in ((-0.2, "median", BLUE), (0.2, "most", SKY)):
        bars = axes.barh(places + shift, table[column], 0.4, color=color, label=f"Steps: {column}")
        axes.bar_label(bars, padding=2)
    axes.set_yticks(places, [EVENTS[event] for event in table.event])
    axes.margins(x=0.18)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.set(xlabel="Steps", title="Until the two ends meet again")


def draw_tracking(left: Axes, right: Axes, tables: Tables, settings: Settings) -> None:
    error_bars(left, tables["metrics"], "Steady-state error")
    if "recovery" in tables:
        _recovery(right, tables["recovery"])
    else:
        right.set_axis_off()
