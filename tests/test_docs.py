"""The manual's commands and Python run as written, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from distest_cli import load_run
from distest_cli.base import settings
from distest_cli.base.resources import defaults
from distest_cli.commands.presets import preset
from distest_cli.problems import additive
from tests.support import FIXTURES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDES = ["measured-data", "tables", "sensors", "settings", "designs", "memory", "running"]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
NUMBER = re.compile(r"(± )?(\d[\d,]*\.?\d*(?:e-\d+)?)")
SMALLER = {"samples": 2000, "steps": 20, "restarts": 1, "effort": 0.01}


def steps(page):
    """Yield each block of Python or CSV, and each command with the output that is shown for it."""
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        text = text.replace("\\\n", " ")
        if language == "sh":
            yield from (("sh", line, "") for line in text.splitlines())
        elif language == "console":
            yield from (
                ("console", *part.split("\n", 1))
                for part in re.split(r"^\$ ", text, flags=re.M)[1:]
            )
        elif language in ("python", "csv"):
            yield language, text, ""


def follow(distest, page, languages=("sh", "console", "python")):
    """Do what the page says in a copy of the examples; return what was shown and what came."""
    shutil.copytree(ROOT / "docs" / "examples", "docs/examples")
    shutil.copytree(FIXTURES / "tables", "tests/fixtures/tables")
    names, outputs = {}, []
    for language, text, _ in steps(page):
        if language == "csv":
            Path("my_quantizer.csv").write_text(text)
    for language, text, shown in (step for step in steps(page) if step[0] in languages):
        program, _, rest = text.partition(" ")
        if language == "python":
            exec(text, names)
        elif program == "distest":
            outputs.append((shown, distest(rest, ok=True).out))
        elif program == "cd":
            os.chdir(rest)
        elif program not in ("make", "source"):  # how these tests came to be running
            subprocess.run(text, shell=True, check=True)
    return outputs, names


@pytest.fixture
def smaller(monkeypatch, one_condition):
    """Shrink the defaults, so that no command needs changing."""
    for key, value in SMALLER.items():
        monkeypatch.setitem(defaults("train"), key, value)
    monkeypatch.setitem(defaults("train")["eval"], "trials", 200)
    preset.cache_clear()
    yield
    preset.cache_clear()


@pytest.fixture
def one_condition(monkeypatch):
    """The manual prints no other K or SNR, so those are not scored."""
    monkeypatch.setattr(settings, "DEFAULT_SENSORS", ())
    monkeypatch.setattr(additive, "MISMATCH_SNRS", ())


@pytest.mark.parametrize("name", ["../README", *GUIDES])
@pytest.mark.slow
def test_a_guides_commands_succeed(distest, smaller, name):
    assert follow(distest, ROOT / "docs" / f"{name}.md")[0]


def check_numbers(outputs):
    """Find each line that is shown among those that came, with the same numbers.

    Another CPU can round a search into another design, so a number may differ by 6%. A standard
    error, or a score far from the conditions of training, may differ by 60%.
    """
    lines = [(line, said) for shown, said in outputs for line in shown.splitlines()]
    assert any(NUMBER.search(line) for line, _ in lines)
    for line, said in (pair for pair in lines if pair[0].strip() not in ("", "...")):
        form = NUMBER.sub("#", line).split()
        is_cut = form[-1] == "..."
        words = slice(len(form) - 1 if is_cut else None)
        came = [x for x in said.splitlines() if NUMBER.sub("#", x).split()[words] == form[words]]
        assert any(same_numbers(line, each, loosely=is_cut) for each in came), (line, came)


def same_numbers(shown, came, loosely):
    return all(
        float(number.replace(",", ""))
        == pytest.approx(float(wanted.replace(",", "")), rel=0.6 if error or loosely else 0.06)
        for (error, wanted), (_, number) in zip(*map(NUMBER.findall, (shown, came)), strict=False)
    )


@pytest.mark.parametrize("name", ["../README", "tutorial", "sensors", "measured-data", "firmware"])
@pytest.mark.slow
def test_a_guide_prints_the_numbers_that_it_shows(distest, one_condition, name):
    check_numbers(follow(distest, ROOT / "docs" / f"{name}.md", ["console"])[0])


@pytest.mark.slow
def test_the_page_on_comparing_as_it_stands(distest, one_condition):
    check_numbers(follow(distest, ROOT / "docs" / "comparing.md")[0])
    assert set(pd.read_csv("results/v001/across.csv").method) == {"posterior", "ml", "threshold"}


@pytest.mark.slow
def test_the_page_on_memory_as_it_stands(distest):
    outputs, names = follow(distest, ROOT / "docs" / "memory.md", ["console", "python"])
    check_numbers(outputs)
    found = names["found"][1100:]
    assert found.suspect_b.all() and (found.estimate - names["truth"][1100:]).abs().max() < 0.5


def over_rayleigh_fading(bits, rng):
    gains = rng.rayleigh(0.5**0.5, bits.shape)
    return gains * (2 * bits - 1) + rng.normal(0, (0.5 / 10) ** 0.5, bits.shape) > 0


def by_randomised_response(bits, rng):
    truthful = rng.random(bits.shape) < (np.e - 1) / (np.e + 1)
    return np.where(truthful, bits, rng.integers(2, size=bits.shape))


def with_liars(bits, rng):
    return np.where(rng.random(bits.shape) < 0.2, 1 - bits, bits)


@pytest.mark.slow
def test_the_literatures_settings_are_what_their_keys_give(distest, one_condition):
    check_numbers(follow(distest, ROOT / "docs" / "settings.md", ["console"])[0])
    links = {"fading": over_rayleigh_fading, "private": by_randomised_response, "liars": with_liars}
    for name, link in links.items():
        run, rng = load_run(name), np.random.default_rng(0)
        theta, s = rng.uniform(-1, 1, 10_000), run.settings
        readings = rng.normal(theta[:, None], (10 ** (-s.snr_db / 10) / 3) ** 0.5, (10_000, s.k_f))
        bits = link(run.design.encode(readings, rng.random(readings.shape)), rng).astype(int)
        squares = (run.design.estimate(bits)[0] - theta) ** 2
        mse = run.metrics.set_index("method").mse.posterior
        assert abs(squares.mean() - mse) < 4 * squares.std() / 100


def test_the_readme_gives_the_verdicts_of_both_results_folders():
    text, results = PAGES[0].read_text(encoding="utf-8"), ROOT / "results"
    claims = pd.read_csv(results / "reference" / "claims.csv")
    counts = claims.verdict.value_counts()
    assert f"{counts.holds} hold, {counts.partly} hold partly and {counts.fails} fail" in text
    assert f"decide {claims.scope.notna().sum()} of those verdicts" in text
    for name in ("reference", "literal"):
        ids = pd.read_csv(results / name / "claims.csv").query("id <= 12").groupby("verdict").id
        cells = (", ".join(map(str, ids.get_group(x))) for x in ("holds", "partly", "fails"))
        assert re.search(rf"{name}/README.md[^|]*\| {' . '.join(cells)} \|", text)


def test_the_readmes_gains_are_the_references():
    def medians(name, where):
        table = pd.read_csv(ROOT / "results" / "reference" / f"{name}.csv").query(where)
        return table.pivot_table("y", "x", "method", "median")

    text, mse = PAGES[0].read_text(encoding="utf-8"), medians("fig13", "snr == 0").loc[250]
    gains, two_bits = mse / mse.network, medians("fig31", "x <= 8")
    assert f"{gains.sqmlf:.0f} times less" in text and f"{gains.sine_clipped:.1f} times" in text
    assert gains.threshold == pytest.approx(1, abs=0.01)
    assert list(two_bits.posterior) == pytest.approx(list(two_bits.lloyd_max), rel=0.02)


def test_the_readmes_shared_slot_is_the_references():
    mse = pd.read_csv(ROOT / "results" / "reference" / "fig32.csv").set_index(["series", "x"]).y
    assert mse["Shared, 1 slot", -10] < mse["Soft, 100 slots", 0] < mse["Hard, 100 slots", 0]


@pytest.mark.slow
def test_the_page_on_your_own_design_as_it_stands(distest, one_condition):
    check_numbers(follow(distest, ROOT / "docs" / "own-design.md")[0])
    assert set(pd.read_csv("figure/mine.csv").method) == {"design", "posterior", "floor"}
    distest("verify results=figure").refused("would run threshold.py:Threshold", "design=")
    distest("verify results=figure design=threshold.py:Threshold", ok=True)


@pytest.mark.slow
def test_five_commands_take_a_class_to_a_tuned_comparison(distest, one_condition):
    outputs = follow(distest, ROOT / "docs" / "workflow.md")[0]
    assert len(outputs) == 5
    check_numbers(outputs)
    table = pd.read_csv("paper/table.csv")
    own = table[table.method == "design"].set_index(["snr_db", "failure_prob"])
    assert len(own) == 6 and set(own.seeds) == {3}
    assert own.mse[8, 0] < 0.6 * load_run("first").metrics.set_index("method").mse.design
    assert own.mse[8, 0] < own.mse[8, 0.2]
    assert Path("paper/table.tex").read_text(encoding="utf-8").count("Gumbel &") == 2


def test_the_readmes_table_is_the_reference():
    figure = pd.read_csv(ROOT / "results" / "reference" / "fig27.csv").query("panel == 1")
    rows = re.findall(r"^\| (\d+) dB \|(.*)", PAGES[0].read_text(encoding="utf-8"), re.M)
    assert len(rows) == 3
    for snr, cells in rows:
        mse = figure[figure.x == int(snr)].set_index("series").y
        wanted = mse[["Floor", "Paper's design", "Groups", "1 broadcast", "4 broadcasts"]].tolist()
        shown, ratios = (re.findall(x, cells) for x in (r"\S+e-\d", r"\((\S+)×"))
        assert list(map(float, shown)) == pytest.approx(wanted, rel=0.005)
        assert list(map(float, ratios)) == pytest.approx(
            [x / wanted[0] for x in wanted[1:]], rel=0.02
        )


@pytest.mark.slow
def test_the_python_functions_as_the_reference_shows_them(distest, smaller):
    names = follow(distest, ROOT / "docs" / "python.md", ["python"])[1]
    assert names["estimate"] == pytest.approx(names["estimates"].estimate.iloc[-1])


def test_the_pages_show_the_examples_own_text():
    examples = ROOT / "docs" / "examples"
    functions = (examples / "my_sensors.py").read_text().partition("\n\n")[2]
    for page, text in (
        ("sensors", functions),
        ("own-design", (examples / "threshold.py").read_text()),
        ("workflow", (examples / "gumbel.py").read_text()),
        *(("own-design", x) for x in (examples / "networks.py").read_text().split("\n\n\n")),
    ):
        assert text in (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', text):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]
