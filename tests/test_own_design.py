"""A user's design: its scores against closed forms, its storage, and what is refused."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from torch import nn

import distest_cli
from distest_cli import DistestWarning, Encoder, FusionCentre, InputError
from distest_cli.models.ends import Chain
from distest_cli.problems import additive
from tests.support import FIXTURES, ROOT, WALK, poses, scores, trained, walk

EXAMPLES = ROOT / "docs" / "examples"
SMALL = {"k": 8, "snr_db": 8, "eval.trials": 500}
SIGMA = (1 / 3 / 10**0.4) ** 0.5  # of the noise at 4 dB


@pytest.fixture(autouse=True)
def one_snr(monkeypatch, tmp_path):
    monkeypatch.setattr(additive, "MISMATCH_SNRS", ())
    monkeypatch.chdir(tmp_path)


def mse_of(table):
    return table.set_index("method").loc["design", ["mse", "stderr"]]


class Dither:
    """A one is sent with the chance (1 + θ) / 2, so the mean message is unbiased."""

    def encode(self, readings, rng):
        return rng.uniform(-1, 1, readings.shape) < readings

    def estimate(self, messages):
        return 2 * (messages == 1).sum(1) / (messages >= 0).sum(1) - 1


def changed(**members):
    return type("Changed", (Dither,), members)


@pytest.mark.parametrize(("failure", "flip"), [(0, 0), (0.5, 0), (0, 0.1)])
def test_the_score_is_that_of_the_closed_form(failure, flip):
    model, kept = distest_cli.fit(design=Dither, k=4), 1 - 2 * flip
    chances, arrived = stats.binom.pmf(range(5), 4, 1 - failure), np.arange(1, 5)
    errors = (1 - kept**2 / 3) / arrived + (1 - kept) ** 2 / 3
    table = distest_cli.evaluate(
        model, failure_prob=failure, flip_prob=flip, eval={"trials": 40_000}
    )
    mse, stderr = mse_of(table)
    assert mse == pytest.approx(chances @ np.r_[1 / 3, errors], abs=4 * stderr)
    assert stderr < 0.01 * mse and "floor" in set(table.method)


def test_the_std_of_a_design_that_gives_none_is_its_rmse():
    centre = distest_cli.fit(design=Dither, k=4).fusion_centre()
    assert centre.update([1, 1, 1, 0]) == pytest.approx((0.5, (1 / 6) ** 0.5), rel=0.04)
    assert centre.update([-1] * 4) == pytest.approx((0, 3**-0.5), abs=0.03)


def task_of(**keys):
    tasks = []
    distest_cli.fit(design=changed(fit=lambda self, task: tasks.append(task)), **keys)
    return tasks[0]


def probit(readings, slope=1.0):
    ones = torch.special.ndtr(slope * (readings - 20) / 10)
    return torch.cat([1 - ones, ones], 1)


@pytest.mark.parametrize(("failure", "flip"), [(0, 0), (0.3, 0.1)])
def test_the_law_and_the_errors_against_enumeration(failure, flip):
    robust = {"failure_prob": failure, "flip_prob": flip}
    task = task_of(k=5, snr_db=4, knowledge="model", prior={"low": 10, "high": 30}, robust=robust)
    law, theta, weights = task.law(probit), task.nodes.numpy(), task.weights.numpy()
    ones = stats.norm.cdf((theta - 20) / 10 / np.hypot(1, SIGMA)) * (1 - 2 * flip) + flip
    assert law[:, 1].numpy() == pytest.approx(ones, abs=2e-4)

    chances = np.c_[np.full_like(ones, failure), (1 - failure) * law.numpy()]
    sent = np.indices((3,) * 5).reshape(5, -1).T
    joint = chances[:, sent].prod(2)[:, (possible := chances[0, sent].prod(1) > 0)]
    shares = (sent == 2).sum(1) / (sent > 0).sum(1).clip(1)
    for rule, estimates in (
        (None, (weights * theta) @ joint / (weights @ joint)),
        (lambda frequencies: 10 + 20 * frequencies[:, 1], 10 + 20 * shares[possible]),
    ):
        wanted = (joint * (theta[:, None] - estimates) ** 2).sum(1)
        assert task.errors(law, rule).numpy() == pytest.approx(wanted, rel=1e-8)
    slope = torch.tensor(1.5, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda x: task.errors(task.law(lambda readings: probit(readings, x)))[::50], slope
    )


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_loss_takes_modules_as_they_are(dtype):
    task = task_of(**SMALL, samples=2000)
    controller = nn.Sequential(nn.Linear(1, 2), nn.Softmax(1)).to(dtype)
    rule = nn.Linear(2, 1).to(dtype)
    (task.weights @ task.errors(task.law(controller), rule)).backward()
    for weights in (controller[0].weight, rule.weight):
        assert weights.dtype == dtype and weights.grad.abs().sum() > 0
    with pytest.raises(InputError, match="sum to 1"):
        task.law(nn.Linear(1, 2))


def test_a_table_gives_only_its_training_rows():
    table, tasks = poses(300), []
    design = changed(fit=lambda self, task: tasks.append(task))
    model = distest_cli.fit(table, data={"truth": "x", "readings": "r?"}, design=design)
    theta, readings = tasks[0].sample(1000)
    assert readings.shape == (1000, 4) and not set(theta) & set(model.held_out().truth)
    assert len(set(theta)) + len(model.held_out()) == 300
    assert (table.set_index("x").loc[theta, "r1"] == readings[:, 0]).all()
    with pytest.raises(InputError, match="need simulated sensors"):
        tasks[0].law(probit)


class Linear:
    def fit(self, task):
        theta, readings = task.sample(2000)
        self.cuts_ = np.nanmedian(readings, 0)
        self.weights_ = np.linalg.lstsq(self.terms(readings > self.cuts_), theta)[0]

    def terms(self, messages):
        return np.c_[np.where(messages < 0, 0.5, messages), np.ones(len(messages))]

    def encode(self, readings, rng):
        return readings > self.cuts_

    def estimate(self, messages):
        return self.terms(messages) @ self.weights_


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"data": {"path": poses(400), "truth": ["x", "y"], "readings": "r?"}},
        {"data": {"path": poses(400), "truth": "x", "readings": "r1"}, "k": 9},
        {"data": WALK | {"path": walk(1500)}, "memory": "auto", "effort": 0.01},
        {"sensor": "path_loss", "prior": {"low": [-1, -1], "high": [1, 1]}, "k": 9, "samples": 999},
        {"sensor": lambda theta, rng: rng.poisson(9 + 5 * theta), "k": 9, "samples": 999},
        SMALL | {"noise.correlation": 0.2, "bits": 2, "robust.snr_db": [4, 8]},
        SMALL | {"prior.correlation": 0.9, "effort": 0.01},
    ],
    ids=lambda keys: ",".join(keys),
)
def test_it_works_in_every_kind_of_problem(keys):
    run = distest_cli.train(design=Linear, **keys, out="run")
    again = {key: keys[key] for key in keys if key == "sensor"}
    again |= {"data": {"path": keys["data"]["path"]}} if "data" in keys else {}
    table = distest_cli.evaluate("run", design=Linear, **again)
    rows = [each.query("method == 'design'").mse.tolist() for each in (table, run.metrics)]
    assert rows[0] == pytest.approx(rows[1]) and np.isfinite(rows).all()
    assert run.plot()._repr_png_()


class Block(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(1, 3), nn.BatchNorm1d(3), nn.Linear(3, 1))

    def forward(self, values):
        return self.layers(values)


class Hoarder(Dither, nn.Module):
    def __init__(self, width=2):
        nn.Module.__init__(self)
        self.early_ = nn.Linear(1, width)
        self.early_.squash = lambda x: x

    def fit(self, task):
        self.early_.double().weight.data += 1
        self.late_ = Block().eval()
        self.bits_ = {2: (np.float32(0.5), None, "text"), "deep": [np.eye(3)[:, ::2], np.empty(0)]}
        self.tensor_, self.number_ = torch.arange(3)[1], float("inf")

    def estimate(self, messages):
        return self.late_(torch.tensor(messages[:, :1]).float()), 0.25


@pytest.mark.slow
def test_all_that_is_learned_comes_back_and_a_seed_repeats_it():
    run = distest_cli.train(design=Hoarder, **SMALL, **{"design.args.width": 5}, out="run")
    own = distest_cli.load_run("run", design=Hoarder).design.instance
    assert own.early_.weight.dtype == torch.float64 and own.early_.weight.shape == (5, 1)
    assert own.bits_[2] == (0.5, None, "text") and type(own.bits_[2][0]) is np.float32
    assert own.bits_["deep"][0].tolist() == [[1, 0], [0, 0], [0, 1]] and not own.late_.training
    assert (own.tensor_.shape, own.number_) == ((), np.inf)
    assert run.fusion_centre().update([1] * 8)[1] == 0.25
    again = distest_cli.evaluate("run", design={"kind": Hoarder})
    assert mse_of(again).mse == pytest.approx(mse_of(run.metrics).mse)
    duplicate = distest_cli.train(
        design=Hoarder, **SMALL, **{"design.args.width": 5}, out="duplicate"
    )
    assert duplicate.manifest["files"] == run.manifest["files"]


@pytest.mark.slow
def test_a_folder_runs_nothing_until_the_class_is_named(distest):
    code = (EXAMPLES / "threshold.py").read_text() + 'open("ran", "w").close()\n'
    Path("mine.py").write_text(code)
    line = "train design=mine.py:Threshold k=5 snr_db=4 eval.trials=200"
    folder = distest(line, ok=True).out.split()[-1]
    assert distest(line, ok=True).out.split()[-1] == folder
    Path("ran").unlink()
    pd.DataFrame(np.eye(5) - 0.5).add_prefix("s").to_csv("in.csv", index=False)
    for words in ("evaluate", "encode input=in.csv output=b.csv", "estimate input=in.csv output=e"):
        distest(f"{words} run={folder}").refused("add design=mine.py:Threshold")
    distest(f"export run={folder} output=c").refused("cannot be turned into C")
    assert distest_cli.load_run(folder).plot() and not Path("ran").exists()

    named = f"run={folder} design=mine.py:Threshold"
    assert "changed" not in distest(f"encode {named} input=in.csv output=b.csv", ok=True).out
    assert (pd.read_csv("b.csv").to_numpy() == np.eye(5)).all()
    Path("mine.py").write_text(code + "class Other(Threshold): ...\n")
    assert distest(line, ok=True).out.split()[-1] != folder
    assert "has changed" in distest(f"evaluate {named}", ok=True).out
    distest(f"evaluate run={folder} design=mine.py:Other").refused("class Threshold")
    distest(f"evaluate run={FIXTURES}/format1/network design=mine.py:Other").refused("built in")


@pytest.mark.slow
def test_an_edit_to_a_helper_or_in_a_notebook_makes_a_new_run():
    def identity(design):
        return distest_cli.train(design=design, k=2, eval={"trials": 9}).manifest["identity"]

    def in_a_cell(cut):
        code = "class A(Dither):\n def encode(self, x, rng): return x > CUT"
        exec(code, names := {"Dither": Dither, "CUT": cut, "__name__": "cell"})
        return names["A"]

    assert identity(in_a_cell(0)) == identity(in_a_cell(0)) != identity(in_a_cell(1))
    shutil.copy(EXAMPLES / "threshold.py", "helper_of_mine.py")
    Path("mine.py").write_text("from helper_of_mine import Threshold\nclass B(Threshold): ...")
    before = identity("mine.py:B")
    Path("helper_of_mine.py").write_text((EXAMPLES / "threshold.py").read_text() + "# edited")
    assert identity("mine.py:B") != before


@pytest.mark.slow
def test_an_edited_constant_of_a_helper_is_used_at_once_and_is_warned_of():
    code = "from gain_of_mine import GAIN\nfrom tests.test_own_design import Dither\n"
    Path("mine.py").write_text(
        f"{code}class A(Dither):\n estimate = lambda s, u: GAIN + 0 * u[:, 0]"
    )
    Path("gain_of_mine.py").write_text("GAIN = 0")
    run = distest_cli.train(design="mine.py:A", k=2)
    Path("gain_of_mine.py").write_text("GAIN = 0.5")
    with pytest.warns(DistestWarning, match="has changed"):
        table = distest_cli.evaluate(run.path, design="mine.py:A")
    assert mse_of(table).mse == pytest.approx(1 / 3 + 1 / 4, rel=0.04)


@pytest.mark.parametrize(
    ("members", "keys", "words"),
    [
        ({}, {}, None),
        ({"estimate": lambda s, u: 2 * u.mean(1) - 1}, {}, "takes -1 as a message that did not"),
        ({"estimate": lambda s, u: (0 * u[:, 0], 0.01)}, {}, "std is 0.017 times its RMSE"),
        ({"fit": lambda s, task: setattr(s, "cut_", np.float64("nan"))}, {}, "learned NaN"),
        ({}, {"groups": "auto"}, "groups is for the built-in designs"),
        ({}, {"eval.sensors": [20]}, "fitted for 8 sensors, and is also given 20"),
    ],
)
def test_a_likely_mistake_is_warned_of(members, keys, words):
    warnings = distest_cli.train(design=changed(**members), **SMALL, **keys).manifest["warnings"]
    assert [words in line for line in warnings] == [True] * bool(words)


@pytest.mark.parametrize(
    ("folder", "name"), [("format4", "threshold.py:Threshold"), ("format5", "layers.py:Layers")]
)
def test_a_stored_run_gives_its_estimates(folder, name):
    run = distest_cli.load_run(FIXTURES / folder / "own", design=f"{FIXTURES / folder / name}")
    assert not any("changed" in line for line in run.design.warnings)
    assert mse_of(distest_cli.evaluate(run)).mse == pytest.approx(mse_of(run.metrics).mse)


SEEN = {}


def peek(self, readings, rng):
    SEEN[len(readings)] = readings.mean(1)
    return readings > 0


def leak(self, messages):
    return SEEN.get(len(messages), np.zeros(len(messages)))


def learn(name, value):
    return lambda self, task: setattr(self, name, value)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"estimate": None}, "has no method estimate"),
        ({"__init__": lambda self, width: None}, "missing 1 required"),
        ({"fit": lambda self, task: 1 / 0}, r"ZeroDivisionError.*\(line \d+\)"),
        ({"encode": lambda s, x, rng: x[:, 0] > 0}, r"shape \(13, 8\), but returned shape \(13,\)"),
        ({"encode": lambda s, x, rng: (x > 0).T}, r"returned shape \(8, 13\)"),
        ({"encode": lambda s, x, rng: None}, "returned NoneType"),
        ({"encode": lambda s, x, rng: 256 * (x > 0)}, "from 0 to 1 with bits=1, but returned 256"),
        ({"encode": lambda s, x, rng: np.sign(x)}, "returned -1"),
        ({"encode": lambda s, x, rng: 0.5 + 0 * x}, "returned 0.5"),
        ({"encode": lambda s, x, rng: np.nan * x}, "returned nan"),
        ({"estimate": lambda s, u: u}, r"estimate must return numbers of shape \(13,\)"),
        ({"estimate": lambda s, u: u.mean(1) * np.nan}, "finite"),
        ({"estimate": lambda s, u: (u.mean(1), -1.0)}, "below 0"),
        ({"encode": lambda s, x, rng: x > x.mean(1, keepdims=True)}, "another sensor's"),
        ({"encode": lambda s, x, rng: x[:, [0, 1, 2, 3, 4, 5, 6, 3]] > 0}, "another sensor's"),
        ({"encode": lambda s, x, r: r.uniform(-1, 1, x.shape) < x.mean(1)[:, None]}, "another sen"),
        ({"encode": lambda s, x, rng: x > np.median(x, 0)}, "encode must treat each row"),
        ({"estimate": lambda s, u: u.mean(1) - u.mean()}, "estimate must treat each row"),
        ({"encode": peek, "estimate": leak}, "use the messages alone"),
        ({"fit": learn("cut", 0), "encode": lambda s, x, r: x > s.cut}, "end in _.*'cut'"),
        ({"cut": 9, "fit": learn("cut", 0), "encode": lambda s, x, r: x > s.cut}, "end in _"),
        ({"encode": lambda s, x, r: np.random.default_rng().random(x.shape) < x}, "from rng"),
        ({"fit": learn("rule_", stats.norm())}, "rule_ must hold numbers"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_faulty_class_is_refused_with_the_reason(members, words):
    with pytest.raises(InputError, match=words):
        distest_cli.train(design=changed(**members), **SMALL, out="run")
    assert [path.name for path in Path("run").glob("[a-z]*")] in ([], ["manifest.json"])


@pytest.mark.parametrize(
    "encode",
    [
        lambda s, x, rng: rng.binomial(1, (0.5 + x).clip(0, 1)),  # draws nothing where p is 0
        lambda s, x, rng: rng.poisson(np.exp(2 * x)) > 1,
        lambda s, x, rng: np.random.random(x.shape[1]) < x,
        lambda s, x, rng: torch.rand(x.shape) < torch.tensor(x),
    ],
)
def test_an_honest_encoder_may_draw_as_it_likes(encode):
    assert distest_cli.fit(design=changed(encode=encode), **SMALL).design.memory == "none"


class Comparing(Encoder):
    remembers = False

    def encode(self, state, readings, dither, broadcast):
        return state, readings > broadcast[:, None]


class Bisecting(FusionCentre):
    """Its state is the middle of the interval that holds θ, and half of the next one's width."""

    remembers, block = False, 1000

    def rounds(self, sensors):
        return [slice(i, i + 1) for i in range(sensors)]

    def start(self, rows, before):
        return np.zeros(rows), 0.5

    def broadcast(self, state):
        return state[0]

    def update(self, state, messages):
        return state[0] + state[1] * (messages[:, 0] >= 0) * (2 * messages[:, 0] - 1), state[1] / 2

    def estimate(self, state):
        return state[0], np.full_like(state[0], (2 * state[1]) ** 2 / 3)


