"""The five algorithms and their tuned settings."""

import copy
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
#: Each algorithm's settings, by Stable-Baselines3's names. Learning rates fall linearly to 0.
ALGORITHMS: dict[str, dict[str, Any]] = {
    "ppo": {
        **_ON_POLICY,
        "learning_rate": 2e-3,
        "n_steps": 64,
        "batch_size": 1_024,
        "n_epochs": 5,
        "clip_range": 0.2,
        "log_std_init": -1.0,
    },
    "a2c": {**_ON_POLICY, "learning_rate": 1e-3, "n_steps": 8, "log_std_init": -1.5},
    "sac": {**_OFF_POLICY, "target_entropy": -1.0},
    "td3": {**_OFF_POLICY, "action_noise": 0.2, "target_policy_noise": 0.1, "policy_delay": 2},
    "dqn": {
        **_OFF_POLICY,
        "tau": 1.0,
        "target_update_interval": 2_048,
        "exploration_fraction": 0.5,
        "exploration_final_eps": 0.05,
    },
}
# A Q-function's errors grow with the discount, and at 0.9 they swamp the small gaps between good
# prices.
_DISCOUNTS = {"ppo": 0.9, "a2c": 0.9, "sac": 0.5, "td3": 0.5, "dqn": 0.5}

_Count = Annotated[int, Field(ge=1, le=10_000_000)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Fraction = Annotated[float, Field(gt=0, le=1)]
_Positive = Annotated[float, Field(gt=0, le=1_000)]
_Weight = Annotated[float, Field(ge=0, le=1_000)]
_Logarithm = Annotated[float, Field(ge=-20, le=20)]
#: The values that each hyperparameter may take.
_KINDS: dict[str, Any] = {
    "net_arch": Annotated[list[Annotated[int, Field(ge=1, le=8_192)]], Field(max_length=16)],
    "batch_size": Annotated[int, Field(ge=2, le=1_000_000)],
    "n_steps": Annotated[int, Field(ge=2, le=100_000)],
    "buffer_size": _Count,
    "learning_starts": _Count,
    "train_freq": _Count,
    "gradient_steps": _Count,
    "n_epochs": _Count,
    "policy_delay": _Count,
    "target_update_interval": _Count,
    "gae_lambda": _Share,
    "tau": _Share,
    "exploration_final_eps": _Share,
    "learning_rate": _Fraction,
    "exploration_fraction": _Fraction,
    "max_grad_norm": _Positive,
    "clip_range": _Positive,
    "ent_coef": _Weight,
    "vf_coef": _Weight,
    "action_noise": _Weight,
    "target_policy_noise": _Weight,
    "log_std_init": _Logarithm,
    "target_entropy": _Logarithm,
}


@dataclass(frozen=True)
class Algorithm:
    """One policy's algorithm. ``hyperparameters`` go by Stable-Baselines3's names."""

    name: str
    discount: float
    hyperparameters: dict[str, Any]

    @property
    def periods_per_update(self) -> int:
        """How many periods it plays between two updates of its networks."""
        return self.hyperparameters.get("n_steps") or self.hyperparameters["train_freq"]

    def build(
        self, spaces: tuple[gymnasium.Space[Any], gymnasium.Space[Any]], rows: int, seed: int
    ) -> Any:
        """An untrained model for ``rows`` episodes at once, with these two ``spaces``."""
        from stable_baselines3.common.logger import Logger
        from stable_baselines3.common.vec_env import DummyVecEnv

        observation_space, action_space = spaces

        def spaces_only() -> gymnasium.Env[Any, Any]:
            env: gymnasium.Env[Any, Any] = gymnasium.Env()
            env.observation_space = observation_space
            env.action_space = action_space
            return env

        settings = dict(self.hyperparameters, gamma=self.discount, seed=seed, device="cpu")
        settings["policy_kwargs"] = {
            key: settings.pop(key) for key in ("net_arch", "log_std_init") if key in settings
        }
        # A schedule is a function of the share of the training that remains.
        settings["learning_rate"] = partial(operator.mul, settings["learning_rate"])
        if self.name == "ppo":
            settings["batch_size"] = min(settings["batch_size"], settings["n_steps"] * rows)
        if self.name == "a2c":
            settings["normalize_advantage"] = True
        if self.name == "sac":
            settings["ent_coef"] = "auto_0.1"
        if self.name == "td3":
            settings["action_noise"] = self._noise((rows, *(action_space.shape or ())))
        envs = DummyVecEnv([spaces_only] * rows)
        model = algorithm_class(self.name)("MlpPolicy", envs, **settings)
        model.env = None
        model.set_logger(Logger(None, []))
        return model

    def for_saving(self, model: Any) -> Any:
        """A model with the same networks, which can learn on in any number of environments.

        Its learning rate is constant, since a falling one turns negative when ``learn`` passes its
        total. Its noise has one row, which Stable-Baselines3 repeats as needed.
        """
        saved = copy.copy(model)
        saved.learning_rate = self.hyperparameters["learning_rate"]
        if self.name == "td3":
            saved.action_noise = self._noise(model.action_space.shape)
        return saved

    def _noise(self, shape: tuple[int, ...]) -> Any:
        from stable_baselines3.common.noise import NormalActionNoise

        size = self.hyperparameters["action_noise"]
        return NormalActionNoise(np.zeros(shape), np.full(shape, size))


def choose_algorithms(
    algo: str | Sequence[str],
    *,
    seats: int,
    independent: bool,
    discount: float | None,
    changes: Any,
    seasons: bool,
) -> list[Algorithm]:
    """Check a user's arguments, and return one algorithm for all the seats or one for each.

    Args:
        algo: One name, or a name for each seat. Several names make the seats independent.
        changes: Changes to the hyperparameters.
        seasons: Whether the market has selling seasons, whose ends keep undiscounted profit finite.
    """
    names = _names(algo, seats)
    discount = _discount(discount, seasons)
    settings = _hyperparameters(names, changes)
    if independent and len(names) == 1:
        names *= seats
    return [
        Algorithm(name, _DISCOUNTS[name] if discount is None else discount, settings[name])
        for name in names
    ]


def _names(algo: Any, seats: int) -> list[str]:
    if isinstance(algo, str):
        algo = algo.split(",")
    elif not isinstance(algo, list | tuple):
        algo = [algo]
    names = [checked("algo", one_of(*ALGORITHMS), str(name).strip()) for name in algo]
    if len(names) not in (1, seats):
        noun = "seat" if seats == 1 else "seats"
        raise InputError(
            f"algo: give one algorithm, or one for each trained seat. There are {len(names)} "
            f"algorithms for {seats} {noun}. Choose the seats with --seats (seats=), such as 0,1 "
            "or all"
        )
    return names


def _discount(given: Any, seasons: bool) -> float | None:
    """The discount of every algorithm, or ``None`` to leave each its own."""
    if given is None:
        return 1.0 if seasons else None
    discount = checked("discount", number, given)
    if 0 <= discount < 1 or (seasons and discount == 1):
        return discount
    if seasons:
        raise InputError(f"discount: must be from 0 to 1, not {discount!r}")
    raise InputError(
        "discount: must be at least 0 and below 1, since this market has no selling seasons, not "
        f"{discount!r}"
    )


def _hyperparameters(names: Sequence[str], changes: Any) -> dict[str, dict[str, Any]]:
    """Each algorithm's tuned settings, with the user's changes.

    A key is for every algorithm that has it, or for one, as in ``dqn_tau``.
    """
    if not isinstance(changes, Mapping):
        raise InputError(
            f"hyperparameters: give a dict such as {{'learning_rate': 1e-3}}, not {changes!r:.60}"
        )
    settings = {name: dict(ALGORITHMS[name]) for name in names}
    known = [(name, setting) for name in settings for setting in settings[name]]
    # A key for one algorithm comes last, and so wins.
    for key in sorted(changes, key=lambda key: key not in _KINDS):
        changed = [(name, each) for name, each in known if key in (each, f"{name}_{each}")]
        if not changed:
            hint = did_you_mean(str(key), {setting for _, setting in known})
            raise InputError(f"hyperparameters: {','.join(settings)} has no {key!r}. {hint}")
        for name, setting in changed:
            adapter = TypeAdapter(_KINDS[setting], config=ConfigDict(allow_inf_nan=False))
            try:
                settings[name][setting] = adapter.validate_python(changes[key])
            except ValidationError as error:
                raise explained(error, f"hyperparameters.{key}") from None
    return settings
