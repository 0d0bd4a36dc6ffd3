"""The one place that asks which kind of problem the settings pose."""

from distest_cli.base.settings import Settings
from distest_cli.problems.measured import MeasuredProblem
from distest_cli.problems.problem import Problem
from distest_cli.problems.simulated import SimulatedProblem


def kind_of(settings: Settings) -> type[Problem]:
    return MeasuredProblem if settings.data.path else SimulatedProblem
