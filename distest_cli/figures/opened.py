"""The functions and files that an experiment's many points name, each opened once."""

from dataclasses import dataclass, field
from typing import Any

from distest_cli.base.errors import DistestError
from distest_cli.base.settings import Settings
from distest_cli.sources.functions.tabulation import Tabulation
from distest_cli.sources.functions.world import AnyWorld, SampledWorld
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.world import World


@dataclass
class OpenedInputs:
    """A job in another process gets only the ``marks``, and must find the same things there."""

    marks: dict[str, tuple[str, str]] = field(default_factory=dict)
    _inputs: dict[str, Inputs] = field(default_factory=dict)
    _last_table: dict[str, Tabulation] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.marks,)

    def of(self, s: Settings) -> Inputs:
        name = repr([s.sensor, s.prior, s.k_f, s.quantizer])
        if name not in self._inputs:
            self._inputs[name] = Inputs.named_by(s)
            essence = self._inputs[name].essence(s)
            mark = (essence.sensor.kind, essence.quantizer)
            if self.marks.setdefault(name, mark) != mark:
                raise DistestError("a sensor function or a quantizer's file changed meanwhile")
        return self._inputs[name]

    def world(self, s: Settings) -> AnyWorld:
        """Return the world to score in. Requests in a row mostly share their test samples."""
        if not (tried := self.of(s).function):
            return World.of(s.tested)
        name = repr([tried.mark, s.sensor, s.prior, s.sampling])
        world = SampledWorld.tested(s, tried.sensor, self._last_table.get(name))
        self._last_table = {name: world.table}
        return world
