"""Designs with memory: the filter against Kalman's, causality, honest validation, and losses."""

import functools
import itertools
import subprocess

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import signal, stats

import distest_cli
from distest_cli.base.devices import CPU, tensor
from distest_cli.base.resolve import resolve
from distest_cli.designs.filtering.design import Filter
from distest_cli.evaluation.alternatives import alternatives
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.evaluation.tracking import HORIZON, recovery
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.runs.model_file import design_bytes, load_design
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.rows import Rows, TimeSeries
from distest_cli.sources.space import space_of
from distest_cli.sources.world import Moving
from distest_cli.theory.belief import Belief
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.motion import Motion
from tests.support import FIXTURES, ROOT, WALK, quick_first, readings_for, rmse, walk
from tests.test_export import CC

STORED = ("pooled", "cells", "coded")
GAUSSIAN = {"kind": "gaussian", "low": -5, "high": 5, "std": 1}
LINE = {"truth": "x", "readings": ["r1", "r3"]}


@functools.cache
def stored(name):
    return distest_cli.load_run(FIXTURES / "format3" / name)


def gauss_markov(steps, correlation, rng):
    shocks = np.r_[rng.normal(), rng.normal(0, (1 - correlation**2) ** 0.5, steps - 1)]
    return signal.lfilter([1], [1, -correlation], shocks)


def riccati(correlation, information):
    variance = 1.0
    for _ in range(5000):
        variance = 1 / (1 / (correlation**2 * variance + 1 - correlation**2) + information)
    return variance


@pytest.mark.parametrize("correlation", [0.5, 0.95, 0.99])
def test_on_gaussian_readings_the_filter_is_kalmans(correlation):
    rng, edges, noise = np.random.default_rng(0), np.linspace(-6, 6, 401), 0.3
    nodes, weights = (edges[1:] + edges[:-1]) / 2, np.diff(stats.norm.cdf(edges))
    readings = gauss_markov(300, correlation, rng) + rng.normal(0, noise, 300)
    mean, variance, wanted = 0.0, 1.0, []
    for reading in readings:
        mean, variance = correlation * mean, correlation**2 * variance + 1 - correlation**2
        gain = variance / (variance + noise**2)
        mean, variance = mean + gain * (reading - mean), variance * (1 - gain)
        wanted.append((mean, variance))
    prior = Belief.over(tensor(nodes, CPU), tensor(weights, CPU).log())
    logs, steps = -0.5 * ((readings[:, None] - nodes) / noise) ** 2, np.arange(300)
    came = Motion.gauss_markov(weights, correlation).filtered(prior, logs, steps, steps == 0)
    assert np.hstack(came) == pytest.approx(np.array(wanted), rel=0.01, abs=0.002)


def test_the_filter_equals_a_sum_over_every_path():
    rng = np.random.default_rng(1)
    nodes, start = np.array([-1.0, 0.2, 0.7]), np.array([0.5, 0.3, 0.2])
    matrix, probs = rng.dirichlet(np.ones(3), 3), rng.dirichlet(np.ones(2), (2, 3))
    messages = np.array([[1, 0], [-1, 1], [-1, -1], [0, 0], [1, -1]])
    law = MessageLaw(*(tensor(x, CPU) for x in (nodes, start, probs)))
    centre = Filter(PosteriorFusion(law, torch.zeros(3)), Motion.of(matrix))
    means = centre.run(None, np.arange(5) == 0, messages).estimates[0][:, 0]
    for steps in range(1, 6):
        paths = np.array(list(itertools.product(range(3), repeat=steps)))
        chances = start[paths[:, 0]] * matrix[paths[:, :-1], paths[:, 1:]].prod(1)
        for step, sensor in np.argwhere(messages[:steps] >= 0):
            chances *= probs[sensor, paths[:, step], messages[step, sensor]]
        wanted = np.average(nodes[paths[:, -1]], weights=chances)
        assert means[steps - 1] == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("prior", ["uniform", "gaussian", "beta"])
def test_a_moving_value_keeps_its_prior_and_has_its_correlation(prior):
    world = AdditiveWorld.of(resolve({"prior": prior, "prior.a": 0.7}).tested)
    series = Moving(world, 0.8, 1).series(20, 2000, 0, np.random.default_rng(0))
    shares = world.prior.cdf(series.truth)
    assert np.histogram(shares, 5, (0, 1))[0] / len(shares) == pytest.approx(0.2, abs=0.015)
    scores = stats.norm.ppf(shares)
    assert np.corrcoef(scores[1:], scores[:-1])[0, 1] == pytest.approx(0.8, abs=0.01)


