"""The line that gets quoted, and the doubts that follow it."""

import pandas as pd
import pytest

from distest_cli.base.resolve import resolve
from distest_cli.problems.headline import Headline
from tests.examples import two_cuts

GOOD = {
    "network": 2.0,
    "posterior": 2.0,
    "bound": 2.0,
    "simulated": 2.1,
    "threshold": 9,
    "floor": 1,
}


def headline(keys, errors=(), **mses):
    rows = pd.DataFrame({"mse": GOOD | mses, "stderr": {"simulated": 0.05} | dict(errors)})
    s = resolve({"snr_db": 8} | keys)
    return Headline(rows.dropna(subset="mse").fillna(0), s, two_cuts().limitation(s))


def test_a_sound_design_gets_one_line():
    said = headline({})
    assert said.lines == ["The design (posterior) is 2.00 times the floor"] and not said.warnings
    assert not headline({}, floor=None).lines


def test_real_bits_that_disagree_are_what_is_quoted():
    said = headline({}, simulated=3.0)
    assert said.lines == ["The design (simulated) is 3.00 times the floor"]
    assert "trust simulated" in said.warnings[0]


def test_a_sampled_floor_has_its_error():
    assert headline({}, {"floor": 0.012}).lines[0].endswith("the floor, which is sampled (± 1.2%)")


@pytest.mark.parametrize(
    ("keys", "mses", "doubt", "advice"),
    [
        ({"fusion": "network"}, {"bound": 1.5}, "1.33 times its bound", "fusion=posterior"),
        ({"flip_prob": 0.05}, {"bound": 1.5}, "times its bound", "robust.flip_prob=0.05"),
        ({"failure_prob": 0.5}, {"bound": 1.5}, "times its bound", "knowledge=model"),
        ({"robust.snr_db": [0, 16]}, {"bound": 1.5}, "times its bound", "narrower robust.snr_db"),
        ({"snr_db": 70, "groups": "auto"}, {"bound": 1.5}, "times its bound", "grid of θ"),
        ({}, {"threshold": 1.9}, "no better than threshold", "groups=auto"),
        ({"groups": "auto"}, {"sine": 2.0}, "no better than sine", "effort=4"),
        ({}, {"floor": 0.1}, "far above the floor", "groups=auto"),
        ({"groups": "auto"}, {"floor": 0.1}, "far above the floor", "feedback=2"),
        ({"groups": "auto", "snr_db": None}, {"floor": 0}, "far above", "no design comes near"),
    ],
)
def test_a_doubt_names_its_cause(keys, mses, doubt, advice):
    [_, line] = headline(keys, **mses).lines
    assert doubt in line and advice in line


def test_a_floor_that_only_counts_bits_is_no_yardstick_under_flips():
    [line] = headline({"snr_db": None, "flip_prob": 0.1}, floor=1e-40).lines
    assert line.startswith("The design (posterior) has an MSE of 2.000e+00; for noiseless")
