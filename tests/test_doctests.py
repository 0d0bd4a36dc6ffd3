"""The docstrings' examples run: those of api.py as pasted, and the rest in their own modules."""

import doctest
from importlib import import_module

import numpy as np
import pytest
import torch

from distest_cli import fit
from distest_cli.base.resolve import resolve
from distest_cli.theory import counts, moments, risk
from tests.examples import coin
from tests.support import ROOT

MODULES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in (ROOT / "distest_cli").rglob("*.py")
    if ">>>" in path.read_text(encoding="utf-8")
)
COMMON = vars(counts) | vars(moments) | vars(risk)
COMMON |= {"np": np, "torch": torch, "coin": coin, "fit": fit, "resolve": resolve}


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = import_module(name)
    result = doctest.testmod(module, globs={} if name.endswith(".api") else COMMON | vars(module))
    assert result.attempted and not result.failed


def test_the_designs_that_are_worked_by_hand():
    result = doctest.testfile("worked_examples.txt", encoding="utf-8")
    assert result.attempted and not result.failed
