"""How an environment shows markets and takes actions, found under whatever wraps it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gymnasium.vector import AsyncVectorEnv

from ..agent import Enrolment
from ..errors import InputError
from .interface import Interface

#: Where the libraries' wrappers keep what they wrap: one environment, or a list of copies.
_INSIDE = ("env", "venv", "par_env", "aec_env", "_env", "envs", "vec_envs", "workers")
#: Each library's wrappers that are known to pass observations and actions on as they are.
_FAITHFUL = {
    "Gymnasium": "ArrayConversion AsyncVectorEnv Autoreset ClipAction ClipReward DictInfoToList HumanRendering "
    "NormalizeReward NumpyToTorch OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics RecordVideo "
    "RenderCollection SyncVectorEnv TimeLimit TransformReward",
    "Stable-Baselines3": "DummyVecEnv Monitor SubprocVecEnv VecCheckNan VecMonitor VecVideoRecorder",
    "PettingZoo": "AssertOutOfBoundsWrapper ClipOutOfBoundsWrapper OrderEnforcingWrapper TurnBasedEnv "
    "aec_to_parallel_wrapper parallel_to_aec_wrapper",
    "SuperSuit": "ConcatVecEnv MarkovVectorEnv SB3VecEnvWrapper",
    "RLlib": "ParallelPettingZooEnv PettingZooEnv",
    "Tianshou": "DummyEnvWorker DummyVectorEnv PettingZooEnv",
    "TorchRL": "GymEnv GymWrapper PettingZooWrapper",
}


@dataclass(frozen=True)
class EnvSetup:
    """What a policy met in an environment.

    Attributes:
        seats: The firms that the caller plays.
        enrolments: Each of those seats' standing with a platform.
        signals: Whether a platform published signals.
        periods_played: The periods that each seat has played so far, summed over episodes, markets and copies.
        wrappers: The names of any wrappers that may have changed observations or actions, outermost first.
    """

    interface: Interface
    seats: Sequence[int]
    enrolments: Sequence[Enrolment]
    signals: bool
    periods_played: int
    wrappers: tuple[str, ...] = ()


def env_setup(env: Any) -> EnvSetup:
    """The set-up of any of our environments, however it is wrapped or copied, in this process or in others."""
    first, *others = found = list(_setups(env, ()))
    if any(replace(other, periods_played=0) != replace(first, periods_played=0) for other in others):
        raise InputError("env: its copies differ in their observations, actions or seats. Pass one of them")
    return replace(first, periods_played=sum(setup.periods_played for setup in found))


def _setups(env: Any, above: tuple[str, ...]) -> Iterator[EnvSetup]:
    """One for each copy. Wrappers forward attributes, so this asks each layer only for its own."""
    if hasattr(type(env), "cdl_setup"):
        yield replace(env.cdl_setup, wrappers=_unfaithful(above))
        return
    layers, own = (*above, type(env).__name__), getattr(env, "__dict__", {})
    own = {**own, "env": own["_modules"]["base_env"]} if "base_env" in own.get("_modules", ()) else own  # TorchRL
    inside = next((own[name] for name in _INSIDE if own.get(name) is not None), None)
    if inside is not None:
        for copy in inside if isinstance(inside, list | tuple) else [inside]:
            yield from _setups(copy, layers)
        return
    remote = _remote(env)
    if not remote:
        raise InputError(
            f"env: found none of cdl_env's environments in this {type(env).__name__}. Pass the one that you "
            "trained on. If a library has moved it to other processes, pass the one that you gave the library"
        )
    for setup, text in remote:
        yield replace(setup, wrappers=_unfaithful((*layers, *re.findall(r"<(\w+)(?=[<,])", text))))


def _remote(env: Any) -> list[tuple[EnvSetup, str]]:
    """Ask copies in other processes. Each one's text, ``<Outer<Inner<SeatEnv<id>>>>``, names its wrappers."""
    if isinstance(env, AsyncVectorEnv):
        ask: Any = env.call
    elif hasattr(env, "remotes") and hasattr(env, "env_method"):
        ask = env.env_method
    else:
        return []
    texts = ask("__str__")
    if not all("<SeatEnv" in text for text in texts):  # asking for a missing attribute would end the process
        return []
    setups = ask("get_wrapper_attr", "cdl_setup")
    return [(setup, text.partition("SeatEnv")[0]) for setup, text in zip(setups, texts, strict=True)]


def _unfaithful(names: Sequence[str]) -> tuple[str, ...]:
    faithful = " ".join(_FAITHFUL.values()).split()
    return tuple(name for name in names if name not in faithful)
