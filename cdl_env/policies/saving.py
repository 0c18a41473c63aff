"""Saving a model that the user trained."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from ..envs.actions import Actions
from ..envs.observation import observation_space
from ..errors import InputError, checked
from ..scenario.values import whole_number
from .player import Normaliser
from .seated import Setup
from .stored import write_policy
from .wrappers import check_wrappers, env_setup, layers

_REMEDY = (
    "Train with the environment's own options (history, scaled, price_grid) or VecNormalize, or do the "
    "wrapper's work in a function, and give cdl_env.from_policy that function and the environment without the wrapper"
)


def save_policy(
    model: BaseAlgorithm,
    folder: str | os.PathLike[str],
    *,
    env: Any = None,
    pretraining_periods: int | None = None,
    trained_seat: int | None = None,
) -> None:
    """Save a model of Stable-Baselines3 or sb3-contrib, or of a subclass, so that the agent ``sb3`` can seat it.

    Its environment may be any of ours, under a ``VecNormalize``, whose statistics are saved too, and under any
    wrappers that leave observations and actions as they are.

    Args:
        folder: A new or empty one.
        env: The environment that it was trained on, or one made in the same way, if the model does not hold it.
        pretraining_periods: The periods that it learned from. The default counts every call of ``learn``.
        trained_seat: Where the environment has several seats and the model played just one, that seat.
    """
    if not isinstance(model, BaseAlgorithm):
        raise InputError(
            f"model: {model!r:.60} is not from Stable-Baselines3. Seat it with cdl_env.from_policy"
        )
    target, env = Path(folder).expanduser(), model.get_env() if env is None else env
    if target.exists() and (target.is_file() or any(target.iterdir())):
        raise InputError(f"folder: {target} is not empty. Choose a new or empty folder")
    if env is None:
        raise InputError("env: the model holds no environment. Pass the one that it was trained on")
    found = env_setup(env)
    # Of the VecNormalize wrappers, any may scale rewards, and one observations.
    scaling = [layer for layer in layers(env) if type(layer) is VecNormalize]
    normalising = [layer for layer in scaling if layer.norm_obs]
    check_wrappers(env, _REMEDY, allowed=[each for each in scaling if each not in normalising[1:]])
    if pretraining_periods is None:
        seats = len(found.seats) if trained_seat is None else 1
        pretraining_periods = _periods_learned(model, found.periods_played * seats)
    periods = checked("pretraining_periods", whole_number, pretraining_periods, 0, 2**63 - 1)
    setup = Setup.of(found, periods, trained_seat)
    _check_spaces(model, setup)
    statistics: Any = model.get_vec_normalize_env() or next(iter(normalising), None)
    normaliser = (
        Normaliser.of(statistics) if statistics is not None and statistics.norm_obs else None
    )
    write_policy(target, setup, [model], normaliser, _mask(model, env))


def _periods_learned(model: Any, played: int) -> int:
    """All the transitions that a model has learned from, given the periods that its environment has played.

    ``num_timesteps`` starts again at each ``learn``. The environment misses any earlier one, and also counts
    evaluation and other models. The count of updates has neither fault, and is exact for an on-policy model
    unless it can stop an update early.
    """
    updates, last = getattr(model, "_n_updates", 0), model.num_timesteps
    if isinstance(model, OnPolicyAlgorithm):
        rollout, epochs = model.n_steps * model.n_envs, getattr(model, "n_epochs", 1)
        learned = -(-updates // epochs) * rollout
        if learned >= last - rollout and (epochs == 1 or getattr(model, "target_kl", None) is None):
            return max(learned, last)
    elif getattr(model, "gradient_steps", 0) > 0 and model.train_freq.unit.value == "step":
        learned = updates // model.gradient_steps * model.train_freq.frequency * model.n_envs
    else:
        learned = 0
    return max(learned, last, played)


def _check_spaces(model: BaseAlgorithm, setup: Setup) -> None:
    interface = setup.interface
    actions = Actions(interface, [setup.enrolment] * interface.firms).space(setup.seats[0])
    ours = observation_space(interface).shape, actions.shape, getattr(actions, "n", None)
    if (
        model.observation_space.shape,
        model.action_space.shape,
        getattr(model.action_space, "n", None),
    ) != ours:
        raise InputError(
            "env: its observations or actions are not the model's. Pass the environment that it was trained on"
        )


def _mask(model: Any, env: Any) -> list[bool] | None:
    """The actions that a maskable model was allowed, which must have been the same throughout its last rollout."""
    if not hasattr(getattr(model, "rollout_buffer", None), "action_masks"):
        return None
    from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported

    remedy = "Seat it with cdl_env.from_policy, in a function that works the mask out from the observations"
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
            f"model: its action mask changes as it plays, and a seated policy has no wrappers. {remedy}"
        )
    return first.tolist()
