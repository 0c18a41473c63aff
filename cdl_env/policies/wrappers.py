"""Finding our environment under other libraries' wrappers, and judging those by their classes."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from gymnasium import RewardWrapper
from gymnasium.vector import AsyncVectorEnv

from ..envs.setup import Setup
from ..errors import InputError
from .seated import check_trained_seat

MOST_PRETRAINING = 2**63 - 1

#: The attributes in which wrappers keep what they wrap: one environment, or a list of copies.
_INSIDE = ("env", "venv", "par_env", "aec_env", "_env", "envs", "vec_envs", "workers")
#: Each package's classes that pass observations and actions on as they are. A subclass of one of
#: them is unknown.
_PASSTHROUGH = {
    "cdl_env": "BatchEnv PricingEnv PricingVecEnv SeatEnv SeatVectorEnv TurnBasedEnv",
    "gymnasium": (
        "ArrayConversion AsyncVectorEnv Autoreset ClipAction ClipReward DictInfoToList "
        "DtypeObservation FlattenObservation HumanRendering NormalizeReward NumpyToTorch "
        "OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics RecordVideo RenderCollection "
        "SyncVectorEnv TimeLimit TransformReward"
    ),
    "stable_baselines3": (
        "DummyVecEnv Monitor SubprocVecEnv VecCheckNan VecMonitor VecVideoRecorder"
    ),
    "sb3_contrib": "ActionMasker",
    "pettingzoo": (
        "AssertOutOfBoundsWrapper ClipOutOfBoundsWrapper OrderEnforcingWrapper "
        "aec_to_parallel_wrapper parallel_to_aec_wrapper"
    ),
    "supersuit": "ConcatVecEnv MarkovVectorEnv SB3VecEnvWrapper aec_reward_lambda",
    "ray": "ParallelPettingZooEnv PettingZooEnv",
    "tianshou": "DummyEnvWorker DummyVectorEnv PettingZooEnv",
    "torchrl": "GymEnv GymWrapper PettingZooWrapper",
}
#: The classes whose job is to change observations or actions. Their subclasses are refused too.
_CHANGING = {
    "gymnasium": (
        "ActionWrapper FrameStackObservation ObservationWrapper VectorActionWrapper "
        "VectorObservationWrapper"
    ),
    "stable_baselines3": "VecFrameStack VecNormalize",
}


def layers(env: Any) -> list[Any]:
    """List an environment and all that it wraps in this process, outermost first."""
    if _is_ours(env):
        return [env]
    own = getattr(env, "__dict__", {})  # wrappers forward attributes, so getattr could skip a layer
    inside = next((own[name] for name in _INSIDE if own.get(name) is not None), None)
    if inside is None:
        inside = getattr(env, "base_env", [])  # TorchRL's TransformedEnv
    copies = inside if isinstance(inside, list | tuple) else [inside]
    return [env, *(layer for copy in copies for layer in layers(copy))]


def env_setup(env: Any, trained_seat: int | None = None) -> Setup:
    """The set-up of a policy that played all of an environment's seats, or just ``trained_seat``.

    Its pre-training is all that those seats have played, in every copy of the environment.
    """
    copies = _setups_of_copies(env)
    if trained_seat is not None:
        check_trained_seat(trained_seat, [setup.seats[0] for setup in copies[0]])
        copies = [[each for each in copy if each.seats == [trained_seat]] for copy in copies]
    enrolments = {setup.seats[0]: setup.enrolment for setup in copies[0]}
    if len(set(enrolments.values())) > 1:
        raise InputError(
            f"trained_seat: the environment enrols its seats differently ({enrolments}). Say whose "
            "policy this is"
        )
    played = sum(setup.pretraining_periods for copy in copies for setup in copy)
    return replace(copies[0][0], seats=list(enrolments), pretraining_periods=played)


def check_wrappers(env: Any, remedy: str, allowed: Collection[Any] = ()) -> None:
    """Refuse a wrapper whose kind changes observations or actions, and warn of unknown ones."""
    unknown = ["any wrapper in its other processes" for layer in layers(env) if _remote_call(layer)]
    for layer in layers(env):
        cls = type(layer)
        harmless = _listed(cls, _PASSTHROUGH) or isinstance(layer, RewardWrapper)
        if harmless or any(layer is other for other in allowed):
            continue
        if any(_listed(base, _CHANGING) for base in cls.__mro__):
            raise InputError(
                f"env: its wrapper {cls.__name__} changes observations or actions, and a seated "
                f"policy has no wrappers. {remedy}"
            )
        unknown.append(cls.__name__)
    if unknown:
        names = " and ".join(dict.fromkeys(unknown))
        warnings.warn(
            f"env: the seated policy will play without {names}. That is harmless unless the "
            "wrapper changes observations or actions. If it does, the scores will be wrong. "
            f"{remedy}",
            stacklevel=3,
        )


def _setups_of_copies(env: Any) -> list[list[Setup]]:
    """Each seat's set-up in each copy of our environment, in this process or in others."""
    copies = [layer.cdl_setups for layer in layers(env) if _is_ours(layer)]
    for call in filter(None, map(_remote_call, layers(env))):
        # Asking for a missing attribute would end the other process.
        if all(call("has_wrapper_attr", "cdl_setups")):
            copies += call("get_wrapper_attr", "cdl_setups")
    if not copies:
        raise InputError(
            f"env: found none of cdl_env's environments in this {type(env).__name__}. Pass the one "
            "that you trained on. If a library has moved it to other processes, pass the one that "
            "you gave the library"
        )
    first, *others = ([replace(each, pretraining_periods=0) for each in copy] for copy in copies)
    if any(other != first for other in others):
        raise InputError(
            "env: its copies differ in their observations, actions or seats. Pass one of them"
        )
    return copies


def _is_ours(env: Any) -> bool:
    return hasattr(type(env), "cdl_setups")


def _listed(cls: type, table: Mapping[str, str]) -> bool:
    """Whether this is one of the table's classes. A user's class of the same name is not."""
    package = cls.__module__.partition(".")[0]
    return cls.__name__ in table.get(package, "").split()


def _remote_call(env: Any) -> Any:
    """The method that calls copies in other processes, or ``None`` if this is no such batch."""
    if isinstance(env, AsyncVectorEnv):
        return env.call
    if "remotes" in getattr(env, "__dict__", {}):  # Stable-Baselines3's SubprocVecEnv
        return env.env_method
    return None
