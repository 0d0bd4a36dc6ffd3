"""What settings name but do not hold: tables, a user's code and a quantizer's file.

Nothing here imports torch, nor numpy unless it is needed, so a finished run is found at once.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from distest_cli.base.errors import InputError
from distest_cli.base.files import data_hash
from distest_cli.base.resolve import resolve, under_conditions
from distest_cli.base.schema import flatten
from distest_cli.base.settings import Settings

if TYPE_CHECKING:
    from distest_cli.sources.environment import Environment, Hashes
    from distest_cli.sources.functions.trial import CheckedSensor
    from distest_cli.sources.user_code import UserCode
    from distest_cli.tables.files import Table
    from distest_cli.tables.quantizer_file import QuantizerRows


def _rows(settings: Settings, quantizer: Table | None) -> QuantizerRows | None:
    if not settings.quantizer_file:
        return None
    from distest_cli.tables.quantizer_file import read_quantizer

    return read_quantizer(quantizer or Path(settings.quantizer_file).expanduser())


def settings_of(changes: Mapping[str, Any], quantizer: Table | None = None) -> Settings:
    """Return the settings of a run to be made. A quantizer's file gives its bits and its groups.

    A file lists each message's probability, whatever scheme made it, and so counts as one-hot.
    ``quantizer`` stands in for that file.
    """
    settings, flat = resolve(changes), flatten(changes)
    if not (rows := _rows(settings, quantizer)):
        return settings
    found = {"bits": rows[0][1].shape[1].bit_length() - 1, "groups": len(rows)}
    for key, open_to_any in (("bits", [None]), ("groups", [None, 1, "auto"])):
        if flat.get(key) not in open_to_any and getattr(settings, key) != found[key]:
            raise InputError(f"{settings.quantizer} has {key}={found[key]}, not {flat[key]}")
    scheme = "binary" if found["bits"] == 1 else "onehot"
    return resolve(flat | {"scheme": scheme, "bits": found["bits"], "groups": "auto"})


def tested_under(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Return ``under_conditions``, with noise that stays as wide under another prior.

    An SNR is relative to the prior's variance, so it is restated for the new prior.
    """
    tested = under_conditions(settings, changes)
    before, after = settings.prior.marginals, tested.prior.marginals
    if tested.snr_db is None or before == after:
        return tested
    from distest_cli.sources.prior import Prior

    gain = Prior(*after).variance / Prior(*before).variance
    return replace(tested, snr_db=tested.snr_db + 10 * math.log10(gain))


def without_code(changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return dotted keys in which a function or a class has only a name, and those objects.

    The objects are under the keys "sensor" and "design".
    """
    flat, passed = flatten(changes), {}
    for key in ("sensor", "sensor.kind", "design", "design.kind"):
        if callable(flat.get(key)):
            from distest_cli.sources.user_code import passed_name

            passed[key.removesuffix(".kind")] = flat[key]
            flat[key] = passed_name(flat[key])
        elif key.startswith("design") and not isinstance(flat.get(key), str | None):
            got = f"got an object of {type(flat[key]).__name__}"
            raise InputError(
                f"design must be a class or its name, {got}; arguments are design.args"
            )
    return flat, passed


@dataclass(frozen=True)
class Inputs:
    """The tables, the sensor function, the quantizer's rows and the design class of one run."""

    tables: Sequence[Table] = ()
    function: CheckedSensor | None = None
    rows: QuantizerRows | None = None
    design: UserCode | None = None

    @classmethod
    def named_by(
        cls,
        settings: Settings,
        tables: Sequence[Table] | None = None,
        passed: Mapping[str, Any] | None = None,
        quantizer: Table | None = None,
    ) -> Self:
        """Open what the settings name, or what stands in for it. This runs a user's code.

        So it must only be given settings that the user gave, and never a stored run's.
        """
        checked, design, passed = None, None, passed or {}
        if settings.sensor.is_function:
            from distest_cli.sources.functions.trial import CheckedSensor

            checked = CheckedSensor.of(settings, passed.get("sensor"))
        if settings.design.is_users:
            from distest_cli.sources.user_code import UserCode

            design = UserCode.of("design", passed.get("design", settings.design.kind))
        if settings.data.path and not tables:
            from distest_cli.tables.files import table_files

            tables = table_files(settings.data.path)
        return cls(tables or (), checked, _rows(settings, quantizer), design)

    @cached_property
    def marks(self) -> list[str]:
        """A hash of each table's content."""
        if not self.tables:
            return []
        from distest_cli.tables.files import table_hash

        return [table_hash(table) for table in self.tables]

    def kinds(self, settings: Settings) -> int:
        return self.function.sensor.kinds if self.function else len(settings.noise.scales)

    def essence(self, settings: Settings) -> Settings:
        """Return the settings with a hash of each input's content in the place of its name.

        In a join a table also counts by the stem that picks its columns.
        """
        marks = self.marks
        if settings.data.join:
            from distest_cli.tables.files import stem

            marks = [mark + stem(table) for mark, table in zip(marks, self.tables, strict=True)]
        s = replace(settings, data=replace(settings.data, path=marks))
        if self.function:
            s = replace(s, sensor=replace(s.sensor, kind=self.function.mark))
        if self.design:
            s = replace(s, design=replace(s.design, kind=self.design.mark))
        if self.rows:
            s = replace(s, quantizer=data_hash([[x.tolist(), p.tolist()] for x, p in self.rows]))
        return s

    def contents(self, settings: Settings) -> dict[str, Any]:
        """Return a hash of each input that there is, which is the same whatever the seed."""
        s = self.essence(settings)
        hashes = {
            "data": self.marks,
            "sensor": settings.sensor.is_users and self.function and s.sensor.kind,
            "design": self.design and self.design.source,
            "quantizer": self.rows and s.quantizer,
        }
        for key, environment in self._environments.items():
            hashes[key] = data_hash([hashes[key], sorted(map(str, environment.imported.values()))])
        return {key: mark for key, mark in hashes.items() if mark}

    @property
    def _environments(self) -> dict[str, Environment]:
        found = {
            "sensor": self.function and self.function.sensor.environment,
            "design": self.design and self.design.environment,
        }
        return {key: environment for key, environment in found.items() if environment}

    @property
    def used(self) -> dict[str, Hashes]:
        """The files that the user's code has imported or read so far.

        Some are known only once it has run, so a result stores them, and ``edits`` checks them.
        """
        return {key: environment.used for key, environment in self._environments.items()}

    def edits(self, used: Mapping[str, Hashes]) -> Hashes:
        """Return today's hash of each file that has changed since a result stored ``used``."""
        found: Hashes = {}
        for key, environment in self._environments.items():
            found |= environment.edits(used.get(key, {}))
        return found


NO_INPUTS = Inputs()
