"""The method of He, Li, Huang and Zhang (arXiv:2303.17241), whose equations are cited by number.

Read networks.py and then method.py, which has the losses and the schedule. literal.py trains as the
paper describes, and fast.py minimises the same losses on all the samples at once.
"""

from distest_cli.base.settings import Settings
from distest_cli.base.support import GROUPS, MODEL, NETWORK, PERIOD, RECIPE, ROBUST

CLASHES = {
    GROUPS: {NETWORK: "groups needs quantizer=table"},
    RECIPE: {
        ROBUST: "the robust keys need recipe=fast",
        PERIOD: "prior.period needs recipe=fast",
        MODEL: "recipe=paper needs knowledge=samples or noise",
    },
}


def cost(s: Settings) -> int:
    return 8 if s.recipe == "paper" else 0
