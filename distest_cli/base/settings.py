"""The typed form of conf/train.yaml: each key's type and range."""

import math
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal, get_args

from distest_cli.base.link import Channel, Link, in_series
from distest_cli.base.schema import Between

EstimatorName = Literal["ml", "map", "median"]  # the rules on a posterior other than its mean
Learned = Literal[
    "design",
    "network",
    "posterior",
    EstimatorName,
    "bound",
    "simulated",
    "means",
    "memoryless",
    "delta",
    "send_on_delta",
    "periodic",
]
# The baselines that need no training: those that send one bit, and as many as the design does.
OneBit = Literal["sqmlf", "sine_ml", "sine_clipped", "sine", "threshold"]
SameRate = Literal["uniform", "lloyd_max", "dithered"]
Baseline = Literal[OneBit, SameRate, "pcrlb", "innovations", "unquantized", "floor"]
Method = Literal[Learned, Baseline]
# The baselines that are stored with a design.
TRAINED = ("memoryless", "delta", "send_on_delta", "periodic", "own_cut")
ONE_BIT, SAME_RATE = get_args(OneBit), get_args(SameRate)
FIXED = (*ONE_BIT, *SAME_RATE)

ESTIMATORS, LEARNED, METHODS = get_args(EstimatorName), get_args(Learned), get_args(Method)
# The others are scored only when they are asked for.
USUAL = tuple(name for name in METHODS if name not in ("means", *ESTIMATORS))
MAX_SENSORS = 100_000
MAX_GROUPS = 256
MAX_REMEMBERING = 1000  # sensors: every reading of a design with memory has to be simulated
MAX_JOBS = 1000
MAX_BITS = 4  # at every step; a sensor that sends rarely may send a byte
MAX_SHARED = 2  # unknown arguments of a function: each multiplies the nodes
MAX_COMPONENTS, MAX_SIMULATED_COMPONENTS = 6, 3
SNR_STEP = 2.0  # dB between the levels that stand for a range of SNRs
MOST_SNR_LEVELS = 13  # each level costs a copy of the nodes
DEFAULT_SENSORS = (10, 25, 50, 100, 250, 500, 1000)

Sensors = Annotated[int, Between(1, MAX_SENSORS)]
Probability = Annotated[float, Between(0, 1)]
Decibels = Annotated[float, Between(-30, 200)]
Seed = Annotated[int, Between(0, 2**32 - 1)]
Threads = Annotated[int, Between(1, 256)]
Steps = Annotated[int, Between(1, 100_000)]
Width = Annotated[int, Between(1, 512)]
Value = Annotated[float, Between(-(10**15), 10**15)]
Shape = Annotated[float, Between(0.1, 100)]
Period = Annotated[float, Between(0, 10**15)]
Weight = Annotated[float, Between(1e-30, 1e30)]
SchemeName = Literal["binary", "parallel", "onehot"]
FusionName = Literal["posterior", "network", EstimatorName]
Metric = Literal["mse", "rmse", "db", "worst"]
KnowledgeName = Literal["samples", "noise", "model"]
PriorName = Literal["uniform", "gaussian", "beta"]
Gain = Annotated[float, Between(0.001, 1000)]
ADDITIVE, PATH_LOSS = "additive", "path_loss"
AUTO = "auto"  # the built-in design that the other keys choose
TRAINED_QUANTIZERS = ("network", "table")
ONE_SENSOR = "none"  # as data.sensor, or at its end: no other column tells sensors apart


