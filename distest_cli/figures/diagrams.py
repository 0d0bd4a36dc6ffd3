"""The block diagrams, drawn from the method."""

import itertools
from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch

from distest_cli.base.settings import Settings
from distest_cli.models.quantizer import Scheme
from distest_cli.plots.style import COLUMN, PAGE, drawing

TRAINED, FIXED = "#cfe5f3", "#f2f2f2"
Spot = tuple[float, float]  # inches from the lower left


def _box(axes: Axes, centre: Spot, size: Spot, text: str, fill: str = FIXED) -> None:
    corner = (centre[0] - size[0] / 2, centre[1] - size[1] / 2)
    width = 1.2 if fill == TRAINED else 0.6
    axes.add_patch(
        FancyBboxPatch(
            corner, *size, "round,pad=0,rounding_size=0.04", facecolor=fill, linewidth=width
        )
    )
    _text(axes, centre, text)


def _text(axes: Axes, spot: Spot, text: str) -> None:
    axes.text(*spot, text, ha="center", va="center", fontsize=8.5)


def _arrow(axes: Axes, start: Spot, end: Spot, label: str = "") -> None:
    style = {"arrowstyle": "-|>", "color": "black", "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=style | {"mutation_scale": 7})
    _text(axes, ((start[0] + end[0]) / 2, (start[1] + end[1]) / 2 + 0.13), label)


def _chain(
    axes: Axes, x: float, y: float, *steps: tuple[str, float] | tuple[str, float, str]
) -> None:
    """Draw left to right: (label, length) is an arrow, and (text, width, fill) is a box."""
    for step in steps:
        if len(step) == 2:
            _arrow(axes, (x, y), (x + step[1], y), step[0])
        else:
            _box(axes, (x + step[1] / 2, y), (step[1], 0.4), step[0], step[2])
        x += step[1]


def _system(axes: Axes, settings: Settings) -> None:
    _box(axes, (0.25, 1), (0.34, 0.4), r"$\theta$")
    for y, k in ((1.72, "1"), (1.15, "2"), (0.28, "K")):
        _arrow(axes, (0.42, 1), (0.68, y))
        _chain(
            axes,
            0.68,
            y,
            ("Add\nnoise", 0.42, FIXED),
            (f"$X_{k}$", 0.3),
            (f"Sensor ${k}$", 0.62, TRAINED),
            (f"$u_{k}$", 0.42),
        )
    for x in (0.89, 1.71):
        _text(axes, (x, 0.7), r"$\vdots$")
    _box(axes, (2.74, 1), (0.6, 1.84), "Fusion\ncentre", TRAINED)
    _arrow(axes, (3.04, 1), (3.42, 1), r"$\hat\theta$")


def _quantizer(axes: Axes, settings: Settings) -> None:
    _chain(
        axes,
        0.08,
        0.85,
        ("$X$", 0.4),
        ("Controller\n$G$", 0.8, TRAINED),
        ("$G(X)$", 0.55),
        ("1 if $G(X) > z$,\nelse 0", 1.05, FIXED),
        ("$u$", 0.5),
    )
    _arrow(axes, (2.355, 0.3), (2.355, 0.65))
    _text(axes, (2.355, 0.17), r"Dither $z \sim U(0, 1)$")


def _fusion(axes: Axes, settings: Settings) -> None:
    for y, k in ((1.05, "1"), (0.72, "2"), (0.2, "K")):
        _arrow(axes, (0.1, y), (0.65, y), f"$u_{k}$")
    _text(axes, (0.36, 0.54), r"$\vdots$")
    _box(axes, (1.07, 0.63), (0.84, 1.1), "Mean of the\nmessages\nthat arrive")
    _chain(
        axes,
        1.49,
        0.63,
        (r"$\bar u$", 0.5),
        ("Fusion\nnetwork $F$", 0.85, TRAINED),
        (r"$\hat\theta$", 0.55),
    )


def _networks(axes: Axes, settings: Settings) -> None:
    scheme = Scheme(settings.scheme, settings.bits)
    squash, outputs = ("sigmoid", 1) if scheme.bitwise else ("softmax", scheme.num_messages)
    shape, hidden = settings.network, settings.network.layers - 1
    for y, title, sizes, ends, last in (
        (
            1.4,
            "(a) Controller $G$",
            [1, *[shape.controller_width] * hidden, outputs],
            ("$X$", "$G(X)$"),
            squash,
        ),
        (
            0.38,
            "(b) Fusion network $F$",
            [scheme.controls, *[shape.fusion_width] * hidden, 1],
            (r"$\bar u$", r"$\hat\theta$"),
            "tanh",
        ),
    ):
        layers = list(itertools.pairwise(sizes))
        pitch = 2.75 / len(layers)
        _text(axes, (1.75, y + 0.45), title)
        _arrow(axes, (0.06, y), (0.36, y), ends[0])
        for index, (inputs, outputs) in enumerate(layers):
            left, final = 0.36 + index * pitch, index == len(layers) - 1
            text = f"Linear\n{inputs} → {outputs}\n{last if final else 'ReLU'}"
            _box(axes, (left + (pitch - 0.2) / 2, y), (pitch - 0.2, 0.56), text, TRAINED)
            _arrow(
                axes,
                (left + pitch - 0.2, y),
                (3.44 if final else left + pitch, y),
                ends[1] if final else "",
            )


def _parallel(axes: Axes, settings: Settings) -> None:
    _arrow(axes, (0.08, 0.85), (0.45, 0.85), "$X$")
    for y, m in ((1.3, "1"), (0.4, "M")):
        _arrow(axes, (0.45, 0.85), (0.75, y))
        _chain(
            axes,
            0.75,
            y,
            (f"Controller\n$G_{m}$", 0.75, TRAINED),
            ("", 0.25),
            (f"1 if $G_{m}(X) > z_{m}$,\nelse 0", 1.15, FIXED),
            (f"bit ${m}$", 0.5),
        )
    for x in (1.12, 2.32):
        _text(axes, (x, 0.85), r"$\vdots$")
    _box(axes, (3.72, 0.85), (0.64, 1.3), "$M$-bit\nmessage")
    _chain(
        axes,
        4.04,
        0.85,
        ("$K$ of\nthese\n", 0.5),
        ("Mean of\neach bit", 0.7, FIXED),
        ("$M$\nmeans\n", 0.55),
        ("Fusion\nnetwork $F$", 0.8, TRAINED),
        (r"$\hat\theta$", 0.45),
    )
    _text(axes, (2.1, 1.75), "(a) Each sensor")
    _text(axes, (5.6, 1.75), "(b) Fusion centre")


def _onehot(axes: Axes, settings: Settings) -> None:
    _chain(
        axes,
        0.08,
        0.45,
        ("$X$", 0.35),
        ("Controller $G$,\nsoftmax", 0.9, TRAINED),
        (r"$p_0 \ldots p_{L-1}$", 0.8),
        ("Draw $u = l$ with\nprobability $p_l$", 1.1, FIXED),
        ("$K$ messages\nof $M$ bits\n", 0.9),
        ("Frequency of\neach message", 0.95, FIXED),
        ("$L = 2^M$\nvalues\n", 0.7),
        ("Fusion\nnetwork $F$", 0.8, TRAINED),
        (r"$\hat\theta$", 0.45),
    )
    _text(axes, (1.8, 0.98), "(a) Each sensor")
    _text(axes, (5.4, 0.98), "(b) Fusion centre")


DIAGRAMS: dict[str, tuple[Callable[[Axes, Settings], None], Spot]] = {
    "system": (_system, (COLUMN, 2.0)),
    "quantizer": (_quantizer, (COLUMN, 1.15)),
    "fusion": (_fusion, (COLUMN, 1.3)),
    "networks": (_networks, (COLUMN, 2.0)),
    "parallel": (_parallel, (PAGE, 1.9)),
    "onehot": (_onehot, (PAGE, 1.15)),
}


def draw_diagram(kind: str, settings: Settings, *paths: Path) -> None:
    draw, (width, height) = DIAGRAMS[kind]
    with drawing(width, height, *paths) as figure:
        figure.set_layout_engine("none")
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
        axes.set_axis_off()
        draw(axes, settings)
