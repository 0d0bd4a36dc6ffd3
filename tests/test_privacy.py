"""Randomised response: the flips of encode and of the C, and the errors that they give."""

import ctypes
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import distest_cli
from distest_cli import InputError
from distest_cli.base.resolve import resolve
from distest_cli.evaluation.floor import capacity_bound
from distest_cli.sources.additive import AdditiveWorld
from tests.support import QUICK, quick_first, walk

SMALL = {"k": 20, "snr_db": 8, "effort": 0.02, "knowledge": "model", "eval.sensors": [20]}
FLIP = 1 / (1 + np.e)


@pytest.fixture(scope="module")
def private():
    return distest_cli.fit(**QUICK, snr_db=8, privacy=1)


def test_the_printed_error_is_that_of_encode_and_estimate(private):
    theta = (rng := np.random.default_rng(0)).uniform(-1, 1, 20_000)
    readings = pd.DataFrame(rng.normal(theta[:, None], (10**-0.8 / 3) ** 0.5, (len(theta), 20)))
    found = distest_cli.estimate(private, distest_cli.encode(private, readings))
    mse = private.metrics.set_index("method").mse
    assert ((found.estimate - theta) ** 2).mean() == pytest.approx(mse.posterior, rel=0.06)
    assert (found["std"] ** 2).mean() == pytest.approx(mse.posterior, rel=0.06)


def test_it_is_a_binary_symmetric_channel_in_series_with_the_link(private):
    flips = FLIP * 0.9 + (1 - FLIP) * 0.1
    plain = distest_cli.fit(**QUICK, snr_db=8, robust={"flip_prob": FLIP})
    ours = distest_cli.evaluate(private, flip_prob=0.1)
    assert ours.mse.tolist() == pytest.approx(
        distest_cli.evaluate(plain, flip_prob=flips).mse.tolist(), rel=1e-3
    )


def test_the_flips_cannot_be_repeated_unless_a_seed_is_given(private):
    def sent(**keys):
        return distest_cli.encode(private, pd.DataFrame(np.zeros((20, 20))), **keys)

    assert not sent().equals(sent()) and sent(seed=3).equals(sent(seed=3))


@pytest.mark.slow
def test_two_bits_share_epsilon_and_a_one_bit_baseline_keeps_it_all(private):
    model = distest_cli.fit(**SMALL, bits=2, groups=2, privacy=1)
    shares = []
    for reading in np.linspace(-2, 2, 5):
        sent = distest_cli.encode(model, pd.DataFrame(np.full((2000, 20), reading)), seed=0)
        shares.append(np.bincount(sent.to_numpy(int)[:, ::2].ravel()) / 20_000)
    assert np.log(np.max(shares, 0) / np.min(shares, 0)).max() == pytest.approx(1, abs=0.08)
    one, two = (x.metrics.set_index("method").mse.threshold for x in (private, model))
    assert one == pytest.approx(two)


@pytest.mark.parametrize(
    "keys", quick_first(1, [{"steps": 5}, {"groups": 2, "bits": 2}, {"feedback": 1}]), ids=str
)
def test_the_c_flips_each_bit_by_the_callers_random_numbers(tmp_path, keys):
    model = distest_cli.fit(**SMALL, **keys, privacy=1)
    distest_cli.export(model, tmp_path / "c")
    (tmp_path / "own.c").write_text(
        "#include <stdint.h>\nuint32_t next;\nuint32_t distest_random(void) { return next; }\n"
    )
    strict = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    files = ["own.c", "c/distest_sensor.c", "-shared", "-fPIC", "-o", "sensor.so"]
    subprocess.run([*strict, *files], cwd=tmp_path, check=True)
    subprocess.run([*strict, *(tmp_path / "c").glob("*.c")], cwd=tmp_path, check=True)
    subprocess.run(["./a.out", "0.1"], cwd=tmp_path, check=True)
    c, bits = ctypes.CDLL(str(tmp_path / "sensor.so")), model.settings.bits
    send, sensor = (c.distest_answer, 19) if "feedback" in keys else (c.distest_encode, 0)

    def sent(share, reading):
        ctypes.c_uint32.in_dll(c, "next").value = int(share * 2**32)
        return send(sensor, ctypes.c_float(reading), 0)

    flip = 1 / (1 + np.exp(1 / bits))
    for reading in (-0.7, 0.1, 0.9):
        assert sent(flip - 1e-6, reading) == sent(flip + 1e-6, reading) ^ (2**bits - 1)
        assert sent(flip + 1e-6, reading) == sent(0.99, reading)
    assert sent(0, np.nan) == -1


@pytest.mark.slow
def test_a_measured_design_is_scored_with_its_flips():
    table = walk(1500).sample(frac=1, random_state=0)
    data = {"truth": "x", "readings": "r?"}
    model = distest_cli.fit(table, data=data, privacy=1, groups="auto", effort=0.02)
    found = distest_cli.estimate(model, distest_cli.encode(model, table, seed=0))
    mse = model.metrics.set_index("method").mse
    assert ((found.estimate - table.x) ** 2).mean() == pytest.approx(mse.posterior, rel=0.2)
    assert "lloyd_max" not in mse  # which would send its bits as they are


@pytest.mark.parametrize("keys", [{"prior.correlation": 0.9}, {"recipe": "paper"}], ids=str)
def test_what_it_cannot_cover_is_refused(keys):
    with pytest.raises(InputError, match="privacy"):
        resolve(keys | {"privacy": 1})


@pytest.mark.parametrize(("sensors", "flip"), [(1, 0.1), (3, 0.3), (6, 0.1), (6, 0.5)])
def test_the_floor_of_noiseless_sensors_is_shannons_bound(sensors, flip):
    prior = AdditiveWorld.of(resolve({}).tested).prior
    capacity = 1 - stats.entropy([flip, 1 - flip], base=2)
    bound = capacity_bound(prior, sensors, 1, 0, flip)
    assert bound == pytest.approx(4 / (2 * np.pi * np.e) * 4 ** (-sensors * capacity))
    # Each sensor sends one binary digit of θ, whose best estimate shrinks with the flips.
    assert bound < 1 / 3 - (1 - 2 * flip) ** 2 * (1 - 4.0**-sensors) / 3
