"""A design that a user writes: any class with ``encode`` and ``estimate``, or with the two ends."""

from distest_cli.base.support import ESTIMATOR, GIVEN, OWN, PAPERS, RARELY

CLASHES = {
    OWN: {
        PAPERS: "a design of your own cannot take the paper's recipe, schedule or fusion network",
        ESTIMATOR: "a design of your own has its own rule, and cannot take fusion={s.fusion}",
        RARELY: "a design of your own sends at every step, and cannot take send_rate",
        GIVEN: "a design of your own has its own encoder, and cannot take quantizer={s.quantizer}",
    }
}
