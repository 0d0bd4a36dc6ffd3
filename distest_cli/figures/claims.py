"""The paper's 14 claims, as checks on stored tables.

Each check returns one truth value for each part of its criterion, and the figures measured.
A claim holds if every part does, fails if none does, and otherwise holds partly.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import pandas as pd

NEAR = 1.25  # "near" or "slightly above": at most this many times
SAME = 1.10  # "barely matters", "settled": within this factor
CLOSE = 0.05  # "matches", for a probability: the largest gap
SENSORS = "for K from {:,g} to {:,g}"
COLUMNS = ["id", "figure", "verdict", "claim", "criterion", "measured", "reason", "scope", "note"]

Finding = tuple[list[bool], str]


@dataclass(frozen=True)
class Scope:
    """The settings on which a verdict turns.

    ``ours`` names the settings, with {high} for the largest x; ``span`` words a range of x.
    ``parts`` names the parts of the criterion, in order, from the table.
    """

    ours: str
    span: str
    parts: Callable[[pd.DataFrame], list[str]]

    def describe(self, table: pd.DataFrame, check: Callable[..., tuple[list[bool], str]]) -> str:
        """Apply the unchanged criterion to every range of x, and report the widest that pass."""
        xs = sorted(table.x.unique())
        ranges = sorted(itertools.combinations(range(len(xs)), 2), key=lambda r: r[0] - r[1])
        results = {
            (xs[a], xs[b]): check(table[table.x.between(xs[a], xs[b])])[0] for a, b in ranges
        }

        def widest(passes: Callable[[list[bool]], bool]) -> str | None:
            found = next((ends for ends, parts in results.items() if passes(parts)), None)
            return self.span.format(*found).replace("-", "−") if found else None

        each = "; ".join(
            f"{name} {widest(itemgetter(index)) or 'on no range that was tested'}"
            for index, name in enumerate(self.parts(table))
        )
        whole = f" The whole claim holds {span}." if (span := widest(all)) else ""
        return (
            "This verdict turns on settings that are ours, not the paper's: "
            f"{self.ours.format(high=xs[-1])}.{whole} Part by part: {each}."
        )


@dataclass(frozen=True)
class Claim:
    """One of the paper's claims.

    ``tables`` feed ``check``; ``reason`` is reported only where the claim does not hold. A ``note``
    on the tables stands beside the verdict, whatever that is.
    """

    id: int
    figure: str
    tables: tuple[str, ...]
    text: str
    criterion: str
    reason: str
    check: Callable[..., Finding]
    scope: Scope | None
    note: Callable[..., str] | None


CLAIMS: list[Claim] = []


def _claim(
    figure: str,
    tables: str,
    text: str,
    criterion: str,
    reason: str,
    scope: Scope | None = None,
    note: Callable[..., str] | None = None,
) -> Callable:
    def register(check: Callable[..., Finding]) -> Callable[..., Finding]:
        CLAIMS.append(
            Claim(
                len(CLAIMS) + 1,
                figure,
                tuple(tables.split()),
                text,
                criterion,
                reason,
                check,
                scope,
                note,
            )
        )
        return check

    return register


def _medians(table: pd.DataFrame, method: str, by: str = "method") -> pd.DataFrame:
    """Return the median over seeds, with a row for each x and a column for each ``by``."""
    return table[table.method == method].pivot_table("y", "x", by, "median")


def _line(table: pd.DataFrame, method: str) -> pd.Series:
    return _medians(table, method)[method]


def _listed(values: pd.Series, form: str, label: str) -> str:
    return ", ".join(
        f"{form.format(value)} at {label.format(key)}" for key, value in values.items()
    )


@_claim(
    "5",
    "fig05",
    "Sequential training ends lower, and is smoother, than alternating training.",
    "Its last fusion loss is lower; and the rises of its two log losses sum to less.",
    "On these seeds the sequential schedule shows no such advantage.",
)
def _schedules(table: pd.DataFrame) -> Finding:
    curves = table.sort_values("x").groupby(["schedule", "seed", "panel"]).y
    last = curves.last().xs(2, level="panel").groupby("schedule").median()
    rises = curves.agg(lambda y: np.log(y).diff().clip(lower=0).sum())
    rises = rises.groupby(["schedule", "seed"]).sum().groupby("schedule").median()
    return (
        [last.sequential < last.alternating, rises.sequential < rises.alternating],
        (
            f"last loss {last.sequential:.2e} against {last.alternating:.2e}; "
            f"rises {rises.sequential:.2f} against {rises.alternating:.2f}"
        ),
    )


@_claim(
    "8",
    "fig08",
    "G approaches the sine as K_S grows.",
    f"The largest gap to the sine shrinks with every step in K_S; and it ends at most {CLOSE}.",
    "At a finite K the best controller is not the sine: it saturates before the ends of the range.",
)
def _approaches_sine(table: pd.DataFrame) -> Finding:
    gaps = _medians(table, "network", "k_s").sub(_line(table, "sine"), axis=0).abs().max()
    parts = [gaps.diff().max() < 0, gaps.iloc[-1] <= CLOSE]
    return parts, "gap " + _listed(gaps, "{:.3f}", "K_S = {:g}")


@_claim(
    "9",
    "fig09",
    "With K_S of 100 or more the MSE stays near the PCRLB; with K_S = 10 it drifts away.",
    f"K_S ≥ 100 is at most {NEAR} × PCRLB at every K; and K_S = 10 is above that at the largest K"
    " but not at the smallest.",
    "A controller trained for K_S sensors goes flat near the ends of the range. More sensors cannot"
    " tell values there apart, so the MSE leaves the PCRLB once K is well above K_S.",
    Scope(
        "K up to {high:,g}",
        SENSORS,
        lambda _: ["K_S ≥ 100 stays near", "K_S = 10 drifts"],
    ),
)
def _training_size(table: pd.DataFrame) -> Finding:
    ratio = _medians(table, "network", "k_s").div(_line(table, "pcrlb"), axis=0)
    large, small = ratio.loc[:, 100:].max(), ratio[10]
    return (
        [large.max() <= NEAR, small.iloc[0] <= NEAR < small.iloc[-1]],
        (
            f"worst MSE / PCRLB {_listed(large, '{:.2f}', 'K_S = {:g}')}; "
            f"K_S = 10 goes from {small.iloc[0]:.2f} to {small.iloc[-1]:.2f}"
        ),
    )


@_claim(
    "10",
    "fig10",
    "The MSE stays near the PCRLB when sensors fail.",
    f"For each p_f above 0, the MSE is at most {NEAR} × that p_f's PCRLB at every K.",
    "The fusion network is fitted at K_F = 250 and is not told how many messages arrived, so it"
    " loses accuracy when they are few.",
)
def _failures(table: pd.DataFrame) -> Finding:
    ratio = _medians(table, "network", "p_f") / _medians(table, "pcrlb", "p_f")
    worst = ratio.max().drop(0)
    return list(worst <= NEAR), "worst MSE / PCRLB " + _listed(worst, "{:.2f}", "p_f = {:g}")


@_claim(
    "11",
    "fig11",
    "Depth and width barely matter; the smallest networks, (3, 10, 15), are slightly worse.",
    f"The larger networks are within a factor of {SAME} of (3, 20, 30) at every K; and the smallest"
    " is 1% to 25% worse on average over K.",
    "Trained to convergence, the smallest networks do about as well as the others.",
)
def _network_size(table: pd.DataFrame) -> Finding:
    mse = _medians(table[table.panel == 2], "network", "series")
    ratio = mse.div(mse["(3, 20, 30)"], axis=0).apply(np.log)
    smallest, others = np.exp(ratio.pop("(3, 10, 15)").mean()), np.exp(ratio.abs().max().max())
    return (
        [others <= SAME, 1.01 <= smallest <= NEAR],
        (
            f"larger networks within a factor of {others:.3f}; the smallest {smallest:.3f} × on"
            " average"
        ),
    )


@_claim(
    "12",
    "fig12",
    "The learned γ is nearer the sine than SQMLF's, and matches it from 4 dB.",
    f"Its largest gap to the sine is smaller than SQMLF's at every SNR; and at most {CLOSE} from"
    " 4 dB.",
    "The sine is not the best γ at a finite K, so where the noise is low SQMLF's γ can be nearer to"
    " it while having the higher MSE.",
)
def _noisy_law(table: pd.DataFrame) -> Finding:
    sine = _medians(table, "sine", "snr")
    learned, sqmlf = ((_medians(table, m, "snr") - sine).abs().max() for m in ("network", "sqmlf"))
    pairs = learned.map("{:.3f}".format) + sqmlf.map(" against {:.3f}".format)
    parts = [(learned < sqmlf).all(), learned.loc[4:].max() <= CLOSE]
    return parts, "gap " + _listed(pairs, "{}", "{:g} dB")


def _stronger_baselines(table: pd.DataFrame) -> str:
    """Compare the learned design with the baselines that allow for the noise, if they are there."""
    names = {
        "sqmlf": "SQMLF",
        "sine_ml": "the sine with maximum likelihood",
        "sine_clipped": "the same, held constant beyond the range",
        "threshold": "a plain threshold",
    }
    if len(names := {x: name for x, name in names.items() if x in set(table.method)}) < 2:
        return ""
    learned = _medians(table, "network", "snr")
    gains = {name: _medians(table, method, "snr") / learned for method, name in names.items()}
    ratios = "; ".join(
        f"{name}, {_listed(gain.loc[250, [0, 4, 16]], '{:.2f}', '{:g} dB')}"
        for name, gain in gains.items()
    )
    return (
        "SQMLF's arcsine is the maximum-likelihood estimate only without noise, so it is a weak "
        f"baseline. Each baseline's MSE over the learned design's, at K = 250: {ratios}."
    )


@_claim(
    "13",
    "fig13",
    "The learned design beats SQMLF in noise.",
    "At each SNR, its MSE is lower at every K.",
    "The networks are fitted for 250 sensors. Far from that count, and in little noise, they lose"
    " their lead.",
    note=_stronger_baselines,
)
def _beats_sqmlf(table: pd.DataFrame) -> Finding:
    gain = (_medians(table, "sqmlf", "snr") / _medians(table, "network", "snr")).min()
    measured = "least SQMLF / learned over K: " + _listed(gain, "{:.2f}", "{:g} dB")
    for method in [
        name for name in ("sine_ml", "sine_clipped", "threshold") if name in set(table.method)
    ]:
        least = (_medians(table, method, "snr") / _medians(table, "network", "snr")).min()
        measured += f"; least {method} / learned: " + _listed(least, "{:.2f}", "{:g} dB")
    return list(gain > 1), measured


@_claim(
    "13",
    "fig13",
    "The learned design stays near the PCRLB at every SNR.",
    f"The MSE is at most {NEAR} × PCRLB at every SNR and K.",
    "The PCRLB plotted is that of noiseless sensors. In strong noise even the raw readings are"
    " above it, so no quantizer can come near.",
)
def _near_in_noise(table: pd.DataFrame) -> Finding:
    pcrlb = _line(table, "pcrlb")
    worst = _medians(table, "network", "snr").div(pcrlb, axis=0).max()
    raw = (_line(table, "unquantized") / pcrlb).max()
    return (
        [worst.max() <= NEAR],
        (
            f"worst MSE / PCRLB {_listed(worst, '{:.2f}', '{:g} dB')}; raw readings at the lowest"
            f" SNR {raw:.2f}"
        ),
    )


@_claim(
    "14",
    "fig14",
    "The MSE is U-shaped in the test SNR, and the 12 dB design beats SQMLF at every SNR.",
    "Every design's MSE at both ends is at least 1.05 × its least; and the 12 dB design is below"
    " SQMLF at every test SNR.",
    "A controller that is trained in noise rises and falls, and relies on the noise to smooth it:"
    " see Figure 29. At a high SNR that noise is no longer there, and SQMLF is nearly ideal.",
    Scope(
        "tests up to {high:g} dB",
        "from {:g} to {:g} dB",
        lambda _: ["the MSE is U-shaped", "the 12 dB design beats SQMLF"],
    ),
)
def _mismatch(table: pd.DataFrame) -> Finding:
    mse = _medians(table, "network", "snr")
    rise = (mse.iloc[[0, -1]].min() / mse.min()).min()
    ratio = mse[12] / _line(table, "sqmlf")
    return (
        [rise >= 1.05, ratio.max() < 1],
        (
            f"the lower end is at least {rise:.2f} × the least; "
            f"12 dB design / SQMLF reaches {ratio.max():.2f} at {ratio.idxmax():g} dB"
        ),
    )


@_claim(
    "15",
    "fig15",
    "Noise spikes raise the MSE only slightly.",
    f"For each p_s above 0, the MSE is at most {NEAR} × that without spikes at every K.",
    "Spikes that training did not know of bias the estimate. More sensors do not average a bias"
    " away, so it dominates at large K.",
    Scope(
        "an SNR of 12 dB, and K up to {high:,g}",
        SENSORS,
        lambda table: [f"p_s = {p:g} holds" for p in sorted(set(table.p_s.dropna()) - {0})],
    ),
)
def _spikes(table: pd.DataFrame) -> Finding:
    mse = _medians(table, "network", "p_s")
    worst = mse.div(mse[0], axis=0).max().drop(0)
    return list(worst <= NEAR), "worst rise " + _listed(worst, "{:.2f} ×", "p_s = {:g}")


@_claim(
    "16, 17",
    "fig16 fig17",
    "The one-hot design settles as K_S grows.",
    f"Between the two largest K_S, G moves by at most {2 * CLOSE}; and the MSE by at most a factor"
    f" of {SAME} at every number of bits.",
    "The curves keep their form, but a design still suits the number of sensors that it was trained"
    " for. It is also only a local optimum: see Figure 20.",
)
def _settles(shapes: pd.DataFrame, errors: pd.DataFrame) -> Finding:
    curves = shapes.pivot_table("y", ["message", "x"], "k_s", "median")
    moved = curves.diff(axis=1).iloc[:, -1].abs().max()
    factor = np.exp(
        _medians(errors, "network", "k_s").apply(np.log).diff(axis=1).iloc[:, -1].abs().max()
    )
    return [
        moved <= 2 * CLOSE,
        factor <= SAME,
    ], f"G moves by {moved:.3f}; the MSE by a factor of {factor:.2f}"


@_claim(
    "18",
    "fig18",
    "Both 2-bit schemes beat the binary PCRLB at equal bits, and one-hot beats parallel.",
    "Both are below the PCRLB at every number of bits; and one-hot is below parallel at every one.",
    "The networks are fitted for 50 sensors, and lose accuracy far from that count.",
)
def _two_bits(table: pd.DataFrame) -> Finding:
    mse = _medians(table, "network", "scheme")
    worst, ratio = mse.div(_line(table, "pcrlb"), axis=0).max(), (mse.onehot / mse.parallel).max()
    return (
        [worst.max() < 1, ratio < 1],
        (
            f"worst MSE / PCRLB {worst.onehot:.2f} one-hot, {worst.parallel:.2f} parallel; "
            f"worst one-hot / parallel {ratio:.2f}"
        ),
    )


@_claim(
    "text",
    "fig23",
    "Identical quantizers are globally optimal.",
    "At no K do different quantizers reach an MSE more than 1% below the best identical ones"
    " found.",
    "K identical one-bit sensors give only K + 1 different counts, so their MSE is at least 1 / (3"
    " (K + 1)²). Different quantizers give up to 2^K patterns, and go below that. See Figure 23.",
)
def _identical(table: pd.DataFrame) -> Finding:
    gain = _line(table, "bound") / _line(table, "posterior")
    return [gain.max() <= 1 / 0.99], "identical / different " + _listed(gain, "{:.1f}", "K = {:g}")


@_claim(
    "text",
    "fig24",
    "Mean fusion loses nothing.",
    "For each scheme tried, the best rule on the means is within 0.1% of the best rule on all the"
    " messages at every K.",
    "A sensor's parallel bits share one noisy reading, so they are dependent, and the bit means do"
    " not say which bits came together. See Figure 24.",
)
def _mean_fusion(table: pd.DataFrame) -> Finding:
    loss = (
        (_medians(table, "means", "case") / _medians(table, "bound", "case") - 1)
        .max()
        .clip(lower=0)
    )
    return list(loss <= 0.001), "worst loss " + "; ".join(
        f"{v:.1%} {case}" for case, v in loss.items()
    )


def judge(tables: Mapping[str, pd.DataFrame], scopes: bool = True) -> pd.DataFrame:
    """Return a row for each claim whose tables are all present."""
    rows = []
    for claim in CLAIMS:
        if set(claim.tables) <= set(tables):
            own = [tables[name] for name in claim.tables]
            parts, measured = claim.check(*own)
            verdict = "holds" if all(parts) else "partly" if any(parts) else "fails"
            reason, scope = "" if all(parts) else claim.reason, ""
            if reason and scopes and claim.scope:
                scope = claim.scope.describe(own[0], claim.check)
            note = claim.note(*own) if claim.note else ""
            said = (claim.text, claim.criterion, measured, reason, scope, note)
            rows.append((claim.id, claim.figure, verdict, *said))
    return pd.DataFrame(rows, columns=COLUMNS)
