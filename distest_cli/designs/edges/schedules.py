"""The tuned constants of the searches for simulated sensors: one schedule for each."""

from dataclasses import dataclass
from typing import Literal

from distest_cli.search.halving import Stage


class EdgeSchedule:
    """Edges, for one number."""

    # A start shows its promise in 15 steps.
    surrogate_stages = (Stage(40, 15), Stage(8, 35), Stage(3, 60))
    true_stages = (Stage(6, 16), Stage(2, 48), Stage(1, 100))
    # Adam's rates, in widths of a blurred edge. The true risk is sampled, so it needs less.
    surrogate_rate, true_rate = 0.15, 0.08
    # The surrogate is exact only in the limit of many sensors. With so few bits from each kind, it
    # can choose the wrong kind of design. Beyond a few kinds, many are alike and count together.
    few_bits, few_kinds = 45, 12
    # The true risk over the surrogate, outside which that has misled: as where a sensor function
    # has stretches that tell nothing.
    trusted = (0.95, 1.3)
    # With many bits, equally good designs differ severalfold away from their own SNR. The search
    # then runs in float64 with its edges on this grid, so that a seed picks one on any processor.
    grid = 2.0**-20
    tilt = 1.5  # over a range of SNRs, weights of 1 / sigma^1.5 make the levels count about equally
    surrogate_step, true_step = 3.0, 0.8  # standard errors between nodes
    most_nodes = 1024  # over up to four states of the noise; the surrogate takes half as many
    most_pairs = 1 << 22  # in a step of the first stage; on more nodes it keeps fewer designs
    pairs_at_once = 1 << 20  # more would take memory and save no time
    draws = 512  # count vectors a step
    library, exchanges = 256, 6  # waves to choose from, and runs of the exchange algorithm
    least_choice = 16  # waves for each of many kinds
    exchange_sweeps = 3  # over all the groups; few swaps are left after the second
    least_overlap = 1e-4  # stands for none, so that a group's factor can be divided out

    # --- Starts
    most_cells = 4096  # of a Gray code: an MSE of 2e-8, and as fine as evaluation can follow
    shortest_period = 4.4  # sigmas in which a wave may run through its messages; noise erases less
    steps_a_cell = 3  # of the grid of readings, for a cell to be seen whole
    reach = 2.5  # sigmas beyond the range in which an edge still tells something
    stretches = (1.0, 1.15, 1.35, 1.6)  # about even steps from one Gray code's depth to the next
    lloyd_steps = 40  # enough after so good a start; more would chase the accidents of samples
    nodes_a_lloyd_cell = 16  # with fewer, the start is as good as the nodes can show
    widest_beat = 6.0  # the slowest wave's cells over the fastest's; beyond, a Gray code is better
    thinnest = 0.25  # of a blurred edge: a cell that ends so thin was on its way to vanishing
    rare = 1e-6  # share of the readings beyond which an edge is of no use


class TableSchedule:
    """Smooth tables, for sensors that share a quantizer."""

    starts = 160  # of each kind
    first_look = 0.2  # the effort of a screening that only shows how fine the nodes must be
    # New folds grow slowly, so the last stage gets the most steps, and early scores say little.
    true_stages = (Stage(10, 24), Stage(4, 96), Stage(1, 200))
    # With this few count vectors, steps are cheap, and more are affordable.
    few_counts, cheap_stages = 3000, (Stage(24, 24), Stage(8, 48), Stage(3, 120), Stage(1, 300))
    noiseless_factor = 2  # times the last stage's steps, when no noise smooths the landscape
    rate = 0.065  # radians: about a standard error, which shakes a curve out of shallow optima
    duplicate = 1.005  # scores within this factor are taken to belong to one design
    most_folds = 48  # of a start: about as many as 1,024 nodes can follow
    knots_per_sigma = 6  # finer knots gain nothing once noise has smoothed them
    knot_step = 0.7  # standard errors; closer knots would exploit the gaps between nodes
    node_step = 0.8  # standard errors between nodes, at most
    most_entries = 13_000_000  # counts × nodes up to which refining lists every count vector
    screen_draws, draws = 512, 1536  # count vectors a step, where they are not listed
    negligible = -15.0  # log probability; rarer errors do not steer a search

    # --- Starts
    folds_a_noise = 0.6  # folds over the inverse of the noise, beyond which it erases a wave
    square_at = 4  # a wave is made square once its folds are this many times the noise wide
    margin = 0.02  # an angle of exactly 0 or π/2 has no gradient


@dataclass(frozen=True)
class VectorStage(Stage):
    risk: Literal["surrogate", "true", "local"]
    rate: float  # Adam's, in sigmas
    draws: int = 0  # count vectors a step; the designs are then ranked on three times as many


class VectorSchedule:
    """Edges, for a vector."""

    patterns = 64
    pattern_stages = (
        VectorStage(12, 15, "surrogate", 0.4),
        VectorStage(4, 40, "surrogate", 0.4, draws=128),
    )
    surrogate_wins = 0.8  # times the best plain start's risk, below which it is trusted
    surrogate_stages = (
        VectorStage(3, 50, "surrogate", 0.3),
        VectorStage(2, 50, "surrogate", 0.3, draws=768),
        VectorStage(1, 500, "true", 0.25, draws=768),
    )
    true_stages = (
        VectorStage(4, 40, "true", 0.3, draws=192),
        VectorStage(2, 50, "true", 0.2, draws=384),
        VectorStage(1, 150, "true", 0.12, draws=512),
    )
    local_stages = (VectorStage(1, 60, "local", 0.15),)
    screen_draws = 384
    step = 1.1  # errors along one component between nodes, at the best plain start's risk
    coarsest = 2.2  # and beyond which the nodes cannot show a risk
    least_nodes, most_nodes = 400, 1728
    least_prob = 1e-4  # of a message: about what the samples can show

    # --- Starts
    wave_widths = (1.0, 1.4, 2.0, 3.0)  # times the narrowest, of waves at random phases
    thresholds = 8  # shared ones that are tried
    pattern_widths = (2.0, 4.5)  # times the narrowest: the range of a pattern's cells
    most_edges = 5  # of a pattern's wave, for each message after the first
    neighbours = 1.5  # times a kind's distance from its nearest, within which others are neighbours
