"""From changed keys to settings: the keys that follow from others, and the rules between them."""

import re
from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from typing import Annotated, Any

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.resources import defaults
from distest_cli.base.schema import ARGS, SHARED, Between, build, convert, flatten, is_open, merge
from distest_cli.base.settings import (
    ADDITIVE,
    AUTO,
    MAX_BITS,
    MAX_COMPONENTS,
    MAX_GROUPS,
    MAX_SHARED,
    MAX_SIMULATED_COMPONENTS,
    PATH_LOSS,
    TRAINED_QUANTIZERS,
    DataSettings,
    DesignSettings,
    Marginal,
    Sensors,
    SensorSettings,
    Settings,
)
from distest_cli.base.support import check_support

MAX_READINGS = {"fast": 2_000_000_000, "paper": 200_000_000}  # recipe=paper keeps them in memory
USUAL_TRIALS = 10_000  # of the simulated row: a standard error of about 1.5%
USUAL_READINGS = 200_000_000  # that one such row may draw: some seconds' work
MAX_SUMMED = 5000  # sensors in a shared slot: every sum is listed at every node
ROUNDED_PERIOD = 0.002  # by which a range may pass its period, as ±3.142 does 6.28
CONDITIONS = (
    "snr_db",
    "failure_prob",
    "spike_prob",
    "flip_prob",
    *(f"channel.{name}" for name in ("kind", "snr_db", "decisions")),
    "noise.kind",
    "noise.dof",
    "noise.scales",
    "noise.correlation",
    *(f"prior.{name}" for name in ("kind", "mean", "std", "a", "b", "correlation")),
    "sensor.kind",
    "eval.sensors",
    "eval.trials",
    "eval.most_readings",
    "fusion",
    "seed",
)
NO_CHANNEL = "channel.snr_db and channel.decisions need channel=awgn, rayleigh or mac"
FUNCTION = re.compile(r"(?P<place>.+):(?P<name>[^\W\d][\w.]*)")
FRAME = "<DataFrame>"  # stands in a config for a quantizer given from Python
PASSED = re.compile(r"<(function|class) .*>")  # stands in a config for code given from Python


