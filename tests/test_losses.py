"""Measured designs that expect lost messages and flipped bits, and what a run says of its error."""

import itertools
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import torch

import distest_cli
from distest_cli.base.devices import CPU, tensor
from distest_cli.designs.calibrated.cut_gains import linear_gain
from distest_cli.models.fusion import LinearFusion
from distest_cli.theory.counts import tally
from distest_cli.theory.law import flip_matrix
from tests.support import FIXTURES, poses, rmse
from tests.test_export import check_export

LOGS = FIXTURES / "logs"


def quiet(rows, seed=0):
    """Four precise sensors: with no loss, the best design is a code in which every bit matters."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform(0, 1, rows)
    return (
        pd.DataFrame(truth[:, None] + rng.normal(0, 0.01, (rows, 4)))
        .add_prefix("s")
        .assign(t=truth)
    )


def fitted(table, truth="t", readings="s?", period=None, **keys):
    data = {"path": table, "truth": truth, "readings": readings, "period": period}
    with warnings.catch_warnings(action="ignore"):
        return distest_cli.fit(data=data, **{"groups": "auto", "effort": 0.3} | keys)


def received(design, readings, lost=0.0, flipped=0.0):
    """A channel for single bits, written apart from the product's."""
    rng = np.random.default_rng(1)
    bits = design.encode(readings, rng.random(readings.shape))
    bits = np.where(bits < 0, -1, bits ^ (rng.random(bits.shape) < flipped))
    return np.where(rng.random(bits.shape) < lost, -1, bits)


def least_mse(messages, truth):
    """That of each pattern's own mean, with silence as a symbol."""
    means = pd.Series(truth).groupby(list(messages.T)).transform("mean")
    return np.mean((means - truth) ** 2)


@pytest.mark.parametrize(("key", "faults"), [("failure_prob", (0.2, 0)), ("flip_prob", (0, 0.1))])
@pytest.mark.slow
def test_expecting_a_fault_pays_and_fusion_is_the_best_for_it(key, faults):
    fresh, errors = quiet(40_000, seed=1), []
    for keys in ({}, {f"robust.{key}": max(faults)}):
        design = fitted(quiet(1500), **keys).design
        messages = received(design, fresh.to_numpy()[:, :4], *faults)
        estimates, std = design.estimate(messages)
        errors.append(np.mean((estimates - fresh.t) ** 2))
    assert errors[1] < 0.8 * errors[0]
    assert errors[1] < 1.05 * least_mse(messages, fresh.t.to_numpy())
    assert np.mean(np.abs(estimates - fresh.t) <= 2 * std) > 0.9


def fading(rows, seed):
    """Readings that tell little, from sensors that go out of range at large true values."""
    rng = np.random.default_rng(seed)
    table = quiet(rows, seed) + np.c_[rng.normal(0, 1, (rows, 4)), np.zeros(rows)]
    table.loc[table.t > 0.4, "s0"] = table.loc[table.t > 0.7, "s1"] = np.nan
    return table


@pytest.mark.slow
def test_silence_is_a_symbol_in_python_and_in_c(distest):
    model, fresh = fitted(fading(3000, 0), **{"robust.failure_prob": 0.1}), fading(40_000, 1)
    messages = received(model.design, fresh.to_numpy()[:, :4], 0.1)
    mse = np.mean((model.design.estimate(messages)[0] - fresh.t) ** 2)
    assert mse < 0.5 * fresh.t.var()
    assert mse < 1.15 * least_mse(messages, fresh.t.to_numpy())
    with warnings.catch_warnings(action="ignore"):
        check_export(distest, model.save("run"))


CASES = [
    {"truth": "heading", "period": 360, "readings": ["north", "east"], "scheme": "onehot"},
    {"truth": ["x", "y"], "readings": "r?", "scheme": "parallel"},
    {"truth": "x", "readings": "r?", "groups": 1},
    {"truth": "x", "readings": ["r?", "north", "east"], "scheme": "onehot", "groups": 2},
    {"truth": "x", "readings": "r1", "k_f": 9, "groups": 1},
]


@pytest.mark.parametrize("keys", CASES, ids=str)
@pytest.mark.slow
def test_every_kind_of_table_takes_both_faults(keys, distest):
    faults = {"failure_prob": 0.2, "flip_prob": 0.1}
    told, untold = (
        fitted(poses(1500), **keys, **faults, robust=robust, effort=0.05) for robust in (faults, {})
    )
    with warnings.catch_warnings(action="ignore"):
        run = told.save("run")
        other = distest_cli.evaluate(untold).query(f"sensors == {run.settings.k_f}").mse.item()
    assert rmse(run)["posterior"] ** 2 < other
    check_export(distest, run)


