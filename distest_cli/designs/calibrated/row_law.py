"""The risk of a smooth quantizer on a wide table. Rows count as they are: no independence."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from distest_cli.base.devices import tensor, tensor_like
from distest_cli.designs.calibrated.rules import MOST_PATTERNS
from distest_cli.designs.calibrated.task import Task
from distest_cli.search.optimisers import Loss
from distest_cli.sources.calibration.axis import POINTS, RankAxis
from distest_cli.sources.calibration.rows import Rows
from distest_cli.theory.law import flip_matrix

STEP_ENTRIES = 250_000  # rows × patterns, or rows × indicators, in one step
LEAST_ROWS = 1000  # in a step, whatever it costs
RIDGE = 1e-4
RARE_GAPS = 0.01  # a share of missing readings that is not worth designing for


def _pattern_risk(points: Tensor, probs: Tensor) -> Tensor:
    """Return the MSE of each pattern's mean, from probabilities [sensors, messages, rows]."""
    halves = []
    for part in probs.tensor_split(2):  # the sum over rows is then one matrix product
        joint = probs.new_ones(1, probs.shape[2])
        for sensor in part:
            joint = (joint[:, None] * sensor).flatten(0, 1)
        halves.append(joint)
    powers = pad(points.T, (0, 0, 1, 0), value=1.0)
    sums = (powers[:, None] * halves[1]) @ halves[0].T
    return (points.square().sum() - (sums[1:].square() / (sums[0] + 1e-6)).sum()) / len(points)


def _linear_risk(points: Tensor, probs: Tensor, lost: float) -> Tensor:
    """Return the MSE of the best linear estimate from the messages' indicators, with dither.

    A ``lost`` message's indicators are taken at their means, which acts as more dither.
    """
    ones = probs[:, 1:]
    mean = ones.mean(2)
    centred = (ones - mean[..., None]).flatten(0, 1)
    dither = torch.diag_embed(mean + RIDGE) - ones @ ones.mT / len(points)
    if lost:
        dither = dither + lost / (1 - lost) * (mean.diag_embed() - mean[..., None] * mean[:, None])
    gram = (centred @ centred.T / len(points) + torch.block_diag(*dither)).double()
    cross = (centred @ points / len(points)).double()
    return points.square().sum(1).mean() - (cross * torch.linalg.solve(gram, cross)).sum()


def row_risk(task: Task, axes: list[RankAxis], linear: bool, rows: Rows, most_rows: int) -> Loss:
    """Return the risk as a function of controls [groups, POINTS, controls].

    Sensor i reads column i. Fusion is a table of message patterns, or else ``linear``.
    """
    sensors, num_messages, groups = task.k_f, task.scheme.num_messages, len(axes)
    gaps = task.silence(float(np.isnan(rows.readings).mean()))
    with_gaps = not linear and gaps > RARE_GAPS and (num_messages + 1) ** sensors <= MOST_PATTERNS
    width = sensors * num_messages if linear else 4 * (num_messages + with_gaps) ** -(-sensors // 2)
    rows = rows.thinned(int(np.clip(STEP_ENTRIES // width, LEAST_ROWS, most_rows)))
    points = tensor(task.points(rows) - task.points(rows).mean(0), task.device).float()
    places = np.stack([axes[i % groups](column) for i, column in enumerate(task.filled(rows).T)])
    places = (places + 1) / 2 * (POINTS - 1)
    left = np.minimum(places.astype(np.int64), POINTS - 2)
    share = tensor((places - left).ravel(), task.device).float()
    cells = left + np.arange(sensors)[:, None] % groups * POINTS
    index = torch.from_numpy(cells.ravel()).to(task.device).expand(num_messages, -1)

    def risk(controls: Tensor) -> Tensor:
        table = task.scheme.message_probs(controls).flatten(0, 1).T
        if task.flip_prob:
            table = tensor_like(flip_matrix(num_messages, task.flip_prob), table) @ table
        probs = table.gather(1, index).lerp(table[:, 1:].gather(1, index), share)
        probs = probs.view(num_messages, sensors, -1).transpose(0, 1)
        if with_gaps:
            probs = pad(probs * (1 - gaps), (0, 0, 0, 1), value=gaps)
        if linear:
            return _linear_risk(points, probs, task.failure_prob)
        return _pattern_risk(points, probs)

    return risk
