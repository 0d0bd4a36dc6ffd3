"""A combination of keys works if the manual's table says so, and is otherwise refused."""

import itertools

import numpy as np
import pandas as pd
import pytest

import distest_cli
from distest_cli.api import _posed
from distest_cli.base import support
from distest_cli.designs import DESIGNS
from distest_cli.problems import additive
from distest_cli.runs.model import Plan
from tests.support import ROOT, poses, quick_first

TINY = {"samples": 300, "readings_per_sample": 10, "steps": 10, "restarts": 1, "effort": 0.01}
TINY |= {"epochs": 2, "rounds": 2, "eval.trials": 20}
# Each key is drawn now and then, so that most combinations are of a few.
ANY = {
    "scheme": ["onehot", "parallel"],
    "groups": [2, 3, "auto"],
    "feedback": [1, 2],
    "quantizer": ["table", "table", "network"],
    "failure_prob": [0.3, 1],
    "flip_prob": [0.1, 0.5],
    "eval.sensors": [[1], [3], [2, 9]],
}
SIMULATED = {
    "robust.failure_prob": [0.2],
    "robust.flip_prob": [0.05],
    "robust.sensors": [[3, 8]],
    "prior": ["gaussian", "beta"],
}
PAPERS = {"recipe": ["paper"], "schedule": ["alternating"], "fusion": ["network"]}
NOISE = {
    "noise": ["laplace", "uniform"],
    "noise.scales": [[1, 2]],
    "knowledge": ["noise", "model"],
    "spike_prob": [0.2],
    "robust.snr_db": [[4, 6]],
}


def two_kinds(theta, rng, gain=1):
    values = gain * theta.reshape(len(theta), -1)
    return np.c_[values[:, 0], values[:, -1] ** 2] + rng.normal(0, 0.2, (len(theta), 2))


def drawn_keys(seed):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    def some(keys, chance):
        return {key: pick(options) for key, options in keys.items() if rng.random() < chance}

    keys = TINY | some(ANY, 0.3) | some(PAPERS, 0.07)
    sizes = {"k_s": pick([1, 3, 6, 30]), "k_f": pick([1, 3, 6])}
    match seed % 4:
        case 0 | 1:
            noise = some(NOISE, 0.2) | {"snr_db": pick([None, -4, 8, 14, 30])}
            return keys | sizes | some(SIMULATED, 0.15) | noise
        case 2:
            vector = {"prior.low": [0, 0], "prior.high": [1, 2]} if rng.random() < 0.3 else {}
            return keys | sizes | some(SIMULATED, 0.15) | vector | {"sensor": two_kinds}
    places = np.repeat(np.arange(10.0), 12)
    long = pd.DataFrame({"x": places, "r1": places + rng.normal(0, 1, len(places))})
    data = pick(
        [
            {"path": long, "truth": "x", "readings": "r1"},
            {"path": poses(120), "truth": "x", "readings": ["r1", "r2", "r3"]},
            {"path": poses(120), "truth": ["x", "y"], "readings": ["r1", "r2"]},
            {"path": poses(120), "truth": "heading", "period": 360, "readings": ["north", "east"]},
        ]
    )
    return keys | (sizes if data["path"] is long else some({"k_f": [2, 5]}, 0.3)) | {"data": data}


def with_memory(keys, seed):
    """Most of the other draws go with no memory, so these seeds leave out the worst of them."""
    rng, clashing = np.random.default_rng(seed), ("feedback", "eval.sensors", *PAPERS)
    keys = {key: value for key, value in keys.items() if key not in clashing}
    motion = {} if "data" in keys else {"prior.correlation": rng.choice([0, 0.5, 0.99, 0.99999])}
    return keys | motion | {"memory": ("fusion", "sensors", "auto")[seed % 3]}


