"""Designs beyond the paper."""

import itertools

import numpy as np
import pandas as pd
import pytest

from distest_cli.base.resolve import under_conditions
from tests.support import ROOT, scores, trained

MODEL = {"quantizer": "table", "knowledge": "model"}


def at_k_f(design, settings, methods, **conditions):
    return scores(
        design, under_conditions(settings, {"eval.sensors": [settings.k_f]} | conditions), methods
    )


@pytest.mark.parametrize(
    ("keys", "target"),
    [
        ({"scheme": "onehot"}, 1.3e-4),
        ({"groups": "auto", "snr_db": 16}, 9.0e-5),
        ({"groups": "auto", "snr_db": 4, "seed": 1}, 1.29e-3),
        ({"groups": "auto", "snr_db": 40, "k_s": 8}, 4.4e-5),
        ({"groups": "auto", "snr_db": 30, "k_s": 6, "seed": 1}, 4.8e-4),
        ({"groups": "auto", "snr_db": 25, "k_s": 12, "seed": 2}, 4.6e-4),
    ],
    ids=str,
)
@pytest.mark.slow
def test_headline_targets(keys, target):
    table = at_k_f(*trained(**MODEL | keys), ["bound", "posterior", "simulated"])
    assert table.mse["bound"] <= target
    assert table.stderr["bound"] < 0.01 * table.mse["bound"]
    assert table.mse["posterior"] == pytest.approx(table.mse["bound"], rel=1e-3)
    assert table.mse["simulated"] == pytest.approx(
        table.mse["bound"], abs=4 * table.stderr["simulated"]
    )


def test_every_seed_of_the_reference_meets_the_targets():
    """The searches that are too slow to repeat here, as make reference last ran them."""
    snr, bits = (pd.read_csv(ROOT / "results" / "reference" / f"fig{n}.csv") for n in (19, 20))
    worst = snr.query("method == 'posterior'").groupby("x").y.max()
    assert (worst[[16, 12, 8, 4, 0]] <= [9.0e-5, 2.21e-4, 5.40e-4, 1.29e-3, 2.88e-3]).all()
    worst = bits.query("x == 100").groupby("series").y.max()
    assert (worst[["Ours, one-hot", "Ours, parallel"]] <= [1.3e-4, 3.2e-4]).all()


@pytest.mark.slow
def test_groups_learned_from_samples_gain_at_an_snr_and_size_of_no_preset():
    keys = {"snr_db": 10.5, "k_s": 70, "k_f": 70}
    ours = at_k_f(*trained(**keys, groups="auto", effort=0.1), ["posterior", "unquantized"]).mse
    assert (
        ours["unquantized"]
        < ours["posterior"]
        < at_k_f(*trained(**keys), ["bound"]).mse["bound"] / 3
    )


def test_two_different_quantizers_make_four_cells():
    design, settings = trained(**MODEL, groups=2, k_s=2, effort=0.05)
    assert at_k_f(design, settings, ["bound"]).mse["bound"] == pytest.approx(1 / 48, rel=0.02)


@pytest.mark.parametrize(
    "keys", [{"snr_db": -4}, {"snr_db": 12}, {"snr_db": -4, "groups": 2}], ids=str
)
def test_even_a_feeble_search_is_no_worse_than_the_network_or_a_baseline(keys):
    keys = keys | {"knowledge": "model", "k_s": 60, "k_f": 60, "steps": 60}
    design, settings = trained(**keys, quantizer="table", effort=0.01)
    table = at_k_f(design, settings, ["bound", "sine", "threshold"]).mse
    network = at_k_f(*trained(**keys | {"groups": 1}), ["bound"]).mse["bound"]
    assert design.quantizer.groups == settings.groups
    assert table["bound"] <= min(network, table["sine"], table["threshold"]) * (1 + 1e-6)


