"""The panel of summary.png that shows how the last round answers a broadcast."""

from typing import TYPE_CHECKING

from distest_cli.models.design import Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_last_round(axes: "Axes", tables: Tables) -> None:
    """Draw the first kind's edges against the broadcast that they answer."""
    aimed, rounds = tables["aimed"], tables["rounds"]
    rows = aimed[(aimed.table == rounds.table.iloc[-1]) & (aimed.kind == 0)]
    changed = rows.filter(regex=r"^p\d").diff().abs().sum(axis=1) > 0
    edges = rows[changed & (rows.aim.diff() == 0)]
    axes.plot(edges.value, edges.x, ".", markersize=2.5)
    part = ", first kind" * bool(aimed.kind.any())
    title = f"Last round ({rounds.sensors.iloc[-1]:,} of {rounds.sensors.sum():,} sensors){part}"
    axes.set(xlabel="Broadcast estimate", ylabel="Edges, as readings", title=title)
