"""Feedback for quiet sensors: the range is folded until the noise is wide in one fold.

The first few sensors send the digits of a Gray code, which name the fold. A wrong digit needs a
reading beside a crease, where both folds hold nearly the same θ. What is left is an ordinary
problem within one fold, for which the rounds are planned.
"""

import math
from dataclasses import replace

import numpy as np

from distest_cli.base.settings import Marginal, Settings
from distest_cli.designs.edges.starts import gray_code
from distest_cli.designs.edges.training import whole_groups
from distest_cli.designs.feedback.design import ZoomingDesign
from distest_cli.designs.feedback.planning import RoundPlan, plan_rounds
from distest_cli.designs.feedback.rounds import RoundSchedule, Timetable
from distest_cli.designs.feedback.zooming import FINEST_NOISE, MOST_CODEWORDS, laws_in, no_quieter
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.knowledge.additive import AdditiveKnowledge
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.lattice import centres
from distest_cli.sources.prior import Prior
from distest_cli.sources.reduction import reduce_knowledge
from distest_cli.theory.edges import Edges

UNIFORM = Prior(Marginal("uniform", -1.0, 1.0, None, None, 1.0, 1.0))


def folds_for(known: AdditiveKnowledge) -> int:
    """Return the folds, a power of 2. A Gray code has no spare digit, so faults rule it out."""
    objective = known.edge_objective
    noisiest = max(noise.sigma for noise in known.worlds[0][1].noises)
    plain = len(known.worlds) == 1 and objective.link.is_faultless
    if not plain or not 0 < noisiest < RoundSchedule.quiet:
        return 1
    spare = max(min(objective.sensors) - RoundSchedule.least_unfolded, 0) * objective.scheme.bits
    wanted = min(RoundSchedule.fold_noise / noisiest, RoundSchedule.most_folds)
    return 2 ** min(math.ceil(math.log2(wanted)), spare)


def _digits(folds: int, num_messages: int) -> list[Edges]:
    """Return the Gray code's groups. The first digit may not need all of its messages."""
    depth = math.ceil(math.log(folds, num_messages) - 1e-9)
    stretch = 2 * num_messages**depth / folds
    digits = gray_code(depth + 1, num_messages, depth)[:depth]
    return [
        digit.mapped(lambda x: x * stretch - 1).pruned(1 / folds - 1, 1 - 1 / folds, 0)
        for digit in digits
    ]


def _unfolded(edges: Edges, folds: int) -> Edges:
    """Return a fold's edges in every fold, mirrored by turns, and in one beyond each end."""
    own = edges.pruned(-1, 1, 0)
    positions, messages = [], [own.messages[-1:]]
    for fold in range(-1, folds + 1):
        turn = -1 if fold % 2 else 1
        positions.append((2 * fold + 1 + turn * own.positions[::turn]) / folds - 1)
        messages.append(own.messages[::turn][1:])
    return Edges(np.concatenate(positions), np.concatenate(messages))


def _spread_out(plan: RoundPlan, folds: int, digits: list[Edges]) -> tuple[Timetable, list[Edges]]:
    """Return the timetable and the edges for the whole range, from those for one fold."""
    local, skipped = plan.timetable, len(digits)
    kinds, count = local.kinds, len(local.codewords)
    waves = [_unfolded(edges, folds) for edges in plan.edges[: local.opening]]
    opening = whole_groups(skipped + plan.first, kinds)
    edges = digits + [waves[sensor % len(waves)] for sensor in range(opening - skipped)]
    # The middle codeword's answers stand for all.
    for table, kind in np.ndindex(local.tables, kinds):
        group = local.opening + (table * count + count // 2) * kinds + (kind - skipped) % kinds
        edges.append(plan.edges[group].mapped(lambda x: (x - local.codewords[count // 2]) / folds))
    codewords = centres(min(count * folds, MOST_CODEWORDS))
    steps = len(codewords) / folds / count
    rounds = [replace(x, start=x.start + skipped, span=round(x.span * steps)) for x in local.rounds]
    return Timetable(tuple(rounds), codewords, opening, kinds), edges


def train_zooming(
    s: Settings, known: AdditiveKnowledge, folds: int, checkpoint: Checkpoint
) -> tuple[ZoomingDesign, list[float]]:
    """Return the design, and the risk at each step towards its plan."""
    objective, [(_, world)] = known.edge_objective, known.believed
    noise, device = no_quieter(world, FINEST_NOISE).noise, objective.source.grid.device
    digits = _digits(folds, objective.scheme.num_messages)

    kinds = replace(noise.settings, scales=np.roll(world.scales, -len(digits)).tolist())
    fold = AdditiveWorld(UNIFORM, replace(noise, settings=kinds, sigma=noise.sigma * folds))
    source = reduce_knowledge([(1.0, fold)], replace(s, knowledge="model"), device)
    sensors = tuple(size - len(digits) for size in objective.sensors)
    within = replace(objective, source=source, sensors=sensors)
    broadcasts = min(s.feedback, min(sensors) - 1)
    plan, risks = plan_rounds(s, within, broadcasts, checkpoint, RoundSchedule.most_first)

    (timetable, edges), scale = _spread_out(plan, folds, digits), known.prior.scale
    first = [each.mapped(scale.to_user) for each in edges[: timetable.opening]]
    later = [each.mapped(lambda x: x * scale.half) for each in edges[timetable.opening :]]
    ends = [known.knots[0, [0, -1]], scale.half / folds * np.array([-1, 1])]
    lows, highs = np.repeat(ends, [len(first), len(later)], 0).T
    quantizer = Quantizer.of_edges(objective.scheme, first + later, lows, highs)
    rule, answers = laws_in(world, quantizer, timetable, max(s.k_f, *objective.sensors), device)
    design = ZoomingDesign(scale, quantizer, rule, timetable=timetable, answers=answers)
    return design, [risk / folds**2 for risk in risks]
