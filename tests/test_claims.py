"""Each claim's check, on tables built to pass it and tables built to fail it."""

import numpy as np
import pandas as pd
import pytest

from distest_cli.figures.claims import CLAIMS, judge

K = np.array([10.0, 100, 1000])
X = np.array([-1.0, 0, 1])
RAMP = np.array([0.1, 0.5, 0.9])


def line(method, y, x=K, **cells):
    """Three seeds, of which one is wild: the median must ignore it."""
    parts = [
        pd.DataFrame({"x": x, "y": np.multiply(y, wild), "seed": seed})
        for seed, wild in enumerate((1, 9, 1))
    ]
    return pd.concat(parts).assign(**{"method": method, "panel": 2, "message": 1} | cells)


def table(*lines):
    return pd.concat(lines, ignore_index=True)


PCRLB = line("pcrlb", 1 / K)


def schedules(last, bump):
    curves = {"sequential": [9, 3, 3 * bump, last], "alternating": [9, 3, 3.3, 2]}
    return table(
        *(
            line("network", y, range(4), schedule=name, panel=p)
            for name, y in curves.items()
            for p in (1, 2)
        )
    )


def controllers(*gaps):
    return table(
        line("sine", RAMP, X),
        *(
            line("network", RAMP + gap, X, k_s=k)
            for k, gap in zip((10, 100, 250), gaps, strict=True)
        ),
    )


def sizes(large, drift):
    return table(
        PCRLB,
        line("network", [1, 1, drift] / K, k_s=10),
        line("network", [1, 1, large] / K, k_s=100),
    )


def failures(*ratios):
    pairs = list(zip((0, 0.1, 0.5), (1, *ratios), strict=True))
    return table(
        *(
            line(m, f / K / (1 - p), p_f=p)
            for p, r in pairs
            for m, f in (("pcrlb", 1), ("network", r))
        )
    )


def widths(small, large):
    ratios = {"(3, 10, 15)": small, "(3, 20, 30)": 1, "(5, 40, 60)": large}
    return table(*(line("network", ratio / K, series=name) for name, ratio in ratios.items()))


def laws(gap, sqmlf):
    offsets = {"sine": (0, 0), "network": (0.2, gap), "sqmlf": (0.3, sqmlf)}
    return table(
        *(
            line(m, RAMP + pair[i], X, snr=snr)
            for m, pair in offsets.items()
            for i, snr in enumerate((0, 4))
        )
    )


def noise(low, high):
    learned = [line("network", low / K, snr=0), line("network", high / K, snr=16)]
    return table(
        PCRLB,
        line("unquantized", 0.5 / K),
        *learned,
        *(line("sqmlf", 3 / K, snr=snr) for snr in (0, 16)),
    )


def mismatch(*mse):
    return table(line("network", mse, [0, 12, 24], snr=12), line("sqmlf", [9, 5, 3], [0, 12, 24]))


def spikes(*ratios):
    return table(
        *(line("network", r / K, p_s=p) for p, r in zip((0, 0.1, 0.3), (1, *ratios), strict=True))
    )


def settling(gap, ratio):
    return controllers(0.5, 0, gap).query("method == 'network'"), table(
        line("network", 1 / K, k_s=25), line("network", ratio / K, k_s=50)
    )


def two_bits(onehot, parallel):
    return table(
        PCRLB,
        line("network", onehot / K, scheme="onehot"),
        line("network", parallel / K, scheme="parallel"),
    )


def different(ratio):
    return table(line("bound", 1 / K), line("posterior", ratio / K))


def means(*ratios):
    return table(
        *(
            line(m, f / K, case=str(i))
            for i, r in enumerate(ratios)
            for m, f in (("bound", 1), ("means", r))
        )
    )


# For each claim, tables on which it holds, holds partly (None if it cannot) and fails.
CASES = {
    1: (schedules(1, 1), schedules(1, 2), schedules(2.5, 2)),
    2: (controllers(0.2, 0.1, 0.04), controllers(0.2, 0.1, 0.06), controllers(0.1, 0.2, 0.3)),
    3: (sizes(1.2, 3), sizes(1.3, 3), sizes(1.3, 1.1)),
    4: (failures(1, 1.2), failures(1, 1.3), failures(1.3, 2)),
    5: (widths(1.05, 0.95), widths(1.0, 1.05), widths(1.5, 0.8)),
    6: (laws(0.04, 0.1), laws(0.04, 0.01), laws(0.06, 0.01)),
    7: (noise(2, 1), noise(2, 4), noise(4, 4)),
    8: (noise(1.2, 1), None, noise(1.3, 1)),
    9: (mismatch(4, 1, 2), mismatch(4, 1, 4), mismatch(8, 6, 4)),
    10: (spikes(1.1, 1.2), spikes(1.1, 1.3), spikes(1.3, 2)),
    11: (settling(0.05, 0.95), settling(0.05, 0.8), settling(0.2, 1.2)),
    12: (two_bits(0.3, 0.5), two_bits(0.3, 1.1), two_bits(1.2, 0.5)),
    13: (different(0.995), None, different(0.98)),
    14: (means(1, 1.0005), means(1, 1.01), means(1.01, 1.01)),
}


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: str(claim.id))
def test_verdicts(claim):
    for verdict, tables in zip(("holds", "partly", "fails"), CASES[claim.id], strict=True):
        if tables is not None:
            parts, measured = claim.check(*(tables if isinstance(tables, tuple) else [tables]))
            assert (all(parts), any(parts)) == (verdict == "holds", verdict != "fails"), verdict
            assert "nan" not in measured


def test_only_claims_with_their_tables_are_judged():
    assert [claim.id for claim in CLAIMS] == list(range(1, 15))
    rows = judge({"fig13": noise(2, 1), "fig16": settling(0, 1)[0]})
    assert rows[["id", "verdict"]].to_numpy().tolist() == [[7, "holds"], [8, "fails"]]
    assert (rows.reason != "").tolist() == [False, True]


def test_a_verdict_that_turns_on_our_settings_says_where_the_claim_holds():
    tables = {
        "fig09": table(
            PCRLB, line("network", [1, 2, 3] / K, k_s=10), line("network", [1, 1, 2] / K, k_s=100)
        ),
        "fig14": mismatch(4, 1, 4),
        "fig15": spikes(np.array([1, 1, 1.3]), 2),
    }
    scopes = judge(tables).set_index("id").scope
    assert "K up to 1,000" in scopes[3] and "whole claim holds for K from 10 to 100." in scopes[3]
    assert "up to 24 dB" in scopes[9] and "beats SQMLF from 0 to 12 dB" in scopes[9]
    assert "0.1 holds for K from 10 to 100; p_s = 0.3 holds on no range" in scopes[10]
    assert "whole" not in scopes[10]
    assert judge({"fig15": spikes(1.1, 1.2)}).scope.item() == ""
