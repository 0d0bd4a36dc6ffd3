"""Where tensors live and how many threads work on them."""

import ctypes
import math
import multiprocessing
import os
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

from distest_cli.base.errors import InputError
from distest_cli.base.progress import say_once
from distest_cli.base.resolve import check_device_name

Values = TypeVar("Values", np.ndarray, Tensor)
CPU = torch.device("cpu")
LOG2_E = math.log2(math.e)


@cache
def _fault(device: torch.device) -> str | None:
    """Return why a GPU cannot work, if so. It is counted even when its driver is too old."""
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # read at the first product
    try:
        with warnings.catch_warnings(action="ignore"):
            ones = torch.ones(2, 2, dtype=torch.float64, device=device)
            total = float((ones @ ones).log2().sum())
    except Exception as error:  # torch has a different kind for each cause
        return (str(error).strip() or type(error).__name__).splitlines()[0]
    return None if total == 4 else "a small sum came out wrong"


def _gpus(name: str) -> list[torch.device]:
    """Return the GPUs that a value of ``device`` allows. Counting them opens no CUDA context."""
    check_device_name(name)
    count, number = 0 if name == "cpu" else torch.cuda.device_count(), name.partition(":")[2]
    if name.startswith("cuda") and int(number or 0) >= count:
        raise InputError(f"device={name} is not available: found {count} CUDA devices; use auto")
    return [torch.device("cuda", index) for index in ([int(number)] if number else range(count))]


def _give_up(name: str, fault: str) -> None:
    if name != "auto":
        raise InputError(f"device={name} cannot be used ({fault}); use device=cpu")
    say_once(f"using the CPU, since a GPU cannot be used ({fault}); device=cpu skips this check")


def pick_device(name: str, job: int = 0) -> torch.device:
    """Return the device called ``name``. Unnumbered GPUs are dealt out to jobs in turn."""
    if not (gpus := _gpus(name)):
        return CPU
    if fault := _fault(device := gpus[job % len(gpus)]):
        _give_up(name, fault)
        return CPU
    return device


def probed_apart(name: str) -> str:
    """Return the name with auto settled. Another process tries the GPUs, and takes its contexts."""
    if not (gpus := _gpus(name)):
        return "cpu"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart:
        fault = next(filter(None, apart.map(_fault, gpus)), None)
    if fault:
        _give_up(name, fault)
        return "cpu"
    return "cuda" if name == "auto" else name


def is_remote(values: Tensor) -> bool:
    """Say whether the host must wait for a device to read these values.

    Skipping negligible work pays on a CPU. On a GPU, each look at what to skip is such a wait.
    """
    return values.device.type != "cpu"


def release_memory() -> None:
    """Hand freed memory back to the system. glibc keeps it, and maps large arrays beside it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextmanager
def working_on(device: torch.device, threads: int) -> Iterator[None]:
    """Fix the order of sums, as far as torch can: CUDA's usual scatters add in any order.

    Gradients are on, even if the caller has turned them off.
    """
    with thread_limit(threads), torch.inference_mode(False), torch.enable_grad():
        if device.type != "cuda" or torch.are_deterministic_algorithms_enabled():
            yield
            return
        torch.use_deterministic_algorithms(True, warn_only=True)
        try:
            yield
        finally:
            torch.use_deterministic_algorithms(False)


@contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    """Give torch ``threads`` threads and other libraries one: sums depend on the count."""
    before = torch.get_num_threads()
    with threadpool_limits(1, user_api="blas"):
        torch.set_num_threads(threads)
        try:
            yield
        finally:
            torch.set_num_threads(before)


def tensor(values: Any, device: torch.device) -> Tensor:
    """Return ``values`` in float64 on ``device``."""
    return torch.as_tensor(values, dtype=torch.float64, device=device)


def tensor_like(values: Any, other: Tensor) -> Tensor:
    """Return ``values`` with the type and device of ``other``."""
    return torch.as_tensor(values, dtype=other.dtype, device=other.device)


def array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().numpy()


def running_total(values: Tensor, dim: int) -> Tensor:
    """Return the cumulative sum, taken on the CPU: not every torch has a repeatable one on CUDA."""
    return values.cpu().cumsum(dim).to(values.device)


def floored_exp(logs: Tensor, floor: float) -> Tensor:
    """Overwrite ``logs`` with exp(max(logs, floor)), and return it.

    The floor keeps clear of denormal numbers, which are very slow. Base 2 is used because torch
    leaves exp to MKL, which takes three times as long on AMD processors.
    """
    return logs.mul_(LOG2_E).clamp_min_(floor * LOG2_E).exp2_()
