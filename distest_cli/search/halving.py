"""Successive halving: spend ever more steps on ever fewer candidates. Every search uses it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import torch
from torch import Tensor

from distest_cli.base.devices import CPU, tensor, tensor_like
from distest_cli.base.settings import Settings
from distest_cli.search.checkpoint import Checkpoint, State
from distest_cli.search.optimisers import Loss, adam


@dataclass(frozen=True)
class Candidate:
    """A design as named tensors, its score (lower is better), and the losses that led to it."""

    design: State
    score: float
    losses: tuple[float, ...] = ()


@dataclass(frozen=True)
class Stage:
    """One stage of a search.

    So many candidates are ``kept``, and each then gets so many ``steps``.
    """

    kept: int
    steps: int


AnyStage = TypeVar("AnyStage", bound=Stage)


def at_effort(stages: Iterable[AnyStage], settings: Settings) -> list[AnyStage]:
    """Return the stages scaled by the effort. One that keeps a single candidate still does."""
    return [
        replace(
            s, kept=settings.scaled(s.kept) if s.kept > 1 else 1, steps=settings.scaled(s.steps)
        )
        for s in stages
    ]


def candidates(designs: State, scores: Tensor, losses: Tensor | None = None) -> list[Candidate]:
    """Return a batch of designs, with scores [designs] and losses [steps, designs], one by one."""
    histories = [[]] * len(scores) if losses is None else losses.T.tolist()
    return [
        Candidate({name: batch[index] for name, batch in designs.items()}, score, tuple(history))
        for index, (score, history) in enumerate(zip(scores.tolist(), histories, strict=True))
    ]


def descended(
    designs: State,
    name: str,
    loss: Loss,
    steps: int,
    rate: float | Tensor,
    score: Callable[[Tensor], Tensor] | None = None,
    grid: float = 0.0,
) -> list[Candidate]:
    """Return a batch of designs after Adam has moved their tensor ``name`` down the ``loss``.

    This is a stage of every gradient search. With no ``score``, a design's last loss ranks it.
    """
    moved = designs[name].clone().requires_grad_()
    rates = tensor_like(rate, moved).expand_as(moved).flatten()
    losses, moved = adam(partial(loss, moved), [moved], steps, name, rates, grid), moved.detach()
    return candidates(designs | {name: moved}, score(moved) if score else losses[-1], losses)


def stacked(pool: Sequence[Candidate], name: str) -> Tensor:
    return torch.stack([candidate.design[name] for candidate in pool])


def by_score(pool: Iterable[Candidate]) -> list[Candidate]:
    return sorted(pool, key=lambda candidate: candidate.score)


def once(
    checkpoint: Checkpoint, name: str, work: Callable[..., list[Candidate]], *args: object
) -> list[Candidate]:
    """Return the candidates that are stored under ``name``, making them first if there are none."""

    def packed() -> State:
        state: State = {}
        for index, candidate in enumerate(work(*args)):
            numbers = tensor([candidate.score, *candidate.losses], CPU)
            state |= {f"{index} {k}": v for k, v in (candidate.design | {"": numbers}).items()}
        return state

    designs: dict[int, State] = {}
    for key, values in checkpoint.once(name, packed).items():
        index, _, field = key.partition(" ")
        designs.setdefault(int(index), {})[field] = values
    pool = []
    for _, design in sorted(designs.items()):
        score, *losses = design.pop("").tolist()
        pool.append(Candidate(design, score, tuple(losses)))
    return pool


def successive_halving(
    pool: list[Candidate],
    stages: Iterable[AnyStage],
    descend: Callable[[list[Candidate], AnyStage, int], list[Candidate]],
    checkpoint: Checkpoint,
    name: str,
    rank: Callable[[list[Candidate]], list[Candidate]] = by_score,
) -> list[Candidate]:
    """Return the last stage's candidates, best first, each with all the losses that led to it.

    ``pool`` is in order of promise. ``descend`` is given a stage's candidates, the stage and its
    number. It returns them moved and scored again.
    """
    for number, stage in enumerate(stages):
        kept = pool[: stage.kept]
        moved = once(checkpoint, f"{name} {number}", descend, kept, stage, number)
        pairs = zip(kept, moved, strict=True)
        pool = rank([replace(new, losses=old.losses + new.losses) for old, new in pairs])
    return pool
