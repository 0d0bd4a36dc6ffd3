"""Designs with feedback, against enumeration, plain simulation and published figures."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

from distest_cli.base.devices import CPU
from distest_cli.base.resolve import under_conditions
from distest_cli.designs.feedback.planning import _round_ends
from distest_cli.evaluation.floor import message_information
from distest_cli.evaluation.simulation import simulate
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.lattice import centres
from distest_cli.theory.edges import Edges
from distest_cli.theory.lloyd import best_runs
from tests.sensors import cell_chances
from tests.support import scores, trained

KIPNIS = {"prior.low": -1.645, "prior.high": 1.645, "snr_db": 10 * math.log10(1.645**2 / 3)}


def quick(sensors, **keys):
    usual = {"k_s": sensors, "eval.sensors": [sensors], "knowledge": "model", "effort": 0.05}
    return trained(**usual | keys)


def over_floor(design, settings):
    rows = scores(design, settings, ("posterior", "floor"))
    assert rows.stderr["posterior"] < 0.005 * rows.mse["posterior"]
    return rows.mse["posterior"] / rows.mse["floor"]


def groups_used(design, messages):
    """Return the group [rows, sensors] that each sensor was to use, given these messages."""
    used = np.empty(messages.shape, int)

    centre = design.centre()
    heard = centre.start(len(messages), None)
    for part in centre.rounds(messages.shape[1]):
        groups = centre.groups(heard, size := part.stop - part.start)
        used[:, part] = groups[:, np.arange(size) % groups.shape[1]]
        heard = centre.update(heard, messages[:, part])
    return used


@pytest.fixture(scope="module")
def forty():
    """Two broadcasts to 40 sensors of two kinds."""
    design, settings = quick(40, snr_db=22, feedback=2, **{"noise.scales": [1, 2]})
    assert len(design.timetable.rounds) == 2
    return design, settings


@pytest.mark.parametrize(
    ("snr", "broadcasts", "most"), [(0, 1, 1.07), (4, 2, 1.05), (8, 4, 1.045), (16, 2, 1.10)]
)
@pytest.mark.slow
def test_the_defaults_come_near_the_floor(snr, broadcasts, most):
    design, settings = trained(snr_db=snr, feedback=broadcasts, **{"eval.sensors": [250]})
    assert 1 < over_floor(design, settings) <= most
    assert len(design.timetable.turns(250)) == broadcasts + 1


@pytest.mark.parametrize(("sensors", "published"), [(100, 1.49), (250, 1.51)])
@pytest.mark.slow
def test_kipnis_and_duchis_setting(sensors, published):
    """Their figures are from arXiv:1901.03403, and have a sampling error of about 1.4%."""
    always = scores(*quick(sensors, feedback=sensors - 1, **KIPNIS), ["posterior"])
    assert sensors * always.mse["posterior"] == pytest.approx(published, rel=0.03)
    once = scores(*quick(sensors, feedback=1, effort=1, **KIPNIS), ["posterior"])
    assert sensors * once.mse["posterior"] <= 1.60


@pytest.mark.parametrize(
    ("sensors", "keys", "tested"),
    [
        (7, {"snr_db": 14, "feedback": 3}, {"snr_db": 9}),
        (5, {"snr_db": 12, "feedback": 2}, {"failure_prob": 0.2, "flip_prob": 0.05}),
        (4, {"snr_db": 18, "feedback": 3, "scheme": "onehot"}, {"noise.scales": [1, 1, 3]}),
    ],
    ids=str,
)
def test_scores_match_a_sum_over_every_history(sensors, keys, tested):
    design, settings = quick(sensors, **keys)
    s, theta, num_messages = (
        under_conditions(settings, tested),
        centres(2000),
        design.quantizer.num_messages,
    )
    histories = np.array(
        list(itertools.product(range(-bool(s.failure_prob), num_messages), repeat=sensors))
    )
    joint = np.ones((len(histories), len(theta))) / len(theta)
    for sensor, groups in enumerate(groups_used(design, histories).T):
        sigma = (3 * 10 ** (s.snr_db / 10)) ** -0.5 * np.resize(s.noise.scales, sensors)[sensor]
        for row, group in enumerate(groups):
            edges = design.quantizer.edges[group]
            law = cell_chances(
                edges, stats.norm.cdf(edges.positions, theta[:, None], sigma), num_messages
            )
            law = (1 - s.flip_prob) * law + s.flip_prob * law[:, ::-1]
            sent = histories[row, sensor]
            joint[row] *= s.failure_prob if sent < 0 else (1 - s.failure_prob) * law[:, sent]
    assert joint.sum() == pytest.approx(1)
    best = joint @ theta / (joint.sum(1) + 1e-300)
    rows = scores(design, s, ("posterior", "bound", "simulated"))
    for method, estimates in (("posterior", design.estimate(histories)[0]), ("bound", best)):
        exact = (joint * (theta - estimates[:, None]) ** 2).sum()
        assert rows.mse[method] == pytest.approx(exact, abs=4 * rows.stderr[method])
    assert rows.mse["simulated"] == pytest.approx(
        rows.mse["posterior"], abs=4 * rows.stderr["simulated"]
    )


@pytest.mark.slow
def test_a_first_round_that_points_to_the_wrong_place_is_counted():
    """Six sensors cannot always tell apart the folds of these waves, and then the rest are lost."""
    design, s = quick(40, snr_db=20, feedback=1, groups=6)
    starts = (-0.75, -0.625, -0.7, -0.5, -0.6, -0.4)
    cuts = [
        np.arange(start, 1, width) for start, width in zip(starts, [0.5, 0.5, 0.6] * 2, strict=True)
    ]
    edges = [Edges(x, np.arange(len(x) + 1) % 2) for x in cuts]
    edges += design.quantizer.edges[design.timetable.opening :]
    quantizer, world = (
        Quantizer.of_edges(design.quantizer.scheme, edges, -2, 2),
        AdditiveWorld.of(s.tested),
    )
    law, rounds = world.law(quantizer, 256, CPU), (replace(design.timetable.rounds[0], start=18),)
    design = replace(
        design,
        quantizer=quantizer,
        posterior=replace(design.posterior, law=law, spread=torch.zeros_like(law.nodes)),
        timetable=replace(design.timetable, opening=6, rounds=rounds),
    )
    errors = simulate(design, world, [40], 200_000, "posterior", np.random.default_rng(0))[1][0]
    gross = errors > 0.2**2
    assert gross.mean() < 0.01 and errors[gross].sum() > 0.25 * errors.sum()
    row, spread = scores(design, s, ["posterior"]).loc["posterior"], stats.sem(errors)
    assert row.stderr < spread < 0.08 * row.mse
    assert row.mse == pytest.approx(errors.mean(), abs=3 * math.hypot(spread, row.stderr))


def test_a_message_depends_only_on_its_reading_and_on_earlier_rounds(forty):
    design, s = forty
    rng = np.random.default_rng(1)
    readings = AdditiveWorld.of(s.tested).readings(rng.uniform(-1, 1, 300), 40, rng)
    messages = design.encode(readings, rng.random(readings.shape))
    for _, columns in design.timetable.turns(40):
        sensor, other = int(rng.integers(columns.start, columns.stop)), readings.copy()
        other[:, columns.start :] = rng.uniform(-1, 1, other[:, columns.start :].shape)
        other[:, sensor] = readings[:, sensor]
        # Earlier sensors read something else too, wherever that leaves their messages as they were.
        nudged = readings + rng.normal(0, 0.003, readings.shape)
        same = (design.encode(nudged, nudged) == messages)[:, : columns.start].all(1)
        other[same, : columns.start] = nudged[same, : columns.start]
        again = design.encode(other, rng.random(readings.shape))
        assert same.mean() > 0.3 and (again[:, sensor] == messages[:, sensor]).all()
    other = np.c_[-readings[:, :39], readings[:, 39]]
    assert np.mean(design.encode(other, other)[:, 39] != messages[:, 39]) > 0.2


def test_a_broadcast_is_the_aim_nearest_to_the_estimate_so_far(forty):
    design, s = forty
    rng, timetable = np.random.default_rng(2), design.timetable
    readings = AdditiveWorld.of(s.tested).readings(rng.uniform(-1, 1, 300), 40, rng)
    messages, last = design.encode(readings, readings), timetable.rounds[-1]
    aims = (groups_used(design, messages)[:, last.start] - timetable.opening) // timetable.kinds
    estimates = design.estimate(messages[:, : last.start])[0]
    step, inside = 2 / len(timetable.codewords), abs(estimates) < 0.8
    sent = timetable.codewords[aims % len(timetable.codewords)] - step * last.offsets(1)
    assert abs(sent - estimates)[inside].max() < 0.55 * step
    # Rows replayed alone, and so summed in another order, give the very same groups.
    alone = np.concatenate([groups_used(design, row[None]) for row in messages[:50]])
    assert (alone == groups_used(design, messages)[:50]).all()


@pytest.mark.parametrize(
    ("noise", "bits"), [("gaussian", 1), ("gaussian", 2), ("gaussian", 4), ("student_t", 2)]
)
def test_a_well_aimed_message_holds_the_most_information_there_is(noise, bits):
    design, s = quick(200, snr_db=8, feedback=4, noise=noise, scheme="onehot", bits=bits)
    timetable, law, middle = (
        design.timetable,
        AdditiveWorld.of(s.tested).noise,
        len(design.timetable.codewords) // 2,
    )
    table = timetable.rounds[-1].table
    edges = design.quantizer.edges[timetable.opening + table * len(timetable.codewords) + middle]
    theta = timetable.codewords[middle] + np.array([-1e-4, 0, 1e-4])
    below, at, above = cell_chances(edges, law.cdf(edges.positions - theta[:, None]), 2**bits)
    information = np.sum(((above - below) / 2e-4) ** 2 / at.clip(1e-12))
    assert information == pytest.approx(message_information(law, 2**bits), rel=0.02)


@pytest.mark.parametrize(
    "keys",
    [
        {"noise": "uniform"},
        {"noise": "laplace", "prior": "beta", "prior.a": 0.7, "knowledge": "samples"},
        {"prior": "gaussian", "prior.low": 1e6, "prior.high": 1e6 + 30, "knowledge": "noise"},
        {"scheme": "parallel", "bits": 3, "robust.flip_prob": 0.02, "flip_prob": 0.02},
        {"noise.scales": [1, 3], "robust.failure_prob": 0.3, "failure_prob": 0.3},
    ],
    ids=str,
)
@pytest.mark.slow
def test_it_beats_one_round_and_never_the_floor(keys):
    keys = {"snr_db": 10, "samples": 20_000, "eval.trials": 3000} | keys
    rows = scores(*quick(60, feedback=2, **keys), ("posterior", "bound", "simulated", "floor"))
    once = scores(*quick(60, groups="auto", **keys), ["posterior"]).mse["posterior"]
    assert rows.mse["floor"] < rows.mse["bound"] < 1.01 * rows.mse["posterior"] < 0.97 * once
    assert rows.mse["simulated"] == pytest.approx(
        rows.mse["posterior"], abs=4 * rows.stderr["simulated"]
    )


def test_every_round_has_a_sensor_and_all_report():
    rng = np.random.default_rng(3)
    for _ in range(300):
        sensors = int(rng.integers(2, 400))
        broadcasts = int(rng.integers(1, sensors))
        ends = _round_ends(int(rng.integers(1, sensors - broadcasts + 1)), sensors, broadcasts)
        assert (len(ends), ends[-1]) == (broadcasts + 1, sensors) and min(np.diff(ends)) >= 1


def test_the_best_runs_are_the_best_of_all_partitions():
    rng = np.random.default_rng(4)
    values, weights = np.sort(rng.normal(size=(5, 7))), rng.random((5, 7))
    totals = [np.pad(x.cumsum(1), ((0, 0), (1, 0))) for x in (weights, weights * values)]
    gains, ends = best_runs(*totals, 3)
    for row in range(5):

        def gain(parts, w=weights[row], x=values[row]):
            return sum(np.bincount(parts, w * x) ** 2 / np.bincount(parts, w).clip(1e-99))

        assert gains[row] == pytest.approx(max(map(gain, itertools.product(range(3), repeat=7))))
        assert gains[row] == pytest.approx(gain(np.repeat(range(3), np.diff(ends[row]))))
