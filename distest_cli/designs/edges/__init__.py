"""Quantizers that are searched directly: edges for groups and vectors, and smooth tables."""

from distest_cli.base.settings import Settings
from distest_cli.base.support import GROUPS, MAC, ONE_GROUP

CLASHES = {GROUPS: {MAC: ONE_GROUP + ", not groups={s.groups}"}}


def cost(s: Settings) -> int:
    if s.robust.snr_db or s.prior.size > 1 or (s.groups == 1 and s.effort >= 1):
        return 8
    return 2 if s.groups == 1 or s.feedback or len(s.noise.scales) > 1 else 0
