"""The Gymnasium environment: one seat in one market, against the scenario's agents."""

import warnings
from typing import Any

import gymnasium

from .fields import Vectors
from .markets import BatchAdapter, MarketBatch
from .options import split_keywords
from .rendering import RENDER_MODES
from .seats import one_seat
from .settings import Scenarios


class SeatEnv(BatchAdapter, gymnasium.Env[Any, Any]):
    """``gymnasium.make("cdl_env/Pricing-v0")``: one firm against named rivals and their platform.

    ============ ==================================================================================
    Action       ``Box(-1, 1, (1,))``, spanning the firm's price range; with ``price_grid``, an
                 index, ``Discrete``; with ``choose_report``, two more entries.
    Observation  The PettingZoo environment's vector, scaled. See ``observation_fields``.
    Reward       Realised profit / (``max_price`` × ``sales_scale``).
    Info         ``recommended_price``, ``price``, ``sales`` and ``profit``, unscaled.
    Episode end  After ``periods`` periods: termination if a selling season ends there, and
                 otherwise truncation.
    ============ ==================================================================================

    Args:
        scenario: As for ``batch_env``.
        seat: The firm that you play, by its number from 0 or its name. The scenario's agent for
            it is ignored.
        **options: The options of ``batch_env``, and changes to the scenario.

    Examples:
        >>> import gymnasium
        >>> env = gymnasium.make("cdl_env:cdl_env/Pricing-v0", rivals="fixed:price=4")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0.0])
        >>> info["price"]
        3.0
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}  # noqa: RUF012

    def __init__(self, scenario: Scenarios = None, *, seat: int | str = 0, **options: Any) -> None:
        batch = MarketBatch.of(scenario, 1, one_seat(seat), *split_keywords(options))
        self._batch = batch
        self.render_mode = batch.renderer.mode
        self.observation_space = batch.observation_space
        self.action_space = batch.actions.space(batch.seats[0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vectors, dict[str, Any]]:
        """Start the seed's market 0, or without a seed the next market.

        ``options`` may give ``first_price``.
        """
        self._warn_of_time_limit()
        vectors = self._batch.reset(seed, options)
        super().reset(seed=self._batch.fresh_seed)
        return vectors[0, 0], self._info()

    def step(self, action: Any) -> tuple[Vectors, float, bool, bool, dict[str, Any]]:
        """Play one period. A bad action raises ``InputError`` and changes nothing."""
        vectors, rewards = self._batch.step([action])
        terminated, truncated = self._batch.episode.ending
        return vectors[0, 0], rewards.item(), terminated, truncated, self._info()

    def _info(self) -> dict[str, float]:
        return {name: values.item() for name, values in self._batch.episode.info().items()}

    def _warn_of_time_limit(self) -> None:
        """Gymnasium's ``TimeLimit`` wraps an environment without telling it, and only truncates."""
        for episode in self._batch.episodes:
            if episode.engine.season_ended and not episode.over:
                periods = episode.engine.period
                warnings.warn(
                    "max_episode_steps: the last episode was cut off at the end of a selling "
                    "season, but did not terminate, so a trainer counts the next season's value "
                    f"too. Give its length as periods={periods}",
                    stacklevel=3,
                )
