"""The baselines that send as many bits as the design, and a fixed budget of bits."""

import numpy as np
import pytest

import distest_cli
from distest_cli.base.devices import CPU
from distest_cli.base.resolve import resolve
from distest_cli.base.settings import SAME_RATE
from distest_cli.commands.presets import composed
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.models.baselines import response_of
from distest_cli.sources.additive import AdditiveWorld
from tests.support import QUICK, QUICK_WORDS


def scored(methods=SAME_RATE, **keys):
    s = resolve({"k": 20, "bits": 2, "eval.sensors": [keys.get("k", 20)]} | keys)
    return metrics_table(None, s, CPU, methods).set_index("method").mse


@pytest.mark.parametrize(
    ("snr", "known"),
    [
        (0, [1.832e-2, 1.767e-2, 1.941e-2]),
        (8, [4.510e-3, 4.293e-3, 6.198e-3]),
        (16, [4.596e-3, 4.442e-3, 3.932e-3]),
    ],
)
def test_two_bits_have_the_errors_of_an_independent_computation(snr, known):
    assert scored(snr_db=snr).tolist() == pytest.approx(known, rel=0.005)


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_without_noise_equal_cells_leave_a_cells_variance(bits):
    errors = scored(["uniform", "lloyd_max"], bits=bits, k=3)
    assert errors.tolist() == pytest.approx([1 / (3 * 4**bits)] * 2, rel=1e-3)


def test_lloyd_max_has_the_published_cuts_for_a_gaussian():
    prior = {"kind": "gaussian", "low": -6, "high": 6, "std": 0.5**0.5}
    world = AdditiveWorld.of(resolve({"prior": prior, "snr_db": 0}).tested)
    [edges] = response_of("lloyd_max", world, 2).edges
    assert edges.positions == pytest.approx([-0.9816, 0, 0.9816], abs=0.02)


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_dithering_keeps_the_mean_within_the_range(bits):
    world = AdditiveWorld.of(resolve({"prior.low": 3, "prior.high": 7}).tested)
    readings = np.random.default_rng(bits).uniform(2, 8, 50)
    [probs] = response_of("dithered", world, bits)(readings)
    assert probs @ np.linspace(3, 7, 2**bits) == pytest.approx(readings.clip(3, 7))


@pytest.mark.parametrize(("snr", "known"), [(0, 4.02e-3), (4, 2.85e-3)])
def test_the_held_sine(snr, known):
    found = scored(["sine_clipped"], bits=1, k=250, snr_db=snr).item()
    assert found == pytest.approx(known, rel=0.003)


def in_millivolts(theta, rng):
    return 500 + 100 * (theta + rng.normal(0, (10**-0.8 / 3) ** 0.5, len(theta)))


@pytest.mark.slow
def test_a_function_has_the_baselines_of_the_same_noise_in_any_units():
    keys = QUICK | {"bits": 2, "k": 20, "k_s": None, "k_f": None, "eval.sensors": [20]}
    errors = distest_cli.fit(sensor=in_millivolts, **keys).metrics.set_index("method").mse
    assert errors[list(SAME_RATE)].tolist() == pytest.approx(scored(snr_db=8).tolist(), rel=0.03)


@pytest.mark.slow
def test_two_bits_are_printed_and_compared_beside_two_bits_only(distest):
    said = distest(f"train {QUICK_WORDS} bits=2 snr_db=8 out=run", ok=True).out
    assert "lloyd_max" in said and "1 bit" not in said
    assert "threshold" in set(distest_cli.load_run("run").metrics.method)
    table = distest_cli.compare("run")
    assert table.method[1] == "lloyd_max" and set(table.bits) == {2}


def test_total_bits_sets_k_and_displaces_a_presets(distest):
    assert [resolve({"total_bits": 100, "bits": bits}).k_f for bits in (1, 2, 3)] == [100, 50, 33]
    said = distest("train +scenario=locate25 total_bits=32 bits=2 --cfg", ok=True).out
    assert "k_f: 16" in said and composed("train", "locate25")["total_bits"] is None
    distest("train total_bits=10 k=5").refused("total_bits", "only one")
    distest("train -m total_bits=20 bits=1,2 eval.sensors=[10]").refused("K = 20", "eval.sensors")
    distest("train total_bits=1 bits=2").refused("total_bits over bits")


@pytest.mark.slow
def test_a_fixed_budget_gets_no_warning_that_k_differs(distest):
    small = "samples=500 steps=4 restarts=1 eval.trials=0 hydra/launcher=basic"
    for bits in (1, 3):
        line = f"train -m total_bits=10 bits={bits} eval.sensors=[{10 // bits}] {small} out=b{bits}"
        distest(line, ok=True)
    assert "like with like" not in distest("compare runs=[b1,b3]", ok=True).out
