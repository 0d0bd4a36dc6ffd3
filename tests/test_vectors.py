"""Positions and angles, and the sums behind the search for cuts."""

import numpy as np
import pandas as pd
import pytest

import distest_cli
from distest_cli.designs.calibrated import cut_gains
from distest_cli.sources.space import space_of
from tests.support import poses, rmse


def test_points_and_true_values_go_there_and_back():
    rng = np.random.default_rng(0)
    truth = rng.uniform([-180, 1e6, 0], [180, 1e6 + 5, 24], (500, 3))
    space = space_of(truth, [360, 0, 24], [1e-4, 1, 0.01])
    points = space.to_unit(truth)
    np.testing.assert_allclose(space.restore(points, 0 * points)[0], truth, atol=1e-9)
    near = truth + rng.normal(0, 0.01, truth.shape) + [360, 0, -24]
    distances = space.half**2 * np.square(space.to_unit(near) - points).sum(1)
    np.testing.assert_allclose(space.errors(near, truth) ** 2 @ space.weights, distances, rtol=1e-4)


def test_an_angles_mean_and_std_are_those_of_a_wrapped_normal():
    angles = np.random.default_rng(0).normal(355, 20, 100_000) % 360
    space = space_of(angles, [360], [1])
    points = space.to_unit(angles)
    restored = space.restore(points.mean(0, keepdims=True), points.var(0, keepdims=True))
    assert np.ravel(restored) == pytest.approx([355, 20], abs=0.2)


@pytest.mark.parametrize(("scheme", "sectors"), [("binary", 2), ("onehot", 4)])
def test_a_compass_is_cut_into_equal_sectors(scheme, sectors, tmp_path):
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, 360, 4000)
    table = pd.DataFrame({"t": truth, "a": (truth + 100 + rng.normal(0, 1, 4000)) % 360})
    data = {"path": table, "truth": "t", "readings": "a", "period": 360}
    run = distest_cli.train(data=data, scheme=scheme, effort=0.05, out=tmp_path / "run")
    assert rmse(run)["posterior"] == pytest.approx(360 / sectors / 12**0.5, rel=0.05)
    assert rmse(run)["mean"] == pytest.approx(360 / 12**0.5, rel=0.05)
    assert rmse(run)["raw_best"] < 1.5
    assert run.table("holdout").estimate.between(0, 360).all()


def test_each_component_is_estimated_and_reported(pose_run):
    table = poses(3000, seed=1)
    result = distest_cli.estimate(pose_run, distest_cli.encode(pose_run, table))
    names = ["x", "y", "heading"]
    assert list(result) == [f"{k}_{n}" for k in ("estimate", "std") for n in names] + ["sensors"]
    errors = result.iloc[:, :3].to_numpy() - table[names].to_numpy()
    errors[:, 2] = (errors[:, 2] + 180) % 360 - 180
    mse = np.mean(errors**2, 0)
    assert (mse**0.5 < [1.2, 1.0, 30]).all()  # the means alone give 2.9, 1.7 and 104
    assert (result.iloc[:, 3:6] ** 2).mean().to_numpy() ** 0.5 == pytest.approx(mse**0.5, rel=0.3)
    row = distest_cli.evaluate(pose_run, data={"path": table}).iloc[0]
    assert [row[f"mse_{name}"] for name in names] == pytest.approx(mse)
    assert row.mse == pytest.approx(mse @ [1, 1, 1e-3])
    stored = pose_run.metrics.iloc[0].drop("method").astype(float)
    assert distest_cli.evaluate(pose_run).iloc[0].drop("method").tolist() == pytest.approx(stored)


@pytest.mark.parametrize("num_messages", [2, 4])
@pytest.mark.parametrize("kind", ["pattern", "linear", "shared"])
def test_an_assignments_gain_is_that_of_refitting_fusion(kind, num_messages, monkeypatch):
    monkeypatch.setattr(cut_gains, "SHRINK", 1e-9)
    rng, size = np.random.default_rng(0), 9
    others = rng.integers(num_messages, size=(40_000, 2))
    bins = rng.integers(size, size=(40_000, 2 if kind == "shared" else 1))
    points = np.c_[np.sin(bins[:, 0]) * others[:, 0], bins.sum(1) + others[:, 1]]
    points = points - points.mean(0)
    assignments = rng.integers(num_messages, size=(5, size))
    gains = getattr(cut_gains, f"{kind}_gain")(points, others, bins, size, num_messages)(
        assignments
    )
    for assignment, gain in zip(assignments, gains, strict=True):
        messages = pd.DataFrame(np.c_[others, assignment[bins]])
        if kind == "linear":
            dummies = pd.get_dummies(messages.astype("category")).to_numpy(float)
            fitted = dummies @ np.linalg.lstsq(dummies, points)[0]
        else:
            fitted = pd.DataFrame(points).groupby([messages[c] for c in messages]).transform("mean")
        assert gain == pytest.approx(np.square(np.asarray(fitted)).sum(), rel=0.005)
