"""One style for every picture: IEEE column widths, and one colour for each method."""

import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib import font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from distest_cli.base.files import replacing
from distest_cli.base.progress import say_once

FAMILY = "STIXGeneral"
COLUMN, PAGE = 3.5, 7.16  # inches
MARKERS = "os^DvPX*<>pd"
DASHES: tuple[Any, ...] = (
    "-",
    (0, (4, 1.5)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (1, 1)),
    (0, (8, 1.5)),
    (0, (3, 1, 1, 1, 1, 1)),
)
# Okabe and Ito's colours, which the common colour blindnesses keep apart.
BLUE, SKY, GREEN, ORANGE, RED, PURPLE = (
    "#0072B2",
    "#56B4E9",
    "#009E73",
    "#E69F00",
    "#D55E00",
    "#CC79A7",
)
CYCLE = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, "#000000", "#777777")
DISTINCT = (ORANGE, PURPLE, "#8C510A", "#999933", "#882255", GREEN, RED, BLUE, SKY)  # for lines
MINOR_TICKS = 100  # on a log axis of a wider ratio they only cost time: a third of the drawing
LOWEST_FLOOR = 300  # times under the other lines, beyond which a floor would squash them

RC: dict[Any, Any] = {
    "font.family": FAMILY,
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # nothing stands above a panel, so there is no need to look
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "grid.color": "#e3e3e3",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.2,
    "lines.markeredgewidth": 0.8,
    "lines.markerfacecolor": "none",
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "legend.columnspacing": 1.2,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
}


def _lacking(file: str, text: str) -> str:
    font = font_manager.get_font(file)
    shown = (x for x in dict.fromkeys(text) if x.isprintable() and not x.isascii())
    return "".join(x for x in shown if not font.get_char_index(ord(x)))


@cache
def _family_with(characters: str) -> str | None:
    """Return an installed font that has them all, even if matplotlib's own list predates it."""
    files = [font_manager.findfont("DejaVu Sans"), *sorted(font_manager.findSystemFonts())]
    for file in files:
        with suppress(OSError, RuntimeError, NotImplementedError):  # not a font that can be drawn
            font = FT2Font(file)
            if all(font.get_char_index(ord(character)) for character in characters):
                font_manager.fontManager.addfont(file)
                return font.family_name
    return None


def without_font(text: str) -> str:
    """Return the characters of a text that no installed font can draw."""
    rare = _lacking(font_manager.findfont(FAMILY), text)
    return "".join(character for character in rare if not _family_with(character))


def choose_fonts(picture: Artist) -> None:
    """Give each text of a picture fonts that can draw it, or say which are needed."""
    for text in picture.findobj(lambda artist: isinstance(artist, Text)):
        assert isinstance(text, Text)
        words = text.get_text()
        if words.isascii() or not (rare := _lacking(font_manager.findfont(FAMILY), words)):
            continue
        # Beside mathematics only the first family is used, so one that has them all goes first.
        families = [_family_with(rare), FAMILY, *map(_family_with, rare)]
        text.set_fontfamily([family for family in dict.fromkeys(families) if family])
        if missing := without_font(rare):
            say_once(
                f"no installed font has {missing[:20]}, so the plot shows boxes; install one for "
                "that script, such as a Noto font (fonts-noto-cjk for Chinese), and draw it again"
            )


@dataclass(frozen=True)
class Look:
    label: str
    color: str
    marker: str = ""
    dashes: Any = "-"

    @property
    def line(self) -> dict[str, Any]:
        return {"color": self.color, "marker": self.marker, "linestyle": self.dashes}


