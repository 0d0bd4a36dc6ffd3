"""Radio channels: against reference values, closed forms, and receivers written apart from ours."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import special, stats

import distest_cli
from distest_cli.base.link import Channel, Link
from distest_cli.models.channel import received
from distest_cli.problems import additive
from distest_cli.theory.counts import Fleet, listed_outcomes
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import moments, powers
from distest_cli.theory.reception import SharedSlot, symbol_matrix, symbols_of
from tests.support import FIXTURES, QUICK, QUICK_WORDS, quick_first, scores, trained

THRESHOLD = pd.DataFrame({"group": 0, "x": [-1, 0, 0, 1], "p0": [1, 1, 0, 0], "p1": [0, 0, 1, 1]})
PROBLEM = {"snr_db": 8, "k": 100, "eval.sensors": [100]}
# MSEs of a threshold at 0 and of a free curve, from a separate implementation.
REFERENCE = [
    ("mac", -10, "soft", 1.510e-2, 4.94e-3),
    ("awgn", 0, "hard", 2.426e-2, 8.33e-3),
    ("rayleigh", 10, "soft", 1.07e-2, 4.61e-3),
    ("awgn", 0, "soft", 1.56e-2, 6.28e-3),
    ("rayleigh", 0, "hard", 3.026e-2, 1.257e-2),
    ("rayleigh", 0, "soft", 1.70e-2, 7.97e-3),
    ("rayleigh", 10, "hard", 1.785e-2, 5.57e-3),
    ("mac", -20, "soft", 2.503e-2, 9.00e-3),
    ("mac", -30, "soft", 4.731e-2, 3.33e-2),
]
SOFT, MAC = {"kind": "awgn", "snr_db": 0}, {"kind": "mac", "snr_db": -5}
HARD = {"kind": "rayleigh", "snr_db": 3, "decisions": "hard"}


@pytest.fixture(autouse=True)
def one_snr(monkeypatch):
    monkeypatch.setattr(additive, "MISMATCH_SNRS", ())


def rows(model, **keys):
    return distest_cli.evaluate(model, **keys).set_index("method")


def agree(table, first, second="simulated"):
    one, other = table.loc[first], table.loc[second]
    return abs(one.mse - other.mse) < 4 * math.hypot(one.stderr, other.stderr)


@pytest.mark.parametrize(("kind", "snr_db", "decisions", "wanted", "_"), quick_first(2, REFERENCE))
def test_a_threshold_has_the_reference_error(kind, snr_db, decisions, wanted, _):
    channel = {"kind": kind, "snr_db": snr_db, "decisions": decisions}
    table = rows(distest_cli.fit(**PROBLEM, quantizer=THRESHOLD, channel=channel))
    tolerance = 0.03 if table.stderr.posterior else 0.01
    assert list(table.mse[["posterior", "threshold"]]) == pytest.approx([wanted] * 2, rel=tolerance)
    assert agree(table, "posterior") and table.mse.floor < table.mse.posterior


@pytest.mark.parametrize(("kind", "snr_db", "decisions", "_", "wanted"), REFERENCE)
@pytest.mark.slow
def test_a_learned_design_reaches_the_reference(kind, snr_db, decisions, _, wanted):
    channel = {"kind": kind, "snr_db": snr_db, "decisions": decisions}
    mse = scores(*trained(**PROBLEM, channel=channel)).mse
    assert mse.posterior < 1.03 * wanted and mse.network < 1.03 * wanted


@pytest.mark.parametrize(
    ("kind", "flip", "bits"),
    quick_first(1, [("rayleigh", (1 - 0.5**0.5) / 2, 1), ("awgn", stats.norm.sf(2**0.5), 2)]),
)
def test_hard_decisions_are_flips(kind, flip, bits):
    keys = QUICK | {"snr_db": 8, "bits": bits, "steps": 5, "knowledge": "model"}
    channel = {"kind": kind, "snr_db": 0, "decisions": "hard"}
    rate = Channel(**channel).bit_error_rate
    assert rate == pytest.approx(flip, rel=1e-12)
    hard = rows(distest_cli.fit(**keys, channel=channel))
    flips = rows(distest_cli.fit(**keys, flip_prob=rate, robust={"flip_prob": rate}))
    assert list(hard.mse.drop("simulated")) == pytest.approx(list(flips.mse.drop("simulated")))
    assert agree(hard, "posterior")


@pytest.mark.parametrize("kind", ["awgn", "rayleigh"])
@pytest.mark.parametrize(("snr_db", "bits"), [(-20, 1), (0, 2), (9, 1)])
def test_the_matrix_is_that_of_real_symbols(kind, snr_db, bits):
    channel, rng, draws = Channel(kind, snr_db), np.random.default_rng(0), 50_000
    sent = np.tile(np.arange(2**bits), (draws, 1))
    symbols = symbols_of(received(sent, bits, channel, rng), channel)
    for seen, chances in zip(symbols.T, symbol_matrix(channel, bits), strict=True):
        counts = np.bincount(seen, minlength=len(chances))
        assert (abs(counts - draws * chances) < 5 * np.sqrt(draws * chances) + 2).all()


@pytest.mark.parametrize("kind", ["awgn", "rayleigh"])
def test_a_ratio_is_the_log_odds_of_its_bit(kind):
    rng = np.random.default_rng(0)
    sent = rng.integers(-1, 2, (100_000, 1))
    ratios = received(sent, 1, Channel(kind, -2), rng).ravel()
    assert ((ratios == 0) == (sent.ravel() < 0)).all()
    for low in (-3, -1, 0.5, 2):
        near = (ratios > low) & (ratios < low + 0.4)
        assert sent[near].mean() == pytest.approx(special.expit(ratios[near]).mean(), abs=0.03)


@pytest.mark.parametrize("seed", range(6))
def test_a_shared_slot_has_the_law_of_every_pattern_of_bits(seed):
    rng = np.random.default_rng(seed)
    sensors, groups, failure = rng.integers(2, 7), 1 + seed % 2, 0.3 * (seed % 3 == 0)
    channel, ones = Channel("mac", rng.uniform(-30, 15)), rng.random((groups, 4))
    fleet = Fleet(int(sensors), groups, Link(failure, 0, channel))
    slot, lattice = SharedSlot(tuple(fleet.sizes), fleet.link), np.arange(-sensors, sensors + 1)
    cuts = (slot.sums[1:] + slot.sums[:-1]) / 2
    below = stats.norm.cdf(cuts - lattice[:, None], scale=(2 * channel.snr) ** -0.5)
    wanted = []
    for node in ones.T:
        chances = [1.0]
        for p in np.resize(node, sensors):
            chances = np.convolve(chances, [(1 - failure) * (1 - p), failure, (1 - failure) * p])
        wanted.append(chances @ np.diff(below, prepend=0, append=1))
    probs, nodes = torch.tensor(np.stack([1 - ones, ones], 2)), torch.linspace(-1, 1, 4).double()
    assert slot.likelihood(probs).numpy() == pytest.approx(np.array(wanted), abs=1e-9)
    law = MessageLaw(nodes, torch.full_like(nodes, 0.25), probs)
    found = moments(listed_outcomes(fleet, probs, 0), law).numpy()
    assert found == pytest.approx((powers(law).numpy() @ wanted).T, abs=1e-9)


@pytest.mark.parametrize(("bits", "cost"), quick_first(0, [(1, 1.015), (2, 1.02), (3, 1.04)]))
def test_levels_cost_little_against_exact_ratios(bits, cost):
    rng, sigma, count = np.random.default_rng(0), (10**-0.8 / 3) ** 0.5, 2**bits
    nodes, cuts = np.arange(-63, 64, 2) / 64, np.linspace(-1, 1, count + 1)[1:-1]
    law = np.diff(stats.norm.cdf(cuts, nodes[:, None], sigma), prepend=0, append=1)
    sent = cuts.searchsorted(rng.normal(rng.uniform(-1, 1, (6000, 1)), sigma, (6000, 20)))
    channel = Channel("awgn", -5)
    ratios = received(sent, bits, channel, rng)
    signs = 2 * (np.arange(count)[:, None] >> np.arange(bits)[::-1] & 1) - 1

    def risk(likelihoods):
        posterior = special.softmax(np.log(likelihoods @ law.T).sum(1), 1)
        return np.mean(posterior @ nodes**2 - (posterior @ nodes) ** 2)

    exact = risk(special.expit(ratios[:, :, None] * signs).prod(3))
    assert exact < risk(symbol_matrix(channel, bits).T[symbols_of(ratios, channel)]) < cost * exact


def noisy(theta, rng):
    return np.tanh(theta) + rng.normal(0, 0.2, theta.shape)


FAULTS = {"failure_prob": 0.3, "flip_prob": 0.05}
WORLDS = [
    {"channel": MAC, "snr_db": 8, **FAULTS, "robust": FAULTS},
    {"channel": SOFT, "snr_db": 8, **FAULTS, "privacy": 2, "fusion": "network"},
    {"channel": MAC, "snr_db": 4, "failure_prob": 0.3, "fusion": "ml"},
    {"channel": MAC | {"snr_db": 200}, "schedule": "alternating", "rounds": 2},
    {"channel": MAC, "snr_db": 8, "noise.correlation": 0.2, "quantizer": "table", "effort": 0.01},
    {"channel": MAC, "sensor": noisy, "fusion": "network"},
    {"channel": HARD, "snr_db": 8, "scheme": "parallel", "groups": 3, "effort": 0.01},
    {"channel": SOFT, "scheme": "parallel", "fusion": "median"},
    {"channel": SOFT, "snr_db": 8, "groups": "auto", "effort": 0.01},
    {"channel": SOFT | {"snr_db": 200}, "snr_db": 8, "noise.scales": [1, 2]},
    {"channel": SOFT | {"snr_db": -60}, "snr_db": 8, "schedule": "alternating", "rounds": 2},
    {"channel": SOFT | {"kind": "rayleigh"}, "sensor": noisy, "bits": 2},
]


@pytest.mark.parametrize("keys", quick_first(1, WORLDS))
def test_real_symbols_bear_the_computed_error_out(keys, tmp_path):
    run = distest_cli.train(**QUICK | {"eval.trials": 8000} | keys, out=tmp_path / "run")
    table = run.metrics.set_index("method")
    assert agree(table, run.settings.fusion)
    assert table.mse.get("floor", 0) <= 1.01 * table.mse.bound
    assert rows(run).mse.bound == pytest.approx(table.mse.bound, rel=0.02)


def test_a_sum_that_training_never_saw_points_to_the_nearest_end():
    design = distest_cli.fit(snr_db=-4, knowledge="model", quantizer=THRESHOLD, channel=MAC).design
    ends = design.estimate(np.broadcast_to([[-1000.0], [1000]], (2, 1000)))[0]
    assert sorted(ends) == pytest.approx([-1, 1], abs=0.05)


@pytest.mark.slow
def test_evaluate_gives_a_design_another_channel():
    keys = {"snr_db": 8, "k": 20, "eval.sensors": [20], "quantizer": THRESHOLD}
    channels = [
        {"kind": "perfect"},
        {"decisions": "soft"} | MAC,
        {"decisions": "soft"} | SOFT,
        HARD,
    ]
    models = [distest_cli.fit(**keys, channel=channel) for channel in channels]
    for number, channel in enumerate(channels):
        moved = rows(models[number - 1], channel=channel).mse
        assert list(moved) == pytest.approx(list(rows(models[number]).mse), rel=1e-6)


@pytest.mark.parametrize("first", [{"kind": "perfect"}, HARD])
def test_the_fusion_network_reads_any_channel_as_its_own(first):
    design, sent = (
        trained(**QUICK, snr_db=8, channel=first)[0],
        torch.tensor([[[14.0, 6]]]).double(),
    )

    def on_average(channel):
        link = Link(channel=Channel(**channel))
        return design.over(link).rules["network"](MessageLaw(None, None, sent).received(link).probs)

    for then in ({"kind": "perfect"}, HARD, SOFT, MAC):
        assert on_average(then) == pytest.approx(on_average(first), abs=1e-5)


class Spy:
    def fit(self, task):
        self.shape_ = list(task.received(np.ones((3, task.sensors))).shape[1:])

    def encode(self, readings, rng):
        return rng.random(readings.shape) < (1 + readings) / 2

    def estimate(self, heard):
        assert list(heard.shape[1:]) == self.shape_
        return np.tanh(heard[..., 0] / 2).mean(1) if heard.ndim == 3 else heard[:, 0] / 20


def test_a_class_is_given_the_sum():
    model = distest_cli.fit(design=Spy, k=20, samples=2000, channel=MAC)
    table, noise = rows(model), 1 / (2 * 10**-0.5)
    assert model.design.instance.shape_ == [1]
    assert abs(table.mse.design - (2 / 3 / 20 + noise / 400)) < 4 * table.stderr.design
    with pytest.raises(distest_cli.InputError, match="fitted for channel=mac"):
        distest_cli.evaluate(model, channel="perfect")
    with pytest.raises(distest_cli.InputError, match=r"eval.sensors must be \[20\]"):
        distest_cli.evaluate(model, eval={"sensors": [10]})


@pytest.mark.slow
def test_a_class_is_given_the_ratios():
    model = distest_cli.fit(design=Spy, k=20, samples=2000, channel=SOFT)
    assert model.design.instance.shape_ == [20, 1]
    gain = stats.norm(4, 8**0.5).expect(lambda ratio: np.tanh(ratio / 2))  # and its mean square
    table = rows(model)
    wanted = (1 - gain) ** 2 / 3 + (gain - gain**2 / 3) / 20
    assert abs(table.mse.design - wanted) < 4 * table.stderr.design
    assert rows(model, channel="rayleigh").mse.design > table.mse.design


@pytest.mark.parametrize("channel", [SOFT, MAC, HARD])
@pytest.mark.slow
def test_the_tasks_loss_is_the_bound_over_the_channel(channel):
    class Dither(Spy):
        def fit(self, task):
            law = task.law(lambda x: torch.cat([1 - x, 1 + x], 1).clamp(0, 2) / 2)
            self.loss_ = np.mean([float(task.weights @ task.errors(law)) for _ in range(10)])

        def estimate(self, heard):
            return np.zeros(len(heard))

    model = distest_cli.fit(design=Dither, k=20, snr_db=8, knowledge="model", channel=channel)
    assert model.design.instance.loss_ == pytest.approx(rows(model).mse.dithered, rel=0.02)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("channel=awgn", "needs channel.snr_db"),
        ("channel.snr_db=0", "need channel=awgn"),
        ("channel.decisions=hard", "need channel=awgn"),
        ("channel=mac channel.snr_db=0 bits=2", "bits=2"),
        ("channel=mac channel.snr_db=0 groups=2", "one group"),
        ("channel=mac channel.snr_db=0 snr_db=8 noise.scales=[1,2]", "noise.scales"),
        ("channel=mac channel.snr_db=0 channel.decisions=hard", "channel.decisions"),
        ("channel=mac channel.snr_db=0 k=6000", "5,000"),
        ("channel=awgn channel.snr_db=0 feedback=1", "feedback"),
        ("channel=awgn channel.snr_db=0 prior.correlation=0.9", "memory"),
        ("channel=awgn channel.snr_db=0 +scenario=locate16", "one number"),
        ("channel=awgn channel.snr_db=0 recipe=paper", "recipe=paper"),
        ("channel=awgn channel.snr_db=0 data.path=t.csv data.truth=x data.readings=r", "data.path"),
    ],
)
def test_what_a_channel_does_not_serve_is_refused(distest, words, said):
    distest(f"train {words}").refused(said)


def test_a_stored_run_keeps_its_channel_and_deploys_only_its_sensors(distest):
    run = FIXTURES / "format5" / "mac"
    stored = pd.read_csv(run / "metrics.csv").set_index("method").mse
    assert rows(run).mse.posterior == pytest.approx(stored.posterior, rel=1e-5)
    Path("readings.csv").write_text("a,b\n0.1,0.5\n")
    distest(f"encode run={run} input=readings.csv output=messages.csv", ok=True)
    distest(f"estimate run={run} input=messages.csv output=e.csv").refused("channel=mac")
    distest(f"export run={run} output=c fusion=posterior").refused("channel=mac")
    assert "fusion centre is left out" in distest(f"export run={run} output=c", ok=True).out
    assert not Path("c/distest_fusion.c").exists() and Path("c/distest_sensor.c").exists()


@pytest.mark.slow
def test_a_centre_for_hard_decisions_is_deployed_with_their_flips(tmp_path):
    flip, keys = Channel(**HARD).bit_error_rate, {"snr_db": 8, "k": 5, "quantizer": THRESHOLD}
    hard = distest_cli.fit(**keys, channel=HARD)
    flips = distest_cli.fit(**keys, flip_prob=flip, robust={"flip_prob": flip})
    row = [1, 1, 0, 1, -1]
    assert hard.fusion_centre().update(row) == pytest.approx(flips.fusion_centre().update(row))
    assert "distest_fusion.c" in [file.name for file in distest_cli.export(hard, tmp_path / "c")]


@pytest.mark.slow
def test_sweeps_and_compare_take_the_channel(distest):
    keys = "channel=perfect,awgn,mac channel.snr_db=-10,0"
    distest(f"train -m {QUICK_WORDS} snr_db=8 {keys} out=sweep", ok=True)
    distest("compare runs=sweep x=channel.snr_db output=table", ok=True)
    table = pd.read_csv("table/table.csv").query("method == 'posterior'")
    mse = table.set_index(["channel.kind", "channel.snr_db"]).mse
    assert mse["perfect", -10] == mse["perfect", 0] < mse["mac", -10] < mse["awgn", -10]
    distest(f"train {QUICK_WORDS} out=run", ok=True)
    distest("evaluate run=run channel.snr_db=0").refused("need channel=awgn")
