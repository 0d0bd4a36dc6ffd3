"""A design with feedback: the fusion centre broadcasts its estimate between rounds of sensors."""

from dataclasses import asdict, astuple, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from distest_cli.base.devices import array, is_remote, tensor_like
from distest_cli.base.settings import Settings
from distest_cli.models.broadcast import MOST_ENTRIES, Broadcaster, LogLaw
from distest_cli.models.design import Arrays, Design
from distest_cli.models.fusion import LEAST_ROWS, PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.released_link import ReleasedLink
from distest_cli.models.rounds import Round, Timetable
from distest_cli.sources.prior import Scale
from distest_cli.theory.belief import Belief
from distest_cli.theory.counts import tally
from distest_cli.theory.moments import REMOTE_TILE, TILE

SHOWN_ROUNDS = 8


class _Encoder:
    """Its state is the number of the round, which a broadcast moves on.

    If the codewords have ``values``, they share each table's edges, which lie about that value.
    """

    def __init__(
        self, timetable: Timetable, quantizer: Quantizer, values: np.ndarray | None
    ) -> None:
        assert quantizer.edges
        self._values = values
        self._timetable, self._opening = timetable, quantizer.of_groups(range(timetable.opening))
        later = quantizer.edges[timetable.opening :]
        most = max(len(edges.positions) for edges in later)
        self._positions = np.full((most, quantizer.groups), np.nan)
        self._messages = np.zeros((quantizer.groups, most + 1), np.int8)
        for group, edges in enumerate(later, timetable.opening):
            self._positions[: len(edges.positions), group] = edges.positions
            self._messages[group, : len(edges.messages)] = edges.messages

    def start(self, sensors: int) -> int:
        return 0

    def encode(
        self, state: int, readings: np.ndarray, dither: np.ndarray, broadcast: np.ndarray | None
    ) -> tuple[int, np.ndarray]:
        if broadcast is None:
            return 0, self._opening.encode(readings, dither)
        sensors = readings.shape[1]
        groups = self._timetable.groups(self._timetable.rounds[state], sensors, broadcast)
        own = groups[:, np.arange(sensors) % groups.shape[1]]
        if self._values is not None:
            answers, codewords = self._timetable.answers(own)
            own, readings = self._timetable.opening + answers, readings - self._values[codewords]
        cells = sum((readings >= edges[own] for edges in self._positions), np.zeros_like(own))
        return state + 1, np.where(np.isnan(readings), -1, self._messages[own, cells])


@dataclass(frozen=True)
class Heard:
    """The belief after some ``rounds``, how many ``messages`` came, and what is then broadcast.

    >>> bisection().centre().start(1, None).rounds
    0
    """

    belief: Any  # a Belief, or what a subclass of the centre makes of one
    rounds: int = 0
    messages: np.ndarray | int = 0
    broadcast: np.ndarray | None = None


class FeedbackCentre:
    """Exact in float64. In float32 a broadcast can be a step out, which does for sampling.

    >>> centre = bisection().centre()
    >>> heard = centre.update(centre.start(2, None), np.array([[0], [1]]))
    >>> centre.broadcast(heard).tolist()
    [0, 1]
    """

    def __init__(
        self, timetable: Timetable, rule: PosteriorFusion, dtype: torch.dtype = torch.float64
    ) -> None:
        self.timetable, self.rule, self.logs = timetable, rule, LogLaw.of(rule.law, dtype)
        self.prior = Belief.over(rule.law.nodes, self.logs.prior, rule.spread)
        self.broadcaster = Broadcaster(rule.law.nodes, timetable.codewords, dtype)
        entries = REMOTE_TILE if is_remote(rule.spread) else 2 * TILE
        least = min(LEAST_ROWS, MOST_ENTRIES // len(rule.spread) + 1)
        self.block = max(least, entries // len(rule.spread))

    def rounds(self, sensors: int) -> list[slice]:
        return [part for _, part in self.timetable.turns(sensors)]

    def start(self, rows: int, before: Heard | None) -> Heard:
        return Heard(self.prior)

    def broadcast(self, state: Heard) -> np.ndarray | None:
        return state.broadcast

    def groups(self, state: Heard, sensors: int) -> np.ndarray:
        """Return the groups [rows or 1, S] of the next round, whose j-th uses column j mod S."""
        if state.broadcast is None:
            return np.arange(self.timetable.opening)[None]
        turn = self.timetable.rounds[state.rounds - 1]
        return self.timetable.groups(turn, sensors, state.broadcast)

    def count(self, state: Heard, groups: np.ndarray, counts: np.ndarray) -> Heard:
        """Take in a round as its counts [rows, S, messages] from those ``groups``."""
        belief = self._updated(state, groups, counts)
        more = state.rounds < len(self.timetable.rounds)
        broadcast = self._codewords(belief) if more else None
        return Heard(belief, state.rounds + 1, state.messages + counts.sum((1, 2)), broadcast)

    def _updated(self, state: Heard, groups: np.ndarray, counts: np.ndarray) -> Any:
        return state.belief.update(self.logs.evidence(groups, counts))

    def _codewords(self, belief: Any) -> np.ndarray:
        return self.broadcaster(belief.log_weights)

    def update(self, state: Heard, messages: np.ndarray) -> Heard:
        groups = self.groups(state, messages.shape[1])
        counts = tally(messages, groups.shape[1], self.rule.law.num_messages)
        return self.count(state, groups, counts)

    def estimate(self, state: Heard) -> tuple[np.ndarray, np.ndarray]:
        belief = state.belief
        if self.rule.tempering:
            heard = tensor_like(state.messages, belief.log_weights)[:, None]
            belief = belief.tempered(self.prior, 1 + self.rule.tempering * heard)
        return array(belief.mean), array(belief.variance)


@dataclass(frozen=True)
class FeedbackDesign(Design):
    """A later sensor's group depends on the broadcast, as the ``timetable`` lays down.

    >>> readings = np.array([[0.3, 0.3], [-0.3, -0.3]])
    >>> messages = bisection().encode(readings, dither=np.zeros((2, 2)))
    >>> messages.tolist(), bisection().estimate(messages)[0].round(2).tolist()
    ([[1, 0], [0, 1]], [0.25, -0.25])
    """

    posterior: PosteriorFusion
    timetable: Timetable = field(kw_only=True)

    MARK = "feedback.rounds"
    PLACE_DECIDES = "round"

    @cached_property
    def _ends(self) -> tuple[_Encoder, FeedbackCentre]:
        encoder = _Encoder(self.timetable, self.quantizer, self._values if self.ZOOMS else None)
        return encoder, self._centre()

    def _centre(self) -> FeedbackCentre:
        return FeedbackCentre(self.timetable, self.posterior)

    @property
    def _values(self) -> np.ndarray:
        """The codewords, in the user's units."""
        assert isinstance(self.scale, Scale)
        return self.scale.to_user(self.timetable.codewords)

    def encoder(self) -> _Encoder:
        return self._ends[0]

    def centre(self, fusion: str = "posterior") -> FeedbackCentre:
        return self._ends[1]

    @property
    def link(self) -> ReleasedLink:
        return ReleasedLink(self)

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
