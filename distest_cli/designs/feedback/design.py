"""A design with feedback: the fusion centre broadcasts its estimate between rounds of sensors."""

from dataclasses import asdict, astuple, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import torch

from distest_cli.base.devices import array
from distest_cli.base.settings import Settings
from distest_cli.designs.feedback.broadcast import NAT, STEPS, WEIGHTS, LogLaw
from distest_cli.designs.feedback.ends import FeedbackCentre, FeedbackEncoder, Timetabled
from distest_cli.designs.feedback.rounds import Round, Timetable
from distest_cli.designs.feedback.scorer import FeedbackScorer, ZoomingScorer
from distest_cli.designs.feedback.zooming import (
    DEPTH,
    MOST_CELLS,
    MOST_KEPT,
    MOST_NODES,
    Answers,
    ZoomingCentre,
)
from distest_cli.models.design import Arrays, Design, Panels, Scorer, Tables
from distest_cli.models.firmware import Firmware, c_list, c_reals
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.space import Space
from distest_cli.sources.world import World

MOST_FEEDBACK_BYTES = 32 * 2**20  # without its fusion centre, a design with feedback cannot run
if TYPE_CHECKING:
    from matplotlib.axes import Axes
SHOWN_ROUNDS = 8


def _whole_numbers(logs: LogLaw, more_bytes: int) -> dict[str, Any] | None:
    """The very numbers that Python sums, so that the broadcasts are the same."""
    table = (NAT * np.vstack([array(logs.prior), array(logs.table)])).astype(int)
    if (size := 4 * table.size + 4 * len(WEIGHTS) + more_bytes) > MOST_FEEDBACK_BYTES:
        return None
    return {
        "title": "posterior mean",
        "size": size,
        "coordinates": 1,
        "table": c_list(table.ravel().tolist()),
        "weights": c_list(WEIGHTS.astype(int)),
        "nat": NAT,
        "step": NAT // STEPS,
    }


def feedback_tables(centre: FeedbackCentre) -> dict[str, Any] | None:
    rule, nodes = centre.rule, len(centre.rule.spread)
    tables = _whole_numbers(centre.logs, 10 * nodes)
    return tables and tables | {
        "rule": "feedback",
        "groups": rule.groups,
        "stack": 8 * nodes,
        "nodes": nodes,
        "points": c_reals(np.c_[array(rule.law.nodes), array(rule.spread)]),
        "places": c_list(centre.broadcaster.places.astype(int)),
        "aim": centre.broadcaster.step,
        "tempering": f"{rule.tempering:.16e}",
    }


