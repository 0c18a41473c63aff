"""Finding our environment under other libraries' wrappers, and judging those wrappers by their classes."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from gymnasium import RewardWrapper
from gymnasium.vector import AsyncVectorEnv

from ..envs.interface import EnvSetup
from ..errors import InputError

#: The attributes in which the libraries' wrappers keep what they wrap: one environment, or a list of copies.
_INSIDE = ("env", "venv", "par_env", "aec_env", "_env", "envs", "vec_envs", "workers")
#: Each package's classes that pass observations and actions on as they are. A subclass of one is unknown.
_PASSTHROUGH = {
    "cdl_env": "PricingEnv PricingVecEnv SeatEnv SeatVectorEnv TurnBasedEnv",
    "gymnasium": "ArrayConversion AsyncVectorEnv Autoreset ClipAction ClipReward DictInfoToList DtypeObservation "
    "FlattenObservation HumanRendering NormalizeReward NumpyToTorch OrderEnforcing PassiveEnvChecker "
    "RecordEpisodeStatistics RecordVideo RenderCollection SyncVectorEnv TimeLimit TransformReward",
    "stable_baselines3": "DummyVecEnv Monitor SubprocVecEnv VecCheckNan VecMonitor VecVideoRecorder",
    "sb3_contrib": "ActionMasker",
    "pettingzoo": "AssertOutOfBoundsWrapper ClipOutOfBoundsWrapper OrderEnforcingWrapper aec_to_parallel_wrapper "
    "parallel_to_aec_wrapper",
    "supersuit": "ConcatVecEnv MarkovVectorEnv SB3VecEnvWrapper aec_reward_lambda",
    "ray": "ParallelPettingZooEnv PettingZooEnv",
    "tianshou": "DummyEnvWorker DummyVectorEnv PettingZooEnv",
    "torchrl": "GymEnv GymWrapper PettingZooWrapper",
}
#: The classes whose job is to change observations or actions. Their subclasses are refused too.
_CHANGING = {
    "gymnasium": "ActionWrapper FrameStackObservation ObservationWrapper VectorActionWrapper VectorObservationWrapper",
    "stable_baselines3": "VecFrameStack VecNormalize",
}


def layers(env: Any) -> list[Any]:
    """List an environment and all that it wraps in this process, outermost first, with every copy in a batch."""
    if hasattr(type(env), "cdl_setup"):
        return [env]
    own = getattr(env, "__dict__", {})  # wrappers forward attributes, so getattr could skip a layer
    inside = next((own[name] for name in _INSIDE if own.get(name) is not None), None)
    if inside is None:
        inside = getattr(env, "base_env", [])  # TorchRL's TransformedEnv
    copies = inside if isinstance(inside, list | tuple) else [inside]
    return [env, *(layer for copy in copies for layer in layers(copy))]


def env_setup(env: Any) -> EnvSetup:
    """Find the set-up of one of our environments, however it is wrapped or copied, in this process or in others."""
    found = [layer.cdl_setup for layer in layers(env) if hasattr(type(layer), "cdl_setup")]
    for call in filter(None, map(_remote_call, layers(env))):
        if all(
            call("has_wrapper_attr", "cdl_setup")
        ):  # asking for a missing attribute would end the process
            found += call("get_wrapper_attr", "cdl_setup")
    if not found:
        raise InputError(
            f"env: found none of cdl_env's environments in this {type(env).__name__}. Pass the one that you "
            "trained on. If a library has moved it to other processes, pass the one that you gave the library"
        )
    if any(replace(other, periods_played=found[0].periods_played) != found[0] for other in found):
        raise InputError(
            "env: its copies differ in their observations, actions or seats. Pass one of them"
        )
    return replace(found[0], periods_played=sum(setup.periods_played for setup in found))


def check_wrappers(env: Any, remedy: str, allowed: Collection[Any] = ()) -> None:
    """Refuse a wrapper whose kind changes observations or actions, and warn of unknown ones. This plays nothing."""
    unknown = ["any wrapper in its other processes" for layer in layers(env) if _remote_call(layer)]
    for layer in layers(env):
        cls = type(layer)
        if (
            _listed(cls, _PASSTHROUGH)
            or isinstance(layer, RewardWrapper)
            or any(layer is other for other in allowed)
        ):
            continue
        if any(_listed(base, _CHANGING) for base in cls.__mro__):
            raise InputError(
                f"env: its wrapper {cls.__name__} changes observations or actions, and a seated policy has no "
                f"wrappers. {remedy}"
            )
        unknown.append(cls.__name__)
    if unknown:
        warnings.warn(
            f"env: the seated policy will play without {' and '.join(dict.fromkeys(unknown))}. That is harmless "
            f"unless the wrapper changes observations or actions. If it does, the scores will be wrong. {remedy}",
            stacklevel=3,
        )


def _listed(cls: type, table: Mapping[str, str]) -> bool:
    """Whether this is one of the table's classes. A user's class of the same name is not."""
    return cls.__name__ in table.get(cls.__module__.partition(".")[0], "").split()


def _remote_call(env: Any) -> Any:
    """The method that calls copies in other processes, or ``None`` if this is no such batch."""
    if isinstance(env, AsyncVectorEnv):
        return env.call
    return (
        env.env_method if "remotes" in getattr(env, "__dict__", {}) else None
    )  # SB3's SubprocVecEnv