@pytest.mark.slow
def test_one_design_beats_sqmlf_from_0_to_16_db():
    design, settings = trained(**MODEL, groups=4, robust={"snr_db": [0, 16]}, effort=0.03, steps=30)
    for snr_db in (0, 3, 9, 13, 16):
        mse = at_k_f(design, settings, ["posterior", "sqmlf"], snr_db=snr_db).mse
        assert mse["posterior"] < mse["sqmlf"]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["flip_prob", "spike_prob", "failure_prob"])
def test_knowing_of_a_fault_helps_under_it(fault):
    keys = {
        "snr_db": 8,
        "knowledge": "model",
        "k_s": 30,
        "k_f": 30,
        "steps": 100,
        "restarts": 1,
        fault: 0.7 if fault != "flip_prob" else 0.1,
    }
    unaware, aware = (
        at_k_f(*trained(**keys, robust=known), ["network"]).mse
        for known in ({}, {fault: keys[fault]})
    )
    assert aware["network"] < 0.98 * unaware["network"]


def test_a_range_of_sizes_helps_at_its_small_end():
    keys = MODEL | {
        "scheme": "parallel",
        "k_s": 30,
        "effort": 0.01,
        "steps": 30,
        "eval.sensors": [4],
    }
    tuned, ranged = (
        scores(*trained(**keys, robust=known), ["bound"]).mse
        for known in ({}, {"sensors": [4, 30]})
    )
    assert ranged["bound"] < 0.8 * tuned["bound"]


@pytest.mark.parametrize(
    "keys",
    [
        *({"k_s": k} for k in range(2, 13)),
        {"k_s": 3, "scheme": "onehot"},
        {"k_s": 7, "knowledge": "samples"},
    ],
    ids=str,
)
def test_noiseless_sensors_send_a_gray_code(keys):
    design, settings = trained(**MODEL | keys, groups="auto")
    mse = at_k_f(design, settings, ["posterior", "floor"]).mse
    least = 1 / (3 * 4 ** (settings.k_s * settings.bits))
    assert mse["floor"] == pytest.approx(least, rel=1e-9)
    assert (
        least * (1 - 1e-6) <= mse["posterior"] <= least * (1.03 if "knowledge" in keys else 1.0001)
    )


def test_a_gaussian_prior_gets_maxs_quantizer():
    prior = {"kind": "gaussian", "low": -6, "high": 6, "std": 1}
    design, settings = trained(**MODEL, groups="auto", k_s=3, prior=prior)
    mse = at_k_f(design, settings, ["bound", "floor"]).mse
    assert mse["bound"] == pytest.approx(0.03455, rel=2e-3)  # Max (1960), 8 levels
    assert 0.99 * mse["bound"] < mse["floor"] <= mse["bound"]


def test_groups_too_few_for_edges_are_dithered():
    design, settings = trained(**MODEL, groups=2, k_s=20, effort=0.02, steps=30)
    assert not design.quantizer.edges
    assert at_k_f(design, settings, ["bound"]).mse["bound"] < 1 / 48 / 3  # edges make four cells


def test_few_sensors_that_may_fail_cover_for_one_another():
    keys = {"k_s": 7, "groups": "auto", "failure_prob": 0.2, "effort": 0.2}
    aware = at_k_f(*trained(**MODEL | keys, robust={"failure_prob": 0.2}), ["bound"]).mse["bound"]
    # The alternative that losing a sensor harms least: evenly spread thresholds.
    alive = np.array(list(itertools.product((False, True), repeat=7)))
    cells = [np.diff(np.r_[-1, np.linspace(-1, 1, 9)[1:-1][row], 1]) for row in alive]
    chances = np.where(alive, 0.8, 0.2).prod(1)
    assert aware < 0.7 * chances @ [(widths**3).sum() / 24 for widths in cells]


def test_a_few_samples_are_nearly_as_good_as_the_model():
    keys = {"groups": "auto", "snr_db": 12, "effort": 0.2}
    design, settings = trained(**keys, samples=2000, readings_per_sample=10)
    assert at_k_f(design, settings, ["posterior"]).mse["posterior"] < 1.1 * 2.19e-4