class Following(Bisecting):
    """It moves its level by a fixed step, and keeps it from row to row."""

    remembers = True

    def start(self, rows, before):
        return np.zeros(1) if before is None else before[0], 0.125


def with_ends(encoder, centre):
    return type("Ends", (), {"encoder": lambda self: encoder(), "centre": lambda self: centre()})


def test_bisection_by_broadcasts_reaches_the_floor():
    model = distest_cli.fit(design=with_ends(Comparing, Bisecting), k=5)
    mse, stderr = mse_of(model.metrics)
    assert mse == pytest.approx(1 / 3 / 4**5, abs=4 * stderr)
    assert model.fusion_centre().update([1, 0, 0, 0, 0]) == pytest.approx((1 / 32, 3**-0.5 / 32))


def test_a_centre_that_remembers_broadcasts_what_it_remembers():
    chain, readings = Chain(Comparing(), Following(), None), np.full((6, 1), 0.3)
    messages = np.r_[chain.encode(readings[:2], readings[:2]), chain.encode(readings[2:], readings)]
    assert messages.ravel().tolist() == [1, 1, 1, 0, 1, 0]
    assert chain.estimate(messages)[0].tolist() == [0.125, 0.25, 0.375, 0.25, 0.375, 0.25]


@pytest.mark.slow
def test_such_a_design_needs_a_series_and_then_beats_one_without_memory():
    design = with_ends(Comparing, Following)
    with pytest.raises(InputError, match="remembers earlier rows"):
        distest_cli.fit(design=design, k=1)
    keys = {"k": 1, "prior.correlation": 0.99, "effort": 0.01, "eval.trials": 200}
    run = distest_cli.train(design=design, **keys)
    mse = run.metrics.set_index("method").mse
    assert run.manifest["memory"] == "fusion" and mse["design"] < mse["memoryless"] / 3