def test_the_references_agree_with_their_closed_forms():
    keys = {"prior": GAUSSIAN | {"correlation": 0.95}, "snr_db": 3, "k_f": 3, "eval.trials": 2000}
    s = resolve(keys | {"noise.scales": [1, 2]})
    mse = metrics_table(None, s, CPU).set_index("method").mse
    information = (1 + 1 / 4 + 1) * 10**0.3
    assert mse["unquantized"] == pytest.approx(riccati(0.95, information), rel=0.01)
    limit = riccati(0.95, 2 / np.pi * information)
    assert limit < mse["innovations"] < 1.12 * limit


@pytest.mark.parametrize("name", STORED)
@pytest.mark.slow
def test_the_future_changes_nothing_and_nor_does_the_size_of_a_chunk(name):
    run = stored(name)
    readings = readings_for(run, 600)
    messages = run.design.encode(readings, np.zeros(readings.shape))
    whole = np.array(run.design.estimate(messages))
    changed = np.r_[readings[:400], readings[:200]]
    other = run.design.encode(changed, np.zeros(readings.shape))
    assert np.array_equal(other[:400], messages[:400]) and not np.array_equal(other, messages)
    assert np.array(run.design.estimate(other))[:, :400] == pytest.approx(whole[:, :400], abs=1e-11)
    chain, pieces = run.design.chain(), np.split(readings, [1, 2, 9, 310])
    sent = [chain.encode(piece, np.zeros(piece.shape)) for piece in pieces]
    assert np.array_equal(np.concatenate(sent), messages)
    ends = np.concatenate([chain.estimate(piece) for piece in sent], 1)
    assert ends == pytest.approx(whole, abs=1e-11)
    centre, whole = run.fusion_centre(), np.array(run.chain().estimate(messages))
    by_row = np.array([centre.update(row) for row in messages[:60]])
    assert by_row == pytest.approx(whole[:, :60].swapaxes(0, 1), abs=1e-11)


@pytest.mark.parametrize("name", ["pooled", "coded"])
def test_each_file_starts_afresh_even_from_one_file_of_messages(distest, monkeypatch, name):
    run = stored(name)
    table = pd.DataFrame(readings_for(run, 300), columns=run.settings.data.sensors or list("abc"))
    table[:131].to_csv("1.csv", index=False)
    table[131:].to_csv("2.csv", index=False)
    alone = [distest_cli.encode(run, f"{number}.csv") for number in (1, 2)]
    wanted = pd.concat([distest_cli.estimate(run, part) for part in alone]).to_numpy()
    monkeypatch.setattr("distest_cli.tables.reader.CHUNK", 50)
    distest(f"encode run={run.path} input=[1.csv,2.csv] output=bits.csv", ok=True)
    assert np.flatnonzero(pd.read_csv("bits.csv").afresh).tolist() == [0, 131]
    distest(f"estimate run={run.path} input=bits.csv output=out.csv", ok=True)
    assert pd.read_csv("out.csv").to_numpy() == pytest.approx(wanted, rel=1e-5)
    assert distest_cli.estimate(run, alone).to_numpy() == pytest.approx(wanted)


def test_an_empty_bin_is_a_step_and_a_long_gap_a_fresh_start():
    run, seconds = stored("pooled"), np.r_[0:20, 25:40, 5000:5010]
    table = pd.DataFrame(readings_for(run, len(seconds)), columns=list("abc")).fillna(0)
    table.insert(0, "time", pd.Timestamp("2025-01-01") + pd.to_timedelta(seconds, "s"))
    bits = distest_cli.encode(run, table, data={"join": "time"})
    assert len(bits) == 50 and np.flatnonzero(bits.afresh).tolist() == [0, 40]
    estimates = distest_cli.estimate(run, bits, keep="time")
    assert np.flatnonzero(estimates.sensors == 0).tolist() == [20, 21, 22, 23, 24]
    assert estimates["std"][24] > estimates["std"][19]
    anew = distest_cli.estimate(run, distest_cli.encode(run, table.iloc[35:, 1:]))
    assert estimates.estimate[40:].tolist() == pytest.approx(anew.estimate.tolist())


