"""The docstrings' examples run, and none of the core's public functions lacks one."""

import doctest
import inspect
import pkgutil
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
import torch

from distest_cli import models, theory
from distest_cli.base.devices import CPU
from distest_cli.base.resolve import resolve
from distest_cli.theory.counts import Fleet, list_outcomes
from distest_cli.theory.moments import moments
from distest_cli.theory.risk import bayes_risk
from tests.examples import bisection, coin, delta, quiet, sticky, two_cuts, uniform, zooming

FUNCTIONS = (bisection, coin, delta, quiet, sticky, two_cuts, uniform, zooming, resolve, replace)
SHARED = {each.__name__: each for each in (*FUNCTIONS, Fleet, list_outcomes, moments, bayes_risk)}
MODULES = ["distest_cli.api"] + [
    found.name
    for package in (theory, models)
    for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}.")
    if not found.ispkg  # the compiled loops are shown through the classes that run them
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = import_module(name)
    result = doctest.testmod(module, extraglobs=SHARED | {"np": np, "torch": torch, "CPU": CPU})
    assert result.attempted and not result.failed
    for title, member in vars(module).items():
        own = getattr(member, "__module__", None) == name and not title.startswith("_")
        is_code = inspect.isclass(member) or inspect.isfunction(inspect.unwrap(member))
        if own and is_code and not getattr(member, "_is_protocol", False):
            assert ">>>" in (member.__doc__ or ""), title
