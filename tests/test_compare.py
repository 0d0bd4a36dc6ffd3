"""distest compare: its table, its warnings and its files."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import distest_cli
from distest_cli import DistestWarning, InputError
from distest_cli.base import settings
from distest_cli.cli import main
from distest_cli.comparison import plot
from distest_cli.comparison.latex import latex, needs
from distest_cli.comparison.table import Comparison
from distest_cli.plots import style
from distest_cli.problems import additive
from tests.support import FIXTURES, write_wide_table

SMALL = "samples=500 readings_per_sample=10 steps=4 restarts=1 effort=0.01 eval.trials=0"
ODD = "[*] 50% of my_θ & $x$ ~^\\input{b}<i>|--#"
OLD = FIXTURES / "format1" / "network"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A sweep over SNRs and seeds, and two single runs."""
    folder = tmp_path_factory.mktemp("compared")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(settings, "DEFAULT_SENSORS", (5,))
        patch.setattr(additive, "MISMATCH_SNRS", ())
        for name, keys in {
            "sweep": "-m snr_db=0,16 seed=0,1 k=10 hydra/launcher=basic",
            "groups": "snr_db=16 k=10 groups=2",
            "bits": "snr_db=16 k=5 bits=2",
        }.items():
            assert not main(["train", *keys.split(), *SMALL.split(), f"out={folder / name}"])
    return folder


def test_the_table_has_the_mean_and_the_sample_deviation_over_seeds(made, distest):
    out = distest(f"compare runs=[{made / 'sweep'}] output=paper", ok=True).out
    table = pd.read_csv("paper/table.csv")
    assert list(table) == ["snr_db", "sensors", "bits", "method", "mse", "std", "seeds"]
    assert table.method.tolist() == [
        "posterior",
        "threshold",
        "floor",
        "posterior",
        "sine",
        "floor",
    ]
    rows = pd.read_csv(made / "sweep" / "sweep.csv").query("sensors == 10")
    assert list(rows) == ["snr_db", "seed", "run", "method", "sensors", "mse", "stderr"]
    for row in table.itertuples():
        own = rows[(rows.snr_db == row.snr_db) & (rows.method == row.method)].mse.to_numpy()
        assert (row.mse, row.std, row.seeds) == pytest.approx((own.mean(), own.std(ddof=1), 2))
    assert table["std"][0] > 0 and "Warning" not in out
    assert (
        f"{table.mse[1]:.3e}" in out and "$K$ = 10, bits = 1" in Path("paper/table.tex").read_text()
    )
    assert b"/FontFile2" in Path("paper/plot.pdf").read_bytes()
    assert Path("paper/plot.png").read_bytes() == (made / "sweep" / "sweep.png").read_bytes()
    pd.testing.assert_frame_equal(distest_cli.compare(made / "sweep"), table, check_dtype=False)


