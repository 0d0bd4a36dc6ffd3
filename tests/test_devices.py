"""Which device work goes to, and a user's class on any of them. No test here needs a GPU."""

import os
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import distest_cli
from distest_cli.base import devices
from distest_cli.base.devices import CPU, pick_device, working_on
from distest_cli.base.resolve import resolve
from distest_cli.commands import launch
from distest_cli.designs.custom.ends import seeded
from distest_cli.designs.custom.task import _applied
from distest_cli.runs import model as training
from distest_cli.runs.jobs import Attempt, common_device
from tests.support import QUICK, QUICK_WORDS

FAST, LITERAL, OWN = map(resolve, ({}, {"recipe": "paper"}, {"design": "mine.py:Mine"}))
HERE = SimpleNamespace(is_local=True)
without_a_gpu = pytest.mark.skipif(torch.cuda.is_available(), reason="its GPU must fail to start")


@pytest.fixture
def three_gpus(monkeypatch):
    """They are counted, but fail when they are used."""
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)


@without_a_gpu
@pytest.mark.slow
def test_a_gpu_that_cannot_work_gives_way_to_the_cpu_with_one_remark(distest, three_gpus):
    result = distest(f"train -m {QUICK_WORDS} recipe=paper epochs=2 seed=0,1 out=sweep", ok=True)
    assert result.err.count("\n") == 1 and "using the CPU" in result.err
    assert not devices._fault.cache_info().currsize  # this process has not tried it
    assert distest_cli.load_run("sweep/000-seed=0").manifest["device"] == "cpu"
    for command in ("train", "train -m seed=0,1", "figures only=fig15"):
        distest(f"{command} device=cuda").refused("cannot be used", "device=cpu")
    devices._fault.cache_clear()


def test_auto_takes_a_gpu_only_if_all_of_a_commands_work_suits_one(monkeypatch):
    monkeypatch.setattr(devices, "probed_apart", lambda name: "cuda")
    for designs, wanted in (
        ([LITERAL], "cuda"),
        ([OWN, LITERAL], "cuda"),
        ([FAST], "cpu"),
        ([OWN, FAST], "cpu"),
        ([], "cpu"),
    ):
        assert common_device("auto", designs, HERE) == wanted
    assert common_device("cuda", [FAST], HERE) == "cuda"
    assert [s.wanted_device for s in (FAST, LITERAL, OWN)] == ["cpu", "auto", "auto"]


@pytest.mark.parametrize(
    ("asked", "wanted"),
    [({"gres": "gpu:1"}, "cuda"), ({"gpus_per_node": 2}, "cuda"), ({"gpus_per_node": None}, "cpu")],
)
def test_on_a_cluster_auto_follows_what_the_launcher_asks_for(asked, wanted):
    cluster = launch.HydraLauncher((), None, {"_target_": "SlurmLauncher"} | asked, None, {})
    assert common_device("auto", [LITERAL], cluster) == wanted


def test_jobs_are_dealt_across_gpus(monkeypatch, three_gpus):
    monkeypatch.setattr(devices, "_fault", lambda device: None)
    assert [pick_device("cuda", job).index for job in range(5)] == [0, 1, 2, 0, 1]
    assert pick_device("cuda:2", 1).index == 2
    with pytest.raises(distest_cli.InputError, match="found 3 CUDA"):
        pick_device("cuda:3")


@dataclass
class Noting:
    """A job that notes its process, and the number that picks its GPU."""

    name: str
    device: str
    runs_with = None

    def run(self, number):
        Path(self.name).write_text(f"{os.getpid()} {number}")


def test_the_pool_has_one_worker_for_each_gpu(monkeypatch, three_gpus):
    monkeypatch.setattr(launch, "cpu_count", lambda: 16)
    monkeypatch.setattr(launch, "available_memory", lambda: 1 << 40)
    for device, workers in (("cpu", 16), ("cuda", 3), ("cuda:1", 1)):
        assert launch._workers([Noting("", device)] * 20, None) == workers


def test_a_worker_keeps_to_its_own_gpu(tmp_path):
    jobs = [Noting(f"job{number}", "cpu") for number in range(12)]
    launch.run_in_pool(Attempt.of(jobs, tmp_path, True, {}), jobs, list(range(12)), 2)
    processes, numbers = zip(*{tuple(Path(x.name).read_text().split()) for x in jobs}, strict=True)
    assert len(set(processes)) == len(processes) == len(set(numbers))
    assert set(numbers) <= {"0", "1"}


def test_cuda_is_asked_for_repeatable_sums_only_while_we_work():
    for device, asked in ((CPU, False), (torch.device("cuda"), True)):
        with working_on(device, 1):
            assert torch.are_deterministic_algorithms_enabled() == asked
        assert not torch.are_deterministic_algorithms_enabled()


def test_a_run_begun_on_a_gpu_is_begun_again_on_a_cpu(distest, monkeypatch):
    def stopped(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(devices, "pick_device", lambda name: torch.device("cuda"))
        patch.setattr(training, "Model", stopped)
        assert distest(f"train {QUICK_WORDS} out=run").code == 130
    distest(f"train {QUICK_WORDS} out=run", ok=True)
    assert not distest(f"train {QUICK_WORDS} out=run device=cpu", ok=True).err


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("place", ["cpu", "meta"])
def test_a_module_is_given_inputs_on_its_own_device(place, dtype):
    with FakeTensorMode():
        weights = torch.ones(1, 2, dtype=dtype, device=place)
        results = _applied(
            lambda x: x @ weights, torch.ones(5, 1, dtype=torch.float64, device="meta")
        )
    assert (results.device.type, results.dtype, results.shape) == ("meta", torch.float64, (5, 2))


def test_a_modules_own_fault_is_not_hidden_by_one_of_precision():
    def faulty(x):
        return (x @ torch.ones(1, 2)).view(7, -1)

    with pytest.raises(RuntimeError, match="invalid for input"):
        _applied(faulty, torch.ones(5, 1, dtype=torch.float64))


def test_the_gpus_generators_are_seeded_too(monkeypatch):
    seeds = []
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeds.append)
    with seeded(7):
        assert seeds == [7]


class AskingForCuda:
    def fit(self, task):
        self.device_, self.gain_ = task.device, torch.nn.Linear(1, 1).to(task.device)

    def encode(self, readings, rng):
        return torch.tensor(readings).cuda() > torch.zeros(1, device=self.device_)

    def estimate(self, messages):
        self.gain_.to("cuda:1")
        signs = torch.tensor(messages, device="cuda").to("cuda", torch.float32) * 2 - 1
        return (signs * (signs > -2)).mean(1) / 2


def test_the_ends_of_a_class_that_asks_for_cuda_run_on_any_machine():
    run = distest_cli.train(design=AskingForCuda, **QUICK, out="run")
    readings = np.full((1, run.settings.k_f), 0.3)
    assert run.design.estimate(run.design.encode(readings, 0 * readings))[0] == [0.5]
