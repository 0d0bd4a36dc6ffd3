"""A user's design as it is stored. It runs only once the user has named its class again."""

import copy
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch

from distest_cli.base.errors import InputError, describe, typed
from distest_cli.base.link import Link
from distest_cli.base.resolve import PASSED
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.designs.custom.ends import (
    CheckedCentre,
    CheckedEncoder,
    Messages,
    PlainCentre,
    PlainEncoder,
    SeededChain,
    call,
    fault,
    seeded,
)
from distest_cli.designs.custom.learned import PREFIX, Store
from distest_cli.designs.custom.probe import probe
from distest_cli.models.design import Arrays, Design, Panels, Probed
from distest_cli.models.ends import Chain, Encoder, FusionCentre
from distest_cli.models.firmware import Firmware
from distest_cli.sources.space import Space
from distest_cli.sources.user_code import UserCode
from distest_cli.sources.world import World

LAYOUT, DEFAULTS = f"{PREFIX}layout", f"{PREFIX}defaults"


def has_ends(cls: type) -> bool:
    return hasattr(cls, "encoder") or hasattr(cls, "centre")


def constructed(code: UserCode, s: Settings) -> Any:
    with seeded(s.seed):
        return call(code, code.target, **copy.deepcopy(s.design.args))


@dataclass(frozen=True)
class CustomDesign(Design):
    """A user's design: the ``stored`` arrays of what it learned, and its class, if that is named.

    ``layout`` has the class's "name" and "source", its "memory", whether it was "fitted", any
    "doubts" about it, and how the arrays make up what it "learned". ``defaults`` are as in
    ``CheckedCentre``. The object that was ``fitted``, if given, runs in place of a restored one.
    """

    settings: Settings
    layout: dict[str, Any]
    stored: Arrays
    defaults: np.ndarray
    code: UserCode | None = None
    fitted: Any = None

    built_in, panels = False, Panels("Quantizer, estimated from encode")

    @property
    def memory(self) -> str:
        return self.layout["memory"]

    def _restored(self) -> tuple[UserCode, Any]:
        if not (code := self.code):
            kind = self.settings.design.kind
            asked = "design=FILE.py:" + self.layout["name"] if PASSED.fullmatch(kind) else None
            raise InputError(
                "this run's design is your own code, which opening a folder never runs: add "
                + (asked or typed("design", kind))
            )
        if self.fitted is not None:
            return code, self.fitted
        own, store = constructed(code, self.settings), Store(code.target.__module__, self.stored)
        for name, layout in self.layout["learned"].items():
            try:
                with code.environment.entered():
                    setattr(own, name, store.unpack(layout, getattr(own, name, None)))
            except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
                found = f"{name} does not fit the class as it is now: {describe(error):.200}"
                raise InputError(f"design {code.name}: the stored {found}") from error
        return code, own

    # Each end has an object of its own, so that nothing but the messages passes between them.
    _for_sensors, _for_centre = cached_property(_restored), cached_property(_restored)

    @property
    def instance(self) -> Any:
        """A new object of the user's class, with all that it learned."""
        return self._restored()[1]

    def _end(self, code: UserCode, make: Callable[[], Any], base: type) -> Any:
        with seeded(self.settings.seed):
            end = call(code, make)
        if not isinstance(end, base):
            wanted = f"return an instance of distest_cli.{base.__name__}"
            raise fault(code, make.__name__, wanted, f"returned {type(end).__name__}")
        return end

    def encoder(self) -> Encoder:
        code, own = self._for_sensors
        if has_ends(code.target):
            return CheckedEncoder(code, self._end(code, own.encoder, Encoder), self.bits)
        return PlainEncoder(code, own, self.bits, self.settings.k_f)

    def centre(self, fusion: str = "posterior") -> FusionCentre:
        code, own = self._for_centre
        s = self.settings
        if has_ends(code.target):
            end = self._end(code, own.centre, FusionCentre)
            return CheckedCentre(code, end, self.defaults, s.channel)
        return PlainCentre(code, Messages(own.estimate, s.k_f, s.channel), self.defaults, s.channel)

    def over(self, link: Link) -> Self:
        trained, tested = self.settings.channel, link.channel
        if trained.delivers != tested.delivers:
            raise InputError(
                f"this run's class was fitted for {trained.keys}, and {tested.keys} would give its "
                "estimate another kind of input; train it for that channel"
            )
        if self.code and not tested.is_perfect and not self.reports_at_once:
            raise InputError(f"channel={tested.kind} serves one round, with no broadcasts")
        return self

    @property
    def reports_at_once(self) -> bool:
        return len(self.centre().rounds(self.settings.k_f)) == 1 and not self.centre().broadcasts

    def chain(self, fusion: str = "posterior") -> Chain:
        code = self._for_sensors[0]
        return SeededChain(self.encoder(), self.centre(), code, self.settings.seed)

    @cached_property
    def _probes(self) -> dict[bytes, Probed | None]:
        return {}

    def probed(self, world: World) -> Probed | None:
        s = self.settings
        if self.remembers or not self.reports_at_once:
            return None
        rng = stream(0, "mark")  # worlds that give the same readings share an estimate
        if (
            mark := world.readings(world.prior.sample(2, rng), s.k_f, rng).tobytes()
        ) not in self._probes:
            self._probes[mark] = probe(self, world, s)
        return self._probes[mark]

    def described(self, s: Settings) -> tuple[list[str], list[str]]:
        lines, unused = [], []
        if not self.layout["fitted"]:
            lines.append("The class has no fit method, so it learned nothing")
        if (delivers := s.channel.delivers) != "messages":
            given = "log-likelihood ratios" if delivers == "ratios" else "the noisy sum"
            lines.append(f"The class's estimate was given {given}, and not messages")
        if s.feedback or (s.groups != 1 and not s.remembers):
            key = "feedback" if s.feedback else "groups"
            unused.append(f"{key} is for the built-in designs, and has no effect here")
        return lines, unused + self.warnings

    def arrays(self) -> Arrays:
        layout = np.frombuffer(json.dumps(self.layout).encode(), np.uint8)
        return self.stored | {LAYOUT: layout, DEFAULTS: self.defaults}

    def check(self, s: Settings) -> None:
        if not {"name", "source", "memory", "learned", "fitted", "doubts"} <= set(self.layout):
            raise ValueError("the layout is not whole")

    def with_code(self, code: UserCode) -> Self:
        if code.target.__name__ != (name := self.layout["name"]):
            raise InputError(f"this run was trained with the class {name}, not {code.name}")
        return replace(self, code=code)

    @property
    def warnings(self) -> list[str]:
        if not self.code or self.code.source == self.layout["source"]:
            return self.layout["doubts"]
        return [f"{self.code.name} has changed since this run was trained; its new code is used"]

    def firmware(self) -> Firmware:
        raise InputError(
            f"design {self.settings.design.kind} is Python code of your own, which cannot be "
            "turned into C; to export thresholds or a table, give them as quantizer=FILE.csv"
        )


def restore(arrays: Arrays, s: Settings, scale: Space, device: torch.device) -> Design:
    stored = {name: values for name, values in arrays.items() if name.startswith(PREFIX)}
    layout, defaults = json.loads(stored.pop(LAYOUT).tobytes()), stored.pop(DEFAULTS)
    return CustomDesign(scale, s.bits, s, layout, stored, defaults)
