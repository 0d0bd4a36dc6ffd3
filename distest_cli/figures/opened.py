"""The functions and files that an experiment's many points name, each opened once."""

from dataclasses import dataclass, field
from typing import Any

from distest_cli.base.errors import DistestError
from distest_cli.base.settings import Settings
from distest_cli.sources.inputs import Inputs


@dataclass
class OpenedInputs:
    """A job in another process gets only the ``marks``, and must find the same things there."""

    marks: dict[str, tuple[str, ...]] = field(default_factory=dict)
    _inputs: dict[str, Inputs] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.marks,)

    def of(self, s: Settings) -> Inputs:
        name = repr([s.sensor, s.prior, s.k_f, s.quantizer, s.design.kind])
        if name not in self._inputs:
            self._inputs[name] = Inputs.named_by(s)
            essence = self._inputs[name].essence(s)
            mark = (essence.sensor.kind, essence.quantizer, essence.design.kind)
            if self.marks.setdefault(name, mark) != mark:
                raise DistestError("a function, a class or a quantizer's file changed meanwhile")
        return self._inputs[name]