def test_the_linear_rule_regresses_on_the_messages_that_arrived():
    rng = np.random.default_rng(0)
    messages = rng.integers(4, size=(500, 3))
    indicators = tally(messages, 3, 4)[..., 1:].reshape(500, -1)
    values = np.c_[indicators @ rng.normal(size=9) + rng.normal(size=500), indicators]
    curve = [[-99, 99], [-99, 99], [0, 0]]
    parts = (values.mean(0), np.cov(values.T, bias=True), np.array(curve, float))
    rule = LinearFusion(3, *(tensor(part, CPU) for part in parts))
    masks = np.array(list(itertools.product((True, False), repeat=3))[:-1])
    heard = np.where(masks[:, None], messages, -1).reshape(-1, 3)
    means, added = (x.view(7, 500) for x in rule.with_variance(tensor(tally(heard, 3, 4), CPU)))
    fits = []
    for mask in masks:
        features = np.c_[np.ones(500), indicators[:, mask.repeat(3)]]
        fits.append(features @ np.linalg.lstsq(features, values[:, 0])[0])
    assert torch.allclose(means, tensor(np.array(fits), CPU))
    np.testing.assert_allclose(added[:, 0], np.var(fits[0]) - np.var(fits, 1), atol=1e-10)


def test_the_linear_gain_under_flips_is_that_of_flipped_messages():
    rng, rows = np.random.default_rng(0), 200_000
    bins, others = rng.integers(6, size=(rows, 1)), rng.integers(5, size=(rows, 2))
    points = bins + others[:, :1] + rng.normal(size=(rows, 1))
    points -= points.mean()
    assignment = np.array([0, 1, 3, 2, 2, 4])  # 4 is silence
    sent = assignment[bins]
    flipped = np.where(sent < 4, sent ^ ((rng.random((rows, 2)) < 0.2) @ [[1], [2]]), sent)
    gain = linear_gain(points, others, bins, 6, 5, flip_matrix(4, 0.2))(assignment[None])
    features = np.c_[np.ones(rows), *(np.c_[flipped, others] == u for u in range(1, 5))]
    fit = features @ np.linalg.lstsq(features, points)[0]
    assert gain.item() == pytest.approx(np.square(fit).sum(), rel=0.01)


@pytest.mark.slow
def test_a_run_gives_its_error_with_losses_and_names_the_key(distest):
    quiet(1500).to_csv("t.csv", index=False)
    train = "train data.path=t.csv data.truth=t data.readings=s? groups=auto effort=0.1"
    out = distest(f"{train} out=run", ok=True).out
    line = r"With 10% of messages lost it is (\S+), and with none (\S+); robust.failure_prob=0.1"
    lost, none = map(float, re.search(line, out).groups())
    run = distest_cli.load_run("run")
    assert none == pytest.approx(rmse(run)["posterior"], rel=1e-3)
    messages = received(run.design, np.tile(run.held_out().readings, (200, 1)), 0.1)
    errors = run.design.estimate(messages)[0] - np.tile(run.held_out().truth, 200)
    assert lost == pytest.approx(np.mean(errors**2) ** 0.5, rel=0.05)
    assert run.manifest["data"]["mse_tenth_lost"] == pytest.approx(lost**2, rel=2e-3)
    by_block = (
        run.design.estimate(received(run.design, run.held_out().readings))[0] - run.held_out().truth
    ) ** 2
    error = by_block.reshape(5, -1).mean(1).std(ddof=1) / 5**0.5 / (2 * none)
    assert f"± {error:.2g}, a standard error between 5 blocks\n" in out
    assert "robust" not in distest(f"{train} robust.failure_prob=0.1 out=told", ok=True).out


def test_too_few_blocks_leave_no_error_bar(distest):
    truth = np.repeat(np.arange(5.0), 40)
    noise = np.random.default_rng(0).normal(0, 0.5, 200)
    pd.DataFrame({"t": truth, "s": truth + noise}).to_csv("t.csv", index=False)
    keys = "data.truth=t data.readings=s k_f=5 effort=0.01 eval.sensors=[5]"
    assert "only 1 block, too few for an error bar" in distest(f"train data.path=t.csv {keys}").out


def test_a_gain_that_the_held_out_rows_cannot_show_is_said_to_be_so(distest):
    """One threshold is plainly right, but the own cut errs in only a few blocks."""
    keys = "data.truth=ref data.readings=[light,temp] groups=auto"
    out = distest(f"train data.path={LOGS / 'stays-own-cut.csv'} {keys} out=run", ok=True).out
    errors = rmse(distest_cli.load_run("run"))
    assert errors["posterior"] < 0.06 and errors["own_cut"] > 0.3
    assert "these rows cannot tell it from own_cut" in out


def test_a_perfect_fit_brings_no_warning(distest):
    keys = "data.truth=ref data.readings=[light,temp] groups=auto"
    result = distest(f"train data.path={LOGS / 'perfect-fit.csv'} {keys}", ok=True)
    assert "100.0% of held-out" in result.out and not result.err
