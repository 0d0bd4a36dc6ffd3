"""The kinds of problem. Each knows how to train, score and show itself."""

from importlib import import_module

from distest_cli.base.settings import Settings
from distest_cli.problems.problem import Problem


def problem_class(s: Settings) -> type[Problem]:
    """Return the kind of problem that the settings pose. Only that kind's code is imported."""
    name = "measured" if s.data.path else "function" if s.sensor.is_function else "additive"
    return getattr(import_module(f"{__name__}.{name}"), f"{name.title()}Problem")
