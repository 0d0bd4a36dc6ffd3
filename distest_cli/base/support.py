"""What each problem supports, and which keys rule each other out.

A folder of designs/ adds the CLASHES of its own keys. The manual's table is made from them all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

from distest_cli.base.errors import InputError
from distest_cli.base.resources import defaults
from distest_cli.base.schema import flatten
from distest_cli.base.settings import ESTIMATORS, MAX_REMEMBERING, Settings


@dataclass(frozen=True, eq=False)
class Feature:
    """A row of the support table.

    ``used`` gives the key by which the settings ask for it, or else something false.
    """

    title: str
    used: Callable[[Settings], object]


def _changed(*keys: str) -> Callable[[Settings], str | None]:
    """Return a function that finds the first of these keys, or groups of keys, that was set."""
    usual = flatten(defaults("train"))
    under = {key: [name for name in usual if f"{name}.".startswith(f"{key}.")] for key in keys}

    def first(s: Settings) -> str | None:
        changed = (k for k in keys if any(attrgetter(n)(s) != usual[n] for n in under[k]))
        return next(changed, None)

    return first


def _memory_key(s: Settings) -> str:
    return "send_rate" if s.send_rate else f"memory={s.memory}"


def _papers_option(s: Settings) -> str | None:
    key = _changed_option(s) or ("fusion" if s.fusion == "network" else None)
    return key and f"{key}={getattr(s, key)}"


_changed_option = _changed("recipe", "schedule")

NOISE = Feature(
    "`snr_db`, `spike_prob`, `noise`, `knowledge`, `robust.snr_db`, `robust.spike_prob`",
    _changed("robust.snr_db", "snr_db", "spike_prob", "robust.spike_prob", "knowledge", "noise"),
)
SCALES = Feature("`noise.scales`", _changed("noise.scales"))
FUNCTION = Feature(
    "`sensor`, `sensor.args`", lambda s: (s.sensor.is_function or s.sensor.args) and "sensor"
)
SHARED = Feature("`sensor.shared`", lambda s: s.sensor.shared and "sensor.shared")
CORRELATED = Feature("`noise.correlation`", _changed("noise.correlation"))
PRIOR = Feature("`prior`", _changed("prior"))
FLEETS = Feature("`robust.sensors`", _changed("robust.sensors"))
ROBUST = Feature("`robust`", _changed("robust"))
VECTOR = Feature("A vector", lambda s: len(s.components) > 1)
ANGLE = Feature("`data.period`", lambda s: any(s.data.periods))
PERIOD = Feature(
    "`prior.period`",
    lambda s: s.prior.period and (s.prior.size > 1 or s.prior.wraps) and "prior.period",
)
GROUPS = Feature("`groups`", lambda s: s.groups != 1)
FEEDBACK = Feature("`feedback`", lambda s: s.feedback)
PAPERS = Feature("`recipe=paper`, `schedule=alternating`, `fusion=network`", _papers_option)
ESTIMATOR = Feature(
    "`fusion=ml`, `map`, `median`", lambda s: s.fusion in ESTIMATORS and f"fusion={s.fusion}"
)
VALIDATED = Feature("`data.path` or `memory`, in training", lambda s: s.data.path or s.remembers)
RECIPE = Feature("`recipe=paper`", lambda s: s.recipe == "paper")
COUNTS = Feature(
    "`eval.sensors` besides `k_f`", lambda s: s.k_f and s.eval.sensors not in (None, [s.k_f])
)
NETWORK = Feature("`quantizer=network`", lambda s: s.quantizer == "network")
TABLE = Feature("`quantizer=table`", lambda s: s.quantizer == "table")
GIVEN = Feature("`quantizer=FILE`", lambda s: s.quantizer_file)
MODEL = Feature("`knowledge=model`", lambda s: s.knowledge == "model")
MEMORY = Feature("`memory`, `send_rate`", lambda s: s.remembers and _memory_key(s))
DIFFERENCES = Feature(
    "`memory=sensors`, `send_rate`", lambda s: s.memory == "sensors" and _memory_key(s)
)
RARELY = Feature("`send_rate`", lambda s: s.send_rate)
FORCED = Feature(
    "`memory=fusion`, `memory=sensors`, `send_rate`",
    lambda s: s.memory in ("fusion", "sensors") and _memory_key(s),
)
STILL = Feature(
    "No `prior.correlation`, if simulated", lambda s: not (s.data.path or s.prior.correlation)
)
LATTICE = Feature("A simulated vector", lambda s: s.prior.size > 1)
SNRS = Feature("`robust.snr_db`", _changed("robust.snr_db"))
CROWD = Feature(f"Over {MAX_REMEMBERING:,} sensors", lambda s: s.k_f > MAX_REMEMBERING)
OWN = Feature("`design=FILE.py:NAME`", lambda s: s.design.is_users)
PRIVACY = Feature("`privacy`", lambda s: s.privacy)
CHANNEL = Feature("`channel`", lambda s: not s.channel.is_perfect and f"channel={s.channel.kind}")
MAC = Feature("`channel=mac`", lambda s: s.channel.kind == "mac")
BITS = Feature("`bits` over 1", lambda s: s.bits > 1)
NOISELESS = Feature("No `snr_db`, in training", lambda s: s.snr_db is None)


@dataclass(frozen=True, eq=False)
class Support:
    """A problem takes every feature but its ``refusals``, in which {key} and {s} are filled in.

    ``independent`` says that its sensors are taken as independent given the true value.
    """

    title: str
    independent: bool
    refusals: dict[Feature, str]


ONE_GROUP = "channel=mac adds all the bits up, so the sensors must be one group"
_OR_FLIPS = "; flip_prob and robust.flip_prob stand for hard decisions"
_NEEDS_FUNCTION = "needs sensor=path_loss or a function of your own"
_NEEDS_NETWORK = "{key} needs quantizer=network and no data.path"
_NEEDS_TABLE = "data.period needs data.path; a simulated angle has prior.period"
_NEEDS_COLUMNS = "a position or an angle needs each sensor's own column: leave k_f at {columns}"
_ONLY_SAMPLES = (
    "{key} describes additive noise and cannot go with sensor={s.sensor.kind}, "
    "which is known only through its samples"
)
_NEEDS_LONG = (
    "feedback cannot go with a wide table, whose sensors may share their errors; "
    "it needs a long one, with one sensor's readings in one column"
)
_OWN_COUNT = (
    "eval.sensors must be [{columns}] for this table's {columns} columns; "
    "set k_f to design for another number of sensors"
)
_MEASURED = dict.fromkeys(
    (FUNCTION, SHARED, NOISE, SCALES, CORRELATED, PRIOR, PERIOD, FLEETS),
    "{key} describes simulated sensors and cannot go with data.path",
) | dict.fromkeys((PAPERS, RECIPE), _NEEDS_NETWORK)
_MEASURED |= dict.fromkeys(
    (CHANNEL, MAC),
    "channel={s.channel.kind} needs a known law of the readings, not data.path" + _OR_FLIPS,
)
_NEEDS_SERIES = "{key} needs each sensor's own column, row after row: leave k_f at {columns}"
_POOLED = (
    _MEASURED
    | dict.fromkeys((VECTOR, ANGLE), _NEEDS_COLUMNS)
    | dict.fromkeys((MEMORY, DIFFERENCES, FORCED), _NEEDS_SERIES)
)

ADDITIVE = Support(
    "Additive noise",
    independent=True,
    refusals={
        FUNCTION: f"sensor.args {_NEEDS_FUNCTION}",
        SHARED: f"{{key}} {_NEEDS_FUNCTION}; for additive noise there is noise.correlation",
        VECTOR: f"a vector {_NEEDS_FUNCTION}",
        PERIOD: "{key} needs sensor=FILE.py:NAME, a function that says how a reading wraps",
        ANGLE: _NEEDS_TABLE,
    },
)
SAMPLED = Support(
    "A sensor function",
    independent=True,
    refusals={
        CORRELATED: "{key} describes additive noise; a function's shared errors are sensor.shared",
        NOISE: _ONLY_SAMPLES,
        SCALES: _ONLY_SAMPLES,
        ANGLE: _NEEDS_TABLE,
    },
)
WIDE = Support(
    "A wide table",
    independent=False,
    refusals=_MEASURED | {FEEDBACK: _NEEDS_LONG, COUNTS: _OWN_COUNT},
)
PROJECTED = Support(
    "A wide table, with another `k_f`", independent=True, refusals=_POOLED | {FEEDBACK: _NEEDS_LONG}
)
LONG = Support("A long table", independent=True, refusals=_POOLED)
PROBLEMS = (ADDITIVE, SAMPLED, WIDE, PROJECTED, LONG)

_OR_NONE = "; {without} lifts this"
CLASHES = {
    PERIOD: {LATTICE: "{key} needs a true value that is one number, not a vector"},
    MEMORY: {
        FEEDBACK: "{key} is for sensors with no downlink, and cannot go with feedback" + _OR_NONE,
        PAPERS: "{key} cannot go with the paper's recipe, schedule or fusion network" + _OR_NONE,
        LATTICE: "{key} needs one number, or else a table: a vector's motion is not simulated"
        + _OR_NONE,
        PERIOD: "{key} needs an angle from a table: a simulated one does not move" + _OR_NONE,
        SNRS: "{key} designs for one noise level, and cannot go with robust.snr_db" + _OR_NONE,
        FLEETS: "{key} designs for k_f sensors, and cannot go with robust.sensors" + _OR_NONE,
        COUNTS: "{key} designs for k_f sensors, so eval.sensors must be [{s.k_f}]" + _OR_NONE,
        CROWD: f"{{key}} simulates every reading, so k_f must be at most {MAX_REMEMBERING:,}"
        + _OR_NONE,
    },
    PAPERS: dict.fromkeys((TABLE, GIVEN), _NEEDS_NETWORK),
    CHANNEL: {
        LATTICE: "{key} needs a true value that is one number, not a vector" + _OR_FLIPS,
        FEEDBACK: "{key} serves one round, and cannot go with feedback" + _OR_FLIPS,
        MEMORY: "{key} serves one round, and cannot go with memory or send_rate" + _OR_NONE,
    },
    MAC: {
        BITS: "channel=mac adds one bit from each sensor, and cannot go with bits={s.bits}",
        PERIOD: "channel=mac cannot go with prior.period: one sum cannot go round a circle",
    },
    PRIVACY: {
        MEMORY: "privacy covers one message, and cannot go with memory or send_rate, whose many "
        "messages about one value add up to a larger ε",
        RECIPE: "privacy needs recipe=fast",
    },
}
_SHARING = {
    RECIPE: "{key} needs recipe=fast",
    MEMORY: "{key} cannot go with memory={s.memory}, which takes sensors as independent" + _OR_NONE,
}
# A design may still be evaluated without noise, or with errors that it was not told are shared.
TRAINING_CLASHES = {
    RECIPE: {
        CHANNEL: "recipe=paper has a perfect link; train without channel, and evaluate with it"
    },
    SHARED: _SHARING,
    CORRELATED: _SHARING | {NOISELESS: "{key} needs snr_db: without it there is no noise to share"},
    SCALES: {NOISELESS: "noise.scales needs snr_db: without it there is no noise to scale"},
    ESTIMATOR: {
        VALIDATED: "{key} needs a posterior, which a design from a table or with memory may lack; "
        "train without it, then give it to evaluate or estimate"
    },
    FORCED: {STILL: "{key} needs a true value that moves: set prior.correlation, such as 0.99"},
}


def support_of(s: Settings, long: bool = True) -> Support:
    """Return the problem that the settings pose, once any table is read and seen to be ``long``."""
    if not s.data.path:
        return SAMPLED if s.sensor.is_function else ADDITIVE
    return WIDE if s.has_own_columns else LONG if long else PROJECTED


def _refuse(s: Settings, refusals: dict[Feature, str], key: object = None) -> None:
    for feature, reason in refusals.items():
        if used := feature.used(s):
            without = "memory=none without send_rate" if s.send_rate else "memory=none"
            words = {"key": key or used, "columns": len(s.data.sensors), "without": without}
            raise InputError(reason.format(s=s, **words))


def check_clashes(s: Settings, clashes: dict[Feature, dict[Feature, str]]) -> None:
    for feature, refusals in clashes.items():
        if key := feature.used(s):
            _refuse(s, refusals, key)


def check_support(s: Settings, support: Support | None = None, training: bool = False) -> None:
    """Refuse what the problem does not support. Before a table is read, that is what none does."""
    check_clashes(s, CLASHES | TRAINING_CLASHES if training else CLASHES)
    _refuse(s, _MEASURED if s.data.path and not support else (support or support_of(s)).refusals)