LOOKS = {
    "design": Look("Your design", "#882255", "p"),
    "network": Look("Fusion network", BLUE, "o"),
    "posterior": Look("Posterior mean", GREEN, "s"),
    "ml": Look("Maximum likelihood", "#999933", ">", DASHES[4]),
    "map": Look("Posterior mode", "#882255", "<", DASHES[4]),
    "median": Look("Posterior median", "#332288", "d", DASHES[4]),
    "bound": Look("Best fusion (bound)", SKY, "+", DASHES[1]),
    "means": Look("Best fusion of the means", ORANGE, "D"),
    "simulated": Look("Simulated bits", "#000000", "x", "none"),
    "memoryless": Look("Memoryless", "#8C510A", "P", DASHES[1]),
    "delta": Look("Delta modulation", SKY, "X", DASHES[2]),
    "send_on_delta": Look("Plain send-on-delta", PURPLE, "h", DASHES[5]),
    "periodic": Look("Periodic", "#8C510A", "P", DASHES[1]),
    "innovations": Look("Signs of innovations", ORANGE, "*", DASHES[4]),
    "sqmlf": Look("SQMLF", RED, "^", DASHES[2]),
    "sine_ml": Look("Sine, maximum likelihood", "#8C510A", "P", DASHES[5]),
    "sine_clipped": Look("Held sine, maximum likelihood", "#999933", "X", DASHES[4]),
    "uniform": Look("Uniform", ORANGE, "v", DASHES[2]),
    "dithered": Look("Dithered", "#332288", "*", DASHES[5]),
    "sine": Look("Sine, best fusion", ORANGE, "v", DASHES[3]),
    "threshold": Look("Threshold, best fusion", PURPLE, "D", DASHES[3]),
    "pcrlb": Look("PCRLB", "#000000", "", DASHES[1]),
    "unquantized": Look("Unquantized limit", "#444444", "", DASHES[3]),
    "floor": Look("Floor", "#000000", "", "-"),
    "mean": Look("Mean alone", "#777777", "", DASHES[1]),
    "own_cut": Look("Own cut", RED, "^", DASHES[2]),
    "raw_best": Look("Best fit to raw readings", BLUE, "o", DASHES[4]),
    "lloyd_max": Look("Lloyd–Max", PURPLE, "D", DASHES[3]),
    "raw_linear": Look("Linear fit to raw readings", ORANGE, "v", DASHES[2]),
}
AXIS_LABELS = {
    "sensors": "Sensors $K$",
    "total_bits": "Total bits from all sensors",
    "snr_db": "SNR (dB)",
    "failure_prob": "Failure probability $p_f$",
    "spike_prob": "Spike probability $p_s$",
    "flip_prob": "Bit flip probability",
    "channel.kind": "Channel",
    "channel.snr_db": "SNR of the link, $E_b/N_0$ (dB)",
    "channel.decisions": "Decisions",
    "bits": "Bits from each sensor",
    "send_rate": "Send rate",
    "privacy": r"Privacy $\varepsilon$",
    "k_s": "Sensors in training, $K_S$",
    "groups": "Groups of sensors",
    "feedback": "Broadcasts",
    "effort": "Search effort",
    "samples": "Training samples",
    "robust.failure_prob": "Failure probability in training",
    "robust.spike_prob": "Spike probability in training",
    "robust.flip_prob": "Bit flip probability in training",
    "prior.correlation": "Correlation from step to step",
    "noise.correlation": "Correlation between sensors' noise",
    "noise.kind": "Noise",
    "prior.kind": "Prior",
    "design.kind": "Design",
    "sensor.kind": "Sensor",
    "fusion": "Fusion rule",
    "reading": "Reading $x$",
    "theta": r"True value $\theta$",
    "step": "Step",
    "mse": "MSE",
    "controller": "$G(x)$",
    "law": r"$\gamma(\theta)$",
    "controller_loss": "Controller loss",
    "fusion_loss": "Fusion loss",
    "loss": "Loss",
    "trained.snr_db": "SNR in training (dB)",
}


class _Figure(Figure):
    """A figure that a notebook shows although pyplot never made it."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=120)
        return picture.getvalue()


@contextmanager
def drawing(width: float, height: float, *paths: Path) -> Iterator[Figure]:
    """Yield a figure in the house style, then save it whole to each PNG or PDF path."""
    with mpl.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # choose_fonts says so once
        mpl.rcdefaults()
        mpl.rcParams.update(RC)
        figure = _Figure(figsize=(width, height), layout="constrained")
        yield figure
        choose_fonts(figure)
        for axes in figure.axes:
            low, high = axes.get_ylim()
            if axes.get_yscale() == "log" and high > MINOR_TICKS * low:
                axes.yaxis.minorticks_off()
        if not paths:  # its ticks are made on the first drawing, and must get this style
            figure.draw_without_rendering()
        elif engine := figure.get_layout_engine():
            # While a figure has an engine, even an idle one, each saving draws it twice.
            figure.set_dpi(RC["savefig.dpi"])
            engine.execute(figure)
            figure.set_layout_engine(None)
        for path in paths:
            undated = {"CreationDate": None} if path.suffix == ".pdf" else None
            with replacing(path) as temporary:
                figure.savefig(temporary, format=path.suffix[1:], metadata=undated)


def sensor_counts(counts: Iterable[int]) -> str:
    """Return the numbers of sensors behind a panel, for its title or axis."""
    found = sorted(set(counts))
    listed = " or ".join(map(str, found)) if len(found) < 3 else f"{found[0]} to {found[-1]}"
    return f"$K$ = {listed}"


def literal(text: str) -> str:
    """Return a user's text so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def legend_below(figure: Figure, axes: list[Axes]) -> None:
    """Put one legend under all the panels, where it covers no data."""
    entries = {
        label: handle
        for panel in axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    # For each number of rows, the fewest columns: the last row is then as full as it can be.
    widths = {-(-len(entries) // rows) for rows in range(1, len(entries) + 1)}
    for columns in sorted((width for width in widths if width <= 6), reverse=True):
        legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
        choose_fonts(legend)
        if columns == 1 or legend.get_window_extent().width <= 0.98 * figure.bbox.width:
            break
        legend.remove()


def keep_scale(axes: Axes, table: pd.DataFrame, y: str) -> None:
    """Let a floor that lies far below the other lines run off a log axis, and say so."""
    floor, others = table[y][table.method == "floor"], table[y][table.method != "floor"]
    if floor.empty or others.empty or floor.min() >= others.min() / LOWEST_FLOOR:
        return
    if floor.max() >= others.min() / LOWEST_FLOOR:
        axes.set_ylim(others.min() / LOWEST_FLOOR, 2 * others.max())
        return
    note = "The floor is off the scale" + (f": at most {floor.max():.0e}" if floor.max() else "")
    axes.text(0.03, 0.03, note, transform=axes.transAxes, fontsize=8)
    axes.set_ylim(others.min() / 2.5, 1.5 * others.max())


def plain_log_ticks(axis: Axis) -> None:
    """Label a log axis of counts as 10, 20, 50 rather than as powers."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
