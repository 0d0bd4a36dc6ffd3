"""Messages and readings that do not fit a design get an honest std, or are refused."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import distest_cli
from distest_cli import InputError, encode, estimate
from tests.support import FIXTURES

CLEAN = pd.read_csv(FIXTURES / "ambiguous/clean.csv")
ABC = {"truth": "ref", "readings": ["a", "b", "c"]}

pytestmark = pytest.mark.filterwarnings("ignore::distest_cli.DistestWarning")


def case(name):
    return pd.read_csv(FIXTURES / "estimates" / name)


def on_clean(**keys):
    return distest_cli.fit(CLEAN, data=ABC, groups="auto", effort=0.1, **keys)


def simulated(sensors, snr_db, rows=2000, seed=0):
    rng = np.random.default_rng(seed)
    theta = rng.uniform(-1, 1, rows)
    noise = rng.normal(0, (10 ** (-snr_db / 10) / 3) ** 0.5, (rows, sensors))
    return theta, pd.DataFrame(theta[:, None] + noise).add_prefix("s")


def sine(scale=100, steps=3000, seed=0):
    rng, truth = np.random.default_rng(seed), 20 + 3 * np.sin(np.arange(steps) / scale)
    return pd.DataFrame({x: truth + rng.normal(0, 0.1, steps) for x in "abc"}).assign(ref=truth)


def covered(found, truth):
    return np.mean(abs(found.estimate - truth) <= 2 * found["std"])


@pytest.fixture(scope="module")
def grouped():
    return distest_cli.fit(snr_db=16, k=40, groups="auto", effort=0.05)


@pytest.fixture(scope="module")
def plain():
    return on_clean()


@pytest.fixture(scope="module")
def following():
    return on_clean(memory="sensors")


@pytest.fixture(scope="module")
def rarely():
    return distest_cli.fit(sine(), data=ABC, send_rate=0.125)


@pytest.fixture(scope="module")
def four():
    rng = np.random.default_rng(0)
    truth = 20 + 3 * lfilter([(1 - 0.998**2) ** 0.5], [1, -0.998], rng.normal(size=26_000))
    log = pd.DataFrame({x: truth + rng.normal(0, 0.1, len(truth)) for x in "abcd"}).assign(t=truth)
    data = {"truth": "t", "readings": list("abcd")}
    return distest_cli.fit(log[:20_000], data=data, memory="sensors", bits=2, effort=0.1), log


# --- The fit of the messages


def check_fit(model, snr_db):
    k = model.settings.k_f
    theta, readings = simulated(k, snr_db)
    messages = encode(model, readings)
    found = estimate(model, messages)
    assert np.mean(found["std"] > 0.5) < 0.005
    shuffled = messages.iloc[:, np.random.default_rng(0).permutation(k)]
    for wrong in (shuffled, encode(model, simulated(k, snr_db - 14)[1].clip(-1.5, 1.5))):
        with pytest.raises(InputError, match=r"rows do not fit.*out of order.*noisier"):
            estimate(model, wrong)
    messages[:100] = shuffled[:100].to_numpy()
    mixed = estimate(model, messages)
    assert covered(mixed[:100], theta[:100]) > 0.85
    pd.testing.assert_frame_equal(mixed[100:], found[100:])


def test_rows_that_do_not_fit_get_a_wide_std_and_many_are_refused(grouped):
    check_fit(grouped, 16)


@pytest.mark.slow
def test_so_it_is_with_feedback():
    model = distest_cli.fit(snr_db=16, k=60, feedback=3, effort=0.1)
    messages = encode(model, simulated(60, 16)[1])
    assert np.mean(estimate(model, messages)["std"] > 0.5) < 0.005
    with pytest.raises(InputError, match="rows do not fit"):
        estimate(model, messages.iloc[:, ::-1])


@pytest.mark.slow
def test_a_zooming_centre_marks_rows_of_noisier_sensors_and_hardly_any_of_its_own():
    chain = distest_cli.fit(snr_db=45, k=60, feedback=3, effort=0.1).chain()
    tables = (simulated(60, snr_db)[1].to_numpy() for snr_db in (45, 25))
    own, noisy = (np.mean(chain.estimate(chain.encode(x, x))[1] > 0.5) for x in tables)
    assert own < 0.005 and noisy > 0.02


def test_the_surprise_of_the_laws_own_rows_has_mean_0_and_variance_1(grouped):
    rule, rng = grouped.design.posterior, np.random.default_rng(0)
    node = len(rule.spread) // 3
    counts = rng.multinomial(3, rule.law.probs[:, node].numpy(), (20_000, rule.groups))
    found = rule.surprise(counts, np.full(len(counts), node))
    assert (found.mean(), found.var()) == pytest.approx((0, 1), abs=0.06)


def test_another_number_of_columns_is_refused_unless_they_are_listed(grouped):
    readings = simulated(40, 16, 50)[1]
    messages = encode(grouped, readings)
    for table in (messages.drop(columns="s3"), messages.assign(time=0)):
        with pytest.raises(InputError, match=r"has 40 sensors, and got (39|41) .*data.readings"):
            estimate(grouped, table)
    with pytest.raises(InputError, match="got 41 columns"):
        encode(grouped, readings.assign(time=range(50)))
    with pytest.raises(InputError, match="got 39 columns"):
        grouped.fusion_centre().update([0] * 39)
    listed = estimate(grouped, messages, data={"readings": list(messages)[:30]})
    messages.iloc[:, 30:] = pd.NA
    pd.testing.assert_frame_equal(listed, estimate(grouped, messages))


# --- Readings


def test_a_reading_that_no_sensor_can_give_is_missing_and_a_near_one_saturates(plain):
    rows = pd.DataFrame({"a": [-127, np.nan, 28, 26], "b": 25.0, "c": 25.0})
    found = estimate(plain, encode(plain, rows))
    assert found.sensors.tolist() == [2, 2, 3, 3]
    assert found.estimate[0] == found.estimate[1] and found.estimate[2] == found.estimate[3]


def test_a_column_of_no_possible_reading_is_refused(plain, small_run):
    with pytest.raises(InputError, match='"a" has no reading from'):
        encode(plain, CLEAN.assign(a=130))
    with pytest.raises(InputError, match=r'"time" has no reading from .*keep'):
        encode(small_run, simulated(5, 8, 50)[1].assign(time=1.7e9 + np.arange(50)))


def test_a_stuck_sensor_is_refused(plain):
    stuck = case("stuck.csv")
    with pytest.raises(InputError, match=r'"a" is stuck at 15 .*data.missing=\[15\]'):
        encode(plain, stuck)
    found = estimate(plain, encode(plain, stuck, data={"missing": [15]}))
    assert covered(found, stuck.ref) > 0.9


# --- Time


@pytest.mark.slow
def test_a_table_at_another_step_is_refused():
    def timed(seconds):
        return CLEAN.assign(time=pd.date_range("2031-01-01", periods=600, freq=f"{seconds}s"))

    model = distest_cli.fit(timed(10), data=ABC, memory="sensors", effort=0.05)
    messages = encode(model, timed(10), keep="time")
    assert len(estimate(model, messages)) == 600
    for command, table in ((encode, timed(50)), (estimate, messages[::5])):
        with pytest.raises(InputError, match="every 50s, and the design is for one every 10s"):
            command(model, table)


def test_a_value_that_outruns_the_coders_is_refused(following):
    assert covered(estimate(following, encode(following, CLEAN)), CLEAN.ref) > 0.9
    with pytest.raises(InputError, match="move further in a step"):
        estimate(following, encode(following, case("slow_pace.csv")))


def test_a_centre_that_starts_in_mid_stream_blames_no_one(following):
    messages = encode(following, CLEAN)
    for start in range(100, 500, 50):
        found = estimate(following, messages[start : start + 100], details=True)
        assert not found.filter(like="suspect").any(axis=None)
        assert covered(found, CLEAN.ref[found.index]) >= 0.9


@pytest.mark.slow
def test_gaps_are_lost_messages():
    log = pd.read_csv(FIXTURES / "ambiguous/gateway.csv")
    names = [x for x in "abc" if x in log]
    model = distest_cli.fit(
        log, data={"truth": "ref", "readings": names}, memory="sensors", effort=0.1
    )
    found = estimate(
        model, encode(model, log.interpolate(limit_direction="both")).mask(log[names].isna())
    )
    real = np.mean((found.estimate - log.ref)[model.held_out().known] ** 2)
    assert model.metrics.set_index("method").mse["posterior"] == pytest.approx(real, rel=1e-6)


# --- The monitor


@pytest.mark.parametrize("start", range(900, 1500, 150))
def test_the_last_sensor_left_is_not_blamed(rarely, start):
    log = sine()
    log.loc[start:, ["b", "c"]] = np.nan
    found = estimate(rarely, encode(rarely, log), details=True)[start:]
    assert not found.suspect_a.any()
    assert np.mean((found.estimate - log.ref[start:]) ** 2) < 0.3**2


@pytest.mark.slow
def test_no_one_is_blamed_for_a_step_that_all_see(four):
    for seed in range(20):
        truth, rng = np.where(np.arange(3000) < 1000, 16.0, 24.0), np.random.default_rng(seed)
        log = pd.DataFrame({x: truth + rng.normal(0, 0.1, 3000) for x in "abcd"})
        found = estimate(four[0], encode(four[0], log), details=True)
        assert not found.filter(like="suspect").any(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("silent", "abcd")
def test_one_silent_sensor_of_four_widens_std_a_little(four, silent):
    model, log = four[0], four[1][20_000:].assign(**{silent: np.nan})
    found = estimate(model, encode(model, log))
    ratio = found["std"].median() / np.mean((found.estimate - log.t) ** 2) ** 0.5
    assert 0.7 < ratio < 3


# --- Sending rarely


@pytest.mark.parametrize("scale", [100, 50, 20, 10])
def test_std_grows_when_the_budget_runs_out(rarely, scale):
    log = sine(scale, seed=1)
    found = estimate(rarely, encode(rarely, log))[200:]
    assert covered(found, log.ref[200:]) >= 0.9
    assert found["std"].median() < 4 * np.mean((found.estimate - log.ref[200:]) ** 2) ** 0.5


def test_a_table_without_the_silent_steps_is_refused(rarely):
    with pytest.raises(InputError, match="one row for every step"):
        estimate(rarely, encode(rarely, sine()).dropna(how="all"))


@pytest.mark.slow
def test_a_short_log_is_scored_within_its_budget_or_refused(tmp_path):
    with pytest.raises(InputError, match=r"600 steps are too few.*50,000.*send_rate"):
        on_clean(send_rate=0.0001)
    model = on_clean(send_rate=0.03)
    readings = CLEAN[ABC["readings"]].to_numpy()
    sent = (model.design.steady().encode(readings, readings) >= 0).sum(0)
    assert sent.mean() <= 0.03 * 600 + 2  # the two that a start needs


@pytest.mark.slow
def test_packets_keep_their_gap():
    model = distest_cli.fit(sine(), data=ABC, send_rate=0.1, send_gap=8, effort=0.2)
    log = sine(seed=1)
    log.loc[1500:, ["a", "b", "c"]] = 40 - log
    for _, sent in encode(model, log).items():
        assert np.diff(np.flatnonzero(sent.notna())).min() == 8
    with pytest.raises(InputError, match="send_gap needs send_rate"):
        on_clean(send_gap=8)


# --- Aliases


@pytest.mark.slow
def test_a_filter_with_aliases_is_never_delivered():
    keys = {
        "data": ABC | {"readings": ["a", "b"]},
        "quantizer": str(FIXTURES / "estimates/waves.csv"),
    }
    assert distest_cli.fit(case("swing.csv"), memory="auto", **keys).design.memory != "fusion"
    with pytest.raises(InputError, match="lock onto the wrong one"):
        distest_cli.fit(case("swing.csv"), memory="fusion", **keys)


def test_a_stored_filter_with_aliases_opens_but_is_not_used(tmp_path):
    run = distest_cli.load_run(FIXTURES / "format3/turns")
    assert len(run.metrics)
    for use in (run.fusion_centre, lambda: estimate(run, pd.DataFrame({"a": [0, 1]}))):
        with pytest.raises(InputError, match="train it again"):
            use()


def test_a_step_without_a_row_is_one_at_which_nothing_arrived(following, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("distest_cli.tables.reader.CHUNK", 200)
    log = CLEAN.assign(time=pd.date_range("2031-01-01 20:00", periods=600, freq="5min"))
    log["time"] = log.time.dt.strftime("%m/%d/%Y %H:%M")
    kept = np.r_[True, np.random.default_rng(0).random(598) > 0.25, True]
    messages = encode(following, log, keep="time")
    messages[kept].to_csv("m.csv", index=False)
    messages.loc[~kept, ["a", "b", "c"]] = pd.NA
    wanted, found = (estimate(following, x, keep="time") for x in (messages, "m.csv"))
    np.testing.assert_allclose(found[["estimate", "std"]], wanted[kept][["estimate", "std"]])
    holes = distest_cli.fit(log[kept], data=ABC, memory="fusion", effort=0.01).held_out()
    assert np.array_equal(np.isfinite(holes.readings[:, 0]), kept)