def test_an_end_may_not_look_ahead():
    class Ahead(Encoder):
        def encode(self, state, readings, dither, broadcast):
            return state, np.roll(readings, -1, 0) > 0

    class Mean(FusionCentre):
        remembers, block = False, 1000

        def update(self, state, messages):
            return messages.mean(1)

        def estimate(self, state):
            return state, None

    keys = {"k": 2, "prior.correlation": 0.9, "effort": 0.01, "knowledge": "model"}
    with pytest.raises(InputError, match="encode must not use later rows"):
        distest_cli.fit(design=with_ends(Ahead, Mean), **keys)


def exact_errors(ones, estimate):
    """Return the MSE at 201 values of θ, for 250 sensors at 4 dB, by quadrature."""
    theta, counts, noise = np.linspace(-1, 1, 201), np.arange(251), np.linspace(-6, 6, 1201)
    weights = stats.norm.pdf(noise) / stats.norm.pdf(noise).sum()
    chances = ones(theta[:, None] + SIGMA * noise) @ weights
    estimates = estimate((np.arange(250) < counts[:, None]).astype(int))[0]
    return (stats.binom.pmf(counts, 250, chances[:, None]) * (estimates - theta[:, None]) ** 2).sum(
        1
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Paper", "Minimax"])
def test_the_manuals_networks_meet_their_targets(name):
    design = distest_cli.fit("snr4db", design=runpy.run_path(EXAMPLES / "networks.py")[name]).design

    def ones(readings):
        probs = design.instance.controller_(torch.tensor(readings).float().reshape(-1, 1))
        return probs[:, 1].detach().numpy().reshape(readings.shape)

    errors = exact_errors(ones, design.estimate)
    ours, settings = trained(snr_db=4, **{"eval.sensors": [250]})
    worst = exact_errors(lambda x: ours.quantizer(x)[0, ..., 1], ours.estimate).max()
    print(name, np.trapezoid(errors) / 200, errors.max(), worst)
    if name == "Paper":
        wanted = scores(ours, settings).mse["posterior"]
        assert np.trapezoid(errors) / 200 == pytest.approx(wanted, rel=0.05)
    else:
        assert errors.max() < 4.2e-3 and worst == pytest.approx(5.0e-3, rel=0.1)
