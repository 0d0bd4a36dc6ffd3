"""The docstrings' examples run as they would when pasted, and the theory has one for everything."""

import doctest
import inspect
from importlib import import_module

import pytest

from tests.support import ROOT

MODULES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in (ROOT / "distest_cli").rglob("*.py")
    if ">>>" in path.read_text(encoding="utf-8")
)
THEORY = sorted(path.stem for path in (ROOT / "distest_cli" / "theory").glob("[a-z]*.py"))


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_give_what_they_show_with_nothing_imported(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(import_module(name), globs={})
    assert result.attempted and not result.failed


@pytest.mark.parametrize("name", ["api", *(f"theory.{name}" for name in THEORY)])
def test_every_public_function_has_an_example(name):
    module = import_module(f"distest_cli.{name}")
    for title, member in vars(module).items():
        own = getattr(member, "__module__", None) == module.__name__ and not title.startswith("_")
        if own and (inspect.isclass(member) or inspect.isfunction(inspect.unwrap(member))):
            assert ">>>" in (member.__doc__ or ""), title


def test_the_designs_that_are_worked_by_hand():
    result = doctest.testfile("worked_examples.txt", encoding="utf-8")
    assert result.attempted and not result.failed
