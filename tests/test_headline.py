"""The line that gets quoted, and the one that says that a baseline wins."""

import pandas as pd

from distest_cli.base.resolve import resolve
from distest_cli.problems.scores import contradictions, headline

GOOD = {"posterior": 2.0, "simulated": 2.1, "threshold": 9, "floor": 1}
SETTINGS = resolve({"snr_db": 8})


def rows(errors=(), **mses):
    table = pd.DataFrame({"mse": GOOD | mses, "stderr": {"simulated": 0.05} | dict(errors)})
    return table.dropna(subset="mse").fillna(0)


def test_a_sound_design_gets_one_line():
    assert headline(rows(), SETTINGS) == ["The design (posterior) is 2.00 times the floor"]
    assert not contradictions(rows(), SETTINGS) and not headline(rows(floor=None), SETTINGS)


def test_real_bits_that_disagree_are_what_is_quoted():
    assert headline(rows(simulated=3), SETTINGS) == [
        "The design (simulated) is 3.00 times the floor"
    ]
    assert "trust simulated" in contradictions(rows(simulated=3), SETTINGS)[0]


def test_a_floor_that_is_sampled_or_nearly_nothing():
    assert headline(rows({"floor": 0.012}), SETTINGS)[0].endswith("which is sampled (± 1.2%)")
    assert headline(rows(floor=0), SETTINGS)[0].endswith("is over 1,000 times the floor")


def test_the_best_baseline_is_named_if_it_wins():
    assert headline(rows(threshold=1.9, sine=1.8), SETTINGS)[1].endswith("no better than sine")