def zoom_tables(centre: ZoomingCentre) -> dict[str, Any] | None:
    cells, kept = len(centre.rule.spread), min(centre.size // centre.spacing, MOST_KEPT)
    logs = LogLaw.of(centre.rule.law.of_groups(centre.distinct.tolist()))
    tables = _whole_numbers(logs, 4 * centre.costs.size + 2 * len(centre.alike))
    return tables and tables | {
        "rule": "zoom",
        "groups": centre.rule.groups,
        "stack": 8 * cells + 12 * kept + 8,
        "cells": cells,
        "nodes": centre.size,
        "kept": kept,
        "stride": centre.spacing,
        "depth": DEPTH,
        "offsets": centre.costs.shape[1],
        "alike": c_list(centre.alike),
        "answers": c_list(centre.costs.ravel().tolist()),
    }


def firmware_of(
    quantizer: Quantizer, timetable: Timetable, tables: dict[str, Any] | None, zooms: bool = False
) -> Firmware:
    rows = [number for each in timetable.rounds for number in astuple(each)]
    rounds = vars(timetable) | {"bits": timetable.bits, "table": c_list(rows), "zooms": zooms}
    return Firmware(quantizer, tables, {"feedback": rounds}, shared_bytes=4 * len(rows))


def draw_last_round(axes: "Axes", tables: Tables) -> None:
    """Draw the first kind's edges against the broadcast that they answer."""
    aimed, rounds = tables["aimed"], tables["rounds"]
    rows = aimed[(aimed.table == rounds.table.iloc[-1]) & (aimed.kind == 0)]
    changed = rows.filter(regex=r"^p\d").diff().abs().sum(axis=1) > 0
    edges = rows[changed & (rows.aim.diff() == 0)]
    axes.plot(edges.value, edges.x, ".", markersize=2.5)
    part = ", first kind" if aimed.kind.any() else ""
    title = f"Last round ({rounds.sensors.iloc[-1]:,} of {rounds.sensors.sum():,} sensors){part}"
    axes.set(xlabel="Broadcast estimate", ylabel="Edges, as readings", title=title)


@dataclass(frozen=True)
class FeedbackDesign(Timetabled):
    """A design with feedback, as it is scored, stored and exported."""

    MARK = "feedback.rounds"
    place_decides, panels = "round", Panels("First round", second=draw_last_round)

    @property
    def _values(self) -> np.ndarray:
        """The codewords, in the user's units."""
        return self.scale.to_user(self.timetable.codewords)

    def scorer(self, world: World, most_sensors: int, seed: int) -> Scorer:
        return FeedbackScorer(self.for_kinds(world.kinds), world, most_sensors, seed)

    def firmware(self) -> Firmware:
        return firmware_of(self.quantizer, self.timetable, feedback_tables(self.centre()))

    @cached_property
    def opening(self) -> Quantizer:
        return self.quantizer.of_groups(range(self.timetable.opening))

    def for_kinds(self, kinds: int) -> Self:
        """Return the same design with each group of just one of ``kinds`` other kinds."""
        timetable, groups = self.timetable.for_kinds(kinds)
        rule = replace(self.posterior, law=self.posterior.law.of_groups(groups))
        quantizer = self.quantizer.of_groups(groups)
        return replace(self, quantizer=quantizer, posterior=rule, timetable=timetable)

    def described(self, s: Settings) -> tuple[list[str], list[str]]:
        sizes = [str(part.stop - part.start) for _, part in self.timetable.turns(s.k_f)]
        broadcasts, bits = len(sizes) - 1, self.timetable.bits
        if len(sizes) > SHOWN_ROUNDS:
            sizes[SHOWN_ROUNDS - 1 : -1] = ["..."]
        lines = [
            f"Sensors in each of {broadcasts + 1:,} rounds: {', '.join(sizes)}",
            f"Broadcasts: {broadcasts:,} of {bits} bits, so {broadcasts * bits:,} bits down "
            f"for {s.k_f * s.bits:,} up",
        ]
        unused = (
            f"the k_f={s.k_f} sensors all fall in the first round of a design for k_s={s.k_s}, "
            "so nothing is broadcast; lower k_s"
        )
        return lines, [] if broadcasts else [unused]

    def _aimed(self, later: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of all the timetable's later groups, from those of the quantizer's."""
        return later

    def _is_whole(self) -> bool:
        timetable = self.timetable
        groups = timetable.opening + timetable.tables * 2**timetable.bits * timetable.kinds
        return groups == self.quantizer.groups == self.posterior.groups

    def tables(self, sensors: int) -> dict[str, pd.DataFrame]:
        """Add who reports in each round, and the quantizers that answer each broadcast."""
        timetable, quantizer = self.timetable, self.quantizer
        rounds = [
            {"round": number, "first_sensor": part.start, "sensors": part.stop - part.start}
            | ({"broadcast_bits": timetable.bits} | asdict(turn) if turn else {"broadcast_bits": 0})
            for number, (turn, part) in enumerate(timetable.turns(sensors))
        ]
        columns = [*rounds[0], "table", "phases", "span"]
        aimed = self._aimed(quantizer.of_groups(range(timetable.opening, quantizer.groups)).table())
        shape = (timetable.tables, len(timetable.codewords), timetable.kinds)
        table, codeword, kind = np.unravel_index(aimed.pop("group"), shape)
        value = self._values[codeword]
        places = pd.DataFrame({"table": table, "aim": codeword, "value": value, "kind": kind})
        return super().tables(sensors) | {
            "rounds": pd.DataFrame(rounds, columns=columns).astype("Int64"),
            "aimed": places.join(aimed),
        }

    def own_arrays(self) -> Arrays:
        timetable = self.timetable
        return {
            "feedback.rounds": np.array([astuple(each) for each in timetable.rounds]),
            "feedback.aims": timetable.codewords,
            "feedback.groups": np.array([timetable.opening, timetable.kinds]),
        }

    @classmethod
    def restored(cls, arrays: Arrays, **fields: Any) -> Self:
        rows = arrays["feedback.rounds"].astype(int)
        opening, kinds = arrays["feedback.groups"].astype(int).tolist()
        rounds = tuple(Round(*row) for row in rows.tolist())
        timetable = Timetable(rounds, arrays["feedback.aims"], opening, kinds)
        design = cls(**fields, timetable=timetable)
        if not (
            design.quantizer.edges
            and design._is_whole()
            and (rows >= [1, 0, 1, 0]).all()
            and (np.diff(rows[:, 0]) > 0).all()
        ):
            raise ValueError("impossible rounds")
        return design


@dataclass(frozen=True)
class ZoomingDesign(FeedbackDesign):
    """A design with feedback whose fusion centre refines its nodes where the belief has its mass.

    The codewords are evenly spaced. ``posterior`` holds the first round's groups alone. After
    those, the quantizer has one for each table and kind, of a reading less the codeword.
    """

    answers: Answers = field(kw_only=True)

    MARK = "zoom.answers"

    @cached_property
    def _ends(self) -> tuple[FeedbackEncoder, ZoomingCentre]:
        encoder = FeedbackEncoder(self.timetable, self.quantizer, self._values)
        return encoder, ZoomingCentre(self.timetable, self.posterior, self.answers)

    def scorer(self, world: World, most_sensors: int, seed: int) -> Scorer:
        assert isinstance(world, AdditiveWorld)
        return ZoomingScorer(self.for_kinds(world.kinds), world, most_sensors)

    def firmware(self) -> Firmware:
        made = firmware_of(self.quantizer, self.timetable, zoom_tables(self._ends[1]), zooms=True)
        return replace(made, places=max(made.places, len(self.posterior.spread)))

    def for_kinds(self, kinds: int) -> Self:
        timetable, groups = self.timetable.for_kinds(kinds)
        first, later = np.split(np.array(groups), [timetable.opening])
        of_one_codeword = later.reshape(timetable.tables, -1, timetable.kinds)[:, 0].ravel()
        answers = self.timetable.answers(of_one_codeword)[0]
        return replace(
            self,
            quantizer=self.quantizer.of_groups([*first, *self.timetable.opening + answers]),
            posterior=replace(self.posterior, law=self.posterior.law.of_groups(first.tolist())),
            timetable=timetable,
            answers=replace(self.answers, probs=self.answers.probs[answers]),
        )

    def _aimed(self, later: pd.DataFrame) -> pd.DataFrame:
        values, kinds = self._values, self.timetable.kinds
        rows = later.merge(pd.DataFrame({"aim": range(len(values))}), "cross")
        aims = rows.pop("aim")
        rows["group"] = (rows.group // kinds * len(values) + aims) * kinds + rows.group % kinds
        rows["x"] += values[aims]
        return rows.sort_values("group", kind="stable", ignore_index=True)

    def _is_whole(self) -> bool:
        timetable, cells = self.timetable, len(self.posterior.spread)
        size, spacing = self.answers.size, self.answers.spacing
        return (
            len(self.answers.probs) == timetable.tables * timetable.kinds
            and self.quantizer.groups == timetable.opening + len(self.answers.probs)
            and self.posterior.groups == timetable.opening
            and cells <= MOST_CELLS
            and all(x.bit_count() == 1 for x in (cells, size, spacing))
            and max(cells * spacing, 2 * len(timetable.codewords)) <= size <= MOST_NODES
        )

    def own_arrays(self) -> Arrays:
        own = {
            self.MARK: self.answers.probs,
            "zoom.nodes": np.array([self.answers.size, self.answers.spacing]),
        }
        return super().own_arrays() | own

    @classmethod
    def restored(cls, arrays: Arrays, **fields: Any) -> Self:
        answers = Answers(arrays[cls.MARK], *arrays["zoom.nodes"].astype(int).tolist())
        return super().restored(arrays, **fields, answers=answers)


def restore(arrays: Arrays, s: Settings, scale: Space, device: torch.device) -> Design:
    kind = ZoomingDesign if ZoomingDesign.MARK in arrays else FeedbackDesign
    return kind.load(arrays, s, scale, device)
