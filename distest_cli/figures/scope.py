"""Where a verdict turns on settings of ours: which they are, and where the claim does hold."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter

import pandas as pd


@dataclass(frozen=True)
class Scope:
    """The settings on which a verdict turns.

    ``ours`` names the settings, with {high} for the largest x; ``span`` words a range of x.
    ``parts`` names the parts of the criterion, in order, from the table. ``recipe`` is the verdict
    under the paper's literal recipe, if that differs from ours. That recipe is too slow to repeat
    here; docs/reproduction.md has the run.
    """

    ours: str
    span: str
    parts: Callable[[pd.DataFrame], list[str]]
    recipe: str | None = None

    def describe(self, table: pd.DataFrame, check: Callable[..., tuple[list[bool], str]]) -> str:
        """Apply the unchanged criterion to every range of x, and report the widest that pass."""
        xs = sorted(table.x.unique())
        ranges = sorted(itertools.combinations(range(len(xs)), 2), key=lambda r: r[0] - r[1])
        results = {
            (xs[a], xs[b]): check(table[table.x.between(xs[a], xs[b])])[0] for a, b in ranges
        }

        def widest(passes: Callable[[list[bool]], bool]) -> str | None:
            found = next((ends for ends, parts in results.items() if passes(parts)), None)
            return self.span.format(*found).replace("-", "−") if found else None

        each = "; ".join(
            f"{name} {widest(itemgetter(index)) or 'on no range that was tested'}"
            for index, name in enumerate(self.parts(table))
        )
        whole = f" The whole claim holds {span}." if (span := widest(all)) else ""
        recipe = "It is not due to our fast recipe: the same part misses"
        if self.recipe:
            recipe = f'It depends on our fast recipe too: the verdict is "{self.recipe}"'
        return (
            "This verdict turns on settings that are ours, not the paper's: "
            f"{self.ours.format(high=xs[-1])}.{whole} Part by part: {each}. "
            f"{recipe} under the paper's literal recipe, in a separate run of one seed."
        )
