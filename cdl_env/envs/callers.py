"""Guards against traps in other libraries. None of them tells an environment who is calling, so these read the stack.

No guard runs in an ordinary step, or does anything for another caller.
"""

import inspect
import warnings
from collections.abc import Hashable, Iterator
from types import FrameType
from typing import Any
from weakref import WeakKeyDictionary

from ..errors import InputError

#: The modules that step copies of an environment side by side.
_BATCHERS = (
    "gymnasium.vector.sync_vector_env",
    "gymnasium.vector.async_vector_env",
    "stable_baselines3.common.vec_env.dummy_vec_env",
    "stable_baselines3.common.vec_env.subproc_vec_env",
    "supersuit.aec_vector",
    "supersuit.vector.concat_vec_env",
    "supersuit.vector.multiproc_vec",
    "tianshou.env.venvs",
    "tianshou.env.worker.subproc",
    "torchrl.envs.batched_envs",
)
_REMEDY = "Leave the seed out of the copies and seed the whole batch, with envs.reset(seed=0), or in SB3 envs.seed(0)"
#: For each batch in this process, the copy that has taken each episode.
_TAKEN: WeakKeyDictionary[Any, dict[Hashable, int]] = WeakKeyDictionary()


def in_batch() -> bool:
    """Whether the caller steps this environment beside copies of it."""
    return any(_frames(*_BATCHERS))


def check_no_twin(copy: object, episode: Hashable) -> None:
    """Refuse a seeded episode that another copy in the batch has taken. Where that cannot be known, warn."""
    frames = list(_frames(*_BATCHERS))
    worker = next((frame for frame in frames if "self" not in frame.f_locals), None)
    if worker is None:
        twin = _TAKEN.setdefault(frames[-1].f_locals["self"], {}).setdefault(episode, id(copy)) != id(copy)
    else:  # the other copies are in other processes. Those that `make_vec` makes all have the same options
        maker, index = getattr(worker.f_locals.get("env_fn"), "fn", None), worker.f_locals.get("index")
        if not getattr(maker, "__qualname__", "").startswith("make_vec."):
            warnings.warn(f"seed: any copies that share it play the same markets and shocks. {_REMEDY}", stacklevel=2)
            return
        twin = bool(index)
    if twin:
        raise InputError(f"seed: these copies share it, so all would play the same markets and shocks. {_REMEDY}")


def merges_reset_into_step() -> bool:
    """Whether this is SuperSuit's automatic reset, which writes its infos over those of the last step."""
    return any(frame.f_code.co_name == "step" for frame in _frames("supersuit.vector.markov_vector_wrapper"))


def warn_of_unpaid_firms() -> None:
    """Tianshou credits a firm just after its own move, when the period has yet to be played."""
    if any(_frames("tianshou.env.pettingzoo_env")):
        warnings.warn(
            "Tianshou's PettingZooEnv gives every firm but the last a reward of 0, so they cannot learn. Train one "
            'firm on gymnasium.make("cdl_env/Pricing-v0"), or several on parallel_env() with a buffer for each',
            stacklevel=2,
        )


def warn_of_loose_bounds() -> None:
    """Two of SuperSuit's wrappers take the bounds of a space for the size of its values."""
    for frame in _frames("supersuit"):
        if frame.f_code.co_name in ("agent_indicator_v0", "normalize_obs_v0"):
            warnings.warn(
                f"SuperSuit's {frame.f_code.co_name} scales by the observation's bounds, and unscaled sales have a "
                "bound of 1e36, so a network cannot use the result. Make the environment with scaled=True",
                stacklevel=2,
            )


def _frames(*modules: str) -> Iterator[FrameType]:
    """The calls under way in these modules, innermost first."""
    frame = inspect.currentframe()
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith(modules) and not frame.f_code.co_name.startswith("<"):
            yield frame
        frame = frame.f_back
