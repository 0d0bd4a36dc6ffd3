"""send_rate: the budget, the messages, the errors and the C."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import distest_cli
from distest_cli.designs.differential.coder import ONE
from distest_cli.designs.send_on_delta.sender import RULES, TOKEN, Sender
from distest_cli.models.quantizer import Scheme
from tests.support import FIXTURES, WALK, quick_first, readings_for, rmse, walk
from tests.test_memory_export import check_on_an_uno, check_on_the_host, needs_avr

STORED = FIXTURES / "format4" / "rarely"


@cache
def stored():
    return distest_cli.load_run(STORED)


def sender(rate, bits=8, **rules):
    """Return a sender of readings from −4 to 4, in which a count is 2^−16."""
    table = np.zeros(1, RULES)
    usual = {"low": -4 * ONE, "high": 4 * ONE, "width": 8 * ONE >> bits, "smoothing": ONE}
    for name, value in (usual | {"heartbeat": 50_000, "rate": int(rate * TOKEN)} | rules).items():
        table[name] = value
    return Sender(Scheme("onehot", bits), np.zeros(1), np.full(1, float(ONE)), table)


def sent(coder, readings):
    return coder.encode(None, readings, readings, None)[1]


def gauss_markov(steps, rng):
    return signal.lfilter([(1 - 0.99**2) ** 0.5], [1, -0.99], rng.normal(size=(steps, 1)), 0)


@pytest.mark.parametrize("seed", range(6))
def test_no_run_of_steps_passes_the_budget_and_a_heartbeat_always_comes(seed):
    rng = np.random.default_rng(seed)
    rate, slope = rng.choice([0.003, 0.02, 0.125, 0.7]), int(rng.uniform(0, 6) * ONE)
    heartbeat = int(np.ceil(rng.uniform(1.01, 4) / rate))
    coder = sender(rate, int(rng.integers(2, 9)), slope=slope, heartbeat=heartbeat, repeat=ONE // 4)
    busy = (rng.random(40) < 0.5).repeat(500)[:, None]  # wild spells between steady ones
    messages = sent(coder, rng.uniform(-9, 9, (20_000, 3)) * busy)
    excess = np.r_[np.zeros((1, 3)), ((messages >= 0) - rate).cumsum(0)]
    assert 25 < (excess - np.minimum.accumulate(excess)).max() <= 32
    assert all(np.diff(np.flatnonzero(column >= 0)).max() <= heartbeat for column in messages.T)
    assert messages.min() == -1 and messages.max() == coder.scheme.num_messages - 1


def test_a_fixed_threshold_sends_what_the_plain_rule_does():
    readings = gauss_markov(20_000, np.random.default_rng(0)).clip(-3.9, 3.9)
    readings = np.round(readings * ONE) / ONE
    wanted, last = [], np.inf
    for reading in readings[:, 0]:
        cell, due = int((reading + 4) * 32), abs(reading - last) > 0.25
        last = (cell + 0.5) / 32 - 4 if due else last
        wanted.append(cell if due else -1)
    assert sent(sender(1, threshold=14 * ONE), readings)[:, 0].tolist() == wanted


def test_a_duplicate_does_no_harm_and_the_next_message_repairs_a_loss():
    design, readings = stored().design, readings_for(stored(), 600)
    messages, chain = design.encode(readings, readings), design.chain()
    chain.keeps_details = True

    def decoded(heard):
        chain.restart()
        chain.estimate(heard)
        return chain.details.readings

    held, usual = pd.DataFrame(messages).mask(messages < 0).ffill().fillna(-1), decoded(messages)
    np.testing.assert_array_equal(decoded(held.to_numpy(int)), usual)
    lossy = np.where(np.arange(600)[:, None] < 300, -1, messages)
    after = (lossy >= 0).cumsum(0) > 0
    assert np.array_equal(decoded(lossy)[after], usual[after]) and after[-1].all()
    assert np.isnan(decoded(lossy)[~after]).all()


def test_a_dead_sensor_widens_the_std_far_more_than_a_quiet_one():
    design, steady = stored().design, readings_for(stored(), 400)
    steady = np.r_[steady, np.repeat(pd.DataFrame(steady).ffill().to_numpy()[-1:], 600, 0)]
    messages = design.encode(steady, steady)
    dead = np.where(np.arange(1000)[:, None] < 400, messages, -1)
    quiet, silent = (design.estimate(x)[1][-1] for x in (messages, dead))
    assert (silent > 2 * quiet).all()


def test_the_commands_agree_with_a_gateway_and_leave_silent_steps_empty(distest):
    table = walk(400, seed=9)
    table.to_csv("log.csv", index=False)
    distest(f"encode run={STORED} input=log.csv output=bits.csv", ok=True)
    distest(f"estimate run={STORED} input=bits.csv output=out.csv details=true", ok=True)
    bits, out = pd.read_csv("bits.csv"), pd.read_csv("out.csv")
    assert len(out) == 400 and bits.max().max() > 127 and 0.7 < bits.isna().mean().mean() < 0.95
    assert bits.isna().all(axis=1).any() and (out.sensors == bits.notna().sum(axis=1)).all()
    assert (out.reading_r1 - table.r1).std() < 0.4 and out.suspect_r1.isin([0, 1]).all()
    pd.testing.assert_frame_equal(distest_cli.encode(STORED, table).astype(float), bits)
    centre = stored().fusion_centre()
    rows = [centre.update(row)[0] for row in bits.to_numpy()[:100]]
    assert np.array(rows) == pytest.approx(out.filter(like="estimate").to_numpy()[:100])


def test_a_stored_run_gives_its_stored_errors():
    now, then = (
        x.set_index("method").mse for x in (distest_cli.evaluate(stored()), stored().metrics)
    )
    assert list(now.index) == ["posterior", "send_on_delta", "periodic"]
    assert dict(now) == pytest.approx(dict(then[now.index]), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sensors", "loss", "trial"),
    [
        (1, 0, 0.0571),
        (4, 0, 0.0177),
        (16, 0, 0.0135),
        (1, 0.1, 0.0716),
        (4, 0.1, 0.0235),
        (16, 0.1, 0.0162),
    ],
)
def test_the_tracking_presets_beat_plain_send_on_delta(sensors, loss, trial, tmp_path):
    keys = {"send_rate": 0.125, "failure_prob": loss, "robust.failure_prob": loss}
    run = distest_cli.train(f"track{sensors}", **keys, eval={"trials": 3000}, out=tmp_path)
    mse = run.metrics.set_index("method").mse
    assert mse.posterior < min(trial, mse.send_on_delta, mse.periodic)
    assert mse.send_on_delta == pytest.approx(trial, rel=0.12)  # an independent trial of that rule
    assert run.manifest["within_2_std"] > 0.9 and run.manifest["send_rate_used"] < 0.127


@pytest.mark.parametrize("keys", quick_first(1, ["", "data.join=time"]))
def test_a_true_value_may_be_the_reading_itself(distest, keys):
    values = 20 + gauss_markov(1500, np.random.default_rng(1))[:, 0].round(2)
    pd.DataFrame({"time": pd.date_range("2030", periods=1500, freq="min"), "t": values}).to_csv(
        "own.csv", index=False
    )
    out = distest(
        f"train data.path=own.csv data.truth=t data.readings=t {keys} send_rate=0.2 out=run",
        ok=True,
    ).out
    assert 0.15 < float(re.search(r"used a send rate of (\S+),", out)[1]) <= 0.21
    errors = rmse(distest_cli.load_run("run"))
    assert errors.raw_linear < 1e-3 < errors.posterior < 0.8 * errors.periodic
    distest("encode run=run input=own.csv output=bits.csv", ok=True)
    distest("estimate run=run input=bits.csv output=back.csv", ok=True)
    assert (pd.read_csv("back.csv").estimate - values).std() == pytest.approx(
        errors.posterior, rel=0.3
    )
    distest("evaluate run=run data.path=own.csv", ok=True)


def test_both_ends_in_c_follow_python(distest):
    readings = readings_for(stored(), 50_000).astype(np.float32).astype(float)
    readings[1000:1010] = [[1e30], [-np.inf]] * 5
    readings[5000:5600, 1], readings[9000:9600, 2], readings[12_000:13_000, 0] = 0, 11, np.nan
    check_on_the_host(stored(), readings, ["-fsanitize=undefined", "-fno-sanitize-recover"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"bits": 2, "send_rate": 0.5},
        {"bits": 5, "send_rate": 0.01, "robust.failure_prob": 0.2, "robust.flip_prob": 0.01},
        {"send_rate": 0.1, "k": 5, "snr_db": 9, "noise.scales": [1, 2], "prior.correlation": 0.99},
    ],
    ids=str,
)
def test_other_bits_rates_and_kinds_agree_in_c(distest, keys):
    data = {} if "k" in keys else {"data": WALK | {"path": walk(2500)}}
    model = distest_cli.fit(**keys, **data, samples=2000)
    check_on_the_host(model, readings_for(model, 20_000).astype(np.float32).astype(float))


@needs_avr
@pytest.mark.slow
@pytest.mark.parametrize("sensor", [1, 4])
def test_an_uno_sends_pythons_messages(distest, sensor):
    check_on_an_uno(stored(), sensor, ["sensor", "fusion"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("send_rate=0", "send_rate must be"),
        ("send_rate=1.5", "send_rate must be"),
        ("send_rate=0.1 bits=1", "bits from 2 to 8"),
        ("send_rate=0.1 bits=9", "bits must be"),
        ("bits=8", "send_rate allows up to 8"),
        ("send_rate=0.1 memory=none", "cannot go with memory=none"),
        ("send_rate=0.1 prior.correlation=0", "send_rate needs a true value that moves"),
        ("send_rate=0.1 feedback=1", "send_rate is for sensors with no downlink"),
    ],
)
def test_keys_that_cannot_work_are_refused(distest, keys, words):
    distest(f"train +scenario=track4 {keys}").refused(words)


def test_both_headers_hold_a_hash_that_tells_designs_apart(distest):
    def hashes(run, folder):
        distest_cli.export(run, folder)
        texts = (Path(folder, f"distest_{end}.h").read_text() for end in ("sensor", "fusion"))
        return {re.search(r"DISTEST_DESIGN_HASH UINT32_C\((\w+)\)", text)[1] for text in texts}

    design = stored().design
    rules = design.coder.rules.copy()
    rules["width"] += 1
    other = replace(stored(), design=replace(design, coder=replace(design.coder, rules=rules)))
    [first], [again], [second] = hashes(stored(), "a"), hashes(STORED, "b"), hashes(other, "c")
    assert first == again != second


@pytest.mark.slow
def test_the_c_keeps_the_gap_and_follows_the_bucket_as_python_does(distest):
    run = distest_cli.load_run(FIXTURES / "format5" / "spaced")
    readings = readings_for(run, 30_000)[::3].astype(np.float32).astype(float)
    readings[500:520, 0] = 1e4
    check_on_the_host(run, readings)
    for sent in run.design.encode(readings, readings).T:
        assert np.diff(np.flatnonzero(sent >= 0)).min() == 4
