"""Where tensors live and how many threads work on them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

from distest_cli.base.errors import InputError
from distest_cli.base.resolve import check_device_name

CPU = torch.device("cpu")


def pick_device(name: str, job: int = 0) -> torch.device:
    """Return the device called ``name``. Unnumbered GPUs are dealt out to jobs in turn."""
    check_device_name(name)
    gpus = 0 if name == "cpu" else torch.cuda.device_count()
    if name == "cpu" or (name == "auto" and not gpus):
        return CPU
    number = name.partition(":")[2]
    if not gpus or int(number or 0) >= gpus:
        raise InputError(f"device={name} is not available: found {gpus} CUDA devices; use auto")
    return torch.device("cuda", int(number) if number else job % gpus)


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