def test_the_plot_has_error_bars_and_named_axes(made, monkeypatch):
    figures = []
    monkeypatch.setattr(plot, "legend_below", lambda figure, _: figures.append(figure))
    plot.draw_comparison(compared := Comparison.read([made / "sweep"]))
    [axes], first = figures[0].axes, compared.table.iloc[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("SNR (dB)", "MSE, $K$ = 10")
    assert axes.get_legend_handles_labels()[1] == ["Design", "Best baseline", "Floor"]
    bar = axes.containers[0].lines[2][0].get_segments()[0]
    assert bar[:, 1] == pytest.approx([first.mse - first["std"], first.mse + first["std"]])


def test_runs_show_the_keys_that_differ_and_count_once(made):
    runs = [made / "sweep", made / "groups", made / "sweep" / "00*"]
    table = distest_cli.compare(runs, methods=["design", "network"])
    assert list(table)[:3] == ["snr_db", "groups", "sensors"]  # and not the quantizer that follows
    assert table.seeds.tolist() == [2, 2, 2, 2, 1] and np.isnan(table["std"].iloc[-1])
    curve = distest_cli.compare(made / "groups", x="sensors", methods="design")
    stored = distest_cli.load_run(made / "groups").metrics.query("method == 'posterior'")
    assert curve[["sensors", "mse"]].values.tolist() == stored[["sensors", "mse"]].values.tolist()


def test_it_warns_of_counts_and_bits_that_were_not_asked_to_differ(made, distest):
    def warnings(*runs, keys=""):
        out = distest(f"compare runs=[{','.join(map(str, runs))}] {keys}", ok=True).out
        return [line for line in out.splitlines() if "like with like" in line]

    assert not warnings(made / "groups", made / "bits")  # ten bits each
    assert "different numbers of sensors (K = 10, " in warnings(made / "groups", OLD)[0]
    assert not warnings(made / "groups", OLD, keys="x=total_bits")
    assert "different total bits (10, " in warnings(made / "bits", OLD)[1]
    table = distest_cli.compare(made / "bits", methods=["design", "baseline", "sine"])
    assert table.bits.tolist() == [2, 2, 1]


def test_measured_runs_show_the_rmse_and_other_data_is_noticed(distest):
    data = write_wide_table(Path("table.csv"), 200)
    first = distest_cli.train(data=data, effort=0.01, out="first")
    pd.read_csv("table.csv").eval("reference = reference + 1").to_csv("table.csv", index=False)
    distest_cli.train(data=data, effort=0.01, seed=1, out="second")
    out = distest("compare runs=[first]", ok=True).out
    rmse = first.metrics.set_index("method").mse ** 0.5
    shown, error = map(float, re.search(r"(\d\S+) ± (\S+)", out).groups())
    assert out.startswith("RMSE: mean ± a run's sampling") and abs(shown - rmse.posterior) < error
    assert rmse[["own_cut", "lloyd_max", "mean"]].idxmin() in out
    with pytest.warns(DistestWarning) as said:
        table = distest_cli.compare([first, "second"], methods="design")
    assert any("different data" in str(each.message) for each in said)
    assert table.run.tolist() == ["first", "second"] and table.rmse[0] == rmse.posterior


@pytest.mark.filterwarnings("ignore::distest_cli.DistestWarning")
@pytest.mark.slow
def test_the_runs_of_every_format_can_be_compared(tmp_path):
    runs = [path.parent for path in sorted(FIXTURES.glob("format*/*/model.safetensors"))]
    table = distest_cli.compare(
        runs, tmp_path, methods="design", labels=list(map(str, range(len(runs))))
    )
    assert len(table) == len(runs) > 12 and (table.mse > 0).all()


def test_a_users_text_stays_text(made, tmp_path):
    distest_cli.compare([made / "sweep", made / "groups"], tmp_path, labels=["=cmd()", ODD])
    assert pd.read_csv(tmp_path / "table.csv").label.unique().tolist() == ["'=cmd()", ODD]
    assert r"\$x\$ \~^\\input{b}\<i\>\|" in (tmp_path / "table.md").read_text(encoding="utf-8")
    tex = (tmp_path / "table.tex").read_text(encoding="utf-8")
    assert r"{[}{*}] 50\% of my\_$\theta$ \& \$x\$" in tex and r"\input" not in tex


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(made, tmp_path):
    distest_cli.compare([made / "sweep", made / "groups"], tmp_path, labels=["Ours", ODD])
    text = r"\usepackage{booktabs,graphicx}\begin{document}\input{table}\includegraphics{plot.pdf}"
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}{text}\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    assert not subprocess.run(command, cwd=tmp_path, capture_output=True).returncode


def test_bad_input_is_refused_and_nothing_is_lost(made, distest):
    line = f"compare runs={made / 'sweep'}"
    for keys, words in {
        "x=snr": 'did you mean "snr_db"',
        "x=groups": "the same in every run",
        "methods=desing": 'did you mean "design"',
        "labels=[a,b]": "labels must have a name for each",
        "runs=nowhere": "nowhere does not exist",
        "runs=[]": "at least one",
        f"runs={FIXTURES / 'format2/results'}": "is a results folder",
    }.items():
        distest(f"{line} {keys}").refused(words)
    Path("table.tex").write_text("mine")
    distest(f"{line} output=.").refused("table.tex", "was not written by distest")
    assert Path("table.tex").read_text() == "mine" and not Path("table.csv").exists()
    for methods in ("floor", "design"):  # its own files are replaced
        distest(f"{line} output=again methods={methods}", ok=True)
    assert set(pd.read_csv("again/table.csv").method) == {"posterior"}
    shutil.copytree(made / "groups", "edited")
    Path("edited/metrics.csv").write_text("method,sensors,mse,stderr\nposterior,10,1e-9,0\n")
    distest("compare runs=edited").refused("metrics.csv is truncated or altered")
    with pytest.raises(InputError, match="got int"):
        distest_cli.compare([3])


def compiled(folder):
    text = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    (folder / "paper.tex").write_text(text)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True)
    return not done.returncode and b"Missing character" not in (folder / "paper.log").read_bytes()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_every_character_compiles_or_is_said_to_need_more(tmp_path):
    characters = [x for x in map(chr, range(0x21, 0x2300)) if x.isprintable()]
    usable = [latex(x) for x in characters if not needs(latex(x))]
    assert len(usable) > 450
    (tmp_path / "table.tex").write_text("\n".join(usable), encoding="utf-8")
    assert compiled(tmp_path)


def test_what_latex_needs_is_named(made, distest):
    assert not needs(latex("οςϵϕ άέΐώΆ ąęłß"))
    out = distest(f"compare runs={made / 'groups'} labels=Привет output=paper", ok=True).out
    assert "XeLaTeX" in out and "XeLaTeX" in Path("paper/table.tex").read_text(encoding="utf-8")


def test_a_label_gets_a_font_that_has_its_letters_or_one_is_asked_for(made, distest):
    figure = Figure()
    texts = [figure.text(0, 0, words) for words in ("θ = 1", "$K$, שלום")]
    style.choose_fonts(figure)
    assert [text.get_fontfamily()[0] for text in texts] == ["sans-serif", "DejaVu Sans"]
    said = distest(f"compare runs={made / 'groups'} labels=\U00013000\U0001e900 output=p", ok=True)
    assert ("no installed font" in said.err) == bool(style.without_font("\U00013000\U0001e900"))
