"""Helpers for PyTorch and Stable-Baselines3, which are optional and keep global state."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np

from ...errors import InputError


def require_rl(what: str) -> None:
    """Say how to install the ``rl`` extra, unless it is there. Imports nothing."""
    try:
        found = all(find_spec(name) for name in ("stable_baselines3", "torch"))
    except ImportError:
        found = False
    if not found:
        raise InputError(
            f"{what} needs Stable-Baselines3 and PyTorch. In the checkout, run: pip install '.[rl]'"
        )


def random_state() -> Any:
    """The state of the three global generators that Stable-Baselines3 draws from."""
    import torch

    return random.getstate(), np.random.get_state(), torch.get_rng_state()  # noqa: NPY002


def set_random_state(state: Any) -> None:
    """The reverse of ``random_state``."""
    import torch

    of_python, of_numpy, of_torch = state
    random.setstate(of_python)
    np.random.set_state(of_numpy)  # noqa: NPY002
    torch.set_rng_state(of_torch)


@contextmanager
def own_randomness() -> Iterator[None]:
    """Leave the global generators as they were, since building or loading a model reseeds them."""
    state = random_state()
    try:
        yield
    finally:
        set_random_state(state)


@contextmanager
def one_thread() -> Iterator[None]:
    """Small networks are fastest on one thread, and their sums then do not depend on the cores."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
