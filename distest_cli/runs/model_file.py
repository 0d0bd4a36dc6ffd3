"""model.safetensors: a design as named arrays of numbers, so that loading runs nothing."""

from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.numpy import load, save

from distest_cli.base.devices import array, tensor
from distest_cli.base.errors import InputError
from distest_cli.base.methods import RIVALS
from distest_cli.base.settings import Settings
from distest_cli.models.design import Design
from distest_cli.models.differences import DifferenceDesign
from distest_cli.models.feedback import FeedbackDesign
from distest_cli.models.filter import FilterDesign
from distest_cli.models.fusion import Fusion, LinearFusion, NetworkFusion, PosteriorFusion
from distest_cli.models.network import Network
from distest_cli.models.one_round import OneRoundDesign
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.scheme import Scheme
from distest_cli.models.zooming import ZoomingDesign
from distest_cli.sources.calibration.rows import Rows
from distest_cli.sources.calibration.time_series import TimeSeries
from distest_cli.sources.prior import Scale
from distest_cli.sources.space import Space
from distest_cli.theory.law import MessageLaw

# A design is of the first kind whose mark is there.
KINDS: list[type[Design]] = [
    DifferenceDesign,
    FilterDesign,
    ZoomingDesign,
    FeedbackDesign,
    OneRoundDesign,
]
LAW = ("nodes", "weights", "probs")
LINEAR = ("mean", "covariance", "curve")
BASELINE, RIVAL = "baseline.", "rival."  # before the names of such a design's arrays
HOLDOUT = "holdout."


def _arrays(design: Design) -> dict[str, np.ndarray]:
    rule, scale = design.posterior, design.scale
    arrays = {
        "quantizer.knots": np.stack(design.quantizer.knots),
        "quantizer.controls": np.stack(design.quantizer.controls),
    }
    if isinstance(scale, Scale):
        arrays["scale"] = np.array([scale.centre, scale.half])
    else:
        arrays["space"] = np.stack([scale.centres, scale.periods, scale.weights])
        arrays["space.half"] = np.array([scale.half])
    if isinstance(rule, LinearFusion):
        arrays |= {f"linear.{name}": array(getattr(rule, name)) for name in LINEAR}
    elif isinstance(rule, PosteriorFusion):
        arrays |= {f"posterior.{name}": array(getattr(rule.law, name)) for name in LAW}
        arrays |= {
            "posterior.spread": array(rule.spread),
            "posterior.doubt": np.array([rule.tempering]),
        }
    if design.network:
        arrays["fusion.weights"] = array(design.network.weights)
        arrays["fusion.prior_mean"] = np.atleast_1d(design.network.prior_mean)
    if design.controller is not None:
        arrays["controller.weights"] = array(design.controller)
    if design.variance_calibration < 1:
        arrays["tightening"] = np.array([design.variance_calibration])
    if design.baseline:
        arrays |= {BASELINE + name: values for name, values in _arrays(design.baseline).items()}
    for method, rival in design.rivals.items():
        arrays |= {f"{RIVAL}{method}.{name}": values for name, values in _arrays(rival).items()}
    return arrays | design.own_arrays()


def _under(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}


def design_bytes(design: Design, holdout: Rows | None = None) -> bytes:
    arrays = _arrays(design)
    if holdout is not None:
        arrays |= {HOLDOUT + name: values for name, values in vars(holdout).items()}
    return save({name: np.ascontiguousarray(values) for name, values in arrays.items()})


def load_design(path: Path, settings: Settings, device: torch.device) -> tuple[Design, Rows | None]:
    """Return the design and, for a measured one, its held-out rows."""
    try:
        arrays = load(path.read_bytes())
        design = _design(arrays, settings, device)
        # Arrays of the wrong shape or with impossible values fail here, not in the user's work.
        sensors = settings.k_f if design.remembers else design.opening.groups
        messages = design.encode(*np.zeros((2, 1, sensors)))
        controls = arrays["quantizer.controls"]
        if not (
            np.isfinite(design.estimate(messages, "network")).all()
            and (abs(controls - 0.5) < 0.501).all()
        ):
            raise ValueError("impossible values")
        held = _under(HOLDOUT, arrays)
        holdout = (TimeSeries if "afresh" in held else Rows)(**held) if settings.data.path else None
    except (SafetensorError, KeyError, ValueError, IndexError, RuntimeError, TypeError) as error:
        raise InputError(f"{path} is damaged, or does not belong to this config.yaml") from error
    return design, holdout


def _design(arrays: dict[str, np.ndarray], settings: Settings, device: torch.device) -> Design:
    scheme = Scheme(settings.scheme, settings.bits)
    tensors = {name: tensor(values, device) for name, values in arrays.items()}
    rule: Fusion | None = None  # unless the kind stores one of its own
    if "linear.mean" in arrays:
        rule = LinearFusion(settings.k_f, *(tensors[f"linear.{name}"] for name in LINEAR))
    elif "readout.weights" not in arrays:
        nodes, weights, probs = (tensors[f"posterior.{name}"] for name in LAW)
        law = MessageLaw(nodes, weights, probs)
        rule = PosteriorFusion(law, tensors["posterior.spread"], arrays["posterior.doubt"].item())
    network = None
    if "fusion.weights" in arrays:
        mean, kinds = arrays["fusion.prior_mean"], len(arrays["quantizer.knots"])
        shape = Network.fusion(scheme, settings.network, kinds, len(mean))
        network = NetworkFusion(scheme, shape, tensors["fusion.weights"], mean.squeeze().tolist())
    quantizer = Quantizer(
        scheme, list(arrays["quantizer.knots"]), list(arrays["quantizer.controls"])
    )
    scale: Scale | Space
    if "space" in arrays:
        centres, periods, weights = arrays["space"]
        scale = Space(centres, periods, weights, arrays["space.half"].item())
    else:
        scale = Scale(*arrays["scale"].tolist())
    baseline = _under(BASELINE, arrays)
    rivals = {method: _under(f"{RIVAL}{method}.", arrays) for method in RIVALS}
    return next(kind for kind in KINDS if kind.MARK in arrays).restored(
        arrays,
        quantizer=quantizer,
        scale=scale,
        posterior=rule,
        network=network,
        controller=tensors.get("controller.weights"),
        baseline=_design(baseline, settings, device) if baseline else None,
        rivals={method: _design(x, settings, device) for method, x in rivals.items() if x},
        variance_calibration=arrays.get("tightening", np.ones(1)).item(),
    )
