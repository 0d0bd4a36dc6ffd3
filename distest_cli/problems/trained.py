"""A design with its problem: all that can be done with one, whether or not it is in a folder."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
from matplotlib.figure import Figure

from distest_cli.base.devices import working_on
from distest_cli.base.errors import InputError, typed, warn
from distest_cli.base.schema import build, convert
from distest_cli.base.settings import AUTO, FusionName, Settings, TestData
from distest_cli.base.support import check_support
from distest_cli.designs import check_design_keys
from distest_cli.models.design import Design, Tables, by_method
from distest_cli.models.ends import Chain
from distest_cli.problems import problem_class
from distest_cli.problems.problem import Assessment, Problem, Usual
from distest_cli.sources.inputs import Inputs, tested_under, without_code
from distest_cli.sources.rows import Rows

if TYPE_CHECKING:
    from distest_cli.models.gateway import Gateway
    from distest_cli.sources.functions.tabulation import Tabulation
    from distest_cli.sources.user_code import UserCode
    from distest_cli.tables.files import Table

SIMULATED_KEYS = ("snr", "spike", "noise", "sensor", "prior")


class Trained(ABC):
    """What a ``Model`` and a ``Run`` share."""

    settings: Settings
    design: Design
    baselines: dict[str, Design]

    @property
    @abstractmethod
    def facts(self) -> Mapping[str, Any]:
        """At least the problem's ``facts``."""

    @property
    @abstractmethod
    def table_hashes(self) -> list[str]:
        """The hash of each table that it was trained on, if they are known."""

    def is_training_table(self, tables: Sequence[Table]) -> bool:
        if not tables or len(tables) != len(self.table_hashes):
            return False
        present = all(not isinstance(x, Path) or x.is_file() or x.is_dir() for x in tables)
        from distest_cli.tables.files import table_hash

        return present and list(map(table_hash, tables)) == self.table_hashes

    @abstractmethod
    def held_out(self, tables: Sequence[Table] | None = None) -> Rows | None:
        """Return a measured design's held-out rows. ``tables`` are those that it was trained on."""

    @abstractmethod
    def _tabulation(self) -> Tabulation | None:
        """Return a sensor function's test samples."""

    @abstractmethod
    def _tables(self) -> Tables: ...

    @abstractmethod
    def table(self, name: str) -> pd.DataFrame:
        """Return metrics, history, quantizer, or another of a run folder's tables."""

    @property
    def metrics(self) -> pd.DataFrame:
        return self.table("metrics")

    @property
    def problem(self) -> Problem:
        """Its problem, without the held-out rows that only scoring needs."""
        return self._problem(self.settings)

    def _problem(self, settings: Settings, holdout: Rows | None = None) -> Problem:
        problem = problem_class(settings).stored(settings, holdout, self._tabulation())
        return replace(problem, baselines=self.baselines)

    def with_design(self, design: UserCode | type | str | None) -> Self:
        """Return it with a user's design class, which is run only because it is named here."""
        if design in (None, AUTO):
            return self
        from distest_cli.sources.user_code import UserCode

        code = design if isinstance(design, UserCode) else UserCode.of("design", design)
        if code.is_named and code.environment.edits(self.facts.get("used", {}).get("design", {})):
            code = replace(code, source="edited")
        named = copy.copy(self)
        object.__setattr__(named, "design", self.design.with_code(code))
        return named

    def plot(self) -> Figure:
        """Return the picture of summary.png, as a matplotlib Figure."""
        return self.problem.draw(None, self._tables(), self.design.panels)

    def fusion_rule(self, fusion: str | None) -> str:
        """Return the rule that is asked for, or else the deployed one."""
        rule = convert(FusionName | None, fusion, "fusion") or self.settings.fusion
        self.design.check_fusion(rule)
        return rule

    @cached_property
    def usual(self) -> Usual:
        """It is stored only where it could not be found again."""
        if "usual" in self.facts:
            return Usual.stored(self.facts["usual"])
        with working_on(self.design.device, self.settings.threads):
            found = self._problem(self.settings, self.held_out()).usual(self.design)
        ranges = self.facts.get("data", {}).get("ranges")  # of format 4
        if ranges and self.settings.has_own_columns:
            period = max(self.settings.data.periods) or math.inf
            ends = [
                (None, None) if 0.9 < (y - x) / period < 1.1 else (x, y)
                for x, y in zip(*ranges, strict=True)
            ]
            return replace(found, ranges=[list(side) for side in zip(*ends, strict=True)])
        return found

    def check_aliases(self) -> None:
        """Refuse a filter with aliases, which formats 3 and 4 may hold."""
        if self.facts.get("format_version") in (3, 4) and self.design.aliased(self.settings.k_f):
            raise InputError(
                "this run's filter can lock onto a wrong value while the true one is steady; "
                "train it again"
            )

    def check_messages(self) -> None:
        """Refuse to deploy a fusion centre that is not given messages."""
        if (channel := self.settings.channel).delivers != "messages":
            raise InputError(
                f"{channel.keys} gives the fusion centre real numbers, and a deployed one reads "
                "only messages; train with channel=awgn or rayleigh and channel.decisions=hard"
            )

    def chain(self, fusion: str | None = None) -> Chain:
        """Return both ends as they are deployed, with the check that messages fit the design."""
        self.check_aliases()
        self.check_messages()
        chain = self.design.chain(self.fusion_rule(fusion))
        chain.check, chain.keeps_details = self.usual.check, True
        return chain

    def fusion_centre(self, fusion: FusionName | None = None) -> Gateway:
        """Return a fusion centre whose ``update`` takes one row of messages at a time."""
        from distest_cli.models.gateway import Gateway

        kinds = self.facts.get("kinds", 1)
        warn(self.design.warnings)
        return Gateway(self.design, self.settings, self.chain(fusion), kinds)

    def _rescored(
        self,
        settings: Settings,
        keys: Collection[str],
        function: Callable[..., Any] | None,
        tables: Sequence[Table] | None = None,
        worst: bool = False,
    ) -> Assessment:
        """Score under other conditions. A user's function is run only if ``keys`` name it."""
        sensor, named = settings.sensor, bool({"sensor", "sensor.kind"} & set(keys))
        asks = (
            f"add {typed('sensor', sensor.kind)} to run it" if sensor.is_users and not named else ""
        )
        if not any(key.startswith("sensor") for key in keys):
            problem = self._problem(settings, self.held_out(tables))
        elif asks:
            raise InputError(f"other sensor.args need the function itself: {asks}")
        else:
            from distest_cli.sources.functions.trial import CheckedSensor

            inputs = Inputs(function=CheckedSensor.of(settings, function))
            check_support(replace(settings, fusion="posterior"), training=True)
            problem = problem_class(settings)(settings, inputs, baselines=self.baselines)
        notes = [f"The simulated row needs fresh readings from the function: {asks}"]
        report = notes if asks and settings.eval.trials else []
        if tables:
            report.append("This is the training table, so only its held-out rows are scored")
        design = self.design.over(settings.expected_link)
        scored = {"metrics": problem.metrics(design)}
        if worst:
            scored |= problem.by_value(design)
        return Assessment(scored, report, {}, self.design.warnings + problem.caveats)

    def evaluate(self, changes: Mapping[str, Any]) -> pd.DataFrame:
        """Return the rows of metrics.csv under other conditions, or on another table."""
        return self.assess(changes).tables["metrics"]

    def assess(
        self, changes: Mapping[str, Any], tables: Sequence[Table] | None = None, worst: bool = False
    ) -> Assessment:
        """Return them with what is to be said of them. ``tables`` stand in for ``data.path``.

        For the ``worst`` case, the error at each simulated true value is found too.
        """
        flat, passed = without_code(changes)
        names = [flat.pop(key, None) for key in ("design", "design.kind")]
        if design := passed.pop("design", names[0] or names[1]):
            return self.with_design(design).assess(flat | passed, tables, worst)
        keys = {key[5:]: flat.pop(key) for key in list(flat) if key.startswith("data.")}
        data, settings = build(TestData, keys, "data"), tested_under(self.settings, flat)
        check_design_keys(settings)
        with working_on(self.design.device, settings.threads):
            if data == TestData():
                return self._rescored(settings, flat, passed.get("sensor"), worst=worst)
            if not data.path:
                raise InputError("data.path is required to evaluate on a table")
            from distest_cli.tables.files import table_files

            tables = tables or table_files(data.path)
            if data == TestData(path=data.path) and self.is_training_table(tables):
                return self._rescored(settings, flat, None, tables)
            if simulated := [key for key in flat if key.startswith(SIMULATED_KEYS)]:
                raise InputError(
                    f"{simulated[0]} describes simulated sensors and cannot go with data.path"
                )
            if not settings.channel.is_perfect:
                raise InputError(
                    f"channel={settings.channel.kind} cannot go with data.path; add channel=perfect"
                )
            designs = by_method(self.design.over(settings.expected_link), settings) | self.baselines
            from distest_cli.problems.new_table import assess_on

            scored = assess_on(tables, data, designs, settings, self.facts, self.usual)
            return scored or self._rescored(settings, flat, None, tables)
