"""The Gymnasium vector environment: one seat in many markets, stepped as one batch."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ..errors import InputError
from ..scenario import ScenarioLike
from ..support.arrays import Bools, Floats
from .batched import BatchAdapter, BatchedEnv
from .observation import Vectors
from .rendering import RENDER_MODES
from .seats import one_seat


class SeatVectorEnv(VectorEnv[Vectors, Any, NDArray[Any]], BatchAdapter):
    """``gymnasium.make_vec("cdl_env/Pricing-v0", num_envs)``: ``SeatEnv`` with a market for each row.

    All markets end together. The step after that ignores its actions and starts new ones, which is
    Gymnasium's usual next-step autoreset. ``max_episode_steps`` is Gymnasium's name for ``periods``.
    """

    metadata = {
        "render_modes": RENDER_MODES,
        "render_fps": 10,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        *,
        seat: int | str = 0,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        if max_episode_steps is not None:
            options["periods"] = max_episode_steps
        self._batch = batch = BatchedEnv(
            scenario, num_envs, one_seat(seat), render_mode=render_mode, **options
        )
        self.num_envs, self.render_mode = batch.markets, render_mode
        self.single_observation_space = batch.observation_space
        self.single_action_space = batch.actions.space(batch.seats[0])
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vectors, dict[str, Any]]:
        """Start the seed's first ``num_envs`` markets, or without a seed the next ones."""
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError(
                'reset_mask: these markets reset together. For more, pass vectorization_mode="sync"'
            )
        vectors = self._batch.reset(seed, options)
        super().reset(seed=self._batch.fresh_seed)
        return vectors[:, 0], self._info()

    def step(self, actions: Any) -> tuple[Vectors, Floats, Bools, Bools, dict[str, Any]]:
        """Play one period in every market. A bad action raises ``InputError`` and changes nothing."""
        batch, over = self._batch, any(self._batch.ending)
        vectors, rewards = (
            (batch.reset(), np.zeros((self.num_envs, 1))) if over else batch.step([actions])
        )
        terminated, truncated = (np.full(self.num_envs, flag) for flag in batch.ending)
        return vectors[:, 0], rewards[:, 0], terminated, truncated, self._info()

    def render(self) -> tuple[Any, ...]:
        """A frame for each market."""
        return tuple(
            self._batch.renderer.render(self._batch.engine, market)
            for market in range(self.num_envs)
        )

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(
            self, "_batch"
        ):  # Gymnasium also closes an environment whose options were refused
            self._batch.renderer.close()

    def _info(self) -> dict[str, NDArray[Any]]:
        info: dict[str, NDArray[Any]] = {}
        for name, values in self._batch.info().items():
            info[name], info["_" + name] = values[:, 0], np.ones(self.num_envs, bool)
        return info
