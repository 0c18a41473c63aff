"""Saving a model that the user trained.

This reads private members of Stable-Baselines3's models, so the project bounds its version.
"""

import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from ..envs.setup import Setup
from ..errors import InputError, checked
from ..scenario.values import whole_number
from .player import Normaliser
from .stored import write_policy
from .wrappers import MOST_PRETRAINING, check_wrappers, env_setup, layers

_WRAPPER_REMEDY = (
    "Train with the environment's own options (history, scaled, price_grid) or VecNormalize, or do "
    "the wrapper's work in a function, and give cdl_env.from_policy that function and the "
    "environment without the wrapper"
)
_STATISTICS_REMEDY = (
    "Pass env=VecNormalize.load(file, environment), with the file that VecNormalize.save wrote "
    "after training"
)


def save_policy(
    model: BaseAlgorithm,
    folder: str | os.PathLike[str],
    *,
    env: Any = None,
    pretraining_periods: int | None = None,
    trained_seat: int | None = None,
) -> None:
    """Save a model of Stable-Baselines3 or sb3-contrib, or of a subclass, for the agent ``sb3``.

    Its environment may be any of ours, under a ``VecNormalize``, whose statistics are saved too,
    and under any wrappers that leave observations and actions as they are.

    Args:
        model: The trained model.
        folder: A new or empty one.
        env: The environment that it was trained on, if the model does not hold it. One that was
            made in the same way will do, under the ``VecNormalize`` of the training if it had one.
        pretraining_periods: The periods that it learned from. The default counts every call of
            ``learn``.
        trained_seat: Where the environment has several seats and the model played one, that seat.

    Examples:
        >>> import os
        >>> from stable_baselines3 import A2C
        >>> from cdl_env.training import PricingVecEnv, save_policy
        >>> save_policy(A2C("MlpPolicy", PricingVecEnv("linear", 4)).learn(20), "a2c")
        >>> sorted(os.listdir("a2c"))
        ['model.zip', 'policy.json']
    """
    if not isinstance(model, BaseAlgorithm):
        raise InputError(
            f"model: {model!r:.60} is not from Stable-Baselines3. Seat it with cdl_env.from_policy"
        )
    target = Path(folder).expanduser()
    if target.exists() and (target.is_file() or any(target.iterdir())):
        raise InputError(f"folder: {target} is not empty. Choose a new or empty folder")
    if env is None:
        env = model.get_env()
    if env is None:
        raise InputError("env: the model holds no environment. Pass the one that it was trained on")
    setup = env_setup(env, trained_seat)
    # Of the VecNormalize wrappers, any may scale rewards, and one observations.
    wrappers = [layer for layer in layers(env) if type(layer) is VecNormalize]
    surplus = [wrapper for wrapper in wrappers if wrapper.norm_obs][1:]
    check_wrappers(env, _WRAPPER_REMEDY, allowed=[each for each in wrappers if each not in surplus])
    if pretraining_periods is None:
        pretraining_periods = _periods_learned(model, setup.pretraining_periods)
    periods = checked("pretraining_periods", whole_number, pretraining_periods, 0, MOST_PRETRAINING)
    setup = replace(setup, pretraining_periods=periods)
    _check_spaces(model, setup)
    write_policy(target, setup, [model], _normaliser(model, wrappers), _mask(model, env))


def _normaliser(model: Any, wrappers: list[Any]) -> Normaliser | None:
    """The statistics of the model's training. ``wrappers`` are the given ``VecNormalize`` ones."""
    # Loading a model, or giving it another environment, drops its last observation or its `env`.
    if model.get_env() is not None and model._last_obs is not None:
        wrappers = [layer for layer in layers(model.get_env()) if isinstance(layer, VecNormalize)]
    elif model.num_timesteps:
        _check_normalisation(model, wrappers)
    normalising = [wrapper for wrapper in wrappers if wrapper.norm_obs]
    return Normaliser.of(normalising[0]) if normalising else None


