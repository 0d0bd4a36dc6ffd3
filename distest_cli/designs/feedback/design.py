"""A design with feedback: the fusion centre broadcasts its estimate between rounds of sensors."""

from dataclasses import asdict, astuple, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from distest_cli.base.methods import ESTIMATORS
from distest_cli.base.settings import Settings
from distest_cli.designs.feedback.ends import FeedbackCentre, FeedbackEncoder
from distest_cli.designs.feedback.firmware import feedback_tables, firmware_of, zoom_tables
from distest_cli.designs.feedback.panel import draw_last_round
from distest_cli.designs.feedback.rounds import Round, Timetable
from distest_cli.designs.feedback.scorer import FeedbackScorer
from distest_cli.designs.feedback.zoom_scorer import ZoomingScorer
from distest_cli.designs.feedback.zooming import (
    FINEST_DB,
    MOST_CELLS,
    MOST_NODES,
    Answers,
    ZoomingCentre,
)
from distest_cli.models.design import Arrays, Design, Panels
from distest_cli.models.firmware import Firmware
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.quantizer_design import TOO_COARSE, QuantizerDesign
from distest_cli.models.scoring import Scorer
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.space import Space
from distest_cli.sources.world import World

SHOWN_ROUNDS = 8


@dataclass(frozen=True)
class FeedbackDesign(QuantizerDesign[PosteriorFusion]):
    """A design in which a later sensor's group depends on a broadcast, by its ``timetable``."""

    timetable: Timetable = field(kw_only=True)

    MARK = "feedback.rounds"
    place_decides, panels = "round", Panels("First round", second=draw_last_round)

    @cached_property
    def _ends(self) -> tuple[FeedbackEncoder, FeedbackCentre]:
        return FeedbackEncoder(self.timetable, self.quantizer, None), FeedbackCentre(
            self.timetable, self.posterior
        )

    @property
    def _values(self) -> np.ndarray:
        """The codewords, in the user's units."""
        return self.scale.to_user(self.timetable.codewords)

    def encoder(self) -> FeedbackEncoder:
        return self._ends[0]

    def centre(self, fusion: str = "posterior") -> FeedbackCentre:
        return self._ends[1].with_estimator(fusion) if fusion in ESTIMATORS else self._ends[1]

    def scorer(self, world: World, most_sensors: int, seed: int) -> Scorer:
        return FeedbackScorer(self, world, most_sensors, seed)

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
        return ZoomingScorer(self, world, most_sensors)

    def limitation(self, s: Settings) -> str | None:
        return None if (s.snr_db or 0) < FINEST_DB else TOO_COARSE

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