def _listed(names: list[str] | str | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


@dataclass(frozen=True)
class Marginal:
    """The prior of one component."""

    kind: PriorName
    low: float
    high: float
    mean: float | None
    std: float | None
    a: float
    b: float


@dataclass(frozen=True)
class PriorSettings:
    """A list has an entry for each component of a vector; a number serves them all."""

    kind: PriorName
    low: list[Value] | Value
    high: list[Value] | Value
    mean: list[float] | float | None
    std: list[float] | float | None
    a: list[Shape] | Shape
    b: list[Shape] | Shape
    correlation: Annotated[float, Between(0, 0.99999)] = 0.0
    period: Period | None = None

    @property
    def wraps(self) -> bool:
        """Whether it is an angle for which the short way round can leave the range."""
        return any(0 < (self.period or 0) < 2 * (m.high - m.low) for m in self.marginals)

    @property
    def size(self) -> int:
        return max(len(x) if isinstance(x, list) else 1 for x in (self.low, self.high))

    @property
    def marginals(self) -> list[Marginal]:
        values = (getattr(self, each.name) for each in fields(Marginal))
        columns: list[Any] = [x if isinstance(x, list) else [x] * self.size for x in values]
        return [Marginal(*row) for row in zip(*columns, strict=True)]


@dataclass(frozen=True)
class NoiseSettings:
    kind: Literal["gaussian", "laplace", "uniform", "student_t"]
    dof: Annotated[float, Between(2.1, 1000)]
    scales: list[Gain] = field(hash=False)
    correlation: Annotated[float, Between(0, 0.99)] = 0.0


@dataclass(frozen=True)
class SensorSettings:
    kind: str
    args: dict[str, Any] = field(default_factory=dict)
    shared: dict[str, list[Value]] = field(default_factory=dict)

    @property
    def is_function(self) -> bool:
        return self.kind != ADDITIVE

    @property
    def is_users(self) -> bool:
        """Whether using it runs code that is not ours."""
        return self.kind not in (ADDITIVE, PATH_LOSS)


@dataclass(frozen=True)
class DesignSettings:
    kind: str = AUTO
    args: dict[str, Any] = field(default_factory=dict)

    @property
    def is_users(self) -> bool:
        return self.kind != AUTO


@dataclass(frozen=True)
class RobustSettings:
    snr_db: list[Decibels] | None
    sensors: list[Sensors] | None
    failure_prob: Annotated[float, Between(0, 0.99)]
    spike_prob: Probability
    flip_prob: Probability


@dataclass(frozen=True)
class NetworkSettings:
    layers: Annotated[int, Between(2, 10)]
    controller_width: Width
    fusion_width: Width


@dataclass(frozen=True)
class EvalSettings:
    sensors: list[Sensors] | None
    trials: Annotated[int, Between(0, 1_000_000)]
    most_readings: Annotated[int, Between(1, 10**11)] | None = None

    def trials_at(self, sensors: int) -> int:
        """Return the trials of the simulated row for so many sensors."""
        if self.most_readings is None:
            return self.trials
        return min(self.trials, max(2, self.most_readings // sensors))


@dataclass(frozen=True)
class TableFormat:
    """How to read a user's table; None means detect."""

    missing: list[str] | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class ColumnsFormat(TableFormat):
    readings: list[str] | None = None
    sensor: list[str] | str | None = None


@dataclass(frozen=True)
class Layout(ColumnsFormat):
    """How rows in one or several files become one row for each moment, one column a sensor."""

    join: list[str] | None = None
    every: str | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    zone: list[str] | str | None = None
    angles: list[str] | None = None
    hold: bool | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None

    @property
    def sensor_columns(self) -> list[str]:
        """The columns that together name each row's sensor."""
        return [name for name in _listed(self.sensor) if name != ONE_SENSOR]

    @property
    def is_told_of_sensors(self) -> bool:
        """Whether the user has said that nothing else tells sensors apart."""
        return ONE_SENSOR in _listed(self.sensor)

    @property
    def zones(self) -> list[str]:
        return _listed(self.zone)


@dataclass(frozen=True)
class TestData(Layout):
    path: list[str] | None = None
    truth: list[str] | str | None = None

    @property
    def truths(self) -> list[str]:
        return _listed(self.truth)


@dataclass(frozen=True)
class DataSettings(TestData):
    period: list[Period] | Period | None = None
    weights: list[Weight] | None = None
    use: list[str] | None = None

    @property
    def periods(self) -> list[float]:
        """Each component's period, or 0 if it is no angle."""
        listed = [self.period] if isinstance(self.period, float | int) else self.period
        return listed or [0.0] * len(self.truths)

    @property
    def weighting(self) -> list[float]:
        return self.weights or [1.0] * len(self.truths)

    @property
    def sensors(self) -> list[str]:
        """The names of a trained design's columns."""
        return self.use or self.readings or []


@dataclass(frozen=True)
class Conditions:
    """The laws and faults of one world of additive noise."""

    prior: PriorSettings
    noise: NoiseSettings
    snr_db: float | None
    spike_prob: float
    link: Link


@dataclass(frozen=True)
class Settings:
    """Everything that defines a run. With a table, k_s and k_f are 0 until it has been read."""

    scheme: SchemeName
    bits: Annotated[int, Between(1, 8)]
    snr_db: Decibels | None
    k_s: Sensors
    k_f: Sensors
    failure_prob: Probability
    spike_prob: Probability
    flip_prob: Probability
    knowledge: KnowledgeName
    recipe: Literal["fast", "paper"]
    schedule: Literal["sequential", "alternating"]
    quantizer: str
    groups: Annotated[int, Between(1, MAX_GROUPS)] | Literal["auto"]
    feedback: Annotated[int, Between(0, MAX_SENSORS - 1)]
    fusion: FusionName
    sensor: SensorSettings
    prior: PriorSettings
    noise: NoiseSettings
    robust: RobustSettings
    network: NetworkSettings
    samples: Annotated[int, Between(10, 10_000_000)]
    readings_per_sample: Annotated[int, Between(1, 10_000)]
    steps: Steps
    restarts: Annotated[int, Between(1, 100)]
    epochs: Steps
    batch_size: Annotated[int, Between(2, 10_000)]
    learning_rate: Annotated[float, Between(1e-12, 1e30)]
    rounds: Annotated[int, Between(1, 1000)]
    effort: Annotated[float, Between(0.01, 100)]
    eval: EvalSettings
    data: DataSettings
    seed: Seed
    device: str
    threads: Threads
    out: str | None
    memory: Literal["none", "fusion", "sensors", "auto"] = "none"
    design: DesignSettings = field(default_factory=DesignSettings)
    send_rate: Annotated[float, Between(0.0001, 1)] | None = None
    send_gap: Annotated[int, Between(1, 10_000)] = 1
    privacy: Annotated[float, Between(0.01, 20)] | None = None
    channel: Channel = field(default_factory=Channel)

    def private_flips(self, bits: int | None = None) -> float:
        """Return the chance that a sensor flips a bit. The bits of a message share ε equally."""
        return 1 / (1 + math.exp(self.privacy / (bits or self.bits))) if self.privacy else 0.0

    def _link(self, faults: "Settings | RobustSettings", bits: int | None = None) -> Link:
        flips = in_series(self.private_flips(bits), faults.flip_prob)
        return Link(faults.failure_prob, flips, self.channel)

    @property
    def link(self) -> Link:
        """The link over which a design is scored."""
        return self._link(self)

    @property
    def one_bit_link(self) -> Link:
        """That of the one-bit baselines, which spend all of ``privacy`` on their bit."""
        return self._link(self, bits=1)

    @property
    def expected_link(self) -> Link:
        """The link that training is told to expect."""
        return self._link(self.robust)

    @property
    def method(self) -> str:
        """The row of the metrics that belongs to the design as it is deployed."""
        return "design" if self.design.is_users else self.fusion

    @property
    def suits_gpu(self) -> bool:
        """Whether device=auto takes a GPU. Other work is small steps with a wait after each."""
        return self.recipe == "paper" or self.design.is_users

    @property
    def wanted_device(self) -> str:
        return "cpu" if self.device == "auto" and not self.suits_gpu else self.device

    @property
    def remembers(self) -> bool:
        """Whether rows are the steps of a time series, even if the design then forgets."""
        return self.memory != "none"

    @property
    def usual_sensors(self) -> int:
        return 250 if self.bits == 1 else 50

    @property
    def has_own_columns(self) -> bool:
        """Whether each sensor of a trained design is one column of its table."""
        return len(self.data.sensors) == self.k_f

    @property
    def eval_sensors(self) -> list[int]:
        fixed = self.sensor.kind == PATH_LOSS or self.prior.size > 1 or self.remembers
        fixed |= self.design.is_users
        return sorted(set(self.eval.sensors or (*(() if fixed else DEFAULT_SENSORS), self.k_f)))

    @property
    def quantizer_file(self) -> str | None:
        return None if self.quantizer in TRAINED_QUANTIZERS else self.quantizer

    @property
    def components(self) -> list[str]:
        """The names of the true value's components."""
        return self.data.truths or [str(number + 1) for number in range(self.prior.size)]

    @property
    def tested(self) -> Conditions:
        """The world in which a design is evaluated."""
        return Conditions(self.prior, self.noise, self.snr_db, self.spike_prob, self.link)

    @property
    def expected(self) -> list[Conditions]:
        """The worlds that training is told to expect: one for each level of a range of SNRs.

        They end before the channel, so that a stored design can be given another.
        """
        robust = self.robust
        snrs = [self.snr_db]
        if robust.snr_db:
            low, high = robust.snr_db
            gaps = min(math.ceil((high - low) / SNR_STEP), MOST_SNR_LEVELS - 1)
            snrs = [low + (high - low) / max(gaps, 1) * level for level in range(gaps + 1)]
        faults = (robust.spike_prob, self.expected_link.before_channel)
        return [Conditions(self.prior, self.noise, snr, *faults) for snr in snrs]

    def scaled(self, number: int) -> int:
        """Return a count of designs or of steps. Both are scaled, so the work goes as effort."""
        return math.ceil(number * math.sqrt(self.effort))
