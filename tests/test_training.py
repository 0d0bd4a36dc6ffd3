"""The paper's method reaches its targets, by either recipe, on the device that it is given."""

import numpy as np
import pytest
import torch

import distest_cli
from distest_cli.base.devices import CPU
from distest_cli.base.resolve import resolve
from distest_cli.designs.choice import train_design
from distest_cli.designs.paper.networks import weights_of
from distest_cli.search import checkpoint
from distest_cli.search.knowledge.additive import AdditiveKnowledge
from distest_cli.search.task import TrainingTask
from tests.support import QUICK, forget_designs, quick_first, scores, trained, write_wide_table

TARGETS = {None: 1.58e-3, 16: 1.63e-3, 12: 1.71e-3, 8: 1.88e-3, 4: 2.19e-3, 0: 2.90e-3, -4: 5.60e-3}
PAPER = {"recipe": "paper", "epochs": 4, "rounds": 2, "readings_per_sample": 10}
KINDS = [
    {"snr_db": 8},
    {"snr_db": 8, "feedback": 2, "effort": 0.01},
    {"scheme": "parallel", "schedule": "alternating", "flip_prob": 0.1},
    {"scheme": "onehot", "snr_db": 8, "k_s": 6, "k_f": 5, "knowledge": "noise", **PAPER},
    {"snr_db": 8, "schedule": "alternating", **PAPER},
    {"snr_db": 8, "groups": 5, "k_s": 40, "effort": 0.01, "knowledge": "model"},
]


@pytest.mark.parametrize("seed", quick_first(1, range(5)))
@pytest.mark.parametrize("snr_db", quick_first(2, list(TARGETS)))
def test_one_bit_targets(snr_db, seed):
    mse = scores(*trained(snr_db=snr_db, seed=seed, eval={"sensors": [250]})).mse
    assert mse["bound"] <= TARGETS[snr_db]
    assert mse["bound"] <= mse["network"] <= 1.03 * mse["bound"]


@pytest.mark.parametrize(("scheme", "target"), [("onehot", 1.1e-3), ("parallel", 2.0e-3)])
@pytest.mark.slow
def test_two_bit_targets(scheme, target):
    mse = scores(*trained(scheme=scheme, eval={"sensors": [50]})).mse
    assert mse["bound"] <= target
    assert mse["network"] <= 1.1 * mse["bound"]


@pytest.mark.slow
@pytest.mark.parametrize("knowledge", ["noise", "model"])
def test_more_knowledge_reaches_the_same_target(knowledge):
    mse = scores(*trained(snr_db=4, knowledge=knowledge, eval={"sensors": [250]})).mse
    assert mse["posterior"] <= TARGETS[4]


@pytest.mark.parametrize("knowledge", ["samples", "noise", "model"])
def test_the_reduced_source_has_the_readings_mean_and_variance(knowledge):
    source = AdditiveKnowledge(resolve({"snr_db": 4, "knowledge": knowledge}), CPU).objective.source
    source = source.coarsened(16)
    assert torch.allclose(source.means[0], source.nodes, atol=3e-3)
    assert source.spread() ** 2 == pytest.approx(1 / 3 / 10**0.4 + (2 / 16) ** 2 / 12, rel=0.005)


@pytest.mark.parametrize(("scheme", "expected"), [("binary", 1 / 12), ("onehot", 1 / 48)])
def test_one_sensor_learns_the_uniform_quantizer(scheme, expected):
    mse = scores(*trained(scheme=scheme, k_s=1, k_f=1, eval={"sensors": [1]})).mse
    assert mse["network"] == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_both_recipes_solve_the_same_problem():
    keys = QUICK | {"snr_db": 4, "steps": 200, "readings_per_sample": 30}
    fast = scores(*trained(**keys)).mse
    paper = scores(
        *trained(**keys, recipe="paper", epochs=120, batch_size=200, learning_rate=0.005)
    )
    assert paper.mse["bound"] == pytest.approx(fast["bound"], rel=0.04)
    assert paper.mse["network"] == pytest.approx(fast["network"], rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"steps": 100}, {"recipe": "paper", "epochs": 100}], ids=str)
def test_alternating_training_beats_sqmlf(keys):
    keys = QUICK | keys | {"snr_db": 4, "readings_per_sample": 10, "learning_rate": 0.01}
    mse = scores(*trained(**keys, schedule="alternating"), ["network", "sqmlf"]).mse
    assert mse["network"] < 0.6 * mse["sqmlf"]


def test_k_s_shapes_the_controller_and_k_f_only_the_fusion():
    base, other_f, other_s = (trained(**QUICK | keys)[0] for keys in ({}, {"k_f": 5}, {"k_s": 5}))
    assert torch.equal(base.controller, other_f.controller)
    assert not torch.equal(weights_of(base.network), weights_of(other_f.network))
    assert not torch.equal(base.controller, other_s.controller)


@pytest.mark.parametrize("keys", quick_first(1, KINDS), ids=str)
def test_every_tensor_follows_the_device_and_a_seed_repeats_exactly(keys, tmp_path):
    first = distest_cli.train(**QUICK | keys, device="cpu", out=tmp_path / "first")
    forget_designs()
    with torch.device("meta"):  # a tensor made without a device would have no data
        second = distest_cli.train(**QUICK | keys, device="cpu", out=tmp_path / "second")
    assert first.manifest["files"] == second.manifest["files"]


@pytest.mark.slow
def test_measured_training_follows_the_device(tmp_path):
    data = write_wide_table(tmp_path / "table.csv", rows=200)
    with torch.device("meta"):
        for k_f, scheme in ((3, "onehot"), (9, "binary")):
            run = distest_cli.train(
                data=data,
                k_f=k_f,
                scheme=scheme,
                effort=0.01,
                device="cpu",
                out=tmp_path / scheme,
                eval={"sensors": [k_f]},
            )
            assert np.isfinite(run.metrics.mse).all()


@pytest.mark.parametrize("keys", KINDS, ids=str)
@pytest.mark.slow
def test_training_resumes_exactly_from_any_checkpoint(keys, tmp_path, monkeypatch):
    settings, states = resolve(QUICK | keys), []
    monkeypatch.setattr(checkpoint, "INTERVAL", -1)
    monkeypatch.setattr(checkpoint, "write", lambda path, content: states.append(content))
    whole = train_design(TrainingTask(settings, CPU, checkpoint.Checkpoint(CPU, tmp_path / "none")))
    total = len(states)
    for stop in (0, total // 2, total - 1):
        (tmp_path / "state").write_bytes(states[stop])
        before = len(states)
        resumed = train_design(
            TrainingTask(settings, CPU, checkpoint.Checkpoint(CPU, tmp_path / "state"))
        )
        assert resumed.losses == whole.losses
        assert np.array_equal(resumed.design.quantizer.controls, whole.design.quantizer.controls)
        assert len(states) - before == total - stop - 1  # no finished step is done again


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("keys", KINDS, ids=str)
def test_a_design_trained_on_cuda_evaluates_alike_on_the_cpu(keys, tmp_path):
    run = distest_cli.train(**QUICK | keys, device="cuda", out=tmp_path / "run")
    assert run.manifest["device"].startswith("cuda")
    on_cpu = distest_cli.evaluate(run).query("method == 'bound'").mse.item()
    assert on_cpu == pytest.approx(run.metrics.query("method == 'bound'").mse.item(), rel=0.02)
