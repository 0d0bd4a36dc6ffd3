"""The tables of a fusion rule, as the C templates take them. A rule that is too large has none."""

from typing import Any

import numpy as np

from distest_cli.base.devices import array
from distest_cli.models.firmware import MOST_FUSION_BYTES, c_reals
from distest_cli.models.fusion import LinearFusion, PosteriorFusion


def posterior_tables(rule: PosteriorFusion) -> dict[str, Any] | None:
    law = rule.law
    # One row a node: θ, the variance within the node, the log prior, then log γ.
    parts = (law.nodes, rule.spread, law.weights.clamp_min(1e-300).log(), law.log_probs())
    table = np.column_stack([array(part) for part in parts])
    if 4 * table.size > MOST_FUSION_BYTES:
        return None
    log_prior, (gaps, variance) = array(parts[2]), rule.prior_shortfalls
    return {
        "rule": "posterior",
        "title": "posterior mean",
        "groups": rule.groups,
        "stack": 4 * law.groups * law.num_messages,
        "size": 4 * table.size,
        "coordinates": law.nodes[0].numel(),
        "nodes": len(table),
        "table": c_reals(table),
        "prior_mean": f"{(gaps + log_prior)[log_prior.argmax()]:.16e}",
        "prior_variance": f"{variance:.16e}",
        "most_shortfall": f"{gaps.max():.16e}",
        "tempering": f"{rule.tempering:.16e}",
    }


def linear_tables(rule: LinearFusion) -> dict[str, Any] | None:
    tables = {
        name: array(getattr(rule, name)) for name in ("mean", "covariance", "curve", "explained")
    }
    if (size := 8 * sum(table.size for table in tables.values())) > MOST_FUSION_BYTES:
        return None
    shape = {"groups": rule.groups, "coordinates": rule.coordinates, "points": rule.curve.shape[-1]}
    indicators = len(rule.mean) - rule.coordinates
    stack = 4 * (indicators + rule.groups) + (4 * 8 + 1) * indicators
    return (
        {"rule": "linear", "title": "linear rule", "size": size, "stack": stack}
        | shape
        | {name: c_reals(table, "double") for name, table in tables.items()}
    )
