"""Stable-Baselines3 models that are stepped from outside.

A model's own ``learn`` drives its environment, so two of them cannot share a market. These classes
do what it does, one period at a time, and the tests check that both ways give the same weights.
That takes private members of Stable-Baselines3, so the project bounds its version.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from numpy.typing import NDArray
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from ...envs.fields import Vectors
from ...support.arrays import Bools


class Learner(ABC):
    """A model, and its place in a run of ``steps`` transitions. Each episode is a row of arrays."""

    def __init__(self, model: Any, steps: int) -> None:
        self.model = model
        self._steps = steps

    @staticmethod
    def of(model: Any, steps: int) -> "Learner":
        """Create the right kind of learner for a model."""
        kind = _OnPolicy if isinstance(model, OnPolicyAlgorithm) else _OffPolicy
        return kind(model, steps)

    @abstractmethod
    def act(self, vectors: Vectors, first: Bools) -> NDArray[Any]:
        """Choose actions, with exploration. ``first`` marks the start of an episode or season."""

    @abstractmethod
    def learn(
        self, vectors: Vectors, rewards: NDArray[np.float32], truncated: bool, terminated: Bools
    ) -> None:
        """Record what those actions led to, and update the networks when it is time.

        Args:
            truncated: Whether the episode ends here. The market goes on, so later profit counts.
            terminated: Whether a selling season ends here. Later profit does not count.
        """

    def _count(self) -> None:
        self.model.num_timesteps += self.model.n_envs
        self.model._update_current_progress_remaining(self.model.num_timesteps, self._steps)


class _OnPolicy(Learner):
    def act(self, vectors: Vectors, first: Bools) -> NDArray[Any]:
        model = self.model
        model.policy.set_training_mode(False)
        with torch.no_grad():
            actions, values, log_probs = model.policy(torch.as_tensor(vectors))
        actions = actions.numpy()
        space = model.action_space
        self._pending = vectors, actions, first, values, log_probs
        return actions.clip(space.low, space.high) if isinstance(space, Box) else actions

    def learn(
        self, vectors: Vectors, rewards: NDArray[np.float32], truncated: bool, terminated: Bools
    ) -> None:
        model = self.model
        buffer = model.rollout_buffer
        self._count()
        if truncated:
            rewards = rewards + model.gamma * self._values(vectors).numpy().ravel() * ~terminated
        before, actions, starts, values, log_probs = self._pending
        buffer.add(before, actions, rewards, starts, values, log_probs)
        if buffer.full:
            buffer.compute_returns_and_advantage(self._values(vectors), terminated | truncated)
            model.train()
            buffer.reset()

    def _values(self, vectors: Vectors) -> torch.Tensor:
        with torch.no_grad():
            return self.model.policy.predict_values(torch.as_tensor(vectors))


class _OffPolicy(Learner):
    def act(self, vectors: Vectors, first: Bools) -> NDArray[Any]:
        model = self.model
        model._last_obs = vectors
        actions, self._stored = model._sample_action(
            model.learning_starts, model.action_noise, model.n_envs
        )
        return actions

    def learn(
        self, vectors: Vectors, rewards: NDArray[np.float32], truncated: bool, terminated: Bools
    ) -> None:
        model = self.model
        rows = len(vectors)
        self._count()
        model.replay_buffer.add(
            model._last_obs, vectors, self._stored, rewards, terminated, [{}] * rows
        )
        model._on_step()
        due = model.num_timesteps // rows % model.train_freq.frequency == 0
        if due and model.num_timesteps > model.learning_starts:
            model.train(batch_size=model.batch_size, gradient_steps=model.gradient_steps)
