"""The five algorithms and their tuned settings."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import gymnasium
import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from ...errors import InputError, checked, did_you_mean
from ...policies.archives import algorithm_class
from ...scenario.values import explained, number, one_of

_ON_POLICY = {
    "net_arch": [64, 64],
    "gae_lambda": 0.8,
    "ent_coef": 0.0,
    "vf_coef": 0.5,
    "max_grad_norm": 0.5,
}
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
    | {
        "tau": 1.0,
        "target_update_interval": 2_048,
        "exploration_fraction": 0.5,
        "exploration_final_eps": 0.05,
    },
}
# A Q-function's errors grow with the discount, and at 0.9 they swamp the small gaps between good prices.
_DISCOUNTS = {"ppo": 0.9, "a2c": 0.9, "sac": 0.5, "td3": 0.5, "dqn": 0.5}

_Count = Annotated[int, Field(ge=1, le=10_000_000)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Positive = Annotated[float, Field(gt=0, le=1_000)]
_Weight = Annotated[float, Field(ge=0, le=1_000)]
_KINDS: dict[str, Any] = {
    "net_arch": Annotated[list[Annotated[int, Field(ge=1, le=8_192)]], Field(max_length=16)],
    "batch_size": Annotated[int, Field(ge=2, le=1_000_000)],
    "n_steps": Annotated[int, Field(ge=2, le=100_000)],
    **dict.fromkeys(
        ("buffer_size", "learning_starts", "train_freq", "gradient_steps", "n_epochs"), _Count
    ),
    **dict.fromkeys(("policy_delay", "target_update_interval"), _Count),
    **dict.fromkeys(("gae_lambda", "tau", "exploration_final_eps"), _Share),
    **dict.fromkeys(("learning_rate", "exploration_fraction"), Annotated[float, Field(gt=0, le=1)]),
    **dict.fromkeys(("max_grad_norm", "clip_range"), _Positive),
    **dict.fromkeys(("ent_coef", "vf_coef", "action_noise", "target_policy_noise"), _Weight),
    **dict.fromkeys(("log_std_init", "target_entropy"), Annotated[float, Field(ge=-20, le=20)]),
}


@dataclass(frozen=True)
class Algorithm:
    """One policy's algorithm. ``hyperparameters`` go by Stable-Baselines3's names."""

    name: str
    discount: float
    hyperparameters: dict[str, Any]

    def build(
        self, spaces: tuple[gymnasium.Space[Any], gymnasium.Space[Any]], rows: int, seed: int
    ) -> Any:
        """An untrained model for ``rows`` parallel episodes, given the observation and action ``spaces``."""
        from stable_baselines3.common.logger import Logger
        from stable_baselines3.common.noise import NormalActionNoise
        from stable_baselines3.common.vec_env import DummyVecEnv

        def spaces_only() -> gymnasium.Env[Any, Any]:
            env: gymnasium.Env[Any, Any] = gymnasium.Env()
            env.observation_space, env.action_space = spaces
            return env

        settings: dict[str, Any] = self.hyperparameters | {
            "gamma": self.discount,
            "seed": seed,
            "device": "cpu",
        }
        settings["policy_kwargs"] = {
            key: settings.pop(key) for key in ("net_arch", "log_std_init") if key in settings
        }
        settings["learning_rate"] = partial(
            operator.mul, settings["learning_rate"]
        )  # of the progress remaining
        if self.name == "ppo":
            settings["batch_size"] = min(settings["batch_size"], settings["n_steps"] * rows)
        if self.name == "a2c":
            settings["normalize_advantage"] = True
        if self.name == "sac":
            settings["ent_coef"] = "auto_0.1"
        if self.name == "td3":
            shape = (rows, *(spaces[1].shape or ()))
            settings["action_noise"] = NormalActionNoise(
                np.zeros(shape), np.full(shape, settings["action_noise"])
            )
        model = algorithm_class(self.name)(
            "MlpPolicy", DummyVecEnv([spaces_only] * rows), **settings
        )
        model.env = None
        model.set_logger(Logger(None, []))
        return model


def choose_algorithms(
    algo: str | Sequence[str],
    seats: int,
    independent: bool,
    discount: float | None,
    changes: Any,
    seasons: bool,
) -> list[Algorithm]:
    """Check a user's arguments, and return one algorithm that the seats share or one for each seat.

    Args:
        algo: One name, or a name for each seat. Several names make the seats independent.
        changes: Changes to the hyperparameters.
        seasons: Whether the market has selling seasons, whose ends keep undiscounted profit finite.
    """
    listed = (
        algo.split(",")
        if isinstance(algo, str)
        else algo
        if isinstance(algo, list | tuple)
        else [algo]
    )
    names = [checked("algo", one_of(*ALGORITHMS), str(name).strip()) for name in listed]
    if len(names) not in (1, seats):
        raise InputError(
            f"algo: give one algorithm, or one for each trained seat. There are {len(names)} algorithms for {seats} "
            f"seat{'s' * (seats > 1)}. Choose the seats with --seats (seats=), such as 0,1 or all"
        )
    if discount is not None:
        discount = checked("discount", number, discount)
        if not (0 <= discount < 1 or (seasons and discount == 1)):
            allowed = (
                "from 0 to 1"
                if seasons
                else "at least 0 and below 1, since this market has no selling seasons"
            )
            raise InputError(f"discount: must be {allowed}, not {discount!r}")
    elif seasons:
        discount = 1.0
    settings = _hyperparameters(names, changes)
    return [
        Algorithm(name, _DISCOUNTS[name] if discount is None else discount, settings[name])
        for name in (names * seats if independent and len(names) == 1 else names)
    ]


def _hyperparameters(names: Sequence[str], changes: Any) -> dict[str, dict[str, Any]]:
    """Each algorithm's tuned settings, changed. A key is for every algorithm that has it, or for one: ``dqn_tau``."""
    if not isinstance(changes, Mapping):
        raise InputError(
            f"hyperparameters: give a dict such as {{'learning_rate': 1e-3}}, not {changes!r:.60}"
        )
    settings = {name: dict(ALGORITHMS[name]) for name in names}
    for key in sorted(
        changes, key=lambda key: key not in _KINDS
    ):  # a key for one algorithm comes last, and wins
        changed = [
            (name, each)
            for name in settings
            for each in settings[name]
            if key in (each, f"{name}_{each}")
        ]
        if not changed:
            hint = did_you_mean(
                str(key), {each: name for name in settings for each in settings[name]}
            )
            raise InputError(f"hyperparameters: {','.join(settings)} has no {key!r}. {hint}")
        for name, each in changed:
            adapter = TypeAdapter(_KINDS[each], config=ConfigDict(allow_inf_nan=False))
            try:
                settings[name][each] = adapter.validate_python(changes[key])
            except ValidationError as error:
                raise explained(error, f"hyperparameters.{key}") from None
    return settings
