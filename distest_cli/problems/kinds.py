"""The one place that asks which kind of problem the settings pose."""

from distest_cli.base.settings import Settings
from distest_cli.problems.additive import AdditiveProblem
from distest_cli.problems.function import FunctionProblem
from distest_cli.problems.measured import MeasuredProblem
from distest_cli.problems.problem import Problem


def kind_of(settings: Settings) -> type[Problem]:
    if settings.data.path:
        return MeasuredProblem
    return FunctionProblem if settings.sensor.is_function else AdditiveProblem