def _check_normalisation(model: Any, wrappers: list[Any]) -> None:
    """Check a model that was parted from its environment. Its archive holds no statistics."""
    was_wrapped = _was_wrapped(model)
    if was_wrapped and not wrappers:
        raise InputError(
            "env: the model was trained under a VecNormalize, and env has none. "
            f"{_STATISTICS_REMEDY}"
        )
    if was_wrapped is None and not wrappers:
        warnings.warn(
            "env: it has no VecNormalize, and the model does not show whether it was trained under "
            f"one. If it was, the scores will be wrong. {_STATISTICS_REMEDY}",
            stacklevel=4,
        )
    for wrapper in (each for each in wrappers if each.norm_obs):
        seen = int(wrapper.obs_rms.count)
        if was_wrapped is False:
            raise InputError(
                "env: it has a VecNormalize, and the model was trained without one. Pass the "
                "environment without it"
            )
        if not seen:
            raise InputError(f"env: its VecNormalize has seen no data. {_STATISTICS_REMEDY}")
        if seen < model.num_timesteps:
            warnings.warn(
                f"env: its VecNormalize has seen {seen:,} observations, and the model "
                f"{model.num_timesteps:,}, so these may not be the statistics of its training. "
                f"{_STATISTICS_REMEDY}",
                stacklevel=4,
            )


def _was_wrapped(model: Any) -> bool | None:
    """Whether a model was trained under a ``VecNormalize``, or ``None`` if that cannot be told."""
    shown, original = model._last_obs, model._last_original_obs
    if isinstance(model, OnPolicyAlgorithm):  # it keeps the original only under that wrapper
        return original is not None
    # An off-policy model always keeps one. Normalising would have changed every value but 0.
    if shown is not None and original is not None and ((shown == original) & (shown != 0)).any():
        return False
    return None


def _periods_learned(model: Any, played: int) -> int:
    """All the transitions that a model has learned from, given those that its environment played.

    ``num_timesteps`` starts again at each ``learn``. The environment misses any earlier one, and
    also counts evaluation and other models. The count of updates has neither fault, and is exact
    for an on-policy model unless it can stop an update early.
    """
    updates = getattr(model, "_n_updates", 0)
    latest = model.num_timesteps
    learned = 0
    if isinstance(model, OnPolicyAlgorithm):
        rollout = model.n_steps * model.n_envs
        epochs = getattr(model, "n_epochs", 1)
        learned = math.ceil(updates / epochs) * rollout
        stops_early = epochs > 1 and getattr(model, "target_kl", None) is not None
        if learned >= latest - rollout and not stops_early:
            return max(learned, latest)
    elif getattr(model, "gradient_steps", 0) > 0 and model.train_freq.unit.value == "step":
        learned = updates // model.gradient_steps * model.train_freq.frequency * model.n_envs
    return max(learned, latest, played)


def _check_spaces(model: BaseAlgorithm, setup: Setup) -> None:
    seat = setup.seats[0]
    observations = setup.interface.observation_space()
    actions = setup.interface.actions([setup.enrolment] * (seat + 1)).space(seat)
    if (
        model.observation_space.shape != observations.shape
        or model.action_space.shape != actions.shape
        or getattr(model.action_space, "n", None) != getattr(actions, "n", None)
    ):
        raise InputError(
            "env: its observations or actions are not the model's. Pass the environment that it "
            "was trained on"
        )


def _mask(model: Any, env: Any) -> list[bool] | None:
    """The actions that a maskable model was allowed. They must not change in its last rollout."""
    if not hasattr(getattr(model, "rollout_buffer", None), "action_masks"):
        return None
    from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported

    if model.rollout_buffer.full:
        masks = model.rollout_buffer.action_masks
    elif is_masking_supported(env):
        warnings.warn(
            "model: it holds no rollout to check, so its present mask is taken to never change",
            stacklevel=3,
        )
        masks = get_action_masks(env)
    else:
        return None
    first, *others = np.unique(np.reshape(masks, (-1, model.action_space.n)).astype(bool), axis=0)
    if others:
        raise InputError(
            "model: its action mask changes as it plays, and a seated policy has no wrappers. Seat "
            "it with cdl_env.from_policy, in a function that works the mask out from the "
            "observations"
        )
    return first.tolist()
