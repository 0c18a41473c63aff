"""Stable-Baselines3 models that are stepped from outside.

A model's own ``learn`` drives its environment, so two of them cannot share a market. These classes do what it
does, one period at a time; the tests check that both ways give the same weights.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from numpy.typing import NDArray
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from ...envs.observation import Vectors
from ...support.arrays import Bools


class Learner(ABC):
    """A model, and its place in a training run of ``steps`` transitions. Arrays have a row for each episode."""

    def __init__(self, model: Any, steps: int) -> None:
        self.model, self._steps = model, steps

    @staticmethod
    def of(model: Any, steps: int) -> "Learner":
        """Create the right kind of learner for a model."""
        return (_OnPolicy if isinstance(model, OnPolicyAlgorithm) else _OffPolicy)(model, steps)

    @abstractmethod
    def act(self, vectors: Vectors, first: Bools) -> NDArray[Any]:
        """Choose actions, with exploration. ``first`` says whether this period begins an episode or a season."""

    @abstractmethod
    def learn(
        self, vectors: Vectors, rewards: NDArray[np.float32], truncated: bool, terminated: Bools
    ) -> None:
        """Record what those actions led to, and update the networks when it is time.

        Args:
            truncated: Whether the episode ends here. The market would go on, so later profit still counts.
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
        actions, space = actions.numpy(), model.action_space
        self._pending = vectors, actions, first, values, log_probs
        return actions.clip(space.low, space.high) if isinstance(space, Box) else actions

    def learn(
        self, vectors: Vectors, rewards: NDArray[np.float32], truncated: bool, terminated: Bools
    ) -> None:
        model, buffer = self.model, self.model.rollout_buffer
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
        model, rows = self.model, len(vectors)
        self._count()
        model.replay_buffer.add(
            model._last_obs, vectors, self._stored, rewards, terminated, [{}] * rows
        )
        model._on_step()
        due = model.num_timesteps // rows % model.train_freq.frequency == 0
        if due and model.num_timesteps > model.learning_starts:
            model.train(batch_size=model.batch_size, gradient_steps=model.gradient_steps)