def sharing(keys, seed):
    """Give simulated sensors a shared error, an angle, or so little noise that feedback zooms."""
    if "snr_db" not in keys:
        shared = {"sensor.shared.gain": [0.8, 1.2]} if seed % 3 else {}
        return keys | shared | ({"prior.period": 2} if seed % 3 < 2 else {})
    if seed % 2:
        return keys | {"noise.correlation": (0.1, 0.9)[seed % 4 // 2]}
    quiet = {"snr_db": 35 + 10 * (seed % 7), "feedback": 1 + seed % 3, "k_s": 30, "k_f": 12}
    return {key: x for key, x in keys.items() if key not in ("quantizer", *PAPERS)} | quiet


def over_a_channel(seed):
    rng = np.random.default_rng([seed, 1])
    return {"channel": ("awgn", "rayleigh", "mac")[seed % 3], "channel.snr_db": rng.uniform(-9, 9)}


def keys_of(seed):
    keys, turn = drawn_keys(seed) | (over_a_channel(seed) if seed % 7 == 6 else {}), seed % 108
    return keys if turn < 60 else (with_memory if turn < 84 else sharing)(keys, seed)


def rows_asked_for(keys, columns):
    """Return the titles in the manual's table that the keys ask for, by the manual's defaults."""
    data, given = keys.get("data", {}), {key for key, value in keys.items() if value}
    vector = "prior.low" in keys or isinstance(data.get("truth"), list)
    moves, papers = "prior.correlation" in given, bool(given & set(PAPERS))
    searched = moves and keys.get("quantizer") != "network" and not papers
    groups = keys.get("groups", "auto" if "feedback" in keys or searched else 1)
    table = data or vector or "feedback" in keys or groups != 1
    quantizer = keys.get("quantizer", "table" if table else "network")
    asked = {
        "`sensor`, `sensor.args`": "sensor" in keys,
        "`sensor.shared`": "sensor.shared.gain" in keys,
        "A vector": vector,
        "A simulated vector": "prior.low" in keys,
        "`data.period`": "period" in data,
        "`robust`": any(key.startswith("robust") for key in keys),
        "`recipe=paper`, `schedule=alternating`, `fusion=network`": papers,
        "`recipe=paper`": "recipe" in keys,
        "`knowledge=model`": keys.get("knowledge") == "model",
        f"`quantizer={quantizer}`": True,
        "`groups`": groups != 1,
        "`eval.sensors` besides `k_f`": "eval.sensors" in keys
        and keys["eval.sensors"] != [keys.get("k_f", columns)],
        "`memory`, `send_rate`": "memory" in keys,
        "`memory=sensors`, `send_rate`": keys.get("memory") == "sensors",
        "`memory=fusion`, `memory=sensors`, `send_rate`": keys.get("memory")
        in ("fusion", "sensors"),
        "No `prior.correlation`, if simulated": not (data or moves),
        "No `snr_db`, in training": keys.get("snr_db") is None and "robust.snr_db" not in keys,
        "`design=FILE.py:NAME`": "design" in keys,
        "`channel=mac`": keys.get("channel") == "mac",
        "`bits` over 1": "scheme" in keys,
    }
    return {f"`{key}`" for key in given} | {title for title, used in asked.items() if used}


def is_ruled_out(keys):
    """Read the manual's table, and apply the limits on sizes that its list of keys gives."""
    text = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    lines = text.partition("### What goes with what")[2].partition("###")[0].splitlines()
    heads, _, _, *rows = (line[2:-2].split(" | ") for line in lines if line.startswith("|"))
    columns, problem = 0, "A sensor function" if "sensor" in keys else "Additive noise"
    if data := keys.get("data"):
        columns = 1 if isinstance(data["readings"], str) else len(data["readings"])
        problem = "A long table" if columns == 1 else "A wide table, with another `k_f`"
        problem = "A wide table" if keys.get("k_f", columns) == columns else problem
    asked, column = rows_asked_for(keys, columns), heads.index(problem)
    for row in (row for row in rows if row[0] in asked):
        if row[column] == "no" or asked & set(row[-1].split("; ")):
            return True
    k_f = keys.get("k_f", columns)
    k_s, groups = keys.get("k_s", k_f), keys.get("groups", "auto")
    fewest = min(k_f, keys.get("robust.sensors", [k_s])[0])
    if keys.get("channel") == "mac" and {"sensor", "noise.scales"} & set(keys):  # several kinds
        return True
    if (
        keys.get("channel") == "mac"
        and "design" in keys
        and keys.get("eval.sensors", [k_f]) != [k_f]
    ):
        return True
    most_groups = min(k_s, k_f) if data else k_s
    return keys.get("feedback", 0) >= fewest or (groups != "auto" and groups > most_groups)


class Silent:
    def encode(self, readings, rng): ...

    def estimate(self, messages): ...


@pytest.mark.parametrize("seeds", quick_first(1, [range(n, n + 108) for n in (0, 108, 216, 324)]))
def test_just_what_the_manual_rules_out_is_refused(seeds):
    for seed in (seed for seed in seeds if seed % 108 < 84 or seed % 4 < 3):
        keys = keys_of(seed) | ({"design": Silent} if seed % 5 == 0 else {})
        try:
            refusal = not Plan.checked(*_posed(None, keys))
        except distest_cli.InputError as error:
            refusal = str(error)
        assert bool(refusal) == is_ruled_out(keys), (seed, refusal)


@pytest.mark.parametrize(
    "seed", quick_first(2, [*range(84), *(n for n in range(89, 108) if n % 4 < 3)])
)
def test_a_combination_works_unless_the_manual_rules_it_out(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(additive, "MISMATCH_SNRS", ())
    monkeypatch.setattr("distest_cli.base.settings.DEFAULT_SENSORS", (4,))
    if is_ruled_out(keys := keys_of(seed)):
        with pytest.raises(distest_cli.InputError) as refusal:
            distest_cli.train(**keys, out=tmp_path / "run")
        assert any(key.split(".")[0] in str(refusal.value) for key in (*keys, "k_f"))
        assert not list(tmp_path.iterdir())
        return
    run = distest_cli.train(**keys, out=tmp_path / "run")
    assert np.isfinite(run.metrics.mse).all() and (run.metrics.mse >= 0).all()
    messages = run.design.encode(*np.full((2, 1, run.settings.k_f), 0.5))
    if "channel" in keys:  # its fusion centre is not given messages
        with pytest.raises(distest_cli.InputError, match="channel="):
            run.fusion_centre()
    else:
        assert np.isfinite(run.fusion_centre().update(messages[0])).all()
    assert all(file.stat().st_size for file in distest_cli.export(run, tmp_path / "c"))


@pytest.mark.slow
def test_sensors_too_few_to_reach_a_broadcast(distest):
    line = "train k_s=100 k_f=3 snr_db=14 feedback=2 'eval.sensors=[3]' effort=0.01 out=run"
    assert "nothing is broadcast" in distest(line, ok=True).out
    rounds = pd.read_csv("run/rounds.csv")
    assert rounds.sensors.tolist() == [3] and list(rounds)[-3:] == ["table", "phases", "span"]


def test_the_manual_shows_what_is_supported():
    assert support_table() in (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")


def support_table():
    """Return the manual's table, in Markdown."""
    clashes = support.CLASHES | support.TRAINING_CLASHES
    for kind in DESIGNS:
        for feature, refusals in getattr(kind.module(), "CLASHES", {}).items():
            clashes[feature] = clashes.get(feature, {}) | refusals
    problems = support.PROBLEMS
    rows = [
        ["", *(problem.title for problem in problems), "Not with"],
        ["---"] * (len(problems) + 2),
    ]
    for feature in dict.fromkeys(itertools.chain(*(x.refusals for x in problems), clashes)):
        cells = ("no" if feature in problem.refusals else "yes" for problem in problems)
        others = "; ".join(other.title for other in clashes.get(feature, ()))
        rows.append([feature.title, *cells, others])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
