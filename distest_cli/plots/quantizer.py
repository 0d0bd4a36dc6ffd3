"""A quantizer's message probabilities against the reading."""

import numpy as np
from matplotlib.axes import Axes

from distest_cli.plots.style import BLUE, CYCLE, DASHES

Trace = tuple[np.ndarray, dict[int, np.ndarray]]  # readings, and probabilities by message


def draw_quantizer(
    axes: Axes, groups: list[Trace], names: list[str] | None = None, color: str = BLUE
) -> None:
    """Draw one lane a group, each from probability 0 to 1."""
    for lane, (readings, messages) in enumerate(groups):
        for index, (message, probs) in enumerate(messages.items()):
            label = f"Message {message}" if len(messages) > 1 else None
            shade = CYCLE[index % len(CYCLE)] if label else color
            style = {"color": shade, "linestyle": DASHES[index % len(DASHES)]}
            axes.plot(readings, probs + 1.3 * lane, label=label, linewidth=0.9, **style)
    what = "message probability" if len(groups[0][1]) > 1 else "$G(x)$"
    if len(groups) == 1:
        axes.set(ylim=(-0.04, 1.04), ylabel=what[0].upper() + what[1:])
        return
    axes.set_yticks(0.5 + 1.3 * np.arange(len(groups)), names or map(str, range(len(groups))))
    axes.grid(False, axis="y")
    axes.set_ylabel(f"{what[0].upper() + what[1:]}, 0 to 1, by {'sensor' if names else 'group'}")
