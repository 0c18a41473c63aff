"""The five algorithms and their tuned settings."""

import operator
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import Annotated, Any

import gymnasium
import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from ...errors import InputError, did_you_mean
from ...scenario.values import explained

LIBRARIES = ("stable_baselines3", "sb3_contrib")
_ON_POLICY = {"net_arch": [64, 64], "gae_lambda": 0.8, "ent_coef": 0.0, "vf_coef": 0.5, "max_grad_norm": 0.5}
_OFF_POLICY = {
    "net_arch": [64, 64],
    "learning_rate": 2e-3,
    "batch_size": 256,
    "buffer_size": 50_000,
    "learning_starts": 2_048,
    "train_freq": 1,
    "gradient_steps": 1,
    "tau": 0.02,
}
#: Each algorithm's settings, by Stable-Baselines3's names. Every learning rate falls linearly to 0.
ALGORITHMS: dict[str, dict[str, Any]] = {
    "ppo": _ON_POLICY
    | {"learning_rate": 2e-3, "n_steps": 64, "batch_size": 1_024, "n_epochs": 5, "clip_range": 0.2}
    | {"log_std_init": -1.0},
    "a2c": _ON_POLICY | {"learning_rate": 1e-3, "n_steps": 8, "log_std_init": -1.5},
    "sac": _OFF_POLICY | {"target_entropy": -1.0},
    "td3": _OFF_POLICY | {"action_noise": 0.2, "target_policy_noise": 0.1, "policy_delay": 2},
    "dqn": _OFF_POLICY
    | {"tau": 1.0, "target_update_interval": 2_048, "exploration_fraction": 0.5, "exploration_final_eps": 0.05},
}
# A Q-function's errors grow with the discount, and at 0.9 they swamp the small gaps between good prices.
DISCOUNTS = {"ppo": 0.9, "a2c": 0.9, "sac": 0.5, "td3": 0.5, "dqn": 0.5}

_Count = Annotated[int, Field(ge=1, le=10_000_000)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Positive = Annotated[float, Field(gt=0, le=1_000)]
_Weight = Annotated[float, Field(ge=0, le=1_000)]
_KINDS: dict[str, Any] = {
    "net_arch": Annotated[list[Annotated[int, Field(ge=1, le=8_192)]], Field(max_length=16)],
    "batch_size": Annotated[int, Field(ge=2, le=1_000_000)],
    "n_steps": Annotated[int, Field(ge=2, le=100_000)],
    **dict.fromkeys(("buffer_size", "learning_starts", "train_freq", "gradient_steps", "n_epochs"), _Count),
    **dict.fromkeys(("policy_delay", "target_update_interval"), _Count),
    **dict.fromkeys(("gae_lambda", "tau", "exploration_final_eps"), _Share),
    **dict.fromkeys(("learning_rate", "exploration_fraction"), Annotated[float, Field(gt=0, le=1)]),
    **dict.fromkeys(("max_grad_norm", "clip_range"), _Positive),
    **dict.fromkeys(("ent_coef", "vf_coef", "action_noise", "target_policy_noise"), _Weight),
    **dict.fromkeys(("log_std_init", "target_entropy"), Annotated[float, Field(ge=-20, le=20)]),
}


def algorithm_class(algo: str) -> Any:
    """The class of Stable-Baselines3 or sb3-contrib that has this name, in lower case."""
    for library in map(import_module, LIBRARIES):
        for name in library.__all__:
            if name.lower() == algo:
                return getattr(library, name)
    raise ValueError(f"neither Stable-Baselines3 nor sb3-contrib has an algorithm {algo!r}")


def hyperparameters_of(algo: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """An algorithm's tuned settings, with a user's changes checked and applied."""
    if not isinstance(changes, Mapping):
        raise InputError(f"hyperparameters: give a dict such as {{'learning_rate': 1e-3}}, not {changes!r:.60}")
    settings = dict(ALGORITHMS[algo])
    for name, value in changes.items():
        if name not in settings:
            raise InputError(f"hyperparameters: {algo} has no {name!r}. {did_you_mean(str(name), settings)}")
        try:
            settings[name] = TypeAdapter(_KINDS[name], config=ConfigDict(allow_inf_nan=False)).validate_python(value)
        except ValidationError as error:
            raise explained(error, f"hyperparameters.{name}") from None
    return settings


def build_model(
    algo: str,
    hyperparameters: Mapping[str, Any],
    discount: float,
    spaces: tuple[gymnasium.Space[Any], gymnasium.Space[Any]],
    rows: int,
    seed: int,
) -> Any:
    """An untrained model for ``rows`` parallel episodes, given the observation and action ``spaces``."""
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.noise import NormalActionNoise
    from stable_baselines3.common.vec_env import DummyVecEnv

    def spaces_only() -> gymnasium.Env[Any, Any]:
        env: gymnasium.Env[Any, Any] = gymnasium.Env()
        env.observation_space, env.action_space = spaces
        return env

    settings = dict(hyperparameters)
    settings["policy_kwargs"] = {name: settings.pop(name) for name in ("net_arch", "log_std_init") if name in settings}
    settings["learning_rate"] = partial(operator.mul, settings["learning_rate"])  # of the progress remaining
    if algo == "ppo":
        settings["batch_size"] = min(settings["batch_size"], settings["n_steps"] * rows)
    if algo == "a2c":
        settings["normalize_advantage"] = True
    if algo == "sac":
        settings["ent_coef"] = "auto_0.1"
    if algo == "td3":
        shape = (rows, *(spaces[1].shape or ()))
        settings["action_noise"] = NormalActionNoise(np.zeros(shape), np.full(shape, settings["action_noise"]))
    env = DummyVecEnv([spaces_only] * rows)
    model = algorithm_class(algo)("MlpPolicy", env, gamma=discount, seed=seed, device="cpu", **settings)
    model.env = None
    model.set_logger(Logger(None, []))
    return model
