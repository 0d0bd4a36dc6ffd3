"""What a notebook may hand to the Python functions, and the digits that come back in files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import distest_cli
from distest_cli import InputError
from distest_cli.base.resolve import resolve
from tests.support import FIXTURES, QUICK

SMALL = {"k": 3, "groups": 3, "knowledge": "model", "effort": 0.05, "eval.sensors": [3]}


@pytest.fixture(scope="module")
def model():
    return distest_cli.fit(**SMALL)


def test_a_quantizer_may_be_a_dataframe(model, tmp_path):
    keys, table = {"k": 3, "knowledge": "model", "eval.sensors": [3]}, model.table("quantizer")
    run = distest_cli.fit(quantizer=table, **keys).save(tmp_path / "run")
    assert run.metrics.set_index("method").mse["posterior"] == pytest.approx(1 / 192, rel=0.02)
    with pytest.raises(InputError, match="already holds other work"):
        distest_cli.train(quantizer=table.assign(x=table.x / 2), out=tmp_path / "run", **keys)
    with pytest.raises(InputError, match="must add up to 1"):
        distest_cli.fit(quantizer=table.assign(p0=0.5), **keys)
    with pytest.raises(InputError, match="snr_db cannot be a DataFrame"):
        distest_cli.fit(snr_db=table)


def test_a_dataframe_may_come_first():
    frame = pd.read_csv(FIXTURES / "logs" / "plain.csv")
    columns, keys = {"truth": "ref", "readings": ["a", "b"]}, {"groups": "auto", "effort": 0.05}
    first = distest_cli.fit(frame, data=columns, **keys)
    assert first.metrics.equals(distest_cli.fit(data=columns | {"path": frame}, **keys).metrics)
    with pytest.raises(InputError, match=r"data\.truth is required"):
        distest_cli.fit(frame)
    with pytest.raises(InputError, match="given twice"):
        distest_cli.fit(frame, data={"path": frame})
    with pytest.raises(InputError, match="a preset's name or a DataFrame, got ndarray"):
        distest_cli.fit(frame.to_numpy())


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize("keys", [QUICK, SMALL | {"snr_db": 8}], ids=["network", "search"])
def test_training_works_with_gradients_turned_off(mode, keys):
    with mode():
        metrics = distest_cli.fit(**keys).metrics
        assert not torch.is_grad_enabled()
    assert metrics.equals(distest_cli.fit(**keys).metrics)


def test_a_folder_below_a_plain_file_is_refused(model, tmp_path):
    (tmp_path / "file").write_text("mine")
    for write in (model.save, lambda folder: distest_cli.export(model, folder)):
        with pytest.raises(InputError, match=r"cannot make the folder .*: Not a directory"):
            write(tmp_path / "file" / "below")
    assert (tmp_path / "file").read_text() == "mine"


def test_a_masked_message_did_not_arrive(model):
    update, masked = model.fusion_centre().update, np.ma.array([1, 0, 0], mask=[0, 0, 1])
    assert update(masked) == update(list(masked)) == update([1, 0, -1]) != update([1, 0, 0])


@pytest.mark.parametrize(
    "row", [[1, [0, 1], 0], [[1], [0, 1]], np.array([1, [0, 1], 0], object), pd.Series([1, [0], 0])]
)
def test_a_ragged_row_is_refused(model, row):
    with pytest.raises(InputError, match="one flat row"):
        model.fusion_centre().update(row)


def test_dir_lists_the_functions():
    assert set(distest_cli.__all__) <= set(dir(distest_cli))


def test_more_bits_imply_one_hot_messages():
    assert [resolve({"bits": n}).scheme for n in (1, 2, 4)] == ["binary", "onehot", "onehot"]
    assert resolve({"bits": 2}) == resolve({"scheme": "onehot"})
    with pytest.raises(InputError, match="scheme=binary sends 1 bit"):
        resolve({"scheme": "binary", "bits": 2})


def test_files_keep_every_digit_of_a_users_values(distest):
    prior = {"low": 1e9, "high": 1e9 + 2}
    model = distest_cli.fit(**SMALL, prior=prior, snr_db=60)
    run, truth = model.save("run"), np.random.default_rng(0).uniform(1e9, 1e9 + 2, (50, 1))
    assert run.table("quantizer").x.tolist() == model.table("quantizer").x.tolist()
    bits = distest_cli.encode(run, pd.DataFrame(np.tile(truth, 3), columns=list("abc")))
    bits.to_csv("bits.csv", index=False)
    distest("estimate run=run input=bits.csv output=out.csv", ok=True)
    written = [float(line.split(",")[0]) for line in Path("out.csv").read_text().split()[1:]]
    assert written == distest_cli.estimate(run, bits).estimate.tolist()