def resolve(changes: Mapping[str, Any]) -> Settings:
    """Return checked settings: the defaults, then ``changes``, then the keys that follow."""
    data = merge(defaults("train"), changes)
    measured = data["data"]["path"] is not None
    if data["send_rate"] is not None:
        _require(
            data["memory"] in (None, "auto", "sensors"),
            f"send_rate needs both ends to remember, and cannot go with memory={data['memory']}",
        )
        data |= {"memory": "sensors", "bits": 8 if data["bits"] is None else data["bits"]}
    elif isinstance(bits := data["bits"], int | float) and bits > MAX_BITS:
        raise InputError(
            f"bits must be a whole number from 1 to {MAX_BITS}, got {bits}; "
            "send_rate allows up to 8"
        )
    if data["scheme"] is None:
        data["scheme"] = "binary" if data["bits"] in (None, 1) else "onehot"
    if data["bits"] is None:
        data["bits"] = 1 if data["scheme"] == "binary" else 2
    moves = data["prior"]["correlation"] not in (0, None)
    if data["memory"] is None:
        data["memory"] = "auto" if moves else "none"
    if data["groups"] is None:
        # Memory is to be held against the best design without it, unless the paper's is asked for.
        papers = any(data[key] != defaults("train")[key] for key in ("recipe", "schedule"))
        papers |= data["fusion"] == "network"
        searched = moves and data["quantizer"] in (None, "table") and not papers
        data["groups"] = "auto" if data["feedback"] or searched else 1
    if data["quantizer"] is None:
        bounds = [data["prior"][end] for end in ("low", "high")]
        vector = any(isinstance(ends, list) and len(ends) > 1 for ends in bounds)
        searched = measured or vector or data["feedback"] or data["groups"] != 1
        data["quantizer"] = "table" if searched else "network"
    if (channel := data["channel"])["kind"] is None:
        _require(channel == defaults("train")["channel"], NO_CHANNEL)
        channel["kind"] = "perfect"
    if data["eval"]["trials"] is None:
        data["eval"]["trials"] = USUAL_TRIALS
        data["eval"]["most_readings"] = data["eval"]["most_readings"] or USUAL_READINGS
    if total := convert(Annotated[int, Between(1)] | None, data.pop("total_bits"), "total_bits"):
        _require(data["k"] is None, "total_bits sets k, so give only one of them")
        bits = convert(Annotated[int, Between(1, 8)], data["bits"], "bits")
        data["k"] = convert(Sensors, total // bits, "total_bits over bits")
        scored = convert(list[Sensors] | None, data["eval"]["sensors"], "eval.sensors")
        _require(
            not scored or data["k"] in scored,
            f"total_bits={total} gives K = {data['k']} with bits={bits}, which eval.sensors lacks",
        )
    if k := convert(Sensors | None, data.pop("k"), "k"):
        data |= {key: k for key in ("k_s", "k_f") if data[key] is None}
        _require(k in (data["k_s"], data["k_f"]), f"k={k} has no effect beside both k_s and k_f")
    given = [data[key] for key in ("k_s", "k_f") if data[key] is not None]
    # Without a fusion network there is one stage, so one count stands for both.
    one_stage = measured or data["quantizer"] != "network" or data["design"]["kind"] != AUTO
    usual = 250 if data["bits"] == 1 else 50
    if placed := data["sensor"]["kind"] == PATH_LOSS:  # its sensors are so many places
        positions = flatten(data).get(f"{ARGS}.positions")
        usual = len(positions) if isinstance(positions, list) and positions else usual
    usual = given[0] if given and (one_stage or placed) else usual
    data |= {key: usual for key in ("k_s", "k_f") if data[key] is None}
    settings = build(Settings, data)
    if settings.robust.snr_db and settings.snr_db is None:
        span = settings.robust.snr_db
        settings = replace(settings, snr_db=sum(span) / len(span))
    _check_world(settings)
    _check_design(settings)
    _check_channel(settings)
    _check_sensor(settings)
    _check_data(settings)
    if measured and not given:
        settings = replace(settings, k_s=0, k_f=0)
    check_support(settings)
    if settings.k_f:
        check_sizes(settings)
    return settings


def under_conditions(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Return ``settings`` with other evaluation conditions; what training fixed cannot change."""
    short = ("noise", "sensor", "prior", "channel")
    changes = {f"{key}.kind" if key in short else key: v for key, v in flatten(changes).items()}
    for key in changes:
        if key.startswith("sensor.") and not settings.sensor.is_function:
            raise InputError(f"{key} needs a design that was trained for a sensor function")
        if key not in CONDITIONS and not (is_open(key) and key.startswith("sensor.")):
            raise InputError(f'"{key}" is not a condition of evaluation{suggest(key, CONDITIONS)}')
    if settings.channel.is_perfect and "channel.kind" not in changes:
        _require(not any(key.startswith("channel.") for key in changes), NO_CHANNEL)
    if changes.get("channel.kind") == "mac":  # which has no use for the decisions of training
        changes = {"channel.decisions": "soft"} | changes
    if "eval.trials" in changes:  # trials that are asked for are all run
        changes = {"eval.most_readings": None} | changes
    keys = {key: vars(x) if is_dataclass(x) else x for key, x in vars(settings).items()}
    # An argument is either given or unknown, and what is asked for here decides which.
    keys["sensor"] = {"kind": settings.sensor.kind} | {
        part: {name: x for name, x in own.items() if f"{other}.{name}" not in changes}
        for part, own, other in (
            ("args", settings.sensor.args, SHARED),
            ("shared", settings.sensor.shared, ARGS),
        )
    }
    merged = merge(keys, changes)
    tested = resolve(merged)
    _require(
        tested.sensor.is_function == settings.sensor.is_function,
        "sensor must name a function, as in training",
    )
    # Asked for here, no noise means no noise, even for a design trained over a range of SNRs.
    return replace(tested, snr_db=None) if merged["snr_db"] is None else tested


def _require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def check_device_name(name: str) -> None:
    _require(
        re.fullmatch(r"auto|cpu|cuda(:\d+)?", name),
        f"device must be auto, cpu, cuda or cuda:N, got {name!r}",
    )


def _check_design(s: Settings) -> None:
    _check_code("design", s.design, AUTO)
    _require(not s.send_rate or s.bits > 1, "send_rate needs bits from 2 to 8, got 1")
    _require(bool(s.send_rate) or s.send_gap == 1, "send_gap needs send_rate")
    _require(
        s.scheme != "binary" or s.bits == 1,
        f"scheme=binary sends 1 bit, got bits={s.bits}; use scheme=onehot or scheme=parallel",
    )
    if not (s.quantizer in (*TRAINED_QUANTIZERS, FRAME) or re.search(r"[./\\]", s.quantizer)):
        got = f"got {s.quantizer!r}{suggest(s.quantizer, TRAINED_QUANTIZERS)}"
        raise InputError(f"quantizer must be one of network, table or FILE.csv, {got}")
    budget = "epochs" if s.recipe == "paper" else "steps"
    _require(
        s.schedule == "sequential" or s.rounds <= getattr(s, budget),
        f"rounds must be at most {budget}={getattr(s, budget)}, got {s.rounds}",
    )
    most = MAX_READINGS[s.recipe]
    _require(
        s.samples * s.readings_per_sample <= most,
        f"samples × readings_per_sample must be at most {most:,} with recipe={s.recipe}; "
        f"samples={most // s.readings_per_sample} would fit",
    )
    check_device_name(s.device)
    _require(
        s.eval.sensors is None or 1 <= len(s.eval.sensors) <= 1000,
        "eval.sensors must list from 1 to 1,000 sensor counts",
    )
    _require(s.eval.trials != 1, "eval.trials must be 0 or at least 2, got 1")


def _check_channel(s: Settings) -> None:
    channel = s.channel
    _require(
        channel.is_perfect or channel.snr_db is not None,
        f"channel={channel.kind} needs channel.snr_db, the link's E_b / N_0 in dB",
    )
    if channel.kind == "mac":
        most = max(s.k_s, *s.eval_sensors, s.k_f, *s.robust.sensors or ())
        _require(
            most <= MAX_SUMMED, f"channel=mac takes a k or eval.sensors of at most {MAX_SUMMED:,}"
        )
        _require(
            channel.decisions == "soft",
            "channel=mac delivers one sum, and no bits to decide; leave channel.decisions out",
        )
        _require(
            not s.design.is_users or s.eval_sensors == [s.k_f],
            f"channel=mac does not tell a class how many sensors sent, so eval.sensors must be "
            f"[{s.k_f}]; train it for each k",
        )


def check_sizes(s: Settings) -> None:
    """Refuse more groups or rounds than there are sensors."""
    fewest = min(s.k_f, (s.robust.sensors or [s.k_s])[0])
    _require(
        s.feedback < fewest,
        f"feedback must be at most {fewest - 1}, so that each round has one of the {fewest} "
        f"sensors; got {s.feedback}",
    )
    _require(
        s.groups == "auto" or s.groups <= s.k_s,
        f"groups must be at most k_s={s.k_s}, got {s.groups}",
    )


def _check_marginal(prior: Marginal) -> None:
    width = prior.high - prior.low
    _require(
        width > 1e-9 * max(abs(prior.low), abs(prior.high), 1e-30),
        f"prior.high must be clearly above prior.low, got {prior.low:g} and {prior.high:g}",
    )
    _require(
        prior.mean is None or prior.low <= prior.mean <= prior.high,
        f"prior.mean must lie from prior.low to prior.high, got {prior.mean}",
    )
    _require(
        prior.std is None or width / 50 <= prior.std <= width * 1000,
        f"prior.std must be from {width / 50:g} to {width * 1000:g} on this range, "
        f"got {prior.std}; move prior.low and prior.high to suit it",
    )


def _check_world(s: Settings) -> None:
    size = s.prior.size
    _require(
        1 <= size <= MAX_SIMULATED_COMPONENTS,
        f"prior.low and prior.high must list 1 to {MAX_SIMULATED_COMPONENTS} values, got {size}",
    )
    for key, values in vars(s.prior).items():
        _require(
            not isinstance(values, list) or len(values) == size,
            f"prior.{key} must be one number, or one for each of the {size} components that "
            f"prior.low and prior.high give, got {values}",
        )
    for marginal in s.prior.marginals:
        _check_marginal(marginal)
    if (period := s.prior.period) and size == 1:
        width = s.prior.marginals[0].high - s.prior.marginals[0].low
        _require(
            width <= period * (1 + ROUNDED_PERIOD),
            f"prior.low and prior.high must be at most prior.period={period:g} apart, "
            f"got {width:g}",
        )
    _require(
        1 <= len(s.noise.scales) <= MAX_GROUPS, f"noise.scales must list 1 to {MAX_GROUPS} values"
    )
    for key in ("snr_db", "sensors"):
        span = getattr(s.robust, key)
        _require(
            span is None or (len(span) == 2 and span[0] <= span[1]),
            f"robust.{key} must be a range [low,high], got {span}",
        )


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_plain(item) for key, item in value.items())
    if isinstance(value, list):
        return all(map(_is_plain, value))
    return value is None or type(value) in (bool, int, float, str)


def _check_code(key: str, named: SensorSettings | DesignSettings, *built_in: str) -> None:
    """Check a key that names one of ours or a user's code, and the arguments for that code."""
    if not ((kind := named.kind) in built_in or FUNCTION.fullmatch(kind) or PASSED.fullmatch(kind)):
        hint = f"; write {kind}:NAME" if kind.endswith(".py") else suggest(kind, built_in)
        forms = f"{', '.join(built_in)}, FILE.py:NAME or package.module:NAME"
        raise InputError(f"{key} must be {forms}, got {kind!r}{hint}")
    for name, value in named.args.items():
        way = "functools.partial" if key == "sensor" else "a subclass"
        _require(
            _is_plain(value),
            f"{key}.args.{name} must be numbers, text or lists, got {type(value).__name__}; "
            f"bind anything else with {way}",
        )


def _check_sensor(s: Settings) -> None:
    _check_code("sensor", s.sensor, ADDITIVE, PATH_LOSS)
    shared = s.sensor.shared
    _require(
        len(shared) <= MAX_SHARED,
        f"{SHARED} takes at most {MAX_SHARED} arguments, got {', '.join(shared)}",
    )
    for name, span in shared.items():
        _require(
            len(span) == 2 and span[0] < span[1],
            f"{SHARED}.{name} must be a range [low,high] with low under high, got {span}",
        )
        _require(
            name not in s.sensor.args,
            f"{ARGS}.{name} gives a value that {SHARED}.{name} says is unknown; keep one of them",
        )


def _check_data(s: Settings) -> None:
    data = s.data
    if replace(data, hold=data.hold or None) == DataSettings():
        return
    for key in ("path", "truth", "readings"):
        _require(getattr(data, key), f"data.{key} is required to train from a table")
    size = len(data.truths)
    _require(size <= MAX_COMPONENTS, f"data.truth must name at most {MAX_COMPONENTS} columns")
    _require(len(set(data.truths)) == size, "data.truth names a column twice")
    _require(
        len(data.periods) == size,
        f"data.period must give one period for each of the {size} truths, with 0 for no angle",
    )
    _require(
        len(data.weighting) == size,
        f"data.weights must give one weight for each of the {size} truths",
    )
    _require(size > 1 or not data.weights, "data.weights needs several columns in data.truth")
