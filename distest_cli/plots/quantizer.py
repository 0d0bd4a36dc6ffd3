"""A quantizer's message probabilities against the reading."""

import numpy as np
from matplotlib.axes import Axes

from distest_cli.plots.style import BLUE, CYCLE, DASHES

LANE = 1.5  # from one lane to the next; each is 1 high
Trace = tuple[np.ndarray, dict[int, np.ndarray]]  # readings, and probabilities by message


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