@pytest.mark.parametrize("name", STORED)
def test_the_ends_meet_again_by_themselves(name):
    design, readings = stored(name).design, readings_for(stored(name), 5000)
    dither = np.zeros(readings.shape)
    sent, anew = design.encode(readings, dither), design.encode(readings[501:], dither[501:])
    burst = np.where((np.arange(5000)[:, None] // 50) == 9, -1, sent)
    for heard, missed_nothing in (
        (burst, sent),
        (sent[501:], sent),
        (np.r_[sent[:501], anew], anew),
    ):
        (came, _), (wanted, std) = design.estimate(heard), design.estimate(missed_nothing)
        gaps = design.scale.errors(came[-300:], wanted[-300:])
        assert (np.abs(gaps) < 0.05 * std[-300:].reshape(gaps.shape)).all()
    mse = stored(name).metrics.set_index("method").mse["posterior"]
    steps = recovery(design, readings, mse, np.random.default_rng(0))
    assert 0 < steps.most.max() < HORIZON


def test_a_dead_sensor_is_given_up():
    run, table = stored("coded"), walk(1500, seed=5)
    bits = distest_cli.encode(run, table)
    bits.loc[200:, "r1"] = pd.NA
    errors = (distest_cli.estimate(run, bits).estimate_x - table.x)[700:]
    assert errors.std() < 0.5 * table.x.std()


def test_the_raw_references_average_an_angle_on_its_circle():
    table = walk(1500)
    rows = Rows(table.heading.to_numpy(), table[["compass"]].to_numpy(), np.arange(1500) // 60)
    known, test = TimeSeries.around(rows, np.ones(1500, bool), rows.readings, []).split(2)
    space = space_of(rows.truth, [360], [1])
    estimates = alternatives(known, test, space, 2, pooled=False)["raw_linear"]
    assert space.errors(estimates, test.rows.truth).std() < 4.4  # a reading's own error is 4


def test_columns_that_a_coder_does_not_follow_are_refused():
    with pytest.raises(distest_cli.InputError, match="follows 3 sensors, and got 2"):
        distest_cli.estimate(stored("pooled"), pd.DataFrame({"a": [1], "b": [0]}))


def test_a_stored_motion_that_leaves_its_nodes_is_refused(tmp_path):
    run = distest_cli.load_run(FIXTURES / "format3" / "turns")
    run.design.motion.offsets[0] = 10**6
    (tmp_path / "model").write_bytes(design_bytes(run.design))
    with pytest.raises(distest_cli.InputError, match="damaged"):
        load_design(tmp_path / "model", run.settings, CPU)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("memory=fusion", "prior.correlation"),
        ("prior.correlation=1", "from 0 to 0.99999"),
        ("prior.correlation=0.9 feedback=1", "no downlink"),
        ("prior.correlation=0.9 k_f=1001", "at most 1,000"),
        ("prior.correlation=0.9 +scenario=locate16", "one number"),
        ("prior.correlation=0.9 robust.snr_db=[0,8]", "one noise level"),
        ("prior.correlation=0.9 eval.sensors=[3]", "must be [250]"),
        ("prior.correlation=0.9 fusion=network", "memory=none lifts this"),
        ("memory=auto k_f=9 DATA", "leave k_f at 2"),
        ("prior.correlation=0.9 DATA", "cannot go with data.path"),
    ],
)
def test_what_memory_cannot_do_is_refused_with_its_reason(distest, keys, words):
    table = ROOT / "docs" / "examples" / "calibration.csv"
    data = f"data.path={table} data.truth=reference data.readings=[s1,s2] data.missing=-200"
    distest(f"train {keys.replace('DATA', data)}").refused(words)


@pytest.mark.slow
def test_train_names_the_key_only_for_a_time_series(distest):
    table = walk(600)
    orders = {
        "as logged": table,
        "shuffled": table.sample(frac=1),
        "sorted": table.sort_values("x"),
    }
    for name, rows in orders.items():
        rows.to_csv("log.csv", index=False)
        line = (
            f"train data.path=log.csv data.truth=x data.readings=[r1,r3] effort=0.01 'out={name}'"
        )
        assert ("memory=auto" in distest(line, ok=True).out) == (name == "as logged")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_shuffled_rows_make_auto_choose_none(seed, tmp_path):
    data = LINE | {"path": walk(1500, seed).sample(frac=1, random_state=seed)}
    run = distest_cli.train(data=data, memory="auto", effort=0.05, out=tmp_path / "auto")
    assert run.manifest["memory"] == "none" and "chose none" in "".join(run.manifest["report"])
    plain = distest_cli.fit(data=data, effort=0.05)
    assert rmse(run)["posterior"] == rmse(run)["memoryless"]
    assert rmse(run)["memoryless"] == pytest.approx(rmse(plain)["posterior"], rel=0.05)
    assert "int distest_encode(" in distest_cli.export(run, tmp_path / "c")[0].read_text()


@pytest.mark.slow
@pytest.mark.parametrize("memory", ["fusion", "sensors"])
def test_held_out_true_values_never_shape_the_design(memory):
    table = walk(1000)
    other = table.assign(x=table.x.where(np.arange(1000) // 40 % 5 != 2, 99.0))
    first, second = (
        design_bytes(
            distest_cli.fit(
                data=LINE | {"path": x, "missing": []}, memory=memory, effort=0.05
            ).design
        )
        for x in (table, other)
    )
    assert first == second


@pytest.mark.slow
@pytest.mark.parametrize(("memory", "loss"), [*itertools.product(["fusion", "sensors"], [0, 0.1])])
def test_on_a_new_walk_memory_pays_and_its_std_holds(memory, loss):
    table = walk(6000)
    table.loc[np.arange(6000) % 3 > 0, "x"] = np.nan  # such rows still move both ends
    keys = {"memory": memory, "robust.failure_prob": loss, "groups": "auto", "effort": 0.1}
    data = WALK if memory == "sensors" else {"truth": ["x", "y"], "readings": "r?"}
    model, new = distest_cli.fit(data=data | {"path": table}, **keys), walk(4000, seed=1)
    tested = distest_cli.evaluate(model, data={"path": new}, failure_prob=loss).set_index("method")
    assert tested.mse["posterior"] < (1 if memory == "fusion" else 0.5) * tested.mse["memoryless"]
    bits = distest_cli.encode(model, new)
    for lost in (0, 0.1, 0.3):
        heard = bits.mask(np.random.default_rng(0).random(bits.shape) < lost)
        estimates, std = np.split(distest_cli.estimate(model, heard).to_numpy()[:, :-1], 2, 1)
        errors = model.design.scale.errors(estimates, new[data["truth"]].to_numpy())
        assert (np.abs(errors) <= 2 * std).mean(0).min() >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sensors", "loss", "most"),
    [(1, 0, 0.056), (4, 0, 0.0110), (16, 0, 0.0090), (1, 0.1, 0.083), (16, 0.1, 0.0123)],
)
def test_a_preset_meets_its_figure_in_a_simulation_written_here(sensors, loss, most):
    model = distest_cli.fit(f"track{sensors}", failure_prob=loss, robust={"failure_prob": loss})
    rng, steps = np.random.default_rng(7), 400_000
    truth = gauss_markov(steps, 0.99, rng)
    noise = rng.normal(0, 10 ** (-model.settings.snr_db / 20), (steps, sensors))
    bits = distest_cli.encode(model, pd.DataFrame(truth[:, None] + noise).add_prefix("s"))
    estimates = distest_cli.estimate(model, bits.mask(rng.random(bits.shape) < loss))
    errors = (estimates.estimate - truth)[1000:]
    assert (errors**2).mean() <= most
    assert (errors**2).mean() == pytest.approx(rmse(model)["posterior"] ** 2, rel=0.03)
    assert 0.93 < (errors.abs() <= 2 * estimates["std"][1000:]).mean() < 0.98


def held_steady(model, values, noise):
    """Return the largest share of steps, at any of these values, with an error of over 4 std."""
    rng, shares = np.random.default_rng(0), []
    for value in values:
        readings = rng.normal(value, noise, (1200, model.settings.k_f))
        sent = model.design.encode(readings, rng.random(readings.shape))
        estimates, std = np.array(model.design.estimate(sent))[:, 200:]
        shares.append(np.mean(np.abs(estimates - value) > 4 * std))
    return max(shares)


@pytest.mark.parametrize(
    ("k", "snr_db", "bits"),
    quick_first(1, [(1, 20, 1), (2, 20, 1), (3, 20, 1), (2, 30, 2), (2, 24, 2)]),
)
def test_a_steady_value_gives_no_confident_wrong_estimate(k, snr_db, bits):
    keys = {"k": k, "snr_db": snr_db, "bits": bits, "prior.correlation": 0.98}
    model = distest_cli.fit(**keys, memory="fusion", effort=0.1, knowledge="model")
    assert (
        held_steady(model, np.linspace(-0.95, 0.95, 39), (3 * 10 ** (snr_db / 10)) ** -0.5) < 0.05
    )


@pytest.mark.slow
def test_nor_does_it_after_training_on_a_log():
    rng = np.random.default_rng(1)
    truth = gauss_markov(12_000, 0.99, rng)
    log = pd.DataFrame({"ref": truth, "a": rng.normal(truth, 0.05)})
    data = {"truth": "ref", "readings": "a"}
    model = distest_cli.fit(log, data=data, memory="fusion", bits=2, effort=0.5)
    assert held_steady(model, np.linspace(-2, 2, 41), 0.05) < 0.05


@pytest.mark.slow
def test_a_given_quantizer_with_aliases_is_refused(tmp_path):
    wave = {"group": 0, "x": [-0.5, -0.5, 0.1, 0.1], "p0": [1, 0, 0, 1], "p1": [0, 1, 1, 0]}
    keys = {"k": 1, "snr_db": 20, "prior.correlation": 0.98, "eval.trials": 200}
    with pytest.raises(distest_cli.InputError, match="could lock onto the wrong one"):
        distest_cli.train(quantizer=pd.DataFrame(wave), memory="fusion", **keys, out=tmp_path)
    assert distest_cli.fit(quantizer=pd.DataFrame(wave), **keys).design.memory == "none"


def saturating(theta, rng):
    return np.c_[np.tanh(2 * theta), theta**2] + rng.normal(0, [0.1, 0.2], (len(theta), 2))


@pytest.mark.slow
@pytest.mark.parametrize("memory", ["fusion", "sensors"])
@pytest.mark.parametrize(
    "keys",
    [
        {"snr_db": 12, "k_f": 3, "prior": "beta", "noise": "laplace", "noise.scales": [1, 3]},
        {"snr_db": 20, "k_f": 2, "scheme": "onehot", "bits": 3, "noise": "student_t"},
        {"snr_db": 6, "k_f": 1, "scheme": "parallel", "bits": 4},
        {"snr_db": 0, "k_f": 60, "robust.flip_prob": 0.03, "flip_prob": 0.03},
        {"k_f": 1},
        {"sensor": saturating, "k_f": 4},
    ],
    ids=["unlike", "3 bits", "4 bits", "flips", "noiseless", "function"],
)
def test_memory_pays_in_any_simulated_world(memory, keys):
    quick = {"prior.correlation": 0.98, "effort": 0.05, "eval.trials": 1000, "samples": 5000}
    errors = rmse(distest_cli.fit(memory=memory, groups="auto", **quick, **keys))
    assert errors.get("unquantized", 0) < errors["posterior"] < 0.95 * errors["memoryless"]


@pytest.mark.slow
@pytest.mark.parametrize("measured", [False, True])
def test_sensors_already_deployed_get_a_filter(tmp_path, measured):
    cuts = [(13, 14.5), (13.5, 15)] if measured else [(-0.7, -0.1), (0.1, 0.7)]
    ramps = [(group, x, 1 - p, p) for group, ends in enumerate(cuts) for p, x in enumerate(ends)]
    pd.DataFrame(ramps, columns=["group", "x", "p0", "p1"]).to_csv(tmp_path / "q.csv", index=False)
    keys = {"data": LINE | {"path": walk(4000)}}
    if not measured:
        keys = {"prior.correlation": 0.99, "snr_db": 10, "k_f": 2, "eval.trials": 1000}
    model = distest_cli.fit(quantizer=str(tmp_path / "q.csv"), memory="auto", **keys)
    assert model.design.memory == "fusion"
    assert model.table("quantizer").equals(model.baselines["memoryless"].quantizer.table())
    assert rmse(model)["posterior"] < 0.9 * rmse(model)["memoryless"]
    folder = tmp_path / "c"
    sources = [str(file) for file in distest_cli.export(model, folder) if file.suffix == ".c"]
    subprocess.run([*CC, *sources, "-o", folder / "example"], check=True)
