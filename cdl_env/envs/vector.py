"""The Gymnasium vector environment: one seat in many markets, stepped as one batch."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ..errors import InputError
from ..support.arrays import Bools, Floats
from .fields import Vectors
from .markets import BatchAdapter, MarketBatch
from .options import split_keywords
from .rendering import RENDER_MODES
from .seats import one_seat
from .settings import Scenarios


class SeatVectorEnv(VectorEnv[Vectors, Any, NDArray[Any]], BatchAdapter):
    """``gymnasium.make_vec("cdl_env/Pricing-v0", num_envs)``: ``SeatEnv`` with a market a row.

    All markets end together. The step after that ignores its actions and starts new ones, which is
    Gymnasium's usual next-step autoreset. ``max_episode_steps`` is Gymnasium's name for
    ``periods``.

    Examples:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("cdl_env:cdl_env/Pricing-v0", 4, scenario="logit")
        >>> observations, infos = envs.reset(seed=0)
        >>> observations.shape
        (4, 13)
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": 10,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenarios = None,
        *,
        seat: int | str = 0,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        if max_episode_steps is not None:
            options["periods"] = max_episode_steps
        batch = MarketBatch.of(scenario, num_envs, one_seat(seat), *split_keywords(options))
        self._batch = batch
        self.num_envs = batch.markets
        self.render_mode = batch.renderer.mode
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
        """Play one period in every market. A bad action raises ``InputError``."""
        batch = self._batch
        if batch.episode.over:
            vectors = batch.reset()
            rewards = np.zeros((self.num_envs, 1))
        else:
            vectors, rewards = batch.step([actions])
        terminated, truncated = batch.endings()
        return vectors[:, 0], rewards[:, 0], terminated[:, 0], truncated[:, 0], self._info()

    def render(self) -> tuple[Any, ...]:
        """A frame for each market."""
        return tuple(map(self._batch.render, range(self.num_envs)))

    def close_extras(self, **kwargs: Any) -> None:
        # Gymnasium also closes an environment whose options were refused.
        if hasattr(self, "_batch"):
            self._batch.renderer.close()

    def _info(self) -> dict[str, NDArray[Any]]:
        info: dict[str, NDArray[Any]] = {}
        for name, values in self._batch.info().items():
            info[name] = values[:, 0]
            info["_" + name] = np.ones(self.num_envs, bool)  # Gymnasium's mask of the rows with it
        return info
